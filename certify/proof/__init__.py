"""The checker. It imports nothing else of ours, and no solver. `checker.check_certificate` is its one entry."""
