"""The result of `certify.check`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from certify.maxplus.check.budget import RunPlan
from certify.maxplus.check.paper import FIRST, OF_SET, SECOND, Clause, PaperConstants, figures
from certify.problem.model import Problem
from certify.runs.maxplus_certificates import AdmissibleRange, ConstantsCertificate, ConstantSet
from certify.runs.results import Cell, ProvedResult, Status, Table, down, strict, up

# Each row of the table of constants: its symbol, its attribute, its safe rounding and its meaning.
ROWS = (
    ("c_A", "c_A", down, "x'Ax ≤ −c_A |x|²"),
    ("c_σ", "c_sigma", up, "|σ| ≤ c_σ"),
    ("c_D", "c_D", up, "x'Dx ≤ c_D |x|²"),
    ("m_D", "m_D", down, "x'Dx ≥ m_D |x|²"),
    ("λ_1", "lambda1", up, "least admissible λ"),
    ("λ_2", "lambda2", down, "limit of the admissible λ"),
    ("λ", "lam", up, "upper end of the invariant interval"),
    ("ε", "epsilon", down, "its lower end"),
    ("α", "alpha", down, "rate of contraction in Thompson's metric"),
    ("K", "K", up, "Theorem 4.1: V − S_T V⁰ ≤ K e^(−αT) |x|²"),
    ("L", "L", up, "Theorem 5.1: S_T V⁰ − V_N ≤ L τ |x|²"),
    ("τ_0", "tau0", down, "L holds for τ ≤ τ_0"),
    ("a", "a", up, "‖A + ΣP‖ ≤ a on the interval"),
    ("F", "F", up, "‖Φ(P)‖ ≤ F on the interval"),
    ("ℓ", "step_loss", up, "a step loses ≤ ½ ℓτ² |x|²; else ℓ = 2aF"),
)
IN_SHARP_SET = {"lambda1": "lambda_min", "lambda2": "lambda_max"}

# How a search ended, in the words that `solve` uses too.
FINISHED, TIME_LIMIT, INTERRUPTED = "finished", "time_limit", "interrupted"
CAUSES = {TIME_LIMIT: "the time limit was reached", INTERRUPTED: "the run was interrupted"}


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
        Each condition, with its `margin` and the `modes` that set it. One that fails has a `remedy`, and if a larger γ
        mends it a `least_gamma` at which it is proved to hold.
    plan : RunPlan or None
        For named settings or an accuracy: `tau`, `steps`, `prune_L`, `prune_r` and `relative_error_bound`.
    failures : tuple of str
        What was left undecided, and why.
    stop : str
        ``finished``, ``time_limit`` or ``interrupted``. After the last two, the sets are those that were finished.
    interrupted : bool
        Whether Ctrl-C ended the search.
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
    stop: str = FINISHED
    plan: RunPlan | None = None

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
    def is_empty(self) -> bool:
        """Whether the search was cut short before it had a set, so that there is nothing worth saving unasked."""
        return self.stop != FINISHED and not self.sets()

    @property
    def interrupted(self) -> bool:
        return self.stop == INTERRUPTED

    @property
    def status(self) -> Status:
        if self.stop != FINISHED:
            return Status.UNDECIDED
        if self.theorems_apply:
            return Status.DONE
        return Status.UNDECIDED if self.failures and not self.problem.has_linear_terms else Status.NO

    @property
    def reason(self) -> str:
        """Why no theorem applies, or nothing if one does."""
        if self.theorems_apply:
            return ""
        if not self.problem.switching.is_instantaneous:
            kind = self.problem.switching.hindrance
            return f"Theorems 4.1 and 5.1 do not cover {kind}: they are about arbitrary switching in continuous time."
        if self.problem.has_linear_terms:
            return "Theorems 4.1 and 5.1 do not apply: with linear terms the flow does not contract."
        if self.failures:
            return f"It is undecided whether Theorems 4.1 and 5.1 apply. {self.failures[0]}"
        return f"Theorems 4.1 and 5.1 do not apply: {self._assumptions}, and no other interval was found."

    @property
    def headline(self) -> str:
        planned = self.plan.sentence if self.plan else ""
        if not self.theorems_apply:
            return " ".join(filter(None, (self.reason, planned, self._next_step * (self.stop == FINISHED))))
        best = max(self.sets(), key=lambda found: found.alpha)
        link = ", and" if self.assumption2 else ", yet"
        verdict = (
            f"{self._assumptions}{link} Theorems 4.1 and 5.1 apply: the flow contracts at the rate "
            f"α = {down(best.alpha, 4)} ({best.name} set)."
        )
        early = "" if self.stop == FINISHED else f"Stopped early: {CAUSES[self.stop]}."
        advice = "Add --accuracy to plan a run, or run `certify solve` for V with an error bound known in advance."
        return " ".join(filter(None, (early, verdict, planned or advice * (not early))))

    @property
    def _next_step(self) -> str:
        problem = self.problem
        gain = "" if problem.has_linear_terms else ", or `certify gain` for the L2 gain"
        step = f"Run `certify enclose` to prove bounds on V or that it is infinite{gain}: no assumption is needed."
        if not problem.switching.is_arbitrary:
            return step
        if problem.has_linear_terms and problem.switching.is_instantaneous:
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
            "plan": self.plan and self.plan.to_dict(),
            "stop": self.stop,
        }

    def certificate(self) -> dict[str, Any]:
        data = ConstantsCertificate(self.problem, self.paper.bounds, self._range, self.sets()).to_dict()
        return data | ({"notes": {"plan": self.plan.to_dict()}} if self.plan else {})

    def tables(self) -> list[Table]:
        remedies = [[clause.group, clause.remedy] for clause in self.clauses if clause.remedy]
        tables = [
            self._clause_table(),
            Table("What would mend it", ["Group", "Remedy"], remedies),
            Table("Left undecided", ["Reason"], [[text] for text in self.failures]),
            self._constant_table(),
        ]
        return [table for table in tables if table.rows] + (self.plan.tables() if self.plan else [])

    def _clause_table(self) -> Table:
        rows: list[list[Cell]] = [
            [c.group, c.statement, c.holds, _text(c.margin, down), ", ".join(map(str, c.modes)) or None]
            for c in self.clauses
        ]
        note = (
            "Assumptions 1 and 2 are the paper's 2.1 and 3.2. Φ(P) = A'P + PA + PΣP + D, with Σ = σσ'/γ². The sharp "
            "and the weighted set ask only what the paper's proofs use. A margin is rounded down, and the listed "
            "modes set it."
        )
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
        note = "Each is rechecked exactly and rounded to its safe side."
        if self.theorems_apply:
            note += " K and L are for a start in the interval, and L and τ_0 for a pruning tolerance η ≤ τ²."
        if self.sharp:
            note += " The paper's and the sharp interval are [εI, λI]."
        if self.weighted:
            note += " The weighted interval is [εP̄, P̄], and its a, F and ℓ are in the norm of P̄."
        return Table("Constants", ["Constant", "Paper", "Sharp", "Weighted", "Meaning"], rows, note)


def _text(value: float | None, rounding: Callable[[float], str]) -> str | None:
    return None if value is None else "∞" if value == math.inf else rounding(value)
