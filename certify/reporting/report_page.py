"""A report as a document: the problem, a section on each result, how to recheck it, and how to make it again."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.result import Gain
from certify.bounds.search.wording import cause_in_words, cycle_table, signal_in_words
from certify.bounds.stability.result import Stability
from certify.maxplus.check.constants import Constants
from certify.maxplus.solve.result import Solution
from certify.problem.arguments import counted
from certify.reporting.contents import Contents
from certify.reporting.document import Block, Document, Heading, Prose, Section
from certify.reporting.figures import enclosure_figures, figures_of
from certify.reporting.pages import command, problem_argument, rechecking, reproducing, versions
from certify.reporting.plots import has_relative_gap
from certify.reporting.problem_statement import data_blocks, definitions, is_of_the_papers_class, paper_definitions
from certify.reporting.theorems import comparison, theory_sections
from certify.reporting.verdict import key_figures, percent, the_answer, the_question
from certify.runs.labels import state_names, vector_text
from certify.runs.requirement import noted_limit
from certify.runs.results import Cell, Table, down, up, up_or_none

# The gain of the worst single mode is not shown if it is within this fraction of the lower end.
SAME = 1e-5
# V is tabulated along at most this many coordinates.
MOST_COORDINATES = 16


def report_document(found: Contents, page: Path, certificates: Mapping[str, Path]) -> Document:
    problem, line = found.problem, _command(found, page, certificates)
    origin = f"This command makes the report again. Its computations took {found.seconds:.1f} s."
    if found.given:
        origin = "This report was made in Python, from a given result. This command computes one like it."
    origin += " A search that meets its time limit may get further or less far on another machine."
    value = found.about_value or isinstance(found.given, Constants)
    if paper_letters := value and is_of_the_papers_class(problem):
        terms = paper_definitions(problem, gain=bool(found.gain), saved=bool(found.saved))
    else:
        terms = definitions(
            problem, gain=bool(found.gain), value=value, stability=found.stability, saved=bool(found.saved)
        )
    body = [
        Section("The system and the question", [*terms]),
        *sections(found),
        rechecking(certificates, _claims(found, certificates), [*_unproved(found)], _left_out(found)),
        reproducing(line, None if found.saved else origin, data_blocks(problem, paper_letters)),
    ]
    options = found.options
    data = {
        **{name: result and result.to_dict() for name, result in found.parts().items()},
        "pruning": None,
        "problem": problem.to_dict(),
        "notices": problem.notices,
        "certificates": {name: path.name for name, path in certificates.items()},
        "settings": vars(options) | {"run": {k: str(v) if k == "checkpoint" else v for k, v in options.run.items()}},
        "command": line,
        "versions": versions(),
    }
    facts = [*key_figures(found)] if found.is_error_report else []
    return Document(problem.name, the_answer(found), found.status, body, the_question(found), facts, data)


def sections(found: Contents) -> list[Section]:
    """A section on each result. What the report is mainly about comes first."""
    bounds = []
    if found.stability:
        bounds.append(Section("Stability", [*_stability(found.stability)]))
    if found.gain:
        bounds.append(Section("The gain", [*_gain(found, found.gain)]))
    if found.enclosure:
        bounds.append(Section("The value V", [*_enclosure(found, found.enclosure)]))
    theory = [*theory_sections(found)]
    return theory + bounds if found.is_error_report else bounds + theory


def _stability(stability: Stability) -> Iterator[Block]:
    yield from stability._requirement_tables()
    text = "The lower end is attained by a cycle of modes that is repeated for ever. " if stability.cycle else ""
    if stability.problem.parameter:
        text = text.replace("a cycle of modes", "a motion of the parameter")
    if stability.upper is not None:
        meaning = ": a Lyapunov function, whose growth is bounded under every allowed signal"
        text += f"The upper end is {stability._function_in_words()}{meaning if stability.count else ''}."
    yield from filter(None, [text, stability._advice if stability.verdict == "undecided" else ""])
    yield from figures_of(stability)
    yield from stability.tables()[1 + bool(stability.requirement) :]


def _gain(found: Contents, gain: Gain) -> Iterator[Block]:
    yield from gain._requirement_tables()
    problem, witness = gain.problem, gain._proof.witness
    text = f"The lower end is proved by {signal_in_words(problem, witness)}. " if witness else ""
    if found.gain_at_most < gain._proof.upper:
        text += "The upper end is γ itself: V is proved to be finite there, which it cannot be under the gain."
    elif (storage := gain._proof.storage) and gain.count:
        made_of = _storage(gain.count) if storage.knots is None else "a quadratic that depends on p"
        text += (
            f"The upper end is proved by a storage function made of {made_of}: a stored energy that, "
            "under every allowed signal, rises by no more than the disturbance pays in less what the output takes."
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
        frozen = "The worst frozen value of p" if problem.parameter else "The worst mode, with no switching"
        rows.append((frozen, f"{gain.frozen_gain:.5g}", "computed"))
    if gain.lower < math.inf and (gain.upper is None or gain.quadratic_bound != gain.upper):
        bound = gain.quadratic_bound
        method = "One quadratic for all p" if problem.parameter else "The usual LMI"
        rows.append((method, *((up(bound, 5), "an upper bound") if bound else (None, "no bound was found"))))
    if rows and problem.mode_count > 1 and not (found.saved and gain is found.given):  # A file holds neither.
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
        bounds = getattr(enclosure._proof, "upper", ())
        arcs = sum(each.tail is not None for each in bounds)
        kinds = [f"a storage function made of {_storage(enclosure.upper_count - arcs)}"] * (arcs < len(bounds))
        kinds += [counted(arcs, "quadratic that varies with time", "quadratics that vary with time")] * bool(arcs)
        function = (
            f"the least of {' and '.join(kinds)}, each of which" if arcs and len(bounds) > 1 else f"{kinds[0]}, which"
        )
        text += (
            f" The upper bound is {function} falls at least as fast as any payoff is earned. Both hold at every state."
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
    if against := enclosure.against:
        yield Heading("The error of the given matrices")
        yield Prose(f"Let $f$ be the maximum of the {counted(against.count, 'given quadratic')}.")
        yield from comparison(against, "f", found.problem)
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
            note += " V grows as the square of the state."
        if problem.n > MOST_COORDINATES:
            note += f" These are the first {MOST_COORDINATES}; certify eval gives any other."
        axes, upper = zip(state_names(problem)[:MOST_COORDINATES], np.eye(problem.n), strict=False), enclosure.upper
        rows = [(name, max(float(lower(x)), 0.0), float(upper(x)) if upper else None) for name, x in axes]
    cells = [(name, down(low), up_or_none(high)) for name, low, high in rows]
    yield Table(title, (heading, "V is at least", "and at most"), cells, note)


def _claims(found: Contents, certificates: Mapping[str, Path]) -> list[str]:
    return [f"{path.name}: {_claim(name, getattr(found, name))}" for name, path in certificates.items()]


def _claim(name: str, result: Any) -> str:
    if name == "constants":
        if not (result.paper.bounds or result.sets()):
            return "nothing, since there are no constants."
        return f"the constants of the {'assumptions and of the theorems' if result.sets() else 'assumptions'}."
    quantity = "the gain" if name == "gain" else f"the {result.quantity}" if name == "stability" else "V"
    if result.unbounded if name == "solution" else result.verdict == "unbounded":
        return f"that {quantity} is infinite{' at some state' * (quantity == 'V')}."
    if name == "solution":
        after = "no bound on the error" if result.gap is None and not result.against else "the iterate's error"
        return f"{after} after the run{', and the bound in advance' * bool(result.budget or result.finite_horizon)}."
    against = ", and the error of the given matrices" * bool(getattr(result, "against", None))
    return f"{'the lower bound' if result.upper is None else 'both bounds'} on {quantity}{against}."


def _unproved(found: Contents) -> Iterator[str]:
    if not isinstance(found.given, Constants):
        yield "The plots, which show finitely many points."
        yield "Each simulated run, and all timings."
    if (run := found.run) and (run.budget or run.finite_horizon):
        yield "The bounds in advance are proved for exact flows, and leave out the rounding of the iterate."
    if run and run is not found.solution:
        yield "The plan is no claim of the certificate. Its bound is computed here, with all rounding bounded."
    if found.saved and found.solution and not len(found.solution.history):
        yield "That the stored matrices came from a run with the stated settings. No bound after the run rests on that."
    if found.saved:
        yield "The names, the description and any note that the file gives."
    if found.saved and (required := found.required) and required.at_most == noted_limit(found.saved.data):
        yield f"That {required._limit} is the limit that was required. It is in the file's unchecked notes."
    if found.constants and any(clause.holds is False for clause in found.constants.clauses):
        yield "That a clause fails, and its remedy, are in no certificate. They were decided for this page."


def _left_out(found: Contents) -> list[str]:
    if found.constants and not (found.constants.clauses or found.theorems_apply or found.constants is found.given):
        return [
            *found.notes,
            f"Qu's analysis of the max-plus method, which no bound here needs. {found.constants.reason}",
        ]
    return found.notes


def _command(found: Contents, page: Path, certificates: Mapping[str, Path]) -> str:
    options, given, limit = found.options, found.given, ("at-most", found.required and found.required.at_most)
    if found.saved:
        source = found.saved.path or next(path for name, path in certificates.items() if getattr(found, name) is given)
        return command("report", source, [("gain", options.gain), ("gap", options.gap), limit, ("out", page)])
    problem, gamma = problem_argument(found.problem, page), ("gamma", found.problem.gamma)
    if isinstance(given, Solution):
        run = {"tau": given.tau, "steps": given.planned_steps, "prune-L": given.prune_L, "prune-r": given.prune_r}
        return command("solve", problem, [gamma, *run.items(), ("pruner", given.pruner)])
    if isinstance(given, Constants):
        keys = ("tau", "steps", "prune_L", "prune_r") if given.plan else ()
        return command("check", problem, [gamma, *((key.replace("_", "-"), getattr(given.plan, key)) for key in keys)])
    if given:
        options = replace(options, gap=given.requested_gap, seed=given.seed)
    if isinstance(given, Stability):
        return command("stability", problem, [("gap", options.gap), limit, ("least-dwell", given.least_dwell)])
    points = found.enclosure.points if found.enclosure and found.named else ()
    at = [("at", ",".join(repr(entry).removesuffix(".0") for entry in point.x)) for point in points]
    # A start that is a matrix cannot be typed. It is in the solution's certificate.
    own_run = [(key.replace("_", "-"), value) for key, value in options.run.items() if not np.ndim(value)]
    rest = {"gain": bool(found.gain), "time-limit": options.time_limit, "solver": options.solver, "seed": options.seed}
    return command("report", problem, [gamma, ("gap", options.gap), limit, *at, *own_run, *rest.items(), ("out", page)])
