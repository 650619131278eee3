"""The arithmetics that a rule can run in, and the loop that tries one after the other.

A rule is written once, as array expressions over a batch of items, and answers "proved" or "not proved" for
each. It runs first on balls of doubles, and then on long balls. What they leave open runs again on python-flint
numbers in numpy object arrays: balls of high precision, and last exact rationals, which also decide equality.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat
from numpy.typing import ArrayLike

from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import fraction, is_definite, is_semidefinite, proved_sign, without_zero_rows
from certify.proof.arithmetic.long_balls import DEFINITE, NEGATIVE, SEMIDEFINITE, LongBall
from certify.proof.arithmetic.stacks import Objects, Stack, has_balls, solve_objects
from certify.proof.array_types import Indices, Mask
from certify.proof.deadline import require_seconds
from certify.proof.reader.fields import Column, Invalid

# About the time of one inequality in python-flint, over the cube of its size. It decides no proof.
FLINT_SECONDS = 2e-6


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
    definite: Callable[[Any], Mask]
    batch: int  # How many numbers to work on at a time.


def semidefinite(M: Objects) -> bool:
    """Whether a symmetric matrix of rationals is semidefinite, or one known as balls is proved to be."""
    if has_balls(M):
        return proved_sign(without_zero_rows(arb_mat(M.tolist()))) > 0
    return is_semidefinite(fmpq_mat(M.tolist()))


def _definite(M: Objects) -> bool:
    return proved_sign(arb_mat(M.tolist())) > 0 if has_balls(M) else is_definite(fmpq_mat(M.tolist()))


def _entry_by_entry(number: Callable[[float], Any]) -> Callable[[ArrayLike], Objects]:
    """Converts arrays to python-flint's numbers, unless the work on such a matrix would overrun a deadline."""
    convert = np.vectorize(number, otypes=[object])

    def converted(values: ArrayLike) -> Objects:
        if np.ndim(values) >= 2:
            require_seconds(FLINT_SECONDS * min(np.shape(values)[-2:]) ** 3)
        return np.asarray(convert(values))

    return converted


DOUBLES = Arithmetic(
    of=Ball.of,
    take=lambda stack, which: stack.take("ball", which),
    solve=Ball.solve,
    centre=Ball.centre,
    nonnegative=Ball.nonnegative,
    positive=Ball.positive,
    semidefinite=Ball.semidefinite,
    definite=Ball.definite,
    batch=2**16,
)
LONG = Arithmetic(
    of=LongBall.of,
    take=lambda stack, which: stack.take("long", which),
    solve=LongBall.solve,
    centre=LongBall.centre,
    nonnegative=LongBall.nonnegative,
    positive=LongBall.positive,
    semidefinite=lambda M: M.signs() >= SEMIDEFINITE,
    definite=lambda M: M.signs() == DEFINITE,
    batch=2**15,
)
# The same, with the problem's matrices and its flows computed by python-flint and only then rounded.
SHARP_LONG = replace(LONG, take=lambda stack, which: stack.take("sharp", which))
# Not for proofs: here a test passes unless it is disproved. What fails even so need not be tried more slowly.
LENIENT = replace(
    LONG,
    centre=lambda hint: hint,
    nonnegative=lambda values: ~(-values).positive(),
    positive=lambda values: ~(-values).positive(),
    semidefinite=lambda M: M.signs() != NEGATIVE,
    definite=lambda M: M.signs() != NEGATIVE,
)
RATIONALS = Arithmetic(
    of=_entry_by_entry(fraction),
    take=lambda stack, which: stack.take("exact", which),
    solve=solve_objects,
    centre=np.vectorize(lambda entry: entry if isinstance(entry, fmpq) else entry.mid(), otypes=[object]),
    nonnegative=lambda values: values >= 0,
    positive=lambda values: values > 0,
    semidefinite=lambda stack: np.array([semidefinite(M) for M in stack]),
    definite=lambda stack: np.array([_definite(M) for M in stack]),
    batch=2**10,
)
ARB = replace(RATIONALS, of=_entry_by_entry(arb))

Rule = Callable[[Arithmetic, Indices], Mask]


class Prover:
    """Runs rules and counts the inequalities. With `exact`, doubles take no part."""

    def __init__(self, *, exact: bool) -> None:
        self.arithmetics = (ARB, RATIONALS) if exact else (DOUBLES, LONG, SHARP_LONG, ARB, RATIONALS)
        self.inequalities = 0
        self.in_flint = 0

    def prove(self, rule: Rule, items: Column, sizes: int | Indices, complaint: str) -> None:
        """Prove `rule` for all `items`, or complain of the first that fails. Each works on `sizes` numbers."""
        for item in self._failures(rule, np.full(len(items), sizes)):
            raise Invalid(f"{items.name(item)}: {complaint}")

    def proves_all(self, rule: Rule, sizes: Indices) -> bool:
        return next(self._failures(rule, sizes), None) is None

    def proves_any(self, rule: Rule, sizes: Indices) -> bool:
        """Whether `rule` is proved for at least one item."""
        items = np.argsort(-sizes, kind="stable")
        for a in self.arithmetics:
            left_open = [items[:0]]
            for batch in _batches(items, sizes, a.batch):
                if rule(a, batch).any():
                    return True
                left_open.append(
                    batch[rule(replace(LENIENT, take=a.take), batch)] if a in (LONG, SHARP_LONG) else batch
                )
            items = np.concatenate(left_open)
        return False

    def _failures(self, rule: Rule, sizes: Indices) -> Iterator[int]:
        def left_open(items: Indices, a: Arithmetic, *finer: Arithmetic) -> Iterator[int]:
            for batch in _batches(items, sizes, a.batch):
                self.in_flint += len(batch) if a is ARB else 0
                rest = batch[~rule(a, batch)]
                if a in (LONG, SHARP_LONG) and len(rest):
                    yield from rest[~rule(replace(LENIENT, take=a.take), rest)]
                yield from left_open(rest, *finer) if finer else rest

        self.inequalities += len(sizes)
        return left_open(np.argsort(-sizes, kind="stable"), *self.arithmetics)


def _batches(items: Indices, sizes: Indices, batch: int) -> Iterator[Indices]:
    """Items come largest first, so a batch padded to the size of its first item stays within `batch`."""
    while len(items):
        require_seconds()
        count = max(1, batch // int(sizes[items[0]]))
        yield items[:count]
        items = items[count:]
