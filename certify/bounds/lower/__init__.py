"""Searches for strategies and witnesses, which bound a value or a gain from below. One method a file."""
