"""Reading data files, distribution files and configs."""
