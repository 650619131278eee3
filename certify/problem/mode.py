"""One mode of a problem, and the rules that its matrices must meet.

Two faults from rounding are mended, each with a notice: a cost that is not quite symmetric, and a ``Sigma`` that is not
quite semidefinite. Valid input stays as it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.limits import MAX_STATES, require_within
from certify.problem.matrices import finite_array, shape_in_words
from certify.problem.system import Array, symmetric
from certify.proof.arithmetic.exact import is_semidefinite, rational

MISSING_COST = "D is missing. Give the cost matrix D, or the output matrix C with D = C'C."
MISSING_INPUT = "sigma (also spelt B) or Sigma is missing. For no disturbance, give a column of zeros."

# A fault up to this fraction of the entries in its own row and column is rounding: single precision passes.
ROUNDING = 1e-6
# So is a fault up to this fraction of the largest entry, which is what cancellation leaves in place of zero.
CANCELLATION = 1e-14
# Scaled to a unit diagonal, an n×n matrix has its eigenvalues computed to well within n² times this.
EIGENVALUE_ERROR = 8 * float(np.finfo(float).eps)
# The pole of the state that a static model is given. It is stable in both kinds of time.
IDLE_POLE = -0.5


@dataclass(frozen=True, eq=False)
class Mode:
    """One mode, ``E x' = A x + sigma w`` with the output ``z = C x + feedthrough w``, as it was given.

    What was not given is ``None``, and so are an identity `E` and a zero `feedthrough`. The arrays are read-only.

    Attributes
    ----------
    A, E : ndarray of shape (n, n)
        The dynamics, and an invertible mass matrix.
    C, feedthrough : ndarray of shape (p, n), (p, k)
        The output. In a file the feedthrough is the ``D`` beside ``C``.
    D : ndarray of shape (n, n)
        In place of an output, the cost ``½ x'Dx``. It is exactly symmetric.
    sigma : ndarray of shape (n, k)
        The disturbance's input matrix, also spelt ``B``.
    Sigma : ndarray of shape (n, n)
        In its place, ``sigma sigma'/γ²``. It is exactly positive semidefinite.
    l1, l2, c : ndarray of shape (n,), ndarray of shape (n,), float
        Linear terms: ``l1'x + c`` is added to the running payoff, and ``l2`` to ``A x``.

    Examples
    --------
    >>> from certify import Problem
    >>> mode = Problem(A=-1, B=1, C=2, D=0.5).modes[0]
    >>> mode.feedthrough, mode.D
    (array([[0.5]]), None)
    """

    A: Array
    D: Array | None = None
    C: Array | None = None
    sigma: Array | None = None
    Sigma: Array | None = None
    l1: Array | None = None
    l2: Array | None = None
    c: float | None = None
    E: Array | None = None
    feedthrough: Array | None = None

    def __post_init__(self) -> None:
        for value in self.given().values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def given(self) -> dict[str, Any]:
        """What was given, by key."""
        return {key: value for key, value in vars(self).items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """What was given, as plain data. The feedthrough is ``D``, unless that would be ambiguous."""
        table = {key: np.asarray(value).tolist() for key, value in self.given().items()}
        if self.C is not None and self.feedthrough is not None and not _looks_like_cost(self.feedthrough, self.C):
            table["D"] = table.pop("feedthrough")
        return table

    @property
    def has_linear_terms(self) -> bool:
        """Whether `l1`, `l2` or `c` is nonzero."""
        return any(np.any(term) for term in (self.l1, self.l2, self.c))


def checked_mode(given: Mapping[str, Any], n: int | None, notices: list[str]) -> Mode:
    """The mode with these entries, whose keys are in our spelling. `n` is the first mode's size, if known."""
    parts: dict[str, Any] = {key: finite_array(key, value) for key, value in given.items()}
    if _is_static(parts):
        parts = _with_idle_state(parts, notices)
    parts = {key: array for key, array in parts.items() if array.shape != (0,)}  # [] is "not given".
    if "A" not in parts:
        raise InputError("A is missing.")
    parts["A"] = _dynamics(parts["A"], n)
    n = len(parts["A"])
    if "c" in parts and not parts.keys() & {"C", "D"}:  # With no other cost, a c of several numbers can only be C.
        if parts["c"].size == 1:
            raise InputError("D or C is missing. A single number under c is the constant term, not C.")
        parts["C"] = parts.pop("c")
    if "C" in parts:
        parts["C"] = _channels("C", parts["C"], n, state_axis=1)
    elif "D" in parts:
        parts["D"] = _mended_symmetric("D", _square("D", parts["D"], n), notices)
    inputs = [key for key in ("sigma", "B", "Sigma") if key in parts]
    if len(inputs) > 1:
        raise InputError(f"{' and '.join(inputs)} each describe the disturbance. Give only one of them.")
    if "Sigma" in parts:
        Sigma = _mended_symmetric("Sigma", _square("Sigma", parts["Sigma"], n), notices)
        parts["Sigma"] = _mended_semidefinite(Sigma, notices)
    elif inputs:
        parts["sigma"] = _channels(inputs[0], parts.pop(inputs[0]), n, state_axis=0)
    terms = {key: _linear_term(key, parts.pop(key), n) for key in ("l1", "l2", "c") if key in parts}
    E = _mass(parts.pop("E"), n) if "E" in parts else None
    feedthrough = _feedthrough(parts)
    return Mode(E=E, feedthrough=feedthrough, **parts, **terms)


