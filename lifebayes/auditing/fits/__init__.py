"""The audit of a table of fits to a data set."""
