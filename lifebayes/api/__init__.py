"""The three public functions, a file each."""
