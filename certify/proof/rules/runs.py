"""A run of `solve`: the bounds on its stored matrices, the bounds in advance, and its steps."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import arb

from certify.proof.arithmetic.exact import fraction
from certify.proof.arithmetic.prover import Arithmetic, Prover
from certify.proof.arithmetic.signs import symmetric_matrix
from certify.proof.array_types import Array, Indices, Mask
from certify.proof.phrases import counted, up
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.rules.claims import INFINITE, WELL_FORMED, Claim, check_against, check_gap, check_upper, raised
from certify.proof.rules.cover_proofs import check_pruning, read_tolerances
from certify.proof.rules.flows import flow_triples, step_triples
from certify.proof.rules.lemmas import exact_modes, is_within
from certify.proof.rules.storage import check_storage
from certify.proof.rules.strategy_payoffs import check_lower
from certify.proof.rules.theorem_constants import check_set, starts_below
from certify.proof.rules.tubes import check_tube
from certify.proof.rules.witnesses import check_witness
from certify.proof.versions import HEADER

AGREEMENT = 1e-9  # How far an entry of a candidate may be from the flow, relative to its scale.
SETTING = 1e-12  # How closely, in relative terms, a stated pruning tolerance must equal L τ^r.
DRIFT = 1e-3  # How far, in relative terms, rounding may have taken a result out of the invariant interval.
ABOVE = ("upper", "gap", "absolute_gap", "gap_proofs", "proved_error_bound")  # These keys come together.


class StoredRun(NamedTuple):
    """The settings and the two ends of a run. The tolerances are relative and absolute."""

    tau: float
    steps: int
    tolerances: tuple[float, float]
    initial: Array
    final: Array
    bounded: bool  # Whether an error bound is claimed.


def solution(prover: Prover, instance: Instance, root: Field) -> Claim:
    settings = "tau", "steps", "prune_L", "prune_r", "tolerance", "absolute_tolerance", "initial"
    in_advance = "constants", "relative_error_bound", "finite_horizon"
    root.only(*HEADER, *settings, "lower", *in_advance, "prunings", "strategies", *ABOVE, "witness", "against")
    root["kind"].require(instance.is_arbitrary, "needs arbitrary switching")
    n, tau, tolerances = instance.n, root["tau"].number(), read_tolerances(root)
    root["tau"].require(tau > 0, "must be positive")
    root["tau"].require(not instance.discrete or tau == root["problem"]["dt"].number(), "must be dt")
    step = np.float64(1.0 if instance.discrete else tau)
    nominal = root["prune_L"].number(least=0) * step ** root["prune_r"].number()
    root["tolerance"].require(math.isclose(max(tolerances), nominal, rel_tol=SETTING), "must be L τ^r")
    initial = root["initial"].symmetric(None, n, n)
    final = root["lower"].only("matrices")["matrices"].symmetric(None, n, n)
    bounded = root["relative_error_bound"].value is not None
    run = StoredRun(tau, root["steps"].whole(), tolerances, initial, final, bounded)
    parts = [check(prover, instance, root, run) for check in (_stored_matrices, _in_advance, _iteration)]
    proved = "; ".join(part.proved for part in parts if part.proved) or WELL_FORMED
    return Claim(proved, tuple(text for part in parts for text in part.unchecked), parts[0].proviso)


def _stored_matrices(prover: Prover, instance: Instance, root: Field, run: StoredRun) -> Claim:
    """The stored matrices are the last of the strategies, and so lie under V. They may cover a storage function."""
    claims, above = [], any(map(root.has, ABOVE))
    if root.has("against"):
        alone = not (above or root.has("strategies") or root.has("witness"))
        root["against"].require(alone, "cannot stand beside strategies, an upper bound or a witness")
        return _compared(prover, instance, root["against"], run.final)
    if root.has("witness"):
        check_witness(prover, instance, root["witness"])
        claims.append(INFINITE)
    if above or root.has("strategies"):
        P, chain = check_lower(prover, instance, root["strategies"]), "lower(x) ≤ V(x)"
        root["lower"].require(np.array_equal(P[-len(run.final) :], run.final), "is not the end of the strategies")
        if above:
            if (stated := root["proved_error_bound"]).value is not None:
                gaps = root["gap"].number(least=0), root["absolute_gap"].number(least=0)
                stated.require(gaps == (stated.number(), 0), "must equal the gap, with no absolute gap")
            chain += check_gap(prover, instance, root, check_storage(prover, instance, root["upper"]), run.final)
        stored = counted(len(run.final), "stored form")
        claims.append(f"for every x, {chain}, where lower is the maximum of the {stored}, all rounding included")
    if claims:
        complete = above or root.has("witness")
        unproved = () if root.has("strategies") else ("The stored matrices are not proved to lie under V.",)
        return Claim("; ".join(claims), unproved, None if complete else "the stored matrices bound V only from below")
    stepwise = root["prunings"].value is not None
    caveat = "Rounding in the iteration is not bounded" if stepwise else "The iteration was not checked"
    advice = (
        f"{caveat}, so the file does not prove that the stored matrices lie under V, or how near they are to it. "
        "A new run of solve tries to prove both, and so does enclose."
    )
    proviso = "bound V only up to rounding" if run.bounded and stepwise else "are not proved to bound V"
    return Claim("", (advice,), f"the stored matrices {proviso}")


def _compared(prover: Prover, instance: Instance, against: Field, final: Array) -> Claim:
    """Stored matrices that may lie above V are compared with a lower and an upper bound on it."""
    against.only("lower", "upper", "shortfall", "excess")
    against.require(against.has("shortfall") or against.has("excess"), "needs a shortfall or an excess")
    P = check_lower(prover, instance, against["lower"])
    Q = None if against["upper"].value is None else check_upper(prover, instance, against["upper"])
    compared, stored = check_against(prover, instance, against, final, P, Q), counted(len(final), "stored form")
    both = against.has("shortfall") and against.has("excess")
    proviso = None if both else "the stored matrices are compared with V on one side only"
    return Claim(f"{compared}, where f is the maximum of the {stored}, all rounding included", proviso=proviso)


def _in_advance(prover: Prover, instance: Instance, root: Field, run: StoredRun) -> Claim:
    """The bounds that hold for any run of exact flows with these settings."""
    bounds = [_finite_horizon(instance, root, run)] if root.has("finite_horizon") else []
    if run.bounded:
        bounds.append(_error_bound(prover, instance, root, run))
    else:
        root["constants"].require(root["constants"].value is None, "must be null where there is no bound")
    if not bounds:
        caveats = "No error bound is claimed.", "Finite escape inside a step is not excluded."
        return Claim("", () if any(map(root.has, ("strategies", "witness", "against"))) else caveats)
    return Claim(
        f"{bounds[0]} for the result V_N of {run.steps:,} steps of exact flows with τ = {run.tau}, pruned at the "
        f"tolerance {max(run.tolerances)}",
        ("The bound on V_N is about exact flows: rounding errors in the iteration are not added to it.",),
    )


def _error_bound(prover: Prover, instance: Instance, root: Field, run: StoredRun) -> str:
    """The bound of Theorem 6 follows from the constants, and the result lies in their invariant interval."""
    (relative, absolute), bound = run.tolerances, root["relative_error_bound"]
    root["absolute_tolerance"].require(absolute == 0, "must be 0 for a relative error bound")
    numbers, W = check_set(instance, root["constants"])
    inside = all(is_within(symmetric_matrix(P), symmetric_matrix(W), numbers.epsilon, numbers.lam) for P in run.initial)
    bound.require(inside, "needs initial matrices that lie in the invariant interval")
    exponents = numbers.exponents(run.tau, run.steps, relative)
    bound.require(exponents, "needs a shorter time step")
    bound.require(sum(exponents or (), arb(0)).expm1() <= bound.number(), "is less than the constants give")

    def rule(a: Arithmetic, k: Indices) -> Mask:
        P, low, high = a.of(run.final[k]), a.of(W) * a.of(numbers.epsilon), a.of(W) * a.of(numbers.lam)
        return a.semidefinite(P - low * a.of(1 - DRIFT)) & a.semidefinite(high * a.of(1 + DRIFT) - P)

    complaint = "lies outside the interval that the iteration cannot leave"
    prover.prove(rule, root["lower"]["matrices"].entries(), W.size, complaint)
    return "V_N ≤ " * starts_below(exact_modes(instance), run.initial) + f"V ≤ (1 + {up(bound.number())}) V_N"


def _finite_horizon(instance: Instance, root: Field, run: StoredRun) -> str:
    """With linear terms, the bound on the distance to the value over the run's horizon."""
    field, horizon = root["finite_horizon"], arb(run.tau) * run.steps
    root["tolerance"].require(run.tolerances[0] == 0, "must be 0 for a finite-horizon bound")
    tube = check_tube(instance, field, run.initial, horizon, "L", "total")
    L, total = field["L"].number(least=0), field["total"].number()
    least = tube.error(instance, run.initial, run.tau, run.steps, run.tolerances[1])
    field["total"].require(least <= total, "is less than the tube gives")
    field["L"].require(
        fraction(total) <= fraction(L) * fraction(run.tau) ** 2 * run.steps, "is less than total / (T τ)"
    )
    return f"0 ≤ S_T V⁰ − V_N ≤ {up(total)} (1 + |x|²), which is L T τ (1 + |x|²) with L = {up(L)},"


