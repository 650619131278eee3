"""Two-sided bounds: the verbs `gain`, `stability` and `enclose`, their driver, and their searches."""
