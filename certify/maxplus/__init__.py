"""The max-plus method: maxima of quadratics, their pruning, and the iteration."""
