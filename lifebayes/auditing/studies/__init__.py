"""The audit of a simulation table."""
