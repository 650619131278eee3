"""The answer of `stability`."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certify.bounds.search.growth import FAST_RADIUS, rate_width
from certify.bounds.search.result import BracketResult
from certify.bounds.search.wording import cycle_table, is_driven
from certify.errors import InputError
from certify.problem.arguments import counted
from certify.problem.system import Array, Indices
from certify.proof.arithmetic.monomials import monomials
from certify.runs.certificate import StorageFunction
from certify.runs.growth_certificates import Fan, GrowthCertificate, Polynomials, Samples
from certify.runs.labels import mode_cell
from certify.runs.proved_figures import rates_per_second, width
from certify.runs.results import Cell, Table, down, up, up_or_none

# The ends are shown to this many digits more than they share.
SPARE_DIGITS = 3
# The least number of digits shown.
LEAST_DIGITS = 6


@dataclass(frozen=True, eq=False)
class WorstCycle:
    """One period: segment j is spent in ``modes[j]``, counted from 0, for ``durations[j]``.

    In discrete time a segment is one step of length ``dt``, or with a dwell time a whole run. If the problem gives
    its graph by `edges` alone, the step follows the row ``edges[j]``.

    A scheduling parameter goes linearly from ``parameter[j]`` to ``parameter[j + 1]``, between the row ``modes[j]`` of
    its table and the next.
    """

    modes: Indices
    durations: Array
    edges: Indices | None
    parameter: Array | None = None

    def __len__(self) -> int:
        return len(self.modes)

    @property
    def period(self) -> float:
        return float(self.durations.sum())

    def to_dict(self) -> dict[str, Any]:
        """As ``--json`` prints it, with modes and edges counted from 1."""
        edges = None if self.edges is None else (self.edges + 1).tolist()
        motion = {} if self.parameter is None else {"parameter": self.parameter.tolist()}
        return {"modes": (self.modes + 1).tolist(), "durations": self.durations.tolist(), "edges": edges} | motion


@dataclass(frozen=True, eq=False, repr=False)
class Stability(BracketResult):
    """A proved bracket on the joint spectral radius, the Lyapunov exponent or the least dwell time.

    Attributes
    ----------
    quantity : str
        Which of the three is bracketed.
    lower, upper : float
        The ends. `upper` is ``None`` where none was proved, and `lower` is infinite if no dwell time is enough.
    gap : float or None
        ``(upper − lower)/|lower|``, where that is finite.
    rate_lower, rate_upper : float or None
        For a joint spectral radius, the ends as rates per second: ``log(radius)/dt``, negative if the state decays.
    at_most, requirement
        The limit that was asked, and ``"met"``, ``"violated"`` or ``"undecided"``. Both are ``None`` without one.
    verdict : str
        ``stable``, ``unstable`` or ``undecided``. For a least dwell time, ``stable`` means at `upper` and beyond, and
        ``unstable`` at every dwell time.
    cycle : WorstCycle or None
        The periodic switching that proves `lower`.
    count : int
        The number of quadratics or polynomials in the Lyapunov function behind `upper`. `norm` evaluates it.
    problem, name
        The problem and its name.
    least_dwell : bool
        Whether the least dwell time was asked for.
    requested_gap, seed
        As they were asked for.
    seconds, interrupted
        How long the run took, and whether Ctrl-C ended it.

    Examples
    --------
    >>> import certify
    >>> certify.stability("ahmadi_pair").cycle.modes
    array([0, 1])
    """

    least_dwell: bool
    _proof: GrowthCertificate

    @property
    def name(self) -> str:
        return self.problem.name

    @property
    def quantity(self) -> str:
        return "least dwell time" if self.least_dwell else self.problem.switching.time.rate_name

    @property
    def lower(self) -> float:
        return self._proof.least

    @property
    def upper(self) -> float | None:
        return self._proof.most if self._proof.upper else None

    @property
    def gap(self) -> float | None:
        return width(self.lower, self.upper)

    @property
    def rate_lower(self) -> float | None:
        return self._rates[0]

    @property
    def rate_upper(self) -> float | None:
        return self._rates[1]

    @property
    def _is_radius(self) -> bool:
        return self.problem.switching.time.discrete and not self.least_dwell

    @property
    def _is_sampled_fast(self) -> bool:
        return self._is_radius and FAST_RADIUS <= self.lower <= 1 / FAST_RADIUS

    @property
    def _rates(self) -> tuple[float | None, float | None]:
        dt = self.problem.switching.time.tick
        return rates_per_second(self.lower, self.upper, dt) if self._is_radius else (None, None)

    @property
    def _hides_rate(self) -> bool:
        """Whether the radius is so near 1 that its bracket leaves the rate of decay uncertain."""
        return self._is_radius and self._proof.most - self.lower > rate_width(self.lower, self.requested_gap)

    @property
    def verdict(self) -> str:
        border = math.inf if self.least_dwell else self.problem.switching.time.rest
        if self.lower > border or self.lower == math.inf:
            return "unstable"
        return "stable" if self._proof.most < border else "undecided"

    @property
    def cycle(self) -> WorstCycle | None:
        if self._proof.lower is None:
            return None
        signal, switching = self._proof.lower.cycle, self.problem.switching
        modes, durations = self.problem.graph.label_modes[signal.modes], signal.lengths * switching.time.tick
        return WorstCycle(modes, durations, switching.given_edges(signal.modes), signal.values)

    @property
    def count(self) -> int:
        return 0 if self._function is None else len(nodes_of(self._function))

    @property
    def _function(self) -> StorageFunction | Polynomials | Fan | None:
        function = self._proof.upper.function if self._proof.upper else None
        if isinstance(function, StorageFunction) and function.knots is not None:  # P(p) at the knots, as nodes.
            return replace(
                function, matrices=function.matrices[:: function.degree], nodes=np.arange(len(function.knots))
            )
        return function.storage if isinstance(function, Samples) else function

    def norm(self, x: ArrayLike, node: int | None = None) -> Array:
        """The Lyapunov function behind `upper`, scaled to grow in proportion to x. Its unit ball is the invariant set.

        Parameters
        ----------
        x : array_like
            A state, or states along the last axis.
        node : int, optional
            With edges or a dwell time, the function of this node, counted from 0. By default the largest. A
            function that depends on a parameter has a node at each of the ``knots`` of its certificate.
        """
        upper, function, n = self._proof.upper, self._function, self.problem.n
        if upper is None or function is None:
            raise InputError("This result has no Lyapunov function: its upper end is missing, or is exactly 0.")
        z = np.asarray(x, dtype=float)
        if z.shape[-1:] != (n,):
            raise InputError(f"x must have {n} entries along its last axis, and has the shape {z.shape}.")
        if node is not None and node not in nodes_of(function):
            raise InputError(f"node must be from 0 to {nodes_of(function).max()}, not {node!r}.")
        return norm_at(function, z if upper.basis is None else z @ upper.basis.T, node)

    @property
    def _answered(self) -> bool:
        return self.lower == math.inf or (super()._answered and not self._hides_rate)

    @property
    def _shortfall(self) -> str:
        return "That rate is still too uncertain." if super()._answered else super()._shortfall

    @property
    def _step(self) -> float | None:
        return self.problem.switching.time.tick if self._in_steps else None

    def _claim(self) -> str:
        caveat = " This leaves out the constant drive l2, with which the state need not tend to zero."
        lower, upper = self._rates_in_words()
        is_fast = self._is_sampled_fast and upper
        rates = f" As a rate of growth that is between {lower} and {upper} per {self._unit}." if is_fast else ""
        return self._bracket_in_words() + rates + caveat * is_driven(self.problem)

    def _bracket_in_words(self) -> str:
        if self.lower == math.inf and self.cycle:
            mode = mode_cell(self.problem, self.cycle.modes[0])
            return f"Unstable at every dwell time: mode {mode} grows on its own."
        if self.upper == 0 and self.verdict == "stable" and self.lower == 0:
            reason = "any switching is allowed" if self.least_dwell else "every long product is zero"
            return f"Stable: the {self.quantity} is exactly 0, since {reason}."
        if self._in_steps and self.upper == self.lower:
            steps = self._steps(self.lower)
            reason = "any switching is allowed" if self.cycle is None else f"a dwell time of {self.lower:.15g}"
            verdict = "Stable" + " with a long enough dwell time" * bool(self.cycle)
            return f"{verdict}: the least dwell time is exactly {steps}, {'since ' * (not self.cycle)}{reason}."
        lower, upper = self._ends()
        text = f"at least {lower}, and no upper bound was proved" if upper is None else f"between {lower} and {upper}"
        verdict = self.verdict.capitalize() + " with a long enough dwell time" * (self.least_dwell and bool(upper))
        gap = None if self.verdict == "undecided" else self.gap
        return f"{verdict}: the {self.quantity} is {text}" + (f", a gap of {up(gap, 2)}." if gap else ".")

    def to_dict(self) -> dict[str, Any]:
        cycle = self.cycle.to_dict() if self.cycle else None
        names = "name quantity verdict lower upper gap rate_lower rate_upper requested_gap at_most requirement count"
        return self._attributes(f"{names} seconds interrupted", cycle=cycle)

    def tables(self) -> list[Table]:
        (lower, upper), cycle, problem = self._ends(), self.cycle, self.problem
        rows: list[tuple[Cell, Cell, Cell]] = [
            ("upper end", upper, self._function_in_words()),
            ("lower end", lower, "proved by the cycle below" if cycle else "no cycle was found that proves more"),
            ("gap", self.gap and up(self.gap, 2), f"(upper − lower)/|lower|{self._gap_asked}"),
        ]
        if self._is_radius and self._unit == "second":
            ends = zip(("lower", "upper"), self._rates_in_words(), strict=True)
            rows += [(f"{end} rate per second", rate, f"log({end} end)/dt") for end, rate in ends if rate][::-1]
        if self.least_dwell:
            title, note = "", "The system is stable if every mode lasts the upper end, and not if only the lower."
            note = note.replace("only the lower", "less than the lower") if self._in_steps else note
            note = note if cycle and upper else ""
            note += " The problem's own dwell time was not used." * (not problem.switching.is_arbitrary)
        else:
            title, in_steps = f" {problem.switching.phrase}", problem.switching.time.discrete
            growth = "radiusᵏ in k steps, so under 1" if in_steps else "exp(exponent · t), so under 0"
            note = f"With no input the state grows at worst like {growth} is stable."
            if problem.switching.parameter:
                note += f" {problem.switching.sentence('{:.15g}'.format)}"
        tables = [
            *self._requirement_tables(),
            Table(self.quantity[0].upper() + self.quantity[1:] + title, ("quantity", "value", "basis"), rows, note),
        ]
        return [*tables, cycle_table(problem, self._proof.lower.cycle)] if self._proof.lower else tables

    def certificate(self) -> dict[str, Any]:
        return self._proof.to_dict(self._notes())

    @property
    def _in_steps(self) -> bool:
        return self.least_dwell and self.problem.switching.time.discrete

    @property
    def _unit(self) -> str:
        return "step" if self.problem.switching.time.tick == 1 else "second"

    def _rates_in_words(self) -> tuple[str | None, str | None]:
        lower, upper = self._rates
        return None if lower is None else down(lower, LEAST_DIGITS), up_or_none(upper, LEAST_DIGITS)

    def _steps(self, time: float) -> str:
        return counted(round(time / self.problem.switching.time.tick), "step")

    def _ends(self) -> tuple[str, str | None]:
        if self._in_steps and self.lower < math.inf:
            return self._steps(self.lower), None if self.upper is None else self._steps(self.upper)
        digits = min(max(SPARE_DIGITS - math.floor(math.log10(self.gap or 1)), LEAST_DIGITS), 17)
        lower = down(self.lower, digits).replace("inf", "∞")
        return lower, up_or_none(self.upper, digits)

    def _function_in_words(self) -> str:
        if self._proof.upper is None:
            return "none exists" if self.lower == math.inf else "none was proved"
        function = self._function
        if isinstance(function, Polynomials):
            return f"proved by a polynomial of degree {2 * function.degree}" + " at each node" * (self.count > 1)
        if isinstance(function, Fan):
            return f"proved by a quadratic on each of {self.count:,} sectors"
        if isinstance(function, StorageFunction) and function.knots is not None:
            return f"proved by a quadratic that depends on p, on {counted(self.count - 1, 'cell')}"
        if self.count > 1:
            return f"proved by {self.count:,} quadratics"
        return "proved by one quadratic" if self.count else "proved in exact arithmetic"


def nodes_of(function: StorageFunction | Polynomials | Fan) -> Indices:
    """The node of each of the function's quadratics or polynomials."""
    if isinstance(function, Fan):
        return np.zeros(len(function.values), np.int64)
    if isinstance(function, Polynomials):
        return np.arange(len(function.matrices))
    return np.zeros(len(function), np.int64) if function.nodes is None else function.nodes


