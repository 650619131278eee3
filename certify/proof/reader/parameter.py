"""A parameter with a bounded rate, and the system between the rows of its table, read exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from flint import fmpq, fmpq_mat

from certify.proof.arithmetic.exact import fraction
from certify.proof.arithmetic.stacks import block
from certify.proof.array_types import Array
from certify.proof.reader.equations import Equations
from certify.proof.reader.fields import Field


@dataclass(frozen=True, eq=False)
class Parameter:
    """Mode m is the system at ``p = values[m]``. The admissible p(t) stay in that range, with ``|dp/dt| ≤ rate``."""

    values: Array
    rate: float

    @property
    def phrase(self) -> str:
        return (
            f"of the interpolated system, for a parameter between {self.values[0]} and {self.values[-1]} "
            f"with a rate of at most {self.rate},"
        )


def read_parameter(problem: Field, mode_count: int) -> Parameter:
    values = problem["parameter"].array(mode_count)
    problem["parameter"].require(mode_count > 1 and (values[:-1] < values[1:]).all(), "must have values that increase")
    return Parameter(values, problem["rate"].number(least=0))


def require_one_table(problem: Field, modes: Sequence[Equations]) -> None:
    """The modes can be interpolated, and dividing by E keeps that linear."""
    problem.require(all(mode.costate_energy is None for mode in modes), 'a "parameter" needs "sigma", and not "Sigma"')
    shapes = {(mode.inputs, None if mode.output is None else mode.output.nrows()) for mode in modes}
    problem.require(len(shapes) == 1, 'with a "parameter", all modes must have the same inputs and outputs')
    masses = [None if mode.E is None else mode.E.entries() for mode in modes]
    problem.require(all(masses[0] == E for E in masses), 'with a "parameter", all modes must have the same "E"')


@dataclass(frozen=True, eq=False)
class Interval:
    """The system at ``p = start + δ``, for δ from 0 to `width`, as polynomials in δ.

    On v = (x, w), ``x' = (drift[0] + δ drift[1]) v`` and ``|z|² = v'(energy[0] + δ energy[1] + δ² energy[2]) v``.
    """

    start: fmpq
    width: fmpq
    drift: tuple[fmpq_mat, fmpq_mat]
    energy: tuple[fmpq_mat, fmpq_mat, fmpq_mat]

    def drift_at(self, a: fmpq) -> fmpq_mat:
        return self.drift[0] + self.drift[1] * a

    def energies(self, a: fmpq, b: fmpq) -> list[fmpq_mat]:
        """The three Bernstein coefficients of the energy, for δ from a to b."""
        W0, W1, W2 = self.energy
        return [W0 + W1 * ((s + t) / 2) + W2 * (s * t) for s, t in ((a, a), (a, b), (b, b))]


def intervals(parameter: Parameter, modes: Sequence[Equations]) -> list[Interval]:
    """One for each two neighbouring rows. An output ``[C J]`` is interpolated, or else the cost D."""
    found = []
    rows = zip(map(fraction, parameter.values), (mode.explicit for mode in modes), strict=True)
    for (start, left), (end, right) in pairwise(rows):
        width = end - start
        first, last = (block([mode.A, mode.B]) for mode in (left, right))
        if left.output is None:
            W, next_W = (block([mode.D, mode.N], [mode.N.transpose(), mode.M]) for mode in (left, right))
            energy = W, (next_W - W) / width, W * 0
        else:
            G = _output(left)
            slope = (_output(right) - G) / width
            cross = G.transpose() * slope
            energy = G.transpose() * G, cross + cross.transpose(), slope.transpose() * slope
        found.append(Interval(start, width, (first, (last - first) / width), energy))
    return found


def _output(mode: Equations) -> fmpq_mat:
    assert mode.output is not None
    C = mode.output.exact
    return block([C, fmpq_mat(C.nrows(), mode.inputs) if mode.feedthrough is None else mode.feedthrough])
