"""`simulate`: the worst-case switching and disturbance that a result implies."""

from dataclasses import replace
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import InputError
from certify.problem.arguments import positive
from certify.problem.system import Array
from certify.runs.certificate import ForcedWitness, GrowthWitness, Payoffs, Signal, Witness
from certify.runs.results import ProvedResult
from certify.simulation.evaluation import state_rows
from certify.simulation.feedback import Greedy, Player, StrategyPolicy
from certify.simulation.motions import play_motion
from certify.simulation.replay import play_cycle, play_witness
from certify.simulation.saved import UNCHECKED, SavedResult, load_result, naming_damage
from certify.simulation.steps import TIME_ROUNDING, Stepper
from certify.simulation.trajectory import Ending, Trajectory

# About the number of steps in which a cycle is played.
USUAL_STEPS = 40_000


def simulate(
    result: ProvedResult | SavedResult | str | PathLike[str],
    x0: ArrayLike | None = None,
    *,
    horizon: float | None = None,
) -> Trajectory:
    """Play the worst case of a result, with one mode and a constant disturbance in each step.

    An enclosure plays the strategies behind its lower bound, so the payoff ends inside the enclosure, but for
    what the finite steps lose. A solution plays the feedback of its last iterate. A gain, or a proof that V is
    unbounded, plays its witness, and `stability` its worst cycle. The switching obeys any edges or dwell time,
    and a parameter its rate.

    Parameters
    ----------
    result : result, str or path
        A result of `enclose`, `solve`, `gain` or `stability`, or its file.
    x0 : array_like, optional
        The first state. A witness or a cycle needs none, and then starts from rest or from its own state.
    horizon : float, optional
        When to stop, in the units of ``dt`` if time is discrete. By default, once the payoff has settled or the
        witness has shown its effect. A solution with linear terms stops at its own horizon.

    Returns
    -------
    Trajectory

    Examples
    --------
    >>> import certify
    >>> run = simulate(certify.enclose("scalar"), [1])
    >>> 0.999 * run.lower <= run.total <= run.upper
    True
    """
    horizon = None if horizon is None else positive("horizon", horizon)
    saved = load_result(result)
    start, n = None, saved.problem.n
    if x0 is not None:
        start, *others = state_rows("x0", np.ravel(x0) if getattr(x0, "shape", None) == (n, 1) else x0, n)
        if others:
            raise InputError(f"x0 must be one state, and {len(others) + 1} were given.")
    if horizon and (time := saved.problem.switching.time).discrete:
        horizon = float(np.ceil(min(horizon / time.tick, 2.0**53) * (1 - TIME_ROUNDING)))
    with naming_damage(saved.basis == UNCHECKED):
        return play(saved, start, horizon, USUAL_STEPS)


def play(saved: SavedResult, x0: Array | None, horizon: float | None, steps: int) -> Trajectory:
    """`simulate` for checked arguments. In discrete time `horizon` counts steps. A cycle takes about `steps` steps."""
    problem, worst = saved.problem, saved._worst
    if problem.switching.parameter and isinstance(worst, ForcedWitness | GrowthWitness | Signal):
        return play_motion(saved, worst, x0, horizon, steps)
    if isinstance(worst, Witness):
        run = play_witness(saved, worst, x0, horizon, steps)
        return replace(run, parameter=np.array(problem.parameter)[run.modes]) if problem.parameter else run
    if isinstance(worst, Signal):
        return play_cycle(saved, worst, x0, horizon, steps)
    if saved.kind == "gain":
        raise InputError("the lower end of this gain is 0, so there is no worst case to play.")
    if worst is None or saved.lower is None:
        raise InputError("this result has no worst cycle, so there is nothing to play.")
    if x0 is None:
        raise InputError(f"this result needs a state to start from: give x0, as in --from 1{',0' * (problem.n - 1)}.")
    stepper, bounds = Stepper(problem), saved.evaluate(x0)
    lower, upper = (None if bound is None else bound.item() for bound in (bounds.lower, bounds.upper))
    if isinstance(worst, Payoffs):
        policy: StrategyPolicy | Greedy = StrategyPolicy(stepper, worst)
    else:
        tau = stepper.system.time.least_duration or worst.tau
        policy = Greedy(stepper, saved.lower.matrices, tau)
        if problem.has_linear_terms:
            horizon = horizon or tau * max(worst.steps, 1)
            if not saved.proved:  # The iterate is a value over one horizon, and no bound on this payoff.
                lower = upper = None
    ending = Ending.HORIZON if horizon else Ending.SETTLED
    run = stepper.record(x0, Player(stepper, policy, x0, horizon).play(), saved.basis, ending)
    return replace(run, lower=lower, upper=upper, energy_ratio=None)
