"""The tests of the five papers. This is a package so that it can have a conftest.py of its own."""
