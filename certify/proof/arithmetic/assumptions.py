"""Tests of what the checker assumes about floating point. Any library in the process can change that at any time.

The operands are built from their bits and the results compared by their bits, so no test relies on what it tests.
"""

import numpy as np

from certify.proof.array_types import Array

# A product of this size is large enough for a BLAS to share it among threads, each of which has its own settings.
THREADED_SIZE = 128
ONE = 0x3FF << 52  # The bits of 1.0. Adding k to them adds k units in the last place.
LEAST_NORMAL = 1 << 52  # The bits of 2⁻¹⁰²².
REMEDY = (
    "Some library that this process has loaded changed that, as one built with -ffast-math does. "
    "Run `certify` from the command line, or in a process without that library"
)


def _doubles(*bits: int) -> Array:
    return np.array(bits, dtype=np.int64).view(np.float64)


@np.errstate(all="ignore")
def broken_assumption(size: int = 0) -> str | None:
    """Why no proof can be checked in this thread, or None. `size` is that of the largest matrix product."""
    normal, subnormal = _doubles(LEAST_NORMAL), _doubles(LEAST_NORMAL >> 1)
    if (normal * 0.5).tobytes() != subnormal.tobytes():
        return f"subnormal results are flushed to zero. {REMEDY}"
    if (subnormal * 2.0).tobytes() != normal.tobytes():
        return f"subnormal numbers are read as zero. {REMEDY}"
    # These are 1/4 of a unit in the last place of 1, and just over 1/2, which rounding twice would lose.
    small, large = _doubles(ONE - (54 << 52), ONE - (53 << 52) + 1)
    if (np.array([small, large]) + 1.0).tobytes() != _doubles(ONE, ONE + 1).tobytes():
        return f"sums are not rounded to the nearest double. {REMEDY}"
    # Each entry of the product has at most two terms, so its value does not depend on the order of summation.
    left, right = np.zeros((2, n := max(size, THREADED_SIZE), n))
    left[:, -2:] = 1.0
    right[-2:, 0::4], right[-2:, 1::4] = [[1.0], [small]], [[1.0], [0.75 * 2.0**-52]]
    right[-1, 2::4] = subnormal
    due = np.resize(_doubles(ONE, ONE + 1, LEAST_NORMAL >> 1, 0), n)
    if ((left @ right).view(np.int64) != due.view(np.int64)).any():
        return f"matrix products are not rounded as IEEE doubles are, in some thread of the BLAS. {REMEDY}"
    return None
