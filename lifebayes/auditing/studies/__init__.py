"""Audit a printed table of Monte Carlo results by repeating the study with more replicates."""