def _is_static(parts: Mapping[str, Array]) -> bool:
    """Whether there is a feedthrough and no state. A ``D`` with no ``A`` at all is a cost whose A was forgotten."""
    filled = {key for key, array in parts.items() if array.size}
    return filled == {"feedthrough"} or (filled == {"D"} and "A" in parts)


def _with_idle_state(parts: Mapping[str, Array], notices: list[str]) -> dict[str, Array]:
    """``z = D w`` as a system with one state, which no input reaches and no output sees."""
    [D] = (np.atleast_2d(array) for array in parts.values() if array.size)
    notices.append(
        f"the model has no states. One was added, with the pole {IDLE_POLE:g}, that no input reaches and no output "
        "sees. It leaves the gain as it is."
    )
    return {"A": np.array(IDLE_POLE), "B": np.zeros((1, D.shape[-1])), "C": np.zeros((len(D), 1)), "feedthrough": D}


def _dynamics(A: Array, n: int | None) -> Array:
    if A.size == 1 and A.ndim < 2:
        A = A.reshape(1, 1)
    if A.ndim != 2 or A.size == 0 or A.shape[0] != A.shape[1]:
        raise InputError(f"A must be a square matrix, but it is {shape_in_words(A.shape)}.")
    require_within(len(A), MAX_STATES, "states")
    if n is not None and len(A) != n:
        raise InputError(f"A must be {n}×{n}, as in mode 1, but it is {shape_in_words(A.shape)}.")
    return A


def _mass(given: Array, n: int) -> Array | None:
    if np.array_equal(E := _square("E", given, n), np.eye(n)):
        return None
    scaled = E
    for axis in (1, 0):  # The rank must not depend on the units of an equation or a state.
        scaled = scaled / np.abs(scaled).max(axis=axis, keepdims=True).clip(min=np.finfo(float).tiny)
    if (rank := np.linalg.matrix_rank(scaled)) < n:
        raise InputError(
            f"E is singular: to working precision its rank is {rank} of {n}. So E x' = A x + B w has algebraic "
            "constraints, and not every x is a state. Eliminate them, and give the system that remains."
        )
    return E


def _feedthrough(parts: dict[str, Array]) -> Array | None:
    """Take out the ``D`` beside ``C``, which may also go by its unambiguous name."""
    names = ("D", "feedthrough") if "C" in parts else ("feedthrough",)
    given = {key: D for key in names if (D := parts.pop(key, np.zeros(1))).any()}
    if not given:
        return None
    if len(given) > 1:
        raise InputError("beside C, D is the feedthrough, so it is given twice. Remove D or feedthrough.")
    key, D = given.popitem()
    if key == "D" and _looks_like_cost(D, parts["C"]):
        raise InputError(
            "D is ambiguous: beside C it is the feedthrough in z = Cx + Dw, but it equals the cost matrix C'C. "
            "If it is the cost, remove it. If it is the feedthrough, give it under the key feedthrough."
        )
    if not parts.keys() >= {"C", "sigma"}:
        raise InputError(
            f"{key} is read as the feedthrough in z = Cx + Dw, which needs both C and B (also spelt sigma). "
            "A cost matrix D stands in place of C, not beside it."
        )
    shape = len(parts["C"]), parts["sigma"].shape[1]
    if D.shape != shape and not (D.ndim < 2 and 1 in shape and D.size == max(shape)):
        raise InputError(
            f"the feedthrough D must be {shape_in_words(shape)}, with the rows of C and the columns of B, but it is "
            f"{shape_in_words(D.shape)}. A cost matrix D stands in place of C, not beside it."
        )
    require_within(shape[1], MAX_STATES, "inputs beside a feedthrough")
    return D.reshape(shape)


