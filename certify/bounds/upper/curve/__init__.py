"""The closed curve of quadratics, for systems that oscillate."""
