"""The constants of the theorems, and the error bounds that they give before a run."""
