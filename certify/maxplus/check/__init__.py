"""The verb `check`: the assumptions and constants of the theorems, and the error bounds that they give before a run."""
