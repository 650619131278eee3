"""A report as a document: its opening, its sections, how to recheck it, and how to make it again."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from certify.bounds.stability.result import Stability
from certify.maxplus.solve.result import Solution
from certify.reporting.contents import Contents
from certify.reporting.document import Block, Bullets, Code, Document, Section
from certify.reporting.equations import data_blocks, definitions
from certify.reporting.pages import command, problem_argument, versions, versions_paragraph
from certify.reporting.sections import sections
from certify.reporting.verdict import the_answer, the_question

CHECKER = (
    "Nothing here asks you to trust a solver. Each certificate lies beside this page and holds the problem, the claim "
    "and its proof. The checker reads only that file, decides each inequality with all rounding bounded, and prints "
    "the claim or the first step that fails. With the package maxplus-certify installed, run:"
)


def report_document(found: Contents, page: Path, certificates: Mapping[str, Path]) -> Document:
    problem, line = found.problem, _command(found, page)
    origin = f"This command makes the report again. Its computations took {found.seconds:.1f} s."
    if found.given:
        origin = "This report was made in Python, from a given result. This command computes one like it."
    origin += " A search that meets its time limit may get further or less far on another machine."
    terms = definitions(problem, gain=bool(found.gain), value=found.about_value, stability=found.stability)
    body = [
        Section("The system and the question", [*terms]),
        *sections(found),
        Section("Rechecking the proof", [*_claims(found, certificates)]),
        Section("Reproducing this report", [*data_blocks(problem), origin, Code(line), versions_paragraph()]),
    ]
    data = {
        **{name: result and result.to_dict() for name, result in found.parts().items()},
        "problem": problem.to_dict(),
        "notices": problem.notices,
        "certificates": {name: path.name for name, path in certificates.items()},
        "settings": vars(found.options),
        "command": line,
        "versions": versions(),
    }
    return Document(problem.name, the_answer(found), found.status, body, the_question(found), data=data)


def _claims(found: Contents, certificates: Mapping[str, Path]) -> Iterator[Block]:
    yield CHECKER
    yield Code("\n".join(command("verify", Path(path.name)) for path in certificates.values()))
    yield Bullets(
        "Proved", [f"{path.name}: {_claim(name, getattr(found, name))}" for name, path in certificates.items()]
    )
    measured, left_out = (
        ["The plots, which show finitely many points.", "Each simulated run, and all timings."],
        found.notes,
    )
    if found.solution and (found.solution.budget or found.solution.finite_horizon):
        measured.append("The error budget is proved for exact flows, and leaves out the rounding of the iterate.")
    yield Bullets("Not proved", measured)
    if found.constants and not found.theorems_apply:
        outcome = "could not be shown to apply" if found.constants.failures else "do not apply"
        line = f"Qu's theorems on the max-plus iteration {outcome} (certify check says why). No bound here needs them."
        left_out = [*left_out, line]
    if left_out:
        yield Bullets("Left out", left_out)


def _claim(name: str, result: Any) -> str:
    if name == "constants":
        return "the constants of the theorems."
    quantity = "the gain" if name == "gain" else f"the {result.quantity}" if name == "stability" else "V"
    if result.unbounded if name == "solution" else result.verdict == "unbounded":
        return f"that {quantity} is infinite{' at some state' * (quantity == 'V')}."
    if name == "solution":
        return "no bound on the error after the run." if result.gap is None else "the iterate's error after the run."
    return f"{'the lower bound' if result.upper is None else 'both bounds'} on {quantity}."


def _command(found: Contents, page: Path) -> str:
    options, given = found.options, found.given
    problem, gamma = problem_argument(found.problem, page), ("gamma", found.problem.gamma)
    if isinstance(given, Solution):
        run = {"tau": given.tau, "steps": given.planned_steps, "prune-L": given.prune_L, "prune-r": given.prune_r}
        return command("solve", problem, [gamma, *run.items(), ("pruner", given.pruner)])
    if given:
        options = replace(options, gap=given.requested_gap, seed=given.seed)
    if isinstance(given, Stability):
        return command("stability", problem, [("gap", options.gap), ("least-dwell", given.least_dwell)])
    points = found.enclosure.points if found.enclosure and found.named else ()
    at = [("at", ",".join(repr(entry).removesuffix(".0") for entry in point.x)) for point in points]
    rest = {"gain": bool(found.gain), "time-limit": options.time_limit, "seed": options.seed, "out": page}
    return command("report", problem, [gamma, ("gap", options.gap), *at, *rest.items()])