def _iteration(prover: Prover, instance: Instance, root: Field, run: StoredRun) -> Claim:
    """Follow the kept prunings from the initial matrices to the stored ones.

    An entry's scale is the largest entry of its matrix. That would let large units hide any error in small
    ones, so with an error bound, where all matrices are definite, it is ``√(P_ii P_jj)``.
    """
    if root["prunings"].value is None:
        return Claim("")
    modes, n, kept = instance.mode_count, instance.n, run.initial
    times = run.tau * np.eye(modes)
    triple = step_triples(instance) if instance.discrete else flow_triples(instance, times, lambda _: "tau")

    def agrees(parents: Array, P: Array, allowed: Array, a: Arithmetic, k: Indices) -> Mask:
        """``P[i·modes + m]`` is within `allowed` of ``M[parents[i]]`` in mode m, entry by entry."""
        F, G, W = (a.take(part, k % modes) for part in triple)
        parent, room = a.of(parents[k // modes]), a.of(allowed[k])
        error = W + F.mT @ a.solve(a.of(np.eye(n)) - parent @ G, parent @ F) - a.of(P[k])
        return np.all(a.nonnegative(room - error) & a.nonnegative(room + error), axis=(1, 2))

    for step in root["prunings"].items(run.steps):
        candidates = step.only("matrices", "kept", "proofs")["matrices"]
        P = candidates.symmetric(len(kept) * modes, n, n)
        roots = np.sqrt(abs(P.diagonal(axis1=1, axis2=2)))[:, None]
        scales = roots * roots.mT if run.bounded else abs(P).max(axis=(1, 2), keepdims=True)
        rule = partial(agrees, kept, P, AGREEMENT * scales)
        prover.prove(rule, candidates.entries(), 2 * n * n, "does not agree with the flow of its parent")
        kept = check_pruning(prover, step, P, run.tolerances)
    if not root.has("strategies"):  # Otherwise the stored matrices have their own proof, and may have been lowered.
        root["lower"].require(np.array_equal(kept, run.final), "is not what the last step kept")
    return Claim(
        f"all {run.steps:,} prunings drop only forms under "
        f"{raised('max(kept)(x)', *run.tolerances, instance.has_linear_terms)}, and each candidate agrees "
        f"with Y X⁻¹ from its parent to {AGREEMENT:g} of its {'diagonal' if run.bounded else 'largest entry'}"
        + ("" if root.has("strategies") else "; the last step leaves the stored matrices")
    )
