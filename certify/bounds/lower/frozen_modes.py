"""Lower bounds on the gain from *frozen* modes, each held for ever.

The H∞ norm of such a mode is a lower bound, and with one mode it is the gain. Its witness is the sinusoid at the peak
of the frequency response, which `numerics.riccati.response` finds. A pole on or beyond the boundary of stability makes
the gain infinite if the cost sees it. Only the checker can tell whether a pole lies exactly on the boundary, so each
one that may is offered to it.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import eig

from certify.bounds.search.task import FEW_STATES, Attained, Search, Task, Turn
from certify.numerics.riccati.response import Peak, Response, peaks
from certify.numerics.riccati.scaling import equilibrated
from certify.problem.system import System
from certify.proof.deadline import require_seconds
from certify.proof.rules.minimal import minimal_part
from certify.runs.certificate import FeedthroughWitness, ForcedWitness, FrequencyWitness, PoleWitness, Signal, Witness

# A witness holds a sinusoid constant over this angle, in radians. The gain loses about a tenth of its square.
HOLD_ANGLE = 1e-5
# A gain under this fraction of ``|B| |C| / |slowest pole|`` may be the rounding of an exact zero.
NEGLIGIBLE_GAIN = 1e-7
# Rounding in C'C can raise a peak, and a false claim about a large system is slow to refute. So the claim is lower than
# the peak by up to this fraction.
ROUNDING_ALLOWANCE = 1e-5
# Once only this fraction of the time is left, each mode's peak is offered as soon as it is found.
EARLY_OFFER_FRACTION = 0.8

# A computed pole is taken to be off by at most this fraction of the size of A, times its condition number.
POLE_ROUNDING = 1e-14
# For a pole that seems stable, the condition number counts as at most this.
MOST_CONDITION = 1e4


def frozen_peaks(task: Task) -> Search:
    """A witness at the highest peak of the modes that can go on for ever, or at the largest feedthrough."""
    yield "the peak of each mode"
    # Balancing undoes skewed coordinates, but it is slow for many states.
    system, found = task.system if task.instance.n <= FEW_STATES else task.given, {}
    for mode in system.graph.lasting_modes:
        for peak in peaks(system.only(np.array([mode]))):
            found[mode] = replace(peak, frequency=peak.frequency * system.coordinates.rate)
            yield None
        # With many modes the time may end before the last, and the lower end is not to be lost.
        is_late = system.n > FEW_STATES and task.clock.left < task.clock.limit * EARLY_OFFER_FRACTION
        if is_late and mode != system.graph.lasting_modes[-1]:
            yield Attained(found[mode].gain * (1 - ROUNDING_ALLOWANCE), _witness(task, mode, found[mode]))
    if found and (system.growth_rates[list(found)] < 0).all():
        task.best.frozen_gain = max(0.0 if _is_zero(task, mode, peak) else peak.gain for mode, peak in found.items())
    for mode in set(system.graph.used_modes.tolist()) - set(found) if system.direct_gain else ():
        found[mode] = Response(system.only(np.array([mode]))).at_infinity()
    for mode, peak in sorted(found.items(), key=lambda item: -item[1].gain):
        doubt = min(task.gap / 10, ROUNDING_ALLOWANCE) if task.from_rest and task.is_large else 0.0
        witness = _witness(task, mode, peak)
        accepted = yield Attained(peak.gain * (1 - doubt), witness)
        if (
            isinstance(witness, ForcedWitness)
            and task.from_rest
            and task.best.lower_gain < peak.gain * (1 - ROUNDING_ALLOWANCE)
        ):
            # In ill-conditioned coordinates the checker cannot enclose the flow. A sinusoid needs none.
            sinusoid = FrequencyWitness(mode, peak.frequency, witness.disturbances[0])
            accepted = (yield Attained(peak.gain, sinusoid)) or accepted
        if accepted:
            break
    return None


def _witness(task: Task, mode: int, peak: Peak) -> Witness:
    """A small system gets a forced cycle of one short segment, which the first certificate format has too."""
    system, disturbance = task.given, task.channels[mode] @ peak.disturbance
    if peak.frequency == math.inf:
        return FeedthroughWitness(mode, disturbance.real)
    if system.n > FEW_STATES or not system.graph.can_mix or system.direct_gain:
        return FrequencyWitness(mode, peak.frequency, disturbance)
    duration = HOLD_ANGLE / max(peak.frequency, _slowest(system, mode))
    return ForcedWitness(Signal(np.array([mode]), np.array([duration])), peak.frequency * duration, [disturbance])


def _slowest(system: System, mode: int) -> float:
    poles = system.poles[mode] - system.time.rest
    return float(np.abs(poles[poles != 0]).min()) if poles.any() else 1.0


def _is_zero(task: Task, mode: int, peak: Peak) -> bool:
    system = task.given
    usual = np.abs(system.inputs[mode]).max() * math.sqrt(np.abs(system.D[mode]).max()) / _slowest(system, mode)
    is_small = peak.gain < NEGLIGIBLE_GAIN * usual and not system.direct_gain
    return is_small and minimal_part(task.instance.only(mode)).n == 0


def poles(task: Task) -> Search:
    """A witness for each mode that can go on for ever and is not clearly stable.

    A small mode that seems clearly unstable waits a turn: a witness of growth says more about it.
    """
    system, unstable = task.given, []
    for mode in system.graph.lasting_modes:
        require_seconds()
        beyond = _beyond_the_boundary(system.only(np.array([mode])))
        if beyond > 1 and system.n <= FEW_STATES:
            unstable.append(mode)
        else:
            yield Attained(math.inf, PoleWitness(mode)) if beyond >= -1 else None
    for mode in unstable:
        yield Turn.PASS
        yield Attained(math.inf, PoleWitness(mode))
    return None


def _beyond_the_boundary(system: System) -> float:
    """How far the least stable pole lies beyond the boundary of stability, in units of its rounding error."""
    A = equilibrated(system.at(math.inf)).A[0]
    values, left, right = eig(A, left=True)
    distances = system.time.growth(values)
    conditions = 1 / np.abs((left.conj() * right).sum(axis=0)).clip(
        min=np.where(distances < 0, 1 / MOST_CONDITION, POLE_ROUNDING)
    )
    return float((distances / (POLE_ROUNDING * (np.abs(A).max() or 1.0) * conditions)).max())
