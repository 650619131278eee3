"""Measurements of how the max-plus iteration converges, set against the theorems."""
