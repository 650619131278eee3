"""`gain`: a proved bracket on the L2 gain from w to z."""

import math
import time
from os import PathLike

import numpy as np

from certify.bounds.gain.bracket import Bracket
from certify.bounds.gain.result import Gain
from certify.bounds.search.checks import seconds_to_search
from certify.bounds.search.driver import Run, checkpoint_of, drive
from certify.bounds.search.task import Obstacle
from certify.errors import InputError
from certify.problem.arguments import positive, whole
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.runs.requirement import checked_limit
from certify.runs.results import OnProgress

# With its diagonal scaled to one, a rounded C'C has no eigenvalue under minus this.
INDEFINITE = 1e-9


def gain(
    problem: Problem | str | PathLike[str],
    *,
    gap: float = 1e-2,
    at_most: float | None = None,
    time_limit: float = 60.0,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    progress: OnProgress | None = None,
) -> Gain:
    """Prove a bracket on the L2 gain from the disturbance w to the output z.

    The gain is the least γ with ``∫ |z|² dt ≤ γ² ∫ |w|² dt`` from x = 0, for every w and every switching signal
    that the problem allows. With one mode it is the H∞ norm. With a ``parameter`` it is that of the interpolated
    system, for every motion within the ``rate``. The upper end is a storage function and the lower end an explicit
    signal, and `certify.verify` has accepted both.

    Parameters
    ----------
    problem : Problem, path, name of a bundled problem, or python-control or scipy models
        It needs no γ; its own is used only to recover ``sigma`` from a given ``Sigma``. It must have no linear
        terms, and a cost given as ``D`` must be positive semidefinite.
    gap : float
        The run stops once ``upper/lower − 1`` is at most this.
    at_most : float, optional
        A requirement on the gain. The run then stops once that is proved or refuted, whatever the gap, and the
        result's `requirement` is ``"met"``, ``"violated"`` or ``"undecided"``.
    time_limit : float
        Seconds, compilation aside. After these, or on Ctrl-C, the result is the best that was proved.
    seed : int
        Until the time limit matters, the result depends only on the problem and these arguments.
    checkpoint : path, optional
        Each bracket proved is written to this file. A run that finds the file goes on from it.
    progress : callable, optional
        Called now and then with an object that has a `message` and a `fraction`.

    Returns
    -------
    Gain
        The two ends, the worst signal, and the certificate.

    Examples
    --------
    >>> import certify
    >>> result = certify.gain(certify.Problem(A=-1, B=[[[1]], [[2]]], C=[[[1]], [[0.5]]]))
    >>> round(result.lower, 3), round(result.upper, 3)
    (1.25, 1.25)
    """
    began = time.monotonic()
    problem = as_problem(problem)
    gap, time_limit, seed = positive("gap", gap), positive("time_limit", time_limit), whole("seed", seed)
    _require_an_output(problem)
    bracket = Bracket(problem, gap, seed, checked_limit(at_most, "gain"))
    file = checkpoint_of(checkpoint, "gain", problem, seed=seed)
    run = drive(bracket, seconds_to_search(problem, time_limit, began), progress, file)
    return Gain(
        problem=problem,
        quadratic_bound=bracket.quadratic_bound,
        frozen_gain=bracket.best.frozen_gain,
        requested_gap=gap,
        history=tuple(bracket.history),
        seconds=run.seconds,
        interrupted=run.interrupted,
        seed=seed,
        _advice=_advice(bracket, run),
        _warning=run.warning,
        _proof=bracket.certificate,
        at_most=bracket.at_most,
    )


def _advice(bracket: Bracket, run: Run) -> str:
    if run.interrupted:
        return "The search was interrupted."
    if run.obstacle is Obstacle.TIME:
        return "Raise the time limit."
    problem = bracket.certificate.problem
    each_may_last = len(problem.graph.lasting_modes) == problem.mode_count
    if bracket.best.frozen_gain is None and bracket.certificate.upper == math.inf and each_may_last:
        return "A mode has a pole on or near the edge of stability, so the gain may be infinite."
    if problem.mode_count == 1:
        return "Rounding allows no more."
    if Obstacle.SIZE in run.obstacles:
        unstable = " `certify stability` shows whether some switching makes the state grow."
        return Obstacle.SIZE.value + unstable * (bracket.certificate.upper == math.inf)
    if problem.rate:
        return "The searches had stopped improving: at this rate one quadratic for each p may not be tight."
    return "The searches had stopped improving; another seed may do better."


def _require_an_output(problem: Problem) -> None:
    """The cost must be ``|z|²`` for a linear output z."""
    if problem.has_linear_terms:
        raise InputError(
            "the L2 gain is defined for a linear system, and this one has linear terms. "
            "Remove l1, l2 and c, for example by measuring the state from an equilibrium.",
            place=problem.label,
        )
    for number, D in enumerate(problem.system(math.inf).D, 1):
        sizes = np.abs(np.diag(D))
        units = np.sqrt(np.where(sizes > 0, sizes, np.abs(D).max() or 1.0))
        if np.linalg.eigvalsh(D / units / units[:, None])[0] < -INDEFINITE:
            raise InputError(
                f"mode {number}: D has a negative eigenvalue, so x'Dx is not the square "
                "of an output and there is no L2 gain. Give the output matrix C in place of D.",
                place=problem.label,
            )
