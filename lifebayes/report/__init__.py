"""Presentation of results: tables, plots, and a writer for each output format."""
