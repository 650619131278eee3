"""Strategies: matrices that lie under the payoff of an allowed switching signal, and so under V."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from flint import fmpq

from certify.proof.arithmetic.exact import fraction, identity
from certify.proof.arithmetic.prover import Arithmetic, Prover
from certify.proof.arithmetic.stacks import Stack
from certify.proof.array_types import Array, Indices, Mask
from certify.proof.reader.admissible import MOST_STEPS
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.rules.flows import MOST_WORK, flow_triples, held_for, sharpened, step_triples
from certify.proof.rules.minimal import part_with


def check_lower(prover: Prover, instance: Instance, lower: Field) -> Array:
    """Matrices P with ``½ x'Px ≤ V``."""
    lower.only("matrices", "parents", "steps", "lyapunov", "counts" if instance.discrete else "times")
    given = lower["matrices"].symmetric(None, instance.n, instance.n)
    # A ball cannot show that the flow is exactly zero on a state that plays no part, so such states are cut.
    instance, states = part_with(instance, np.flatnonzero(given.any(axis=(0, 1))).tolist())
    P = given[:, states][:, :, states]
    if lower.has("lyapunov"):
        lower.require(not lower.has("counts"), 'may not have "counts" beside "lyapunov"')
        _stationary(prover, instance, lower, P, lower["lyapunov"].symmetric(*given.shape)[:, states][:, :, states])
    else:
        _from_parents(prover, instance, lower, P)
    return given


def _from_parents(prover: Prover, instance: Instance, lower: Field, P: Array) -> None:
    """Each matrix lies under the payoff of one step that ends on its parent.

    For any K, the trajectory with ``p(T) = K x(0)`` pays ``W − K'GK`` and ends at ``(F + GK) x(0)``.
    """
    n, parents = instance.n, lower["parents"].indices(len(P), count=len(P), least=-1)
    lower["parents"].entries().require(parents < np.arange(len(P)), "must be an earlier matrix or -1")
    triple, steps = (_discrete_steps if instance.discrete else _continuous_steps)(instance, lower, parents)
    ends = np.concatenate([P, np.zeros((1, n, n))])

    def rule(a: Arithmetic, k: Indices) -> Mask:
        F, G, W = (a.take(part, steps[k]) for part in triple)
        parent = a.of(ends[parents[k]])
        K = a.centre(a.solve(a.of(np.eye(n)) - parent @ G, parent @ F))
        GK = G @ K
        end = F + GK
        return a.semidefinite(W - K.mT @ GK + end.mT @ parent @ end - a.of(P[k]))

    complaint = "is not proved to lie under the flow from its parent"
    prover.prove(rule, lower["matrices"].entries(), 2 * n * n, complaint)


def _continuous_steps(instance: Instance, lower: Field, parents: Indices) -> tuple[list[Stack], Indices]:
    """F, G and W of the steps that are used, and for each matrix the position of its own."""
    times = lower["times"].array(None, instance.mode_count, least=0)
    steps = lower["steps"].indices(len(times), count=len(parents))
    if instance.switching.dwell:
        lower["times"].entries().require((times > 0).sum(axis=1) <= 1, "must have only one mode")
        _check_dwell_times(lower["steps"], instance.switching.dwell, times[steps], parents)
    used, positions = np.unique(steps, return_inverse=True)
    return flow_triples(instance, times[used], lambda k: f"{lower.place}.times[{used[k]}]"), positions


def _check_dwell_times(steps: Field, dwell: fmpq, times: Array, parents: Indices) -> None:
    """Each signal is its step and then its parent's signal. Only its first and its last run may be short."""
    # The mode of each signal's first run, and how long that run must still go on before a switch may precede it.
    first_runs: dict[int, tuple[int | None, fmpq]] = {-1: (None, fmpq(0))}
    for k, (parent, mode, time) in enumerate(zip(parents, times.argmax(axis=1), times.max(axis=1), strict=True)):
        following, lacking = first_runs[parent]
        if time == 0:
            first_runs[k] = following, lacking
        elif following in (mode, None):
            first_runs[k] = mode, lacking - fraction(time)
        else:
            Field(None, f"{steps.place}[{k}]").require(
                lacking <= 0, "switches to a run that is shorter than the dwell time"
            )
            first_runs[k] = mode, dwell - fraction(time)


