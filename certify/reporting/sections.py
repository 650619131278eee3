"""A report's section on each of its results. None repeats a figure of the opening."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.result import Gain
from certify.bounds.search.wording import cause_in_words, cycle_table, signal_in_words
from certify.bounds.stability.result import Stability
from certify.maxplus.solve.result import Solution
from certify.problem.arguments import counted
from certify.problem.model import Problem
from certify.reporting.contents import Contents
from certify.reporting.document import Block, Prose, Section
from certify.reporting.figures import enclosure_figures, figures_of, solution_figures
from certify.reporting.pages import PAPER
from certify.reporting.plots import has_relative_gap
from certify.reporting.verdict import gap_in_words, percent
from certify.runs.labels import state_names, vector_text
from certify.runs.results import Cell, Table, down, up, up_or_none

# A frozen gain this near the lower end is that figure again.
SAME = 1e-5
MOST_COORDINATES = 16
# The symbols in the theorems' tables that have a subscript or an exponent.
_SCRIPTED = re.compile(r"(?<![\w'])(\w)_(\w+)|e\^\((.*?)\)|\b(λ)([12])")


def sections(found: Contents) -> Iterator[Section]:
    if found.stability:
        yield Section("Stability", [*_stability(found.stability)])
    if found.gain:
        yield Section("The gain", [*_gain(found, found.gain)])
    if found.enclosure:
        yield Section("The value V", [*_enclosure(found, found.enclosure)])
    theorems = found.constants.tables() if found.constants and found.theorems_apply else []
    theorems = [_typeset(table, found.problem) for table in theorems if table.columns != ["Remedy"]]
    if found.solution or theorems:
        run = _iteration(found, found.solution) if found.solution else [PAPER]
        yield Section("The max-plus iteration", [*run, *theorems])


def _stability(stability: Stability) -> Iterator[Block]:
    text = "The lower end is attained by a cycle of modes that is repeated for ever. " if stability.cycle else ""
    if stability.upper is not None:
        meaning = ": a Lyapunov function, whose growth is bounded under every allowed switching"
        text += f"The upper end is {stability._function_in_words()}{meaning if stability.count else ''}."
    yield from filter(None, [text, stability._advice if stability.verdict == "undecided" else ""])
    yield from figures_of(stability)
    yield from stability.tables()[1:]


def _gain(found: Contents, gain: Gain) -> Iterator[Block]:
    problem, witness = gain.problem, gain._proof.witness
    text = f"The lower end is proved by {signal_in_words(problem, witness)}. " if witness else ""
    if found.gain_at_most < gain._proof.upper:
        text += "The upper end is γ itself: V is proved to be finite there, which it cannot be under the gain."
    elif gain.count:
        text += (
            f"The upper end is proved by a storage function made of {_storage(gain.count)}: a stored energy that, "
            "under every allowed switching, rises by no more than the disturbance pays in less what the output takes."
        )
    elif gain.upper == 0:
        text += "No disturbance reaches the output."
    elif gain.lower < math.inf:
        text += gain._advice or ""
    yield text.strip()
    yield from figures_of(gain)
    if (cycle := getattr(witness, "cycle", None)) and len((table := cycle_table(problem, cycle)).rows) > 1:
        yield table
    rows: list[tuple[Cell, ...]] = []
    if gain.frozen_gain and not math.isclose(gain.frozen_gain, gain.lower, rel_tol=SAME):
        rows.append(("The worst mode, with no switching", f"{gain.frozen_gain:.5g}", "computed"))
    if gain.lower < math.inf and (gain.upper is None or gain.quadratic_bound != gain.upper):
        bound = gain.quadratic_bound
        rows.append(("The usual LMI", *((up(bound, 5), "an upper bound") if bound else (None, "no bound was found"))))
    if rows and problem.mode_count > 1:
        yield Table("For comparison", ("Method", "Gain", "Standing"), rows)


def _storage(count: int) -> str:
    return "one quadratic" if count == 1 else f"{count:,} quadratics"


def _enclosure(found: Contents, enclosure: Enclosure) -> Iterator[Block]:
    if witness := getattr(enclosure._proof, "witness", None):
        if found.gain_over_gamma:
            yield "The signal that attains the gain earns more than it costs at this γ, without limit."
        else:
            yield cause_in_words(found.problem, witness)
            yield from figures_of(enclosure)
            yield from enclosure.tables()
        return
    text = f"The lower bound is the best payoff among {counted(enclosure.lower_count or 0, 'strategy', 'strategies')}."
    if enclosure.upper_count:
        text += (
            f" The upper bound is a storage function made of {_storage(enclosure.upper_count)}, which falls at least "
            "as fast as any payoff is earned. Both hold at every state."
        )
        if enclosure.points and not found.named:
            text += " Few directions are seen by the output, so the bounds were tightened along the coordinates."
        if enclosure.quadratic_gap not in (None, enclosure.gap) and has_relative_gap(enclosure):
            text += f" One quadratic, from the usual LMI, leaves a gap of {percent(enclosure.quadratic_gap or 0.0)}."
    decided = found.unbounded or found.gain_at_most <= found.gamma
    if enclosure.obstacle and (found.options.gap or found.given if enclosure.upper else not decided):
        text += f" {enclosure.obstacle}"
    yield text
    if not (found.named and len(enclosure.points) == 1 and enclosure.upper):
        yield from values_table(found)
    yield from enclosure_figures(enclosure, found.solution)


def values_table(found: Contents) -> Iterator[Table]:
    """Any bounds on V at the states that the user has named, or else along each coordinate."""
    problem, enclosure = found.problem, found.enclosure
    if not (enclosure and (lower := enclosure.lower)):
        return
    if found.named and enclosure.points:
        title, heading, note = "V at the named states", ", ".join(problem.state_names or ["State"]), ""
        rows = [(vector_text(x), low, high) for x, low, high, _ in enclosure.points]
    else:
        title, heading, note = "V along each coordinate", "State", "The state named is 1, and the others are 0."
        if not problem.has_linear_terms:
            note += " At r times that state, V is r² times as large."
        if problem.n > MOST_COORDINATES:
            note += f" These are the first {MOST_COORDINATES}; certify eval gives any other."
        axes, upper = zip(state_names(problem)[:MOST_COORDINATES], np.eye(problem.n), strict=False), enclosure.upper
        rows = [(name, max(float(lower(x)), 0.0), float(upper(x)) if upper else None) for name, x in axes]
    cells = [(name, down(low), up_or_none(high)) for name, low, high in rows]
    yield Table(title, (heading, "V is at least", "and at most"), cells, note)


def _iteration(found: Contents, solution: Solution) -> Iterator[Block]:
    text = (
        "The iteration approaches $V$ from below. Each step lets a maximum of quadratics flow in every mode for a "
        r"time $\tau$, and prunes the result; $V_N$ is the iterate after $N$ steps."
    )
    if solution.gap is not None and found.enclosure and found.enclosure.upper:
        text += (
            f" After the run it was proved that $V$ exceeds $V_N$ by at most {gap_in_words(solution)} at every state,"
            " rounding included."
        )
    if solution.budget or solution.finite_horizon:
        text += " The error budget below is known in advance."
    yield Prose(text)
    if solution.gap is None and solution._error.reason:
        yield solution._error.reason
    if found.theorems_apply:
        yield PAPER
    yield from solution_figures(solution, found.iterates, found.enclosure)
    yield from (_typeset(table, found.problem) for table in solution.tables())


def _typeset(table: Table, problem: Problem) -> Table:
    """A table of the theory with its subscripts and exponents set as such, and the modes by name."""

    def script(match: re.Match[str]) -> str:
        return f"$e^{{{match[3]}}}$" if match[3] else rf"${match[1] or match[4]}_{{\mathrm{{{match[2] or match[5]}}}}}$"

    def cell(text: Any, column: str = "") -> Any:
        if column == "Modes" and text and problem.mode_names:
            return ", ".join(problem.mode_names[int(number) - 1] for number in text.split(", "))
        return Prose(_SCRIPTED.sub(script, text)) if _SCRIPTED.search(str(text)) else text

    return replace(table, rows=[[*map(cell, row, table.columns)] for row in table.rows], note=cell(table.note))