def norm_at(function: StorageFunction | Polynomials | Fan, x: Array, node: int | None) -> Array:
    """The root of the function that grows in proportion to x: at one node, or the largest. It is no proof."""
    if isinstance(function, Fan):
        return np.sqrt(_on_sectors(function, x))
    degree = function.degree if isinstance(function, Polynomials) else 1
    Q = function.matrices if node is None else function.matrices[nodes_of(function) == node]
    z = x[..., list(monomials(x.shape[-1], degree))].prod(axis=-1)
    squares = (z[..., :, None] * z[..., None, :]).reshape(*z.shape[:-1], -1)
    return np.asarray((squares @ Q.reshape(len(Q), -1).T).max(axis=-1) ** (0.5 / degree))


def _on_sectors(fan: Fan, x: Array) -> Array:
    rays = np.concatenate([fan.directions, -fan.directions[:1]])
    turns, angles = (np.angle((each @ (1, 1j)) / (rays[0] @ (1, 1j))) % np.pi for each in (rays[1:-1], x))
    i = np.searchsorted(turns, angles)
    s, t = np.moveaxis(np.linalg.solve(np.stack([rays[i], rays[i + 1]], axis=-1), x[..., None])[..., 0], -1, 0)
    return np.asarray(fan.values[i] * s * s + 2 * fan.crosses[i] * s * t + np.roll(fan.values, -1)[i] * t * t)
