"""Observed data, sampling and censoring schemes, and the likelihoods that they give."""
