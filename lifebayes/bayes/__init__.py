"""Bayesian estimation: priors, posterior methods, loss functions and prediction."""
