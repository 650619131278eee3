"""The two faults from rounding that are mended. Each mend leaves a notice, and valid input stays as it is."""

import numpy as np

from certify.errors import InputError
from certify.problem.system import Array, symmetric
from certify.proof.arithmetic.exact import is_semidefinite, rational

# A fault up to this fraction of the entries in its own row and column is rounding: single precision passes.
ROUNDING = 1e-6
# So is a fault up to this fraction of the largest entry, which is what cancellation leaves in place of zero.
CANCELLATION = 1e-14
# Scaled to a unit diagonal, an n×n matrix has its eigenvalues computed to well within n² times this.
EIGENVALUE_ERROR = 8 * float(np.finfo(float).eps)


def mended_symmetric(name: str, M: Array, notices: list[str]) -> Array:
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


def mended_semidefinite(Sigma: Array, notices: list[str]) -> Array:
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
