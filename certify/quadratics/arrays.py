"""Checking the arrays that callers pass in."""

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import InputError
from certify.problem.system import Array

# P − P' may have entries up to this fraction of P's largest. That is taken for rounding, and P is symmetrised.
ASYMMETRY = 1e-9


def real_array(name: str, values: ArrayLike) -> Array:
    """A copy of `values` as finite floats."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(f"{name}: expected a rectangular array, but its parts differ in shape.") from None
    if array.dtype.kind not in "iuf":
        found = "complex numbers" if array.dtype.kind == "c" else "something else"
        raise InputError(f"{name}: expected real numbers, found {found}.")
    array = np.array(array, dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: an entry is NaN or infinite. Every entry must be finite.")
    return array


def symmetric_stack(name: str, values: ArrayLike, size: int | None = None, first: int = 0) -> Array:
    """A read-only stack of exactly symmetric matrices, from one or from several. An error counts from `first`."""
    given = real_array(name, values)
    stack = given.reshape(1, 1, 1) if given.ndim == 0 else given[None] if given.ndim == 2 else given
    if stack.ndim != 3 or stack.size == 0 or stack.shape[1:] != (size or stack.shape[1],) * 2:
        side = size or "n"
        raise InputError(
            f"{name}: expected one or more square matrices, of shape (count, {side}, {side}); "
            f"found shape {given.shape}."
        )
    half = stack / 2
    skewed = np.abs(half - half.mT).max(axis=(1, 2)) > ASYMMETRY * np.abs(half).max(axis=(1, 2))
    if skewed.any():
        k = int(skewed.argmax())
        which = f"matrix {k + first} of {name}, counted from {first}," if first else f"{name}[{k}]"
        raise InputError(f"{which} is not symmetric. Give (P + P')/2, which stands for the same quadratic.")
    stack = np.where(stack == stack.mT, stack, half + half.mT)
    stack.flags.writeable = False
    return stack
