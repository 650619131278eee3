"""Maxima of quadratics, and pruning them with a guaranteed tolerance."""
