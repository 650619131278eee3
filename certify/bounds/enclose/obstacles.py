"""Why an enclosure ended short of its gap, in words that say what to do."""

import numpy as np

from certify.bounds.enclose.bounds import Bounds
from certify.bounds.search.driver import Run
from certify.bounds.search.sample_points import leaders, sampled_gaps, samples_at
from certify.bounds.search.task import Obstacle
from certify.problem.system import System
from certify.runs.results import up

INTERRUPTED = "The run was interrupted."
SKEWED = "The axes of the state are nearly parallel, and rounding stops the search. Choose better coordinates."
STALLED = "The searches had stopped improving, so more time is unlikely to help."
NO_STORAGE = "No storage function was found: γ may be near the gain or under it, which `certify gain` tells."
NAME_STATES = "To bound V at the states that matter to you, name them with --at, or at= in Python."

# Coordinates that round a quadratic form by more than this fraction can stop the search.
SKEWED_ROUNDING = 1e-8
# Balanced Hamiltonians have size one. If all their eigenvalues are under this, balancing has failed.
UNBALANCED = 1e-5
# V nearly vanishes at x if it is under this fraction of the sum of its values at the components of x.
FAINT_FRACTION = 0.2
# Such states are said to set the gap if it exceeds the gap along a typical coordinate by this factor.
WIDER_FACTOR = 1.2


def obstacle(bounds: Bounds, run: Run) -> str | None:
    """What stood in the way, or ``None`` if the question is answered."""
    if bounds.gap <= bounds.requested_gap:
        return None
    if run.interrupted:
        return INTERRUPTED
    if run.obstacle in (Obstacle.ROUNDING, Obstacle.CRITICAL) and is_skewed(bounds.task.system):
        return SKEWED
    if faint := _faint_states(bounds):
        return faint if run.obstacle is not Obstacle.TIME else f"{faint} Otherwise raise the time limit."
    if run.obstacle is None:
        return STALLED if bounds.certificate.upper else NO_STORAGE
    return run.obstacle.value


def is_skewed(system: System) -> bool:
    """Whether the user's coordinates lose enough digits, against the balanced `system`, to explain a failure."""
    poles = np.linalg.eigvals(np.block([[-system.A, -system.Sigma], [system.D, system.A.mT]]))
    return system.coordinates.rounding > SKEWED_ROUNDING or 0 < np.abs(poles).max() < UNBALANCED


def _faint_states(bounds: Bounds) -> str | None:
    """The advice for a gap that is set by states from which the output sees next to nothing."""
    claim, task = bounds.certificate, bounds.task
    if claim.gap is None or task.floor or task.system.lifted or task.system.n < 3:
        return None
    upper, lower, axes = claim.upper[0].matrices, claim.lower.matrices, samples_at(np.eye(task.instance.n))
    T = task.system.coordinates.T
    samples = T @ task.sample_points() @ T.T
    worst = samples[sampled_gaps(upper, lower, samples).argmax()]
    faintness = leaders(lower, worst[None])[1][0] / (np.diag(worst) @ leaders(lower, axes)[1])
    typical = float(np.median(sampled_gaps(upper, lower, axes)))
    if not (faintness < FAINT_FRACTION and bounds.gap > WIDER_FACTOR * typical):
        return None
    return (
        "This gap is set by directions in which V nearly vanishes; "
        f"along a typical coordinate it is {up(typical, 2)}. {NAME_STATES}"
    )
