"""The upper envelope ``max_j x'P_j x`` of quadratic forms in the plane: which form is largest in each direction.

Two forms cross at most twice, so the envelope of N forms has O(N) arcs. It is built by divide and conquer, merging
envelopes in pairs, in time O(N log N).

The direction ``(1, t)`` is named by its slope t, so a form is the polynomial ``P₀₀ + 2 P₀₁ t + P₁₁ t²`` and the
half circle is the line from −∞ to +∞. An envelope is a list of arcs: the slope at which each ends, and its
*owner*, the index of the form that is largest there.
"""

import math

import numpy as np

from certify.numerics.compiled import kernel
from certify.problem.system import Array, Indices


@kernel
def sign_run(constant: float, half_linear: float, square: float, t: float) -> tuple[bool, float]:
    """Whether ``constant + 2 half_linear t + square t²`` is positive just above `t`, and until where that holds."""
    discriminant = half_linear**2 - constant * square
    if not discriminant > 0.0:
        return constant + square > 0.0, math.inf
    if square == 0.0:
        root = -constant / (2.0 * half_linear)
        return (half_linear < 0.0, root) if t < root else (half_linear > 0.0, math.inf)
    far = -half_linear - math.copysign(math.sqrt(discriminant), half_linear)
    first, second = min(far / square, constant / far), max(far / square, constant / far)
    if t < first:
        return square > 0.0, first
    return (square < 0.0, second) if t < second else (square > 0.0, math.inf)


def envelope(forms: Array) -> tuple[Array, Indices]:
    """The ends, ascending to +∞, and the owners of the arcs of a non-empty stack. A tie goes to the earlier form."""
    return _merged(forms, np.full(len(forms), math.inf), np.arange(len(forms)))


def extended(forms: Array, ends: Array, owners: Indices, first: int) -> tuple[Array, Indices]:
    """The envelope of all the forms, from that of those before `first`, in time linear in its arcs."""
    new_ends, new_owners = envelope(forms[first:])
    return _merged(forms, np.append(ends, new_ends), np.append(owners, new_owners + first))


def _merged(forms: Array, ends: Array, owners: Indices) -> tuple[Array, Indices]:
    """One envelope from several that lie end to end."""
    while ends.argmax() < len(ends) - 1:
        merged_ends, merged_owners = np.empty(3 * len(ends)), np.empty(3 * len(ends), dtype=np.int64)
        arcs = _merge_pairs(forms, ends, owners, merged_ends, merged_owners)
        ends, owners = merged_ends[:arcs], merged_owners[:arcs]
    return ends, owners


@kernel
def _merge_pairs(forms: Array, ends: Array, owners: Indices, merged_ends: Array, merged_owners: Indices) -> int:
    """Merge consecutive envelopes, which lie end to end, two by two. Returns the number of arcs written."""
    left, written = 0, 0
    while left < len(ends):
        right = left
        while ends[right] < math.inf:
            right += 1
        right = right + 1 if right + 1 < len(ends) else left
        t = -math.inf
        while t < math.inf:
            i, j = owners[left], owners[right]
            above, end = sign_run(
                forms[j, 0, 0] - forms[i, 0, 0],
                forms[j, 0, 1] - forms[i, 0, 1],
                forms[j, 1, 1] - forms[i, 1, 1],
                t,
            )
            owner = j if above else i
            if t > -math.inf and merged_owners[written - 1] == owner:
                written -= 1
            t = min(end, ends[left], ends[right])
            merged_ends[written], merged_owners[written] = t, owner
            written += 1
            left += ends[left] == t and t < math.inf
            right += ends[right] == t and t < math.inf
        left = right + 1
    return written


@kernel
def arc_at(ends: Array, t: float) -> int:
    """The arc that holds the slopes just above `t`."""
    low, high = 0, len(ends) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if t < ends[middle] else (middle + 1, high)
    return low


def directions_of(slopes: Array) -> Array:
    """The vectors ``(1, t)``, with ``(0, ∓1)`` for t = ∓∞."""
    finite = np.isfinite(slopes)
    return np.stack([finite.astype(float), np.where(finite, slopes, np.sign(slopes))], axis=-1)
