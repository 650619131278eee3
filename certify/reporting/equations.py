"""A problem in mathematics: its equations, what is asked about it, and its matrices."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from certify.bounds.stability.result import Stability
from certify.problem.model import Problem
from certify.reporting.document import Block, Formula, Prose
from certify.runs.labels import mode_cell
from certify.runs.results import Table, strict

# A problem's matrices are printed if it has no more states and modes than this.
MOST_STATES, MOST_MODES = 6, 8
# More names or edges than this are left to the certificate.
MOST_NAMES, MOST_EDGES = 24, 16
HALF = r"{\textstyle\frac{1}{2}}"
SYMBOLS = {"sigma": "B", "Sigma": r"\Sigma", "feedthrough": "D", "D": "Q", "l1": "l_1", "l2": "l_2"}


def definitions(
    problem: Problem, *, value: bool, gain: bool = False, stability: Stability | None = None
) -> Iterator[Block]:
    """The system, and each quantity that the page is about."""
    keys = {key for mode in problem.modes for key in mode.given()}
    least_dwell = bool(stability and stability.least_dwell)
    if problem.description:
        yield problem.description
    yield from _system(problem, keys | {"w"} if gain or value else keys & {"E"}, least_dwell)
    switched = problem.mode_count > 1
    supremum = rf"\sup\limits_{{{'m,' * switched}w,{'N' if problem.switching.time.discrete else 'T'}}}"
    if gain:
        yield Prose(
            "The gain is the most that the system can amplify a disturbance from rest, over every $w$"
            rf"{' and every allowed switching' * switched}. It is the $L_2$ gain, which for one mode is the "
            r"$H_\infty$ norm:"
        )
        output, disturbance = (_total(problem, f"{{|{signal}|}}^2", "N") for signal in "zw")
        yield Formula(
            [
                rf"\mathrm{{gain}}^2 = {supremum} \frac{{{output}}}{{{disturbance}}}",
                "x_0 = 0" if problem.switching.time.discrete else "x(0) = 0",
            ]
        )
    if value:
        linear = rf" + l_{{1{',m' * switched}}}^\top x" * ("l1" in keys) + f" + c{'_m' * switched}" * ("c" in keys)
        yield Prose(
            "The value $V(x)$ is the largest payoff that the worst case can earn from the state $x$: the energy of the "
            r"output, less that of the disturbance at the price $\gamma^2$, "
            rf"with $\gamma = {_number(problem.gamma or 1)}${', plus the linear terms' * bool(linear)}:"
        )
        terms = rf"({HALF}{{|z|}}^2 - {HALF}\gamma^2{{|w|}}^2{linear})"
        yield Formula([f"V(x) = {supremum} {_total(problem, terms, 'N-1')}"])
    if least_dwell:
        yield "The least dwell time is the shortest time between switches that makes every motion die out."
    elif stability:
        yield from _growth(problem)
    if stability and problem.has_linear_terms:
        yield "Stability is about the system without its linear terms. With them, the state need not tend to zero."
    yield from (f"Note on reading the problem: {notice}" for notice in problem.notices)


def _system(problem: Problem, keys: set[str], least_dwell: bool) -> Iterator[Block]:
    """`keys` names the matrices to show beside A, and has ``w`` if the system is driven."""
    k, m = "_k" * problem.switching.time.discrete, "_m" * (problem.mode_count > 1)
    lines = [f"E{m} " * ("E" in keys) + ("x_{k+1}" if k else r"\dot{x}") + f" = A{m} x{k}"]
    words = "Here $x$ is the state"
    if "w" in keys:
        lines[0] += f" + B{m} w{k}" + f" + l_{{2{m and ',m'}}}" * ("l2" in keys)
        words += ", $w$ the disturbance and $z$ the output" if "C" in keys else " and $w$ the disturbance"
    if "C" in keys:
        lines.append(f"z{k} = C{m} x{k}" + f" + D{m} w{k}" * ("feedthrough" in keys))
    if (tick := problem.switching.time.tick) != 1:
        words += rf". Step $k$ is at the time $k \cdot {_number(tick, 6)}$"
    yield Prose(f"{words}.{m and ' In mode $m$,'}")
    yield Formula(lines)
    after = []
    if "D" in keys:
        after.append(rf"The problem gives a cost matrix $Q{m}$, its D: read $x^\top Q{m} x$ for ${{|z|}}^2$ below.")
    if "Sigma" in keys:
        after.append(rf"It gives the input as $\Sigma{m} = B{m} B{m}^\top / {_number(problem.gamma or 1)}^2$.")
    if m and not least_dwell:
        after.append(problem.switching.sentence(lambda time: f"${_number(time)}$"))
    named = {"states": problem.state_names, "modes": problem.mode_names}
    named |= {"inputs": problem.input_names, "outputs": problem.output_names} if "w" in keys else {}
    lists = (
        f"The {kind} are: {'; '.join(names)}." for kind, names in named.items() if names and len(names) <= MOST_NAMES
    )
    yield from filter(None, [Prose(" ".join(after)), " ".join(lists)])


def _total(problem: Problem, terms: str, last_step: str) -> str:
    if problem.switching.time.discrete:
        return rf"\sum_{{k=0}}^{{{last_step}}} " + re.sub(r"(?<![\\a-z])[xwz]\b", r"\g<0>_k", terms)
    return rf"\int_0^T {terms} \, dt"


def _growth(problem: Problem) -> list[Block]:
    if problem.switching.time.discrete:
        words, border = r"The joint spectral radius $\rho$ is the fastest growth in a step", r"\rho < 1"
        formula = r"\rho = \sup \, \limsup\limits_{k \to \infty} {|x_k|}^{1/k}"
    else:
        words, border = r"The Lyapunov exponent $\lambda$ is the fastest rate of growth", r"\lambda < 0"
        formula = r"\lambda = \sup \, \limsup\limits_{t \to \infty} \frac{\log {|x(t)|}}{t}"
    return [Prose(f"{words}, over every allowed switching. The system is stable if ${border}$:"), Formula([formula])]


def data_blocks(problem: Problem) -> Iterator[Table]:
    """The matrices of a small problem, with those that all modes share given once, and any graph."""
    if problem.n > MOST_STATES or problem.mode_count > MOST_MODES:
        return
    modes = [strict(mode.given()) for mode in problem.modes]
    shared = {key: value for key, value in modes[0].items() if all(mode.get(key) == value for mode in modes)}
    rows = [
        (str(mode_cell(problem, m)), {key: mode[key] for key in mode if key not in shared})
        for m, mode in enumerate(modes)
    ]
    cells = [
        (label, Prose(" ".join(f"${SYMBOLS.get(key, key)} = {_matrix(value)}$" for key, value in matrices.items())))
        for label, matrices in [*rows, ("all", shared)]
        if matrices
    ]
    yield Table("The matrices", ["Mode", "Matrices"], cells, "Entries are shown to six digits.")
    if edges := problem.edges:
        note = f"These are the first {MOST_EDGES} of {len(edges):,} rows. The certificate has them all."
        shown = [(start, end, mode_cell(problem, mode - 1)) for start, end, mode in edges[:MOST_EDGES]]
        yield Table("The edges of the graph", ["From node", "To node", "Mode"], shown, note * (len(edges) > MOST_EDGES))


def _number(value: float, most_digits: int = 15) -> str:
    digits, _, power = f"{value + 0.0:.{most_digits}g}".partition("e")
    return rf"{{{digits} \cdot 10^{{{int(power)}}}}}" if power else digits


def _matrix(matrix: ArrayLike) -> str:
    entries = np.c_[matrix]
    if entries.size == 1:
        return _number(entries.item(), 6)
    rows = r" \\ ".join(" & ".join(f"{{{_number(entry, 6)}}}" for entry in row) for row in entries)
    return rf"\left[\begin{{array}}{{{'r' * entries.shape[1]}}} {rows} \end{{array}}\right]"
