"""One mode of a problem, and the rules that its matrices must meet."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.limits import MAX_STATES, require_within
from certify.problem.matrices import finite_array, mended_semidefinite, mended_symmetric, shape_in_words
from certify.problem.system import Array


@dataclass(frozen=True, eq=False)
class Mode:
    """A mode as it was given: one of `D` and `C`, one of `sigma` and `Sigma`, and any linear terms.

    What was not given is ``None``. `D` is exactly symmetric, and `Sigma` exactly positive semidefinite.
    The linear terms add ``l1'x + l2'p + c`` to the mode's Hamiltonian.
    """

    A: Array
    D: Array | None = None
    C: Array | None = None
    sigma: Array | None = None
    Sigma: Array | None = None
    l1: Array | None = None
    l2: Array | None = None
    c: float | None = None

    def __post_init__(self) -> None:
        for value in self.given().values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def given(self) -> dict[str, Any]:
        """What was given, by key."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {key: value for key, value in values.items() if value is not None}


def checked_mode(given: Mapping[str, Any], n: int | None) -> Mode:
    """The mode with these entries, whose keys are in our spelling. `n` is the first mode's size, if known."""
    arrays = {key: finite_array(key, value) for key, value in given.items()}
    arrays = {key: array for key, array in arrays.items() if array.shape != (0,)}  # [] is "not given".
    if "A" not in arrays:
        raise InputError("A is missing.")
    A = _dynamics(arrays["A"], n)
    n = len(A)
    _settle_lower_case_c(arrays)
    return Mode(A, **_cost(arrays, n), **_disturbance(arrays, n), **_linear_terms(arrays, n))


def _dynamics(A: Array, n: int | None) -> Array:
    if A.size == 1 and A.ndim < 2:
        A = A.reshape(1, 1)
    if A.ndim != 2 or A.size == 0 or A.shape[0] != A.shape[1]:
        raise InputError(f"A must be a square matrix, but it is {shape_in_words(A.shape)}.")
    require_within(len(A), MAX_STATES, "states")
    if n is not None and len(A) != n:
        raise InputError(f"A must be {n}×{n}, as in mode 1, but it is {shape_in_words(A.shape)}.")
    return A


def _settle_lower_case_c(arrays: dict[str, Array]) -> None:
    """In a mode with no other cost, a ``c`` too large to be the constant term can only be ``C``."""
    if "c" in arrays and not arrays.keys() & {"C", "D"}:
        if arrays["c"].size == 1:
            raise InputError("D or C is missing. A single number under c is the constant term, not C.")
        arrays["C"] = arrays.pop("c")


def _cost(arrays: dict[str, Array], n: int) -> dict[str, Any]:
    if "C" in arrays:
        if "D" in arrays and arrays["D"].any():
            raise InputError(
                "a nonzero D stands beside C. Here D is the cost matrix C'C, so give one of the two. "
                "Beside C, D is read as MATLAB's feedthrough in z = Cx + Dw, which must be zero."
            )
        return {"C": _channels("C", arrays["C"], n, state_axis=1)}
    if "D" not in arrays:
        raise InputError("D is missing. Give the cost matrix D, or the output matrix C with D = C'C.")
    return {"D": mended_symmetric("D", _square("D", arrays["D"], n))}


def _disturbance(arrays: dict[str, Array], n: int) -> dict[str, Any]:
    keys = [key for key in ("sigma", "B", "Sigma") if key in arrays]
    if not keys:
        raise InputError("sigma (also spelt B) or Sigma is missing. For no disturbance, give a column of zeros.")
    if len(keys) > 1:
        raise InputError(f"{' and '.join(keys)} each describe the disturbance. Give only one of them.")
    if keys == ["Sigma"]:
        Sigma = mended_symmetric("Sigma", _square("Sigma", arrays["Sigma"], n))
        return {"Sigma": mended_semidefinite("Sigma", Sigma)}
    return {"sigma": _channels(keys[0], arrays[keys[0]], n, state_axis=0)}


def _linear_terms(arrays: dict[str, Array], n: int) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    for key in ("l1", "l2"):
        if key in arrays:
            if not is_vector(arrays[key].shape, n):
                raise InputError(f"{key} must be a list of {n}, but it is {shape_in_words(arrays[key].shape)}.")
            terms[key] = arrays[key].flatten()
    if "c" in arrays:
        if arrays["c"].size != 1:
            raise InputError(
                f"c must be a single number, but it is {shape_in_words(arrays['c'].shape)}. "
                "It is the constant term. The output matrix is C, in place of D."
            )
        terms["c"] = arrays["c"].item()
    return terms


def is_vector(shape: tuple[int, ...], n: int) -> bool:
    """Whether an array of this shape is a list, a row or a column of `n` numbers."""
    return shape in ((n,), (n, 1), (1, n)) or (shape == () and n == 1)


def _square(name: str, M: Array, n: int) -> Array:
    if M.shape != (n, n) and not (n == 1 and is_vector(M.shape, 1)):
        raise InputError(f"{name} must be {n}×{n}, as A is, but it is {shape_in_words(M.shape)}.")
    return M.reshape(n, n)


def _channels(name: str, M: Array, n: int, state_axis: int) -> Array:
    """An input or output matrix, which has `n` entries along `state_axis`. A flat list is one channel."""
    shape = (n, -1) if state_axis == 0 else (-1, n)
    if M.ndim == 2 and M.shape[state_axis] == n:
        return M if M.size else np.zeros(n).reshape(shape)
    if M.ndim < 2 and M.size and n in (1, M.size):
        return M.reshape(shape)
    hint = " It may be transposed." if M.ndim == 2 and n in M.shape else ""
    lines = ("row", "column")[state_axis] + "s" * (n > 1)
    raise InputError(f"{name} must have {n} {lines}, as A has, but it is {shape_in_words(M.shape)}.{hint}")
