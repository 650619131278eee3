"""The result of `certify.check`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from certify.maxplus.check.clauses import Clause
from certify.maxplus.check.paper import FIRST, OF_SET, SECOND, PaperConstants, figures
from certify.problem.model import Problem
from certify.runs.maxplus_certificates import AdmissibleRange, ConstantsCertificate, ConstantSet
from certify.runs.results import Cell, ProvedResult, Status, Table, down, strict, up

# Each row of the table of constants: its symbol, its attribute, its safe rounding and its meaning.
ROWS = (
    ("c_A", "c_A", down, "x'Ax ≤ −c_A |x|²"),
    ("c_sigma", "c_sigma", up, "|sigma| ≤ c_sigma"),
    ("c_D", "c_D", up, "x'Dx ≤ c_D |x|²"),
    ("m_D", "m_D", down, "x'Dx ≥ m_D |x|²"),
    ("least λ", "lambda1", up, "λ1, or lambda_min"),
    ("greatest λ", "lambda2", down, "λ2, or lambda_max"),
    ("λ", "lam", up, "upper end of the interval"),
    ("ε", "epsilon", down, "lower end of the interval"),
    ("α", "alpha", down, "rate of contraction"),
    ("K", "K", up, "horizon error ≤ K e^(−αT) |x|²"),
    ("L", "L", up, "step error ≤ L τ |x|²"),
    ("τ_0", "tau0", down, "L holds for τ ≤ τ_0"),
    ("a", "a", up, "‖A + ΣP‖ ≤ a"),
    ("F", "F", up, "‖Φ(P)‖ ≤ F"),
    ("ℓ", "step_loss", up, "a step loses ≤ ½ ℓτ² |x|², in place of aFτ² |x|²"),
)
IN_SHARP_SET = {"lambda1": "lambda_min", "lambda2": "lambda_max"}


@dataclass(frozen=True, eq=False, repr=False)
class Constants(ProvedResult):
    """The assumptions of Theorems 4.1 and 5.1 for a problem, and each set of constants with which they hold.

    Attributes
    ----------
    theorems_apply : bool
        Whether there is a set. If not, `reason` says why, and `remedies` what would mend each clause.
    assumption1, assumption2 : bool or None
        The paper's two assumptions, or None where they are undecided or do not concern the problem.
    paper : PaperConstants
        The paper's own constants, with None for what does not exist.
    sharp, weighted : ConstantSet or None
        The best sets on ``[εI, λI]`` and on ``[εP̄, P̄]``, with `alpha`, `K`, `L`, `tau0` and `step_loss`.
    clauses : tuple of Clause
        Each condition, with its margin and the modes that set it.
    failures : tuple of str
        What a solver left open.
    problem : Problem

    Examples
    --------
    >>> import certify
    >>> constants = certify.check("planar", weighted=False)
    >>> constants.assumption1, constants.theorems_apply
    (True, True)
    """

    problem: Problem
    clauses: tuple[Clause, ...]
    paper: PaperConstants
    sharp: ConstantSet | None
    weighted: ConstantSet | None
    failures: tuple[str, ...]
    _range: AdmissibleRange | None

    def sets(self) -> list[ConstantSet]:
        """The sets with which the theorems hold."""
        return [found for found in (self.paper.constants, self.sharp, self.weighted) if found]

    @property
    def assumption1(self) -> bool | None:
        """Whether Assumption 1 holds. None after a solver failure, or within rounding of its edge."""
        return self._holds(FIRST)

    @property
    def assumption2(self) -> bool | None:
        return False if self.assumption1 is False else self._holds(SECOND)

    @property
    def theorems_apply(self) -> bool:
        return bool(self.sets())

    @property
    def remedies(self) -> tuple[str, ...]:
        return tuple(f"{clause.group}: {clause.remedy}" for clause in self.clauses if clause.remedy)

    @property
    def status(self) -> Status:
        if self.theorems_apply:
            return Status.DONE
        return Status.UNDECIDED if self.failures and not self.problem.has_linear_terms else Status.NO

    @property
    def reason(self) -> str:
        """Why no theorem applies, or nothing if one does."""
        if self.theorems_apply:
            return ""
        if self.problem.dt or self.problem.dwell:
            kind = "discrete time" if self.problem.dt else "a dwell time"
            return f"Theorems 4.1 and 5.1 do not cover {kind}: they are about arbitrary switching in continuous time."
        if self.problem.has_linear_terms:
            return "Theorems 4.1 and 5.1 do not apply: with linear terms the flow does not contract."
        if self.failures:
            return f"It is undecided whether Theorems 4.1 and 5.1 apply. {self.failures[0]}"
        return f"Theorems 4.1 and 5.1 do not apply: {self._assumptions}, and no other interval was found."

    @property
    def headline(self) -> str:
        if not self.theorems_apply:
            return f"{self._next_step} {self.reason}"
        best = max(self.sets(), key=lambda found: found.alpha)
        link = ", and" if self.assumption2 else ", yet"
        return (
            "Run `certify solve` for V with an error bound known in advance, or `certify enclose` for tight bounds. "
            f"{self._assumptions}{link} Theorems 4.1 and 5.1 apply: the flow contracts at the rate "
            f"α = {down(best.alpha, 4)} ({best.name} set)."
        )

    @property
    def _next_step(self) -> str:
        problem = self.problem
        gain = "" if problem.has_linear_terms else ", or `certify gain` for the L2 gain"
        step = f"Run `certify enclose` to prove bounds on V or that it is infinite{gain}: no assumption is needed."
        if problem.dwell or problem.edges:
            return step
        if problem.has_linear_terms and not problem.dt:
            return f"{step} `certify solve` has a bound in advance over a finite horizon."
        return f"{step} `certify solve` runs too, and tries to prove its error afterwards."

    @property
    def _assumptions(self) -> str:
        if self.assumption1 is None:
            return "Assumption 1 is undecided"
        if self.assumption2 is None:
            return "Assumption 2 is undecided"
        return "Assumptions 1 and 2 hold" if self.assumption2 else f"Assumption {1 + self.assumption1} fails"

    def _holds(self, group: str) -> bool | None:
        answers = [clause.holds for clause in self.clauses if clause.group == group]
        return False if False in answers else True if answers and all(answers) else None

    def to_dict(self) -> dict[str, Any]:
        return figures(self, "assumption1", "assumption2", "theorems_apply", "reason", "remedies", "failures") | {
            "paper": self.paper.to_dict(),
            "sharp": self.sharp and figures(self.sharp, "lambda_min", "lambda_max", *OF_SET),
            "weighted": self.weighted and figures(self.weighted, *OF_SET, "shape"),
            "clauses": strict(list(map(vars, self.clauses))),
        }

    def certificate(self) -> dict[str, Any]:
        return ConstantsCertificate(self.problem, self.paper.bounds, self._range, self.sets()).to_dict()

    def tables(self) -> list[Table]:
        if not self.clauses and not self.failures:
            return []
        advice = [[text] for text in (*self.remedies, *self.failures)]
        mending = [Table("What would mend it", ["Remedy"], advice)] if advice else []
        return [self._clause_table(), *mending, self._constant_table()]

    def _clause_table(self) -> Table:
        rows: list[list[Cell]] = [
            [c.group, c.statement, c.holds, _text(c.margin, down), ", ".join(map(str, c.modes)) or None]
            for c in self.clauses
        ]
        note = "A margin is rounded down. The last column names the modes that set it."
        if self.problem.has_linear_terms:
            note += " These clauses concern the quadratic part only."
        if "feedthrough" in self.problem.features:
            note += " They are about the equivalent system with no feedthrough, whose A, D and Σ depend on γ."
        return Table("Assumptions", ["Group", "Clause", "Holds", "Margin", "Modes"], rows, note)

    def _constant_table(self) -> Table:
        rows: list[list[Cell]] = []
        for symbol, name, rounding, meaning in ROWS:
            in_sets = (getattr(found, IN_SHARP_SET.get(name, name), None) for found in (self.sharp, self.weighted))
            if any(texts := [_text(value, rounding) for value in (getattr(self.paper, name), *in_sets)]):
                rows.append([symbol, *texts, meaning])
        note = "Each is rechecked exactly and rounded to its safe side. L and τ_0 are for pruning within τ²."
        if self.weighted:
            note += " The weighted interval is [εP̄, P̄], and its a, F and ℓ are in the norm of P̄."
        return Table("Constants", ["Constant", "Paper", "Sharp", "Weighted", "Meaning"], rows, note)


def _text(value: float | None, rounding: Callable[[float], str]) -> str | None:
    return None if value is None else "∞" if value == math.inf else rounding(value)
