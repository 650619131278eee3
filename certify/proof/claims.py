"""Each kind of certificate: the rules that it must pass, and in words what they then prove."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from certify.problem.limits import MAX_STATES
from certify.problem.system import Array
from certify.proof.arithmetic import Prover
from certify.proof.constants import check_constants
from certify.proof.fields import Field
from certify.proof.flows import AGREEMENT, check_lower
from certify.proof.format import HEADER
from certify.proof.forms import check_covers, check_pruning, check_storage, read_tolerances
from certify.proof.instance import Instance
from certify.proof.minimal import minimal_part
from certify.proof.runs import Run, check_bound, check_iteration, read_run
from certify.proof.witnesses import check_witness
from certify.results import down, up

GAIN_DIGITS = 8  # Enough to tell the ends of a tight bracket apart.


@dataclass(frozen=True)
class Claim:
    """What is proved, and what the certificate holds beside that. A `proviso` qualifies the word "valid"."""

    proved: str
    unchecked: tuple[str, ...] = ()
    proviso: str | None = None


def pruning(prover: Prover, root: Field) -> Claim:
    root.only(*HEADER, "matrices", "tolerance", "absolute_tolerance", "kept", "proofs")
    P, tolerances = root["matrices"].symmetric(None, None, None), read_tolerances(root)
    root["matrices"].require(P.shape[-1] <= MAX_STATES + 1, "are too large to check")
    kept = check_pruning(prover, root, P, tolerances)
    return Claim(
        f"{len(kept):,} of {len(P):,} matrices are kept, and for every x each dropped one has "
        f"½ x'Px ≤ {_raised('max(kept)(x)', *tolerances)}"
    )


def enclosure(prover: Prover, instance: Instance, root: Field) -> Claim:
    root.only(*HEADER, "lower", "upper", "gap", "absolute_gap", "gap_proofs")
    P = check_lower(prover, instance, root["lower"])
    lower = f"lower is the maximum of {_forms(P)}"
    if root["upper"].value is None:
        for key in "gap", "absolute_gap":
            root[key].require(root[key].value is None, "must be null where there is no upper bound")
        if root["gap_proofs"].value is not None:
            root["gap_proofs"].items(0)
        return Claim(f"for every x, lower(x) ≤ V(x), where {lower}", ("There is no upper bound.",))
    gaps = root["gap"].number(least=0), root["absolute_gap"].number(least=0)
    Q = check_storage(prover, instance, root["upper"])
    check_covers(prover, root["gap_proofs"].column().entries(len(Q)), Q, P, gaps)
    return Claim(
        f"for every x, lower(x) ≤ V(x) ≤ upper(x) ≤ {_raised('lower(x)', *gaps)}, where {lower} and upper of {len(Q):,}"
    )


def unbounded(_: Prover, instance: Instance, root: Field) -> Claim:
    check_witness(instance, root.only(*HEADER, "witness")["witness"], from_rest=False)
    return Claim("V(x) is infinite for some x")


def gain(prover: Prover, instance: Instance, root: Field) -> Claim:
    if root.only(*HEADER, "lower", "upper", "minimal").flag("minimal"):
        instance = minimal_part(instance)
    lower, upper = root["lower"].only("gain", "witness"), root["upper"]
    least = math.inf if lower["gain"].value is None else lower["gain"].number(least=0)
    if least > 0 or lower["witness"].value is not None:
        lower.require(instance.n > 0, "cannot have a witness, since no input reaches the cost")
        check_witness(instance, lower["witness"], least, from_rest=True)
    subject = "the L2 gain from x = 0 under arbitrary switching is"
    if upper.value is None:
        if least == math.inf:
            return Claim(f"{subject} infinite")
        return Claim(f"{subject} at least {down(least, GAIN_DIGITS)}", ("There is no upper bound.",))
    if instance.n == 0:
        upper.only("gain")["gain"].number(least=0)
        return Claim(f"{subject} 0")
    most = upper["gain"].number()
    upper["gain"].require(most > 0, "must be positive")
    check_storage(prover, instance.with_gamma(most), upper, "gain")
    return Claim(f"{subject} at least {down(least, GAIN_DIGITS)} and at most {up(most, GAIN_DIGITS)}")


def constants(_: Prover, instance: Instance, root: Field) -> Claim:
    text = check_constants(instance, root.only(*HEADER, "constants")["constants"])
    return Claim(f"without the problem's linear terms, {text}" if instance.has_linear_terms else text)


def solution(prover: Prover, instance: Instance, root: Field) -> Claim:
    run = read_run(instance, root)
    bound, steps = _error_bound(prover, instance, root, run), _iteration(prover, instance, root, run)
    proved = "; ".join(filter(None, [bound.proved, steps.proved])) or "only that the file is well formed"
    proviso = "bound V only up to rounding" if bound.proved and steps.proved else "are not proved to bound V"
    return Claim(proved, bound.unchecked + steps.unchecked, f"the stored matrices {proviso}")


ABOUT_A_PROBLEM: dict[str, Callable[[Prover, Instance, Field], Claim]] = {
    check.__name__: check for check in (enclosure, unbounded, gain, constants, solution)
}
WITH_LINEAR_TERMS = ("constants", "solution")


def _error_bound(prover: Prover, instance: Instance, root: Field, run: Run) -> Claim:
    if not run.bounded:
        root["constants"].require(root["constants"].value is None, "must be null where there is no bound")
        return Claim("", ("No error bound is claimed.", "Finite escape inside a step is not excluded."))
    return Claim(
        f"{check_bound(prover, instance, root, run)} for the result V_N of {run.steps:,} steps of exact "
        f"flows with τ = {run.tau}, pruned at the tolerance {run.tolerances[0]}",
        ("The bound is about exact flows: rounding errors in the iteration are not added to it.",),
    )


def _iteration(prover: Prover, instance: Instance, root: Field, run: Run) -> Claim:
    if root["prunings"].value is None:
        caveat = "The iteration was not checked, so the stored matrices need not be its result."
        return Claim("", (f"{caveat} Solve again and keep the proofs, or use enclose.",))
    check_iteration(prover, instance, root, run)
    return Claim(
        f"all {run.steps:,} prunings drop only forms under {_raised('max(kept)(x)', *run.tolerances)}, "
        f"each candidate agrees with Y X⁻¹ from its parent to {AGREEMENT:g} of its "
        f"{'diagonal' if run.bounded else 'largest entry'}, and the last step leaves the stored matrices"
    )


def _raised(function: str, relative: float, absolute: float) -> str:
    """The factor is printed in full: where `function` is negative, rounding it up would claim more."""
    return f"(1 + {relative}) {function}" + (f" + {up(absolute)} · ½|x|²" if absolute else "")


def _forms(P: Array) -> str:
    return f"{len(P):,} quadratic form{'s' * (len(P) > 1)}"