def _looks_like_cost(D: Array, C: Array) -> bool:
    if D.size != C.shape[1] ** 2 or len(np.atleast_2d(D)) != C.shape[1]:
        return False
    cost = C.T @ C
    return bool(np.abs(D - cost).max() <= ROUNDING * np.abs(cost).max())


def _linear_term(key: str, term: Array, n: int) -> Any:
    if key == "c" and term.size != 1:
        raise InputError(
            f"c must be a single number, but it is {shape_in_words(term.shape)}. "
            "It is the constant term. The output matrix is C, in place of D."
        )
    if key != "c" and not is_vector(term.shape, n):
        raise InputError(f"{key} must be a list of {n}, but it is {shape_in_words(term.shape)}.")
    return term.item() if key == "c" else term.flatten()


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


def _mended_symmetric(name: str, M: Array, notices: list[str]) -> Array:
    """`M` made exactly symmetric if it is so up to rounding, which is judged in each state's own units."""
    if np.array_equal(M, M.T):
        return M
    root = np.sqrt(np.abs(np.diag(M)))
    allowed = ROUNDING * np.maximum(np.outer(root, root), np.abs(M)) + CANCELLATION * np.abs(M).max()
    faults = np.abs(M - M.T) > allowed
    if faults.any():
        i, j = np.argwhere(faults)[0]
        raise InputError(
            f"{name} is not symmetric: entry ({i + 1}, {j + 1}) is {M[i, j]:.9g} and entry "
            f"({j + 1}, {i + 1}) is {M[j, i]:.9g}. Correct one of them, or give ({name} + {name}')/2."
        )
    notices.append(f"{name} is symmetric only up to rounding, so it was replaced by ({name} + {name}')/2.")
    return symmetric(M)


def _mended_semidefinite(Sigma: Array, notices: list[str]) -> Array:
    """A symmetric `Sigma` made exactly positive semidefinite, by raising its diagonal within rounding."""
    used = Sigma.any(axis=0)
    M, margin = Sigma[np.ix_(used, used)], used.sum() ** 2 * EIGENVALUE_ERROR
    if not used.any():
        return Sigma
    for floor in (np.finfo(float).tiny, CANCELLATION / ROUNDING * np.abs(M).max()):
        weights = np.maximum(np.diag(M), floor)
        least = _least_scaled_eigenvalue(M, weights)
        if least > margin or (least >= -margin and is_semidefinite(rational(M))):
            return Sigma
        shift = 2 * margin - least
        if least >= -ROUNDING and _least_scaled_eigenvalue(raised := M + np.diag(shift * weights), weights) > margin:
            notices.append(
                f"Sigma is semidefinite only up to rounding, so its diagonal was raised by about "
                f"{(np.diag(raised - M)).max():.0e} at most. The results are about that system, in which the "
                "disturbance reaches more directions. To avoid this, give B in place of Sigma."
            )
            mended = Sigma.copy()
            mended[np.ix_(used, used)] = raised
            return mended
    raise InputError(
        f"Sigma is not positive semidefinite: it has the eigenvalue {np.linalg.eigvalsh(Sigma)[0]:.3g}. "
        "It stands for sigma sigma'/γ²; give more digits, or give sigma itself."
    )


def _least_scaled_eigenvalue(M: Array, weights: Array) -> float:
    with np.errstate(all="ignore"):
        scaled = M / np.sqrt(weights) / np.sqrt(weights)[:, None]
    return float(np.linalg.eigvalsh(scaled)[0]) if np.isfinite(scaled).all() else -np.inf
