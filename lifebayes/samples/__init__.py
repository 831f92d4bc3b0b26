"""Observations, sampling schemes and the log terms that they give."""
