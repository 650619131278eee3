"""Storage functions under a dwell time or sampling, from a search for arbitrary switching in continuous time.

A dwell time only removes signals, so a storage function for arbitrary switching holds as it is. A system that is
sampled fast is replaced by one in continuous time whose flow over a step is no less than the step. A storage function
of that system is then proved for the sampled one by covers of its images.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.linalg import logm

from certify.bounds.search.task import Method, Search, Task
from certify.bounds.upper.images import Hull, Member
from certify.numerics.riccati.flow import flow_of
from certify.numerics.riccati.scaling import balanced
from certify.problem.system import System, symmetric, thin_factor
from certify.runs.certificate import Proofs, StorageFunction

# A dwell time is short if the slowest motion covers less than this angle in it, in radians.
SHORT_DWELL = math.pi / 2
# Sampling is fast if the slowest motion covers less than this angle in a step.
FAST_SAMPLING = 0.1
# No motion may cover more than this angle in a step. At π the step has no real logarithm.
MOST_ANGLE = 3.0
# Eigenvalues of Σ under this fraction of its largest are rounding.
RANK_TOLERANCE = 1e-10
# Covers are first sought among every k-th matrix, for each of these k in turn.
STRIDES = (16, 8, 4, 2, 1)
# A stride is skipped if it leaves fewer matrices than this.
FEWEST_MATRICES = 64
# The search hands control back after this number of covers.
COVERS_PER_YIELD = 256
# Covers are sought for a storage function that would cut the gap to this fraction.
WORTHWHILE_GAP_FRACTION = 0.25
# Once only this fraction of the time is left, they are sought for any improvement.
LATE_TIME_FRACTION = 0.3


def relaxed(method: Method) -> Method:
    """A search for arbitrary switching in continuous time, as one for a short dwell time or fast sampling."""

    def search(task: Task) -> Search:
        system = task.system
        rates = np.abs(system.exponents)
        if task.best.storage is not None and system.switching.least_run * rates.min() >= SHORT_DWELL:
            return None
        if not system.time.discrete:
            return (yield from method(replace(task, instance=task.instance.unconstrained())))
        if is_sampled_fast(system):
            return (yield from _between_samples(method, task))
        return None

    search.__name__ = f"relaxed_{method.__name__}"
    return search


def is_sampled_fast(system: System) -> bool:
    """Whether a system in discrete time is close to one in continuous time."""
    rates = np.abs(system.exponents)
    return bool(rates.min() < FAST_SAMPLING and rates.max() < MOST_ANGLE)


def _between_samples(method: Method, task: Task) -> Search:
    unit, copy = task.gamma or task.best.lower_gain, replace(task)
    if not task.system.direct_gain < unit:
        return None
    copy.system = balanced(interpolated(task.system.at(unit)), np.eye(task.system.n)).at(task.gamma or math.inf)
    found = None
    for item, is_last in chain(((item, False) for item in method(copy)), [(None, True)]):
        if isinstance(item, StorageFunction):
            found = item
        else:
            yield item
        if found and _is_due(task, found, is_last or task.clock.left < LATE_TIME_FRACTION * task.clock.limit):
            storage, found = (yield from _covered(task, found)), None
            yield storage
    return None


def _is_due(task: Task, found: StorageFunction, last: bool) -> bool:
    """Whether a storage function is worth the search for its covers."""
    best = task.best
    if found.gain is None:
        return True
    enough = best.lower_gain * (1 + max(WORTHWHILE_GAP_FRACTION * best.gap, task.gap))
    return found.gain < best.upper_gain and (last or found.gain <= enough)


def interpolated(system: System) -> System:
    """A system in continuous time whose flow over the time 1 is no less than a step of the given one.

    The logarithm of the step's symplectic matrix has exactly that flow. Its D and Σ are indefinite, to second
    order in the step, and their positive parts are taken.
    """
    n, inverse = system.n, np.linalg.inv(system.A)
    drift, cost = -inverse @ system.Sigma, system.D @ inverse
    steps = np.block([[inverse, drift], [cost, system.A.mT + system.D @ drift]])
    H = np.stack([logm(step).real for step in steps])
    B, C = (thin_factor(symmetric(part), RANK_TOLERANCE) for part in (-H[:, :n, n:], H[:, n:, :n]))
    return System(-H[:, :n, :n], C @ C.mT, B @ B.mT, system.gamma * B, system.gamma, origin=system.origin)


def _covered(task: Task, found: StorageFunction) -> Generator[None, None, StorageFunction | None]:
    """As few of the matrices as cover each other's images, with those covers. A step needs fewer than a flow."""
    system = task.system if found.gain is None else task.system.at(found.gain)
    system = balanced(system, system.coordinates.from_user(found.matrices.mean(axis=0)))
    for stride in (k for k in STRIDES if k == 1 or k * FEWEST_MATRICES <= len(found)):
        matrices, hull, covers = system.coordinates.from_user(found.matrices[::stride]), Hull(system.n), []
        for position, Q in enumerate(matrices):
            hull.add(Member(Q, 0, position=position))
        images = flow_of(system, 1).try_apply(matrices[:, None])[0].reshape(-1, system.n, system.n)
        order = np.random.default_rng(task.seed).permutation(len(images))  # A failure then shows early.
        for image in images[order]:
            if (cover := hull.cover(image, task.guard)) is None:
                break
            covers.append(cover)
            if len(covers) % COVERS_PER_YIELD == 0:
                yield None
        else:
            terms = [(member.position, weight) for k in np.argsort(order) for member, weight in covers[k].items()]
            starts = np.cumsum([0, *(len(covers[k]) for k in np.argsort(order))])
            proofs = Proofs(starts, *map(np.array, zip(*terms, strict=True)))
            return StorageFunction(found.matrices[::stride], proofs, "covers", found.gain)
    return None
