"""The verb `check`: the assumptions of Theorems 4.1 and 5.1, and their constants."""

import math
import time
from collections.abc import Callable
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from certify.bounds.search.exact import instance_of
from certify.errors import InputError
from certify.maxplus.check.clauses import Clause
from certify.maxplus.check.constants import Constants
from certify.maxplus.check.obstacles import unstable_mode
from certify.maxplus.check.paper import PaperConstants, assumptions, paper_set
from certify.maxplus.check.safe_side import BITS
from certify.maxplus.check.sharp import SHARP, admissible_range, sharp_set
from certify.maxplus.check.weighted import weighted_set
from certify.numerics.lmi.pencils import NoAnswer
from certify.problem.arguments import positive, shown
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.proof.arithmetic.exact import precision
from certify.proof.rules.lemmas import exact_modes

Found = TypeVar("Found")


def check(
    problem: Problem | str | PathLike[str],
    *,
    gamma: float | None = None,
    lam: float | None = None,
    weighted: bool = True,
) -> Constants:
    """Test the assumptions of Theorems 4.1 and 5.1, and compute every set of constants with which they hold.

    The theorems need an interval ``[εW, λW]`` that the Riccati flow of each mode keeps, and on which it contracts at
    a rate α > 0. They then bound the error of `solve` in advance: ``V − V_N ≤ (K e^(−αT) + Lτ) |x|²``. They are
    about continuous time, arbitrary switching and no linear terms; for another problem the result says so. Each
    constant is the optimum of an SDP, moved to its safe side until it passes an exact check.

    Parameters
    ----------
    problem : Problem, path or name of a bundled problem
    gamma : float, optional
        Replaces the problem's γ.
    lam : float, optional
        The λ of the paper's set and the sharp set, which have W = I, in place of the least that each admits.
    weighted : bool
        Whether to search for the weighted set, whose W is chosen to make α large.

    Returns
    -------
    Constants

    Examples
    --------
    >>> constants = check("planar", weighted=False)
    >>> constants.theorems_apply, round(constants.sharp.alpha, 2)
    (True, 1.65)
    """
    problem = as_problem(problem) if gamma is None else as_problem(problem).with_gamma(gamma)
    lam = None if lam is None else positive("lam", lam)
    if not isinstance(weighted, bool | np.bool_):
        raise InputError(f"weighted must be True or False, not {shown(weighted)}.")
    return constants_of(problem, lam, bool(weighted))


@precision(BITS)
def constants_of(
    problem: Problem, lam: float | None = None, weighted: bool = True, deadline: float = math.inf
) -> Constants:
    """`check`, for arguments that are known to be sound. No set is begun after the `time.monotonic` `deadline`."""
    problem.system()  # Refuses a problem that needs a γ and has none.
    modes = [] if problem.dt or problem.dwell else exact_modes(instance_of(problem))
    clauses: list[Clause] = []
    failures: list[str] = []

    def attempt(subject: str, find: Callable[..., Found], *arguments: Any) -> Found | None:
        """A solver's failure in one set leaves the others standing."""
        try:
            if time.monotonic() > deadline:
                raise NoAnswer("the time limit was reached")
            with np.errstate(all="ignore"):
                return find(problem, modes, *arguments)
        except (NoAnswer, np.linalg.LinAlgError) as error:
            failures.append(f"{subject} could not be decided: {error}.")
            return None

    bounds = attempt("The assumptions", assumptions, clauses) if modes else None
    admissible = sharp = paper = fastest = None
    if bounds and bounds.m_D > 0 and not problem.has_linear_terms:
        if admissible := attempt("The sharp set", admissible_range, clauses):
            sharp = attempt("The sharp set", sharp_set, admissible, lam)
        elif lam and not failures:
            remedy = "No multiple of I is an admissible upper end, so the λ that was named is not used."
            clauses.append(Clause(SHARP, f"λ = {lam:g} is admissible", False, remedy=remedy))
        paper = attempt("The paper's set", paper_set, clauses, bounds, lam)
        if weighted and unstable_mode(modes) is None:
            fastest = attempt("The weighted set", weighted_set, clauses, sharp, deadline)
    found = PaperConstants(bounds, paper), sharp, fastest
    return Constants(problem, tuple(clauses), *found, tuple(failures), admissible)
