"""Priors, losses, and a file for each way to take a posterior expectation."""
