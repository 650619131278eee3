"""The arithmetics that a rule can run in, and the loop that tries one after the other.

A rule is written once, as array expressions over a batch of items, and answers "proved" or "not proved" for
each. It runs first on balls of doubles. What they leave open runs again on python-flint numbers in numpy
object arrays: balls of high precision, and last exact rationals, which also decide equality.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat
from numpy.typing import ArrayLike, NDArray

from certify.problem.exact import fraction, is_semidefinite, proved_sign, without_zero_rows
from certify.problem.system import Indices
from certify.proof.balls import FLOOR, Ball, Mask
from certify.proof.fields import Invalid, Namer

Objects = NDArray[np.object_]


def objects(M: fmpq_mat | arb_mat) -> Objects:
    return np.array(M.entries(), dtype=object).reshape(M.nrows(), M.ncols())


class Stack:
    """Matrices that are no doubles, such as ``C'C`` or a flow, ready for any arithmetic."""

    def __init__(self, matrices: Sequence[fmpq_mat | arb_mat]) -> None:
        self.exact = np.array([objects(M) for M in matrices])

    @cached_property
    def ball(self) -> Ball:
        entries = [arb(entry) for entry in self.exact.flat]
        middle = np.array([float(entry.mid()) for entry in entries])
        radius = np.array([0.0 if entry == 0 else float(entry.rad()) + FLOOR for entry in entries])
        return Ball.rounded(middle, radius).reshape(*self.exact.shape)


@dataclass(frozen=True)
class Arithmetic:
    """What a rule may use beside ``+ - * @``, indexing, ``reshape`` and ``mT``. A true answer is a proof."""

    of: Callable[[ArrayLike], Any]
    take: Callable[[Stack, Indices], Any]
    solve: Callable[[Any, Any], Any]
    centre: Callable[[Any], Any]
    nonnegative: Callable[[Any], Mask]
    positive: Callable[[Any], Mask]
    semidefinite: Callable[[Any], Mask]
    batch: int  # How many numbers to work on at a time.


def semidefinite(M: Objects) -> bool:
    """Whether a symmetric matrix of rationals is semidefinite, or one known as balls is proved to be."""
    if any(isinstance(entry, arb) for entry in M.flat):
        return proved_sign(without_zero_rows(arb_mat(M.tolist()))) > 0
    return is_semidefinite(fmpq_mat(M.tolist()))


def _solve(left: Objects, right: Objects) -> Objects:
    pairs = zip(map(arb_mat, left.tolist()), map(arb_mat, right.tolist()), strict=True)
    return np.array([objects(X.solve(B, nonstop=True, algorithm="lu")) for X, B in pairs])


DOUBLES = Arithmetic(
    of=Ball.of,
    take=lambda stack, which: stack.ball[which],
    solve=Ball.solve,
    centre=Ball.centre,
    nonnegative=Ball.nonnegative,
    positive=Ball.positive,
    semidefinite=Ball.semidefinite,
    batch=2**15,
)
RATIONALS = Arithmetic(
    of=np.vectorize(fraction, otypes=[object]),
    take=lambda stack, which: stack.exact[which],
    solve=_solve,
    centre=np.vectorize(arb.mid, otypes=[object]),
    nonnegative=lambda values: values >= 0,
    positive=lambda values: values > 0,
    semidefinite=lambda stack: np.array([semidefinite(M) for M in stack]),
    batch=2**10,
)
ARB = replace(RATIONALS, of=np.vectorize(arb, otypes=[object]))

Rule = Callable[[Arithmetic, Indices], Mask]


class Prover:
    """Runs rules and counts the inequalities. With `exact`, doubles take no part."""

    def __init__(self, *, exact: bool) -> None:
        self.arithmetics = (ARB, RATIONALS) if exact else (DOUBLES, ARB, RATIONALS)
        self.inequalities = 0
        self.in_flint = 0

    def prove(self, rule: Rule, sizes: Indices, name: Namer, complaint: str) -> None:
        """Prove `rule` for every item, or stop at the first failure. Item k works on ``sizes[k]`` numbers."""

        def settle(items: Indices, a: Arithmetic, *finer: Arithmetic) -> None:
            for batch in _batches(items, sizes, a.batch):
                self.in_flint += len(batch) if a is ARB else 0
                left_open = batch[~rule(a, batch)]
                if finer:
                    settle(left_open, *finer)
                elif len(left_open):
                    raise Invalid(f"{name(left_open[0])}: {complaint}")

        self.inequalities += len(sizes)
        settle(np.argsort(-sizes, kind="stable"), *self.arithmetics)

    def proves_any(self, rule: Rule, sizes: Indices) -> bool:
        """Whether `rule` is proved for at least one item."""
        items = np.argsort(-sizes, kind="stable")
        return any(rule(a, batch).any() for a in self.arithmetics for batch in _batches(items, sizes, a.batch))


def _batches(items: Indices, sizes: Indices, batch: int) -> Iterator[Indices]:
    """Items come largest first, so a batch padded to the size of its first item stays within `batch`."""
    while len(items):
        count = max(1, batch // int(sizes[items[0]]))
        yield items[:count]
        items = items[count:]
