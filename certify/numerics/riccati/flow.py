"""The flow of the Riccati equation ``P' = A'P + PA + PΣP + D``, in a form that stays accurate over long times.

A short step comes from the exponential series of the Hamiltonian matrix, and a long one by doubling: composing the flow
with itself. A flow *escapes* if P becomes infinite within it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import FiniteEscapeError, InputError
from certify.problem.system import Array, Indices, Mask, System, symmetric
from certify.proof.deadline import require_seconds

# The first step is this short, in units of the Hamiltonian's size: too short to escape from P = 0.
SHORT_STEP = 0.25
# The exponential series of such a step is summed in this number of blocks, each of this number of terms.
SERIES_BLOCK = 4


@dataclass(frozen=True, eq=False)
class Flow:
    """A stack of maps ``M[P] = W + F'P (I − GP)⁻¹ F``.

    ``W`` is the flow from zero, ``F`` its closed-loop transition and ``G ≥ 0`` its reachability Gramian. All
    three stay bounded where the exponential of the Hamiltonian overflows. ``G`` grows with time, so the flow
    from ``P`` escapes somewhere inside the step exactly when ``GP`` has an eigenvalue of 1 or more.
    `exists` is false where the flow from zero escapes; every ``P`` then counts as escaping.
    """

    F: Array
    G: Array
    W: Array
    exists: Mask

    def __getitem__(self, index: Any) -> "Flow":
        return Flow(self.F[index], self.G[index], self.W[index], self.exists[index])

    def try_apply(self, P: Array) -> tuple[Array, Mask]:
        """``M[P]``, broadcast over both stacks, and where it exists. Elsewhere the matrix means nothing."""
        with np.errstate(all="ignore"):
            loop, exists = _close_loop(self.G, P)
            image = symmetric(self.W + self.F.mT @ P @ (self.F + loop @ self.F))
        return image, exists & self.exists & _finite(image)

    def apply(self, P: Array) -> Array:
        """``M[P]``, broadcast over both stacks. Raises `FiniteEscapeError` if any of them blows up."""
        image, exists = self.try_apply(P)
        if not exists.all():
            raise FiniteEscapeError(
                "The Riccati flow escapes to infinity within the step: γ is too small for this horizon, "
                "or the starting matrix too large. Raise gamma or shorten the horizon."
            )
        return image

    def after(self, inner: "Flow") -> "Flow":
        """The flow ``P ↦ self[inner[P]]``. A trajectory meets `self` first."""
        identity = np.eye(self.F.shape[-1])
        outer = Flow(self.F - identity, self.G, self.W, self.exists)
        both = _compose(outer, Flow(inner.F - identity, inner.G, inner.W, inner.exists))
        return Flow(both.F + identity, both.G, both.W, both.exists)


def flow_of(system: System, t: ArrayLike) -> Flow:
    """Each mode's flow over the time `t`, one number or one for each mode: a short step, doubled.

    In discrete time `t` counts steps, and one step is the triple ``(A, Σ, D)``.
    """
    times = np.broadcast_to(np.asarray(t, dtype=float), (system.mode_count,))
    if system.time.discrete:
        return _steps(system, times.astype(np.int64))
    lengths = times * hamiltonian_size(system)
    if not (np.isfinite(lengths).all() and (times >= 0).all()):
        raise InputError(f"A flow needs finite data and a finite time of at least 0; the time given is {t!r}.")
    doublings = np.ceil(np.log2(np.maximum(lengths / SHORT_STEP, 1.0))).astype(int)
    flow = _short_step(system, np.ldexp(times, -doublings))
    for done in range(doublings.max()):
        going = doublings > done
        part = flow[going]
        twice = _compose(part, part)
        flow.F[going], flow.G[going], flow.W[going] = twice.F, twice.G, twice.W
        flow.exists[going] = twice.exists
    return Flow(flow.F + np.eye(system.n), flow.G, flow.W, flow.exists)


def dyadic_flows(system: System, t: float, levels: int) -> Flow:
    """Each mode's flows over t, 2t, 4t and so on, in a stack of shape (modes, levels)."""
    modes = system.mode_count
    longest = SHORT_STEP / max(hamiltonian_size(system).max(), SHORT_STEP / t / 2**levels)
    # The levels that are short steps come from one batch, and the others by doubling the last of those.
    doublings = int(np.floor(np.log2(longest / t)))
    skipped, short = max(-doublings, 0), int(np.clip(doublings + 1, 1, levels))
    copies = system.only(np.tile(np.arange(modes), short))
    first = _short_step(copies, np.repeat(np.ldexp(t, np.arange(short) - skipped), modes))
    flows = [first[level * modes : (level + 1) * modes] for level in range(short)]
    while len(flows) < skipped + levels:
        flows.append(_compose(flows[-1], flows[-1]))
    parts = zip(*((flow.F, flow.G, flow.W, flow.exists) for flow in flows[skipped:]), strict=True)
    F, G, W, exists = (np.stack(part, axis=1) for part in parts)
    return Flow(F + np.eye(system.n), G, W, exists)


