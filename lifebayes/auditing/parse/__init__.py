"""From a table as people have it to its numbers, each with what it stands for."""
