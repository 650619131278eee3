"""Cycles: switching signals that the problem allows to be repeated for ever, and what they do to the state."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat

from certify.proof.arithmetic.exact import fraction, identity, rational
from certify.proof.arithmetic.stacks import block
from certify.proof.deadline import require_seconds
from certify.proof.reader.admissible import MOST_STEPS
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.reader.parameter import Parameter
from certify.proof.rules.flows import MOST_WORK, Flows, held_for


@dataclass(frozen=True)
class Segment:
    """Some time in one mode, or some steps along a row of the problem's graph, with the input ``U (α, β)``.

    A complex input is ``U (1, i)``. A step has the duration 1. With a parameter, that goes linearly from the first of
    `values` to the second, and stays between its values at the rows `mode` and ``mode + 1``.
    """

    mode: int
    duration: fmpq
    edge: int
    U: fmpq_mat
    place: str
    values: tuple[float, ...] = ()


def signal_keys(instance: Instance) -> tuple[str, ...]:
    if instance.switching.parameter:
        return "modes", "durations", "values"
    return ("steps", "counts") if instance.discrete else ("modes", "durations")


def read_signal(
    instance: Instance, signal: Field, parts: tuple[str, ...] | None = None, *, ramps: bool = False
) -> list[Segment]:
    """Each disturbance is an object with the keys `parts`, or a plain vector if there are none, or absent.

    Only a caller that can follow `ramps` gets the segments of a problem with a parameter.
    """
    parameter = instance.switching.parameter
    signal.require(ramps or not parameter, 'has a rule that does not cover a "parameter"')
    if instance.discrete:
        edges = signal["steps"].indices(len(instance.switching.graph))
        signal["steps"].require(len(edges), "must not be empty")
        counts = signal.get("counts", [1] * len(edges)).indices(MOST_STEPS + 1, len(edges), least=1)
        durations, products = counts.astype(float), sum(2 * count.bit_length() - 1 for count in counts.tolist())
    else:
        durations = signal["durations"].array(None, least=0)
        edges = signal["modes"].indices(instance.mode_count, count=len(durations))
        products = len(edges)
    signal.require(products * (instance.n + 2) ** 3 <= MOST_WORK, "has too many segments to check")
    given = [None] * len(edges) if parts is None else signal["disturbances"].items(len(edges))
    name = signal["steps" if instance.discrete else "durations"].entries().name
    rows = zip(instance.switching.graph[edges, 2].tolist(), edges.tolist(), durations, given, strict=True)
    segments = [
        Segment(m, fraction(duration), edge, read_input(instance.modes[m].inputs, w, parts or ()), name(j))
        for j, (m, edge, duration, w) in enumerate(rows)
    ]
    return _with_values(parameter, signal, segments) if parameter else segments


def _with_values(parameter: Parameter, signal: Field, segments: list[Segment]) -> list[Segment]:
    """Segment j takes the parameter from ``values[j]`` to ``values[j + 1]``: within its interval, and not too fast."""
    values, rate = signal["values"].array(len(segments) + 1), fraction(parameter.rate)
    rows, ends = signal["modes"].indices(len(parameter.values) - 1), np.array([values[:-1], values[1:]])
    is_inside = (parameter.values[rows] <= ends) & (ends <= parameter.values[rows + 1])
    signal["modes"].entries().require(is_inside.all(axis=0), 'the "values" leave the interval that starts at this row')
    pairs = list(zip(segments, pairwise(values.tolist()), strict=True))
    is_slow = [abs(fraction(b) - fraction(a)) <= rate * segment.duration for segment, (a, b) in pairs]
    signal["durations"].entries().require(is_slow, 'is too short for this ramp at the problem\'s "rate"')
    return [replace(segment, values=pair) for segment, pair in pairs]


def read_input(size: int, given: Field | None, parts: tuple[str, ...] = ()) -> fmpq_mat:
    """Two columns: the real and the imaginary part."""
    require_seconds()
    if given is None:
        return fmpq_mat(size, 2)
    columns = [given.only(*parts)[key].array(size) for key in parts] or [given.array(size), np.zeros(size)]
    return rational(np.transpose(columns))


def read_cycle(
    instance: Instance, cycle: Field, parts: tuple[str, ...] | None = None, *, ramps: bool = False
) -> list[Segment]:
    """A signal that may be repeated. In three rounds, each switch and each run of the cycle occurs inside."""
    segments = read_signal(instance, cycle, parts, ramps=ramps)
    require_allowed(instance, cycle, segments * 3)
    return segments


def require_allowed(instance: Instance, signal: Field, segments: list[Segment]) -> None:
    signal.require(all(a.values[1:] == b.values[:1] for a, b in pairwise(segments)), "makes the parameter jump")
    instance.switching.require(signal, [each.edge for each in segments], [each.duration for each in segments])


class Integrator:
    """Plays segments on the state ``z = (x, α, β)``.

    With Σ = 0 a flow's F is the transition matrix and its W the Gramian. It acts on the state and the input.
    """

    def __init__(self, instance: Instance) -> None:
        self.n, self.discrete = instance.n, instance.discrete
        self._A, self._D = [], []
        for mode in instance.modes:
            constant = identity(mode.inputs) * int(self.discrete)  # The input stays as it is.
            self._A.append(block([mode.explicit.A, mode.explicit.B], [mode.N.transpose() * 0, constant]))
            self._D.append(block([mode.D, mode.N], [mode.N.transpose(), mode.M]))
        self._flows = Flows(self._A, self._D, [D * 0 for D in self._D])

    def play(self, segments: list[Segment]) -> tuple[arb_mat, arb_mat]:
        """The segments take z to ``Fz``, with the output energy ``z'Wz``. Joining halves keeps the balls narrow."""
        if len(segments) == 1:
            return self._play_one(segments[0])
        half = len(segments) // 2
        (F1, W1), (F2, W2) = self.play(segments[:half]), self.play(segments[half:])
        return F2 * F1, W1 + F1.transpose() * W2 * F1

    def _play_one(self, segment: Segment) -> tuple[arb_mat, arb_mat]:
        require_seconds()
        if self.discrete:
            A, D = self._A[segment.mode], self._D[segment.mode]
            F, _, W = held_for(int(segment.duration), A, D, D * 0)
        else:
            F, _, W = self._flows.triple(((segment.mode, segment.duration),), segment.place)
        unit = identity(self.n + 2).tolist()
        T = arb_mat(unit[: self.n] + [[0] * self.n + row for row in segment.U.tolist()])
        return arb_mat((F * T).tolist()[: self.n] + unit[self.n :]), T.transpose() * W * T
