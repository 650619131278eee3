"""The report on a pruning, which is about a stack of matrices and has no problem."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from certify.quadratics.prune import Pruning
from certify.reporting.contents import PARTS
from certify.reporting.document import Block, Document, Fact, Figure, Formula, Prose, Section
from certify.reporting.pages import command, rechecking, reproducing, versions
from certify.reporting.plots import kept_and_dropped
from certify.reporting.problem_statement import HALF, SQUARE, power_of_ten
from certify.reporting.verdict import percent
from certify.runs.results import up

# At most this many of the kept matrices are listed.
MOST_LISTED = 60
UNPROVED = ("The plot, which shows finitely many points.", "That no smaller set would do.")


def pruning_document(pruning: Pruning, source: Path | None, page: Path, certificate: Path) -> Document:
    """`source` is the file that the pruning was read from, if any."""
    total, n = len(pruning.matrices), pruning.matrices.shape[-1] - pruning.linear_terms
    question = f"Which of these {total:,} quadratics in dimension {n} can be dropped from their maximum?"
    size = "(1 + |x|²)" if pruning.linear_terms else "|x|²"
    offset = f" plus {up(pruning.absolute_tolerance)} {size}/2" if pruning.absolute_tolerance else ""
    verdict = (
        f"Certified: {pruning.count:,} of {total:,} matrices are kept, and at no state does a dropped quadratic exceed "
        f"their maximum by more than {_tolerance(pruning)}{offset}."
    )
    facts = [
        Fact("Kept", f"{pruning.count:,}", f"of {total:,} matrices"),
        Fact("Dropped", f"{total - pruning.count:,}", "each with a checked proof"),
        Fact("Tolerance", _tolerance(pruning), f"relative, at every state{offset}"),
    ]
    line, claim = command("report", source or certificate, [("out", page)]), "the bound on each dropped matrix."
    sections = [
        Section("The guarantee", [*_guarantee(pruning)]),
        Section("What was kept", [*_kept(pruning)]),
        rechecking({"pruning": certificate}, [f"{certificate.name}: {claim}"], UNPROVED),
        reproducing(line, None if source else "This command makes the report again."),
    ]
    data = dict.fromkeys((*PARTS, "problem")) | {
        "pruning": pruning.to_dict(),
        "notices": pruning.notices,
        "certificates": {"pruning": certificate.name},
        "settings": {},
        "command": line,
        "versions": versions(),
    }
    title = f"Pruning: {source.name}" if source else "Pruning"
    return Document(title, verdict, pruning.status, sections, question, facts, data)


def _tolerance(pruning: Pruning) -> str:
    """In full: where the maximum is negative, a tolerance that was rounded up would claim more than is proved."""
    return percent(pruning.tolerance, digits=None)


def _guarantee(pruning: Pruning) -> Iterator[Block]:
    lifted = " Each $P_i$ holds the linear terms too: it is a form in $z = (x, 1)$."
    z, size = ("z", f"(1 + {SQUARE})") if pruning.linear_terms else ("x", SQUARE)
    yield Prose(
        "The symmetric matrices $P_i$ stand for the function $f$, and those that are kept for the function $g$. A "
        f"prime marks a transpose.{lifted * pruning.linear_terms}"
    )
    form = f"{HALF}{z}'P_i {z}"
    yield Formula([rf"f(x) = \max\limits_i {form}", rf"g(x) = \max\limits_{{i \ \mathrm{{kept}}}} {form}"])
    relative, absolute = (
        power_of_ten(repr(float(each)).removesuffix(".0")) for each in (pruning.tolerance, pruning.absolute_tolerance)
    )
    yield Prose(
        rf"The relative tolerance is $\eta = {relative}$, and the absolute one is $\delta = {absolute}$. Each dropped "
        r"matrix $P$ has weights $w_j \geq 0$ of sum 1 on the kept ones, for which"
    )
    yield Formula([r"(1 + \eta) \sum_j w_j P_j + \delta I - P"])
    where = r"wherever $g(x) \geq 0$" if pruning.tolerance else "for every $x$"
    yield Prose(
        "is positive semidefinite, with $I$ the identity. That is the S-procedure. In the plane, a proof may instead "
        "name a kept matrix for each sector. Either way no dropped quadratic exceeds the right side below, and so, "
        f"{where},"
    )
    yield Formula([rf"g(x) \leq f(x) \leq (1 + \eta) \, g(x) + {HALF}\delta {size}"])


def _kept(pruning: Pruning) -> Iterator[Block]:
    more = f" and {pruning.count - MOST_LISTED:,} more" if pruning.count > MOST_LISTED else ""
    yield f"Counted from 1, the kept matrices are {', '.join(map(str, pruning.kept[:MOST_LISTED] + 1))}{more}."
    caption = "The quadratics around half a circle in the first two coordinates. Elsewhere, others may be the largest."
    yield Figure("kept", caption, partial(kept_and_dropped, pruning), wide=True)
