"""Inference from one data set: estimates, intervals, goodness of fit and model comparison."""
