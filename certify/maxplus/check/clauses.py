"""One condition of a theorem, how well it holds, and what would mend it."""

from dataclasses import dataclass, replace

from certify.problem.model import Problem
from certify.runs.results import down, up

# A least γ is an infimum, found to about 1e-8. It is raised by this factor, so that the value shown passes.
GAMMA_MARGIN = 1 + 1e-6


@dataclass(frozen=True)
class Clause:
    """`holds` is None where the clause was not decided. `margin` is rounded down, and positive if it holds.

    `modes` are those that set the margin, counted from 1. `least_gamma` is a γ that mends a failed clause.
    """

    group: str
    statement: str
    holds: bool | None
    margin: float | None = None
    modes: tuple[int, ...] = ()
    remedy: str = ""
    least_gamma: float | None = None


def gamma_clause(problem: Problem, clause: Clause, factor: float) -> Clause:
    """`clause`, and unless it holds the remedy that γ be multiplied by more than `factor`."""
    if clause.holds:
        return clause
    *others, last = map(str, clause.modes)
    modes = f"modes {', '.join(others)} and {last}" if others else f"mode {last}"
    cause = "γ is too near the edge to decide" if clause.holds is None else "The disturbance is too strong for"
    remedy = f"{cause} {clause.statement}, set by {modes}."
    if "feedthrough" in problem.features:  # A and D then change with γ too.
        return replace(clause, remedy=remedy)
    factor = max(factor, 1.0) * GAMMA_MARGIN
    least = factor * (problem.gamma or 1.0)
    mend = f"γ ≥ {up(least)}"
    if any(mode.Sigma is not None for mode in problem.modes):
        scaled = f"each given Sigma multiplied by {down(1 / factor / factor)} or less"
        mend = scaled if problem.gamma is None else f"{mend} and {scaled}"
    return replace(clause, remedy=f"{remedy} It holds with {mend}, which asks about another V.", least_gamma=least)