def _discrete_steps(instance: Instance, lower: Field, parents: Indices) -> tuple[list[Stack], Indices]:
    """The same for steps along edges, where −1 is no step."""
    places = lower["steps"].entries(len(parents))
    steps = places.wholes(-1, len(instance.switching.graph))
    start, end, modes = instance.switching.graph[steps].T
    places.require((steps >= 0) | (parents < 0), "may be -1 only where the parent is -1")
    last = (parents < 0) | (steps[parents] < 0)
    places.require(last | (end == start[parents]), "must end where the step of its parent starts")
    counts = lower.get("counts", [1] * len(steps)).indices(MOST_STEPS + 1, len(steps), least=1) * (steps >= 0)
    places.require((counts <= 1) | (start == end), "must be a loop to have a count above 1")
    if dwell := instance.switching.dwell:
        _check_dwell_times(lower["steps"], dwell, np.eye(instance.mode_count)[modes] * counts[:, None], parents)
    if counts.max() <= 1:
        return step_triples(instance), np.where(steps < 0, -1, modes)
    runs, positions = np.unique(np.column_stack([modes, counts]), axis=0, return_inverse=True)
    products = 2 * len(runs) * int(counts.max()).bit_length()
    lower.require(products * max(2 * instance.n, 24) ** 3 <= MOST_WORK, "has too many different runs to check")
    unit = identity(instance.n)

    def run(mode: int, count: int) -> Sequence[Any]:
        A, D, Sigma = (part[mode] for part in instance.matrices) if count else (unit, unit * 0, unit * 0)
        return sharpened(partial(held_for, max(count, 1), A, D, Sigma), lower["counts"].place)

    return list(map(Stack, zip(*(run(*each) for each in runs.tolist()), strict=True))), positions.ravel()


def _stationary(prover: Prover, instance: Instance, lower: Field, P: Array, Z: Array) -> None:
    """One mode is held for ever. The feedback of P_k pays at least the fall in P_k, and Z_k shows it to be stable."""
    parents = lower["parents"].indices(len(P), len(P))
    lower["parents"].require(all(parents == np.arange(len(P))), "must make each matrix its own parent")
    if instance.discrete:
        start, end, modes = instance.switching.graph[lower["steps"].indices(len(instance.switching.graph), len(P))].T
        lower["steps"].entries().require(start == end, "must be an edge from a node to itself")
    else:
        times = lower["times"].array(None, instance.mode_count, least=0)
        lower["times"].entries().require((times > 0).sum(axis=1) == 1, "must have exactly one mode")
        modes = times[lower["steps"].indices(len(times), len(P))].argmax(axis=1)

    def change(F: Any, X: Any) -> Any:
        XF = X @ F
        return F.mT @ XF - X if instance.discrete else XF + XF.mT

    def rule(a: Arithmetic, k: Indices) -> Mask:
        """Each arithmetic finds its own K, and both inequalities must hold for the same one."""
        A, D, Sigma = (a.take(stack, modes[k]) for stack in instance.stacks)
        K = a.of(P[k])
        if instance.discrete:
            K = a.centre(a.solve(a.of(np.eye(instance.n)) - K @ Sigma, K @ A))
        push = Sigma @ K
        F = A + push
        return a.semidefinite(D - K.mT @ push + change(F, a.of(P[k]))) & a.definite(-change(F, a.of(Z[k])))

    prover.prove(lambda a, k: a.semidefinite(a.of(Z[k])), lower["lyapunov"].entries(), P[0].size, "is not semidefinite")
    complaint = 'is not proved to lie under the payoff of a feedback that makes its "lyapunov" fall'
    prover.prove(rule, lower["matrices"].entries(), P[0].size, complaint)
