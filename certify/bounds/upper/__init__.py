"""Searches for storage functions, which bound a value or a gain from above. One method a file."""
