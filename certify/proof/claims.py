"""Each kind of certificate: the rules that it must pass, and in words what they then prove."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from certify.problem.limits import MAX_STATES
from certify.problem.system import Array
from certify.proof.arithmetic import Prover
from certify.proof.constants import check_constants, check_error_bound
from certify.proof.fields import Field
from certify.proof.flows import AGREEMENT, Flows, check_candidates, check_lower
from certify.proof.format import HEADER
from certify.proof.forms import check_covers, check_storage
from certify.proof.instance import Instance
from certify.proof.minimal import minimal_part
from certify.proof.witnesses import check_witness
from certify.results import down, up

GAIN_DIGITS = 8  # Enough to tell the ends of a tight bracket apart.
SETTING = 1e-12  # How closely, in relative terms, a stated pruning tolerance must equal L τ^r.


@dataclass(frozen=True)
class Claim:
    """What is proved, and what the certificate holds beside that."""

    proved: str
    unchecked: tuple[str, ...] = ()


class Run(NamedTuple):
    """The settings of a solution. The tolerances are relative and absolute."""

    tau: float
    steps: int
    tolerances: tuple[float, float]
    initial: Array


def pruning(prover: Prover, root: Field) -> Claim:
    root.only(*HEADER, "matrices", "tolerance", "absolute_tolerance", "kept", "proofs")
    P, tolerances = root["matrices"].symmetric(None, None, None), _tolerances(root)
    root["matrices"].require(P.shape[-1] <= MAX_STATES + 1, "are too large to check")
    kept = _check_pruning(prover, root, P, tolerances)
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
        f"for every x, lower(x) ≤ V(x) ≤ upper(x) ≤ {_raised('lower(x)', *gaps)}, "
        f"where {lower} and upper of {len(Q):,}"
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
    return Claim(check_constants(instance, root.only(*HEADER, "constants")["constants"]))


def solution(prover: Prover, instance: Instance, root: Field) -> Claim:
    settings = "tau", "steps", "prune_L", "prune_r", "tolerance", "absolute_tolerance", "initial"
    root.only(*HEADER, *settings, "lower", "constants", "relative_error_bound", "prunings")
    n, tau = instance.n, root["tau"].number()
    root["tau"].require(tau > 0, "must be positive")
    run = Run(tau, root["steps"].whole(), _tolerances(root), root["initial"].symmetric(None, n, n))
    nominal = root["prune_L"].number(least=0) * np.float64(tau) ** root["prune_r"].number()
    root["tolerance"].require(math.isclose(max(run.tolerances), nominal, rel_tol=SETTING), "must be L τ^r")
    parts = _error_bound(instance, root, run), _iteration(prover, instance, root, run)
    proved = "; ".join(part.proved for part in parts if part.proved)
    return Claim(proved or "only that the file is well formed", parts[0].unchecked + parts[1].unchecked)


ABOUT_A_PROBLEM: dict[str, Callable[[Prover, Instance, Field], Claim]] = {
    check.__name__: check for check in (enclosure, unbounded, gain, constants, solution)
}
WITH_LINEAR_TERMS = ("constants", "solution")


def _error_bound(instance: Instance, root: Field, run: Run) -> Claim:
    tau, steps, (relative, absolute), initial = run
    bound, numbers = root["relative_error_bound"], root["constants"]
    if bound.value is None:
        numbers.require(numbers.value is None, "must be null where there is no bound")
        return Claim("", ("No error bound is claimed.",))
    root["absolute_tolerance"].require(absolute == 0, "must be 0 for a relative error bound")
    text = check_error_bound(
        instance, numbers, tau=tau, steps=steps, tolerance=relative, initial=initial, bound=bound
    )
    return Claim(
        f"{text} for the result V_N of {steps:,} pruned steps of exact flows with τ = {tau:g}",
        ("The bound is about exact flows: rounding errors in the iteration are not added to it.",),
    )


def _iteration(prover: Prover, instance: Instance, root: Field, run: Run) -> Claim:
    """Follow the kept prunings from the initial matrices to the stored ones."""
    modes, n, kept = instance.mode_count, instance.n, run.initial
    final = root["lower"].only("matrices")["matrices"].symmetric(None, n, n)
    if root["prunings"].value is None:
        caveat = "The iteration was not checked, so nothing is proved about the stored matrices."
        return Claim("", (f"{caveat} Solve again and keep the proofs.",))
    triple = Flows(instance.A, instance.D, instance.Sigma).stacks(run.tau * np.eye(modes), lambda _: "tau")
    for step in root["prunings"].items(run.steps):
        candidates = step.only("matrices", "kept", "proofs")["matrices"]
        P = candidates.symmetric(len(kept) * modes, n, n)
        check_candidates(prover, triple, kept, P, candidates.entry)
        kept = _check_pruning(prover, step, P, run.tolerances)
    root["lower"].require(np.array_equal(kept, final), "is not what the last step kept")
    return Claim(
        f"all {run.steps:,} prunings keep their tolerance, each candidate is within a relative {AGREEMENT:g} "
        "of the flow of its parent, and the last step leaves the stored matrices"
    )


def _check_pruning(prover: Prover, step: Field, P: Array, tolerances: tuple[float, float]) -> Array:
    """Each matrix is kept, or has one proof that uses only kept ones. Returns the kept matrices."""
    kept, proofs = step["kept"].indices(len(P)), step["proofs"].column().entries()
    dropped = proofs.member("dropped").wholes(0, len(P))
    for k in np.flatnonzero(np.bincount(np.concatenate([kept, dropped]), minlength=len(P)) != 1)[:1]:
        step["proofs"].require(False, f"matrix {k} must be either kept or dropped with a proof, once")
    used = proofs.member("indices").entries()
    used.require(np.isin(used.wholes(0, len(P)), kept), "is not a kept matrix")
    check_covers(prover, proofs, P[dropped], P, tolerances, "dropped")
    return P[kept]


def _tolerances(root: Field) -> tuple[float, float]:
    return root["tolerance"].number(least=0), root["absolute_tolerance"].number(least=0)


def _raised(function: str, relative: float, absolute: float) -> str:
    return f"(1 + {up(relative)}) {function}" + (f" + {up(absolute)} · ½|x|²" if absolute else "")


def _forms(P: Array) -> str:
    return f"{len(P):,} quadratic form{'s' * (len(P) > 1)}"
