"""Families of lifetime distributions: formulas, generators and properties."""
