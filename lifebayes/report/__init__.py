"""One table type, its writers, and plots."""
