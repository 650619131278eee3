"""Poles that are not stable, found among the roots of an exact polynomial."""

from collections.abc import Iterator

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, arb_mat, fmpq_mat, fmpq_poly

from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import identity, precision, rounded
from certify.proof.array_types import Complex
from certify.proof.deadline import require_seconds
from certify.proof.reader.equations import Equations
from certify.proof.rules.flows import PRECISIONS

# The number of the least stable computed poles that are refined.
GUESSES = 16
# The number of Newton steps for each.
NEWTON_STEPS = 12
# Eigenvectors, which only an indefinite cost needs, are enclosed for up to this many states.
FEW_STATES = 64
# About the time of an exact characteristic polynomial, over the fourth power of the size. It decides no proof.
POLYNOMIAL_SECONDS = 1e-9


def has_lasting_pole(mode: Equations, *, discrete: bool, in_doubles: bool = False) -> bool:
    """Whether an observable mode has a pole that is not stable, with an eigenvector whose cost is positive."""
    if in_doubles and mode.n > FEW_STATES and mode.cost_is_semidefinite and _clearly_grows(mode, discrete):
        return True
    require_seconds(POLYNOMIAL_SECONDS * mode.n**4)
    A = mode.explicit.A
    if A.nrows() == 0 or (A.nrows() > FEW_STATES and not mode.cost_is_semidefinite):
        return False
    least = A.charpoly() if mode.cost_is_semidefinite else A.minpoly()
    poles = least // least.gcd(least.derivative())
    paired = poles.gcd(fmpq_poly(poles.coeffs()[::-1]) if discrete else poles(fmpq_poly([0, -1])))
    if paired.degree() > 0 and mode.cost_is_semidefinite:
        return True
    guesses = np.linalg.eigvals(np.nan_to_num(rounded(arb_mat(A)))).astype(complex)
    guesses = guesses[np.argsort(-np.abs(guesses) if discrete else -guesses.real)][:GUESSES]
    for bits in PRECISIONS:
        with precision(bits):
            balls = [z for z in _roots(poles, guesses) if (abs(z) > 1 if discrete else z.real > 0)]
            # A root of `paired` has its mirror image as a root too, and one of the two is not stable.
            balls += [z.union(1 / z.conjugate() if discrete else -z.conjugate()) for z in _roots(paired, guesses)]
            if any(mode.cost_is_semidefinite or _pays(A, mode.D, least, z) for z in balls):
                return True
    return False


def _clearly_grows(mode: Equations, discrete: bool) -> bool:
    """Whether a form ``x'Zx`` is positive somewhere and rises along every motion, so that some motion never decays.

    Z needs no trust. It is the sum of the squares of the modal coordinates, each with the sign of its pole's growth.
    """
    A = mode.explicit.lazy["A"].enclosure(Ball)[None]
    try:
        poles, vectors = np.linalg.eig(A.middle[0])
        rows = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return False
    growth = np.abs(poles) - 1 if discrete else poles.real
    form = (rows.conj().T * np.sign(growth) @ rows).real
    Z, x = Ball.of((form + form.T)[None]), Ball.of(vectors[None, None, :, growth.argmax()].real)
    half = Z @ A
    rise = A.mT @ half - Z if discrete else half + half.mT
    return bool((x @ Z @ x.mT).positive().all() and rise.semidefinite().all())


def _roots(exact: fmpq_poly, guesses: Complex) -> Iterator[acb]:
    """Balls that each hold a root. Since ``p'/p = Σ 1/(z − root)``, one lies within ``degree · |p/p'|`` of any z."""
    p, slope = acb_poly(exact), acb_poly(exact.derivative())
    for z in map(acb, guesses.tolist() if exact.degree() > 0 else ()):
        for _ in range(NEWTON_STEPS):
            z = (z - p(z) / slope(z)).mid()
        radius = arb(0, abs(p(z) / slope(z) * exact.degree()).upper())
        if (ball := z + acb(radius, radius)).is_finite():
            yield ball


def _pays(A: fmpq_mat, D: fmpq_mat, least: fmpq_poly, pole: acb) -> bool:
    """Whether ``v*Dv > 0`` for a column v of ``least(A)/(A − pole)``. Each is an eigenvector, or zero."""
    unit = acb_mat(identity(A.nrows()))
    V, coefficient = unit * 0, acb(0)
    for term in least.coeffs()[:0:-1]:
        coefficient = coefficient * pole + term
        V = acb_mat(A) * V + unit * coefficient
    costs = V.conjugate().transpose() * acb_mat(D) * V
    return any(costs[k, k].real > 0 for k in range(A.nrows()))