def riccati_step(system: System, mode: int, P: Array) -> tuple[Array, Array]:
    """One step of P in discrete time, and the closed loop of its worst input. Raises `LinAlgError` if it is infinite.

    This is the flow over one step, in the form that is quickest for many states and few inputs.
    """
    require_seconds()
    loop = A = system.A[mode]
    if system.Sigma[mode].any():
        B = system.inputs[mode] / system.gamma
        PB = P @ B
        price = np.eye(B.shape[1]) - B.T @ PB - (0 if system.M is None else system.M[mode] / system.gamma**2)
        np.linalg.cholesky(price)
        loop = A + B @ np.linalg.solve(price, PB.T @ A)
    return symmetric(A.T @ P @ loop) + system.D[mode], loop


def hamiltonian_size(system: System) -> Array:
    """A bound on each mode's ``[[−A, −Σ], [D, A']]``, with the cost scaled to make it least."""
    A, D, Sigma = (np.linalg.norm(stack, 2, axis=(-2, -1)) for stack in (system.A, system.D, system.Sigma))
    return np.asarray(A + np.sqrt(D) * np.sqrt(Sigma))


# Below, a Flow holds F − I in place of F. A slow state barely moves in a step sized for a fast one, and
# adding the identity would round that motion away.


def _steps(system: System, counts: Indices) -> Flow:
    """Each mode for its count of steps, from the powers of two of that step. Equal modes share their powers."""
    first = Flow(system.A - np.eye(system.n), system.Sigma, system.D, np.ones(system.mode_count, dtype=bool))
    odd = (counts % 2 == 1)[:, None, None]
    flow = Flow(first.F * odd, first.G * odd, first.W * odd, first.exists.copy())
    numbers: dict[bytes, int] = {}
    kinds = np.array(
        [numbers.setdefault(each.tobytes(), k) for k, each in enumerate(np.hstack([first.F, first.G, first.W]))]
    )
    distinct, kinds = np.unique(kinds, return_inverse=True)
    power = first[distinct]
    for bit in range(1, int(counts.max()).bit_length()):
        power = _compose(power, power)
        if (taken := (counts >> bit) % 2 == 1).any():
            both = _compose(power[kinds[taken]], flow[taken])
            flow.F[taken], flow.G[taken], flow.W[taken], flow.exists[taken] = both.F, both.G, both.W, both.exists
    return Flow(flow.F + np.eye(system.n), flow.G, flow.W, flow.exists)


def _short_step(system: System, times: Array) -> Flow:
    n = system.n
    H = times[:, None, None] * np.block([[-system.A, -system.Sigma], [system.D, system.A.mT]])
    E = _expm1(H)
    F = np.linalg.inv(np.eye(n) + E[:, :n, :n])
    G, W = symmetric(-F @ E[:, :n, n:]), symmetric(E[:, n:, :n] @ F)
    return Flow(-F @ E[:, :n, :n], G, W, np.ones(len(H), dtype=bool))


def _expm1(H: Array) -> Array:
    """``exp(H) − I`` for a small H, by Horner's rule in H⁴ (Paterson and Stockmeyer): 16 terms take 6 products."""
    powers, total = [H], None
    while len(powers) < SERIES_BLOCK:
        require_seconds()
        powers.append(H @ powers[-1])
    for done in reversed(range(0, SERIES_BLOCK**2, SERIES_BLOCK)):
        require_seconds()
        total = np.zeros_like(H) if total is None else powers[-1] @ total
        for k in range(SERIES_BLOCK, 0, -1):
            total += powers[k - 1] / float(math.factorial(done + k))
    return np.asarray(total)


def _compose(outer: Flow, inner: Flow) -> Flow:
    require_seconds()
    identity = np.eye(outer.F.shape[-1])
    F_outer, F_inner = identity + outer.F, identity + inner.F
    with np.errstate(all="ignore"):
        loop, exists = _close_loop(outer.G, inner.W)
        feedback = loop @ F_outer
        F = inner.F + outer.F + inner.F @ outer.F + F_inner @ feedback
        G = symmetric(inner.G + F_inner @ (outer.G + loop @ outer.G) @ F_inner.mT)
        W = symmetric(outer.W + F_outer.mT @ inner.W @ (F_outer + feedback))
    exists = exists & outer.exists & inner.exists & _finite(F) & _finite(G) & _finite(W)
    F, G, W = (np.where(exists[..., None, None], part, 0.0) for part in (F, G, W))
    return Flow(F, G, W, exists)


def _close_loop(G: Array, P: Array) -> tuple[Array, Mask]:
    """``(I − GP)⁻¹ − I``, and where the eigenvalues of ``GP``, which are real, all lie under 1."""
    GP = G @ P
    size = np.abs(GP * GP.mT).sum(axis=(-2, -1))  # at least the sum of their squares
    exists = np.array(size < 0.8)
    unsure = np.isfinite(size) & ~exists
    exists[unsure] = np.linalg.eigvals(GP[unsure]).real.max(axis=-1) < 1
    identity = np.eye(GP.shape[-1])
    exists[unsure] &= np.linalg.slogdet(identity - GP[unsure]).sign > 0
    GP = np.where(exists[..., None, None], GP, 0.0)
    return np.asarray(np.linalg.solve(identity - GP, GP), dtype=float), exists


def _finite(stack: Array) -> Mask:
    return np.asarray(np.isfinite(stack).all(axis=(-2, -1)))
