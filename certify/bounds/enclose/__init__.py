"""Two-sided enclosures of the value function."""
