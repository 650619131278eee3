"""The paper's method: `check`, `solve` and `study`, the max-plus iteration, and Thompson's metric."""
