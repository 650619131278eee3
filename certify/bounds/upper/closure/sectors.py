"""Closing a set of quadratics in the plane, where no multipliers are needed.

The upper envelope of the quadratics divides the half circle into arcs, each *owned* by the matrix Q_i that is largest
there. ``x'Φ_m(Q_i)x ≤ 0`` is needed only on those arcs, and its worst direction has a closed form. Where it fails, a
step of dynamic programming in that direction adds a matrix. A direction is given by its slope t = x₂/x₁.
"""

import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np

from certify.bounds.lower.backup import UNBOUNDED_PAYOFF, PayoffTable, back_up, inner, new_table, record
from certify.bounds.search.moves import MoveFlows
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.upper.closure.slack import Closed, Slack, Stalled
from certify.numerics.compiled import kernel
from certify.numerics.cone.envelope import arc_at, directions_of, envelope, extended, sign_run
from certify.problem.system import Array, Indices
from certify.runs.certificate import Proofs, StorageFunction

# On a sector where another matrix is said to be larger, it must be so by this relative amount, beyond the rounding to
# the user's coordinates. The checker can then decide in doubles.
LEAST_LEAD = 3e-14
# Room for the sectors of each matrix's proof, on average. Three or four are usual.
MOST_SECTORS = 24
# The table has this number of free rows for each arc. When they are used up, matrices that own no arc are dropped.
ROWS_PER_ARC = 3

# How a round ends: some inequality failed, none did, or a payoff is unbounded.
OPEN, CLOSED, UNBOUNDED = 0, 1, 2


def close_by_sectors(strategies: Strategies, matrices: Array, slack: Slack) -> Closed:
    """Add matrices where an arc breaks its inequality, and drop those that own none, until no arc does.

    The strategies returned are the one that stops at once, then one for each matrix of the storage function.
    """
    rounds, closed = itertools.count(), False
    ends, owners = envelope(matrices)
    while True:
        kept, owners = np.unique(np.append(0, owners), return_inverse=True)
        strategies, matrices, owners = strategies.only(kept), matrices[kept], owners[1:]
        if closed:
            first = 0 if slack.may_stop or 0 in owners else 1
            upper = _with_sectors(matrices[first:], ends, owners - first, slack)
            return strategies.only(np.append(0, np.arange(first, len(matrices)))), upper
        known = new_table(matrices, ROWS_PER_ARC * len(ends))._replace(ends=ends, owners=owners)
        known, count, outcome = yield from _repair(known, len(matrices), rounds, slack)
        strategies = strategies.grown(known.origins[len(matrices) : count], known.moves[len(matrices) : count])
        matrices, ends, owners, closed = known.matrices[:count], known.ends, known.owners, outcome == CLOSED


def _repair(
    known: PayoffTable, count: int, rounds: Iterator[int], slack: Slack
) -> Generator[int, None, tuple[PayoffTable, int, int]]:
    """Add matrices round after round, until the set is closed or the table has no room for another round."""
    drifts = np.empty((len(known.matrices), slack.system.mode_count, 2, 2))
    old, outcome = 0, OPEN
    while outcome == OPEN and count + len(known.ends) <= len(known.matrices):
        slack.require_room(len(known.ends))
        yield len(known.ends)
        drifts[old:count], old = slack.drifts(known.matrices[old:count]), count
        count, outcome = _repair_arcs(drifts, slack.flows(next(rounds)), old, known, np.empty((2, 2)))
        if outcome == UNBOUNDED:
            raise BlowUp
        if outcome == OPEN:
            if count == old:
                raise Stalled
            ends, owners = extended(known.matrices[:count], known.ends, known.owners, old)
            known = known._replace(ends=ends, owners=owners)
    return known, count, outcome


