"""Input and output: data files, distribution files, study configs, and folders of results."""
