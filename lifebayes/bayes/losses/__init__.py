"""Loss functions, and the minimisation of posterior risk."""