def _with_sectors(matrices: Array, ends: Array, owners: Indices, slack: Slack) -> StorageFunction:
    """The closed set as a storage function, with the sectors that the checker needs as its proof."""
    count = len(matrices)
    neighbours = np.zeros((count, 2), dtype=np.int64)
    neighbours[owners] = np.column_stack([np.roll(owners, 1), np.roll(owners, -1)])
    lead = (LEAST_LEAD + slack.rounding) * np.abs(matrices).max()
    starts, rivals = np.zeros(count + 1, dtype=np.int64), np.empty(MOST_SECTORS * (count + 8), dtype=np.int64)
    slopes, needs = np.empty(len(rivals)), slack.margin / 2 * np.eye(2) - slack.drifts(matrices)
    if not _find_sectors(matrices, needs, lead, neighbours, ends, owners, starts, rivals, slopes):
        raise Stalled
    return StorageFunction(
        matrices, Proofs(starts, rivals[: starts[-1]], directions_of(slopes[: starts[-1]])), "sectors"
    )


@kernel
def _repair_arcs(drifts: Array, flows: MoveFlows, count: int, known: PayoffTable, X: Array) -> tuple[int, int]:
    """Add a matrix at the worst direction of each arc that fails. Returns the new count, and how the round ended."""
    outcome, start = CLOSED, -math.inf
    for arc in range(len(known.ends)):
        own, worst, mode, slope = known.owners[arc], 0.0, -1, 0.0
        for m in range(drifts.shape[1]):
            value, t = _highest(drifts[own, m], start, known.ends[arc])
            if value > worst:
                worst, mode, slope = value, m, t
        start = known.ends[arc]
        if mode < 0:
            continue
        outcome = OPEN
        X[0, 0], X[0, 1], X[1, 1] = _unit_dyad(slope)
        X[1, 0] = X[0, 1]
        score, parent, move = back_up(X, own, mode, flows, count, known)
        if score > inner(known.matrices[own], X):
            count += 1
            if not record(parent, move, count - 1, flows, known) or score > UNBOUNDED_PAYOFF:
                return count, UNBOUNDED
    return count, outcome


@kernel
def _unit_dyad(t: float) -> tuple[float, float, float]:
    """The entries of xx' for the unit vector of slope `t`."""
    if math.isinf(t):
        return 0.0, 0.0, 1.0
    square = 1.0 / (1.0 + t * t)
    return square, t * square, t * t * square


@kernel
def _highest(G: Array, start: float, end: float) -> tuple[float, float]:
    """The largest value of a form on the unit vectors of an arc, and the slope at which it is reached."""
    half = (G[0, 0] - G[1, 1]) / 2.0
    radius = math.sqrt(half**2 + G[0, 1] ** 2)
    peak = G[0, 1] / (half + radius) if half > 0.0 else (radius - half) / G[0, 1]
    best, where = -math.inf, start
    for t in (start, end, peak if start < peak < end else start):
        xx, xy, yy = _unit_dyad(t)
        value = G[0, 0] * xx + 2.0 * G[0, 1] * xy + G[1, 1] * yy
        if value > best:
            best, where = value, t
    return best, where


@kernel
def _find_sectors(
    Q: Array,
    needs: Array,
    lead: float,
    neighbours: Indices,
    ends: Array,
    owners: Indices,
    starts: Indices,
    rivals: Indices,
    slopes: Array,
) -> bool:
    """For each matrix, cross the half circle by the sectors that reach farthest. False if that gets stuck.

    On a sector either a rival is ahead by `lead`, or all the matrix's `needs` are positive.
    """
    for i in range(len(Q)):
        written, t = starts[i], -math.inf
        while t < math.inf:
            rival, reach = -1, math.inf
            for need in needs[i]:
                holds, until = sign_run(need[0, 0], need[0, 1], need[1, 1], t)
                reach = min(reach, until if holds else t)
            for j in (neighbours[i, 0], neighbours[i, 1], owners[arc_at(ends, t)]):
                ahead, until = sign_run(
                    Q[j, 0, 0] - Q[i, 0, 0] - lead, Q[j, 0, 1] - Q[i, 0, 1], Q[j, 1, 1] - Q[i, 1, 1] - lead, t
                )
                if ahead and until > reach:
                    rival, reach = j, until
            if reach <= t or written == len(rivals):
                return False
            rivals[written], slopes[written] = rival, t
            # A sector must stay well under a half turn.
            written, t = written + 1, 0.0 if t < -1.0 and reach > 1.0 else reach
        starts[i + 1] = written
    return True
