"""Combining the results of several separators."""
