"""The largest problem that the checker reads. The readers of problem files take the same limits."""

MAX_STATES = 500
MAX_MODES = 1_000
MAX_EDGES = 100_000
MAX_PACKED_NUMBERS = 64_000_000  # in all the packed arrays of a certificate
