"""Strict reading of a certificate's JSON. Every complaint names its place, such as ``upper.proofs[3][1]``."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from certify.proof.array_types import Array, Indices, Mask
from certify.proof.phrases import shown

# Names the entry at a position of a flat list. It is called only to complain.
Namer = Callable[[int], str]


class Invalid(Exception):
    """A certificate does not prove its claim. The verdict gives this as its reason."""


@dataclass(frozen=True)
class Field:
    """An untrusted JSON value and its place in the certificate."""

    value: Any
    place: str = ""

    def require(self, holds: Any, complaint: str) -> None:
        if not holds:
            raise Invalid(f"{self.place or 'the certificate'}: {complaint}")

    def has(self, key: str) -> bool:
        self.require(isinstance(self.value, dict), "must be an object")
        return key in self.value

    def __getitem__(self, key: str) -> "Field":
        self.require(self.has(key), f'"{key}" is missing')
        return Field(self.value[key], f"{self.place}.{key}".lstrip("."))

    def get(self, key: str, default: Any) -> "Field":
        """An optional key."""
        return self[key] if self.has(key) else Field(default)

    def only(self, *keys: str) -> "Field":
        """This object, which may have no other keys: no unchecked number sits beside the checked ones."""
        self.require(isinstance(self.value, dict), "must be an object")
        for key in self.value:
            if key not in keys:
                self.require(False, f"has the unknown key {shown(key)}")
        return self

    def column(self) -> "Column":
        return Column([self.value], lambda _: self.place)

    def entries(self, count: int | None = None) -> "Column":
        return self.column().entries(count)

    def items(self, count: int | None = None) -> list["Field"]:
        return [Field(value, f"{self.place}[{k}]") for k, value in enumerate(self.entries(count).values)]

    def flag(self, key: str) -> bool:
        """An optional key that is true or false."""
        flag = self.get(key, False)
        flag.require(isinstance(flag.value, bool), "must be true or false")
        return bool(flag.value)

    def text(self) -> str:
        self.require(isinstance(self.value, str), "must be text")
        return str(self.value)

    def number(self, least: float = -math.inf) -> float:
        return float(self.array(least=least))

    def level(self) -> float:
        """A number that is not negative, or null for infinity."""
        return math.inf if self.value is None else self.number(least=0)

    def whole(self, least: int = 0, below: int = 2**53) -> int:
        return int(self.column().wholes(least, below)[0])

    def indices(self, below: int, count: int | None = None, least: int = 0) -> Indices:
        return self.entries(count).wholes(least, below)

    def array(self, *shape: int | None, least: float = -math.inf) -> Array:
        """Nested lists of finite doubles. An axis given as ``None`` may have any one length but zero."""
        column, sizes = self.column(), []
        for size in shape:
            sizes.append(int(column.lengths()[0]) if size is None else size)
            self.require(sizes[-1] > 0 or size == 0, "must not be empty")
            column = column.entries(sizes[-1])
        return column.numbers(least).reshape(sizes)

    def symmetric(self, *shape: int | None) -> Array:
        """A matrix, or a stack of them, that is exactly symmetric."""
        P = self.array(*shape)
        self.require(P.shape[-1] == P.shape[-2], "must be square")
        for where in np.argwhere(P.mT != P)[:1]:
            raise Invalid(self.place + "".join(f"[{k}]" for k in where) + ": breaks the matrix's symmetry")
        return P


@dataclass(frozen=True)
class Column:
    """Many untrusted values that should be alike, read together for speed."""

    values: Sequence[Any]
    name: Namer

    def __len__(self) -> int:
        return len(self.values)

    def require(self, holds: Any, complaint: str) -> None:
        """Complain about the first value whose entry of `holds` is false."""
        if not np.all(holds):
            raise Invalid(f"{self.name(int(np.argmin(holds)))}: {complaint}")

    def _types(self, allowed: tuple[type, ...], complaint: str) -> set[type]:
        found = set(map(type, self.values))
        if wrong := {kind for kind in found if kind is bool or not issubclass(kind, allowed)}:
            self.require([type(value) not in wrong for value in self.values], complaint)
        return found

    def lengths(self) -> Indices:
        self._types((list, tuple), "must be a list")
        return np.fromiter(map(len, self.values), np.int64, len(self))

    def entries(self, counts: int | Indices | None = None) -> "Column":
        """The entries of all these lists, end to end. The lists must have the lengths `counts`, if given."""
        lengths = self.lengths()
        if counts is not None and (wrong := np.flatnonzero(lengths != counts)).size:
            k, due = wrong[0], np.broadcast_to(counts, lengths.shape)
            raise Invalid(f"{self.name(k)}: must have {due[k]} entries, and has {lengths[k]}")

        def name(position: int) -> str:
            k = int(np.searchsorted(np.cumsum(lengths), position, side="right"))
            return f"{self.name(k)}[{position - lengths[:k].sum()}]"

        return Column(list(chain.from_iterable(self.values)), name)

    def having(self, key: str) -> Mask:
        self._types((dict,), "must be an object")
        return np.array([key in value for value in self.values], dtype=bool)

    def select(self, chosen: Indices) -> "Column":
        return Column([self.values[k] for k in chosen.tolist()], lambda k: self.name(chosen[k]))

    def member(self, key: str) -> "Column":
        self.require(self.having(key), f'"{key}" is missing')
        return Column([value[key] for value in self.values], lambda k: f"{self.name(k)}.{key}")

    def members(self, *keys: str) -> list["Column"]:
        """One column for each key, from objects that have no other keys."""
        columns = [self.member(key) for key in keys]
        self.require(
            np.fromiter(map(len, self.values), np.int64, len(self)) == len(keys), f"may have only {', '.join(keys)}"
        )
        return columns

    def numbers(self, least: float = -math.inf) -> Array:
        if any(issubclass(kind, int) for kind in self._types((float, int), "must be a number")):
            exact = [isinstance(x, float) or (x.bit_length() < 1024 and float(x) == x) for x in self.values]
            self.require(exact, "is an integer that no double equals")
        array = np.fromiter(self.values, np.float64, len(self))
        self.require(np.isfinite(array), "must be finite")
        self.require(array >= least, f"must be at least {least:g}")
        return array

    def wholes(self, least: int, below: int) -> Indices:
        self._types((int,), "must be a whole number")
        if self.values and not least <= min(self.values) <= max(self.values) < below:
            self.require([least <= k < below for k in self.values], f"must be from {least} to {below - 1}")
        return np.fromiter(self.values, np.int64, len(self))


class Combinations:
    """For each proof, some non-negative numbers and the indices of the matrices that they multiply."""

    def __init__(self, indices: Column, numbers: Column, matrix_count: int) -> None:
        self.counts = indices.lengths()
        indices.require(self.counts <= matrix_count, "has more entries than there are matrices")
        self.starts = np.cumsum(self.counts) - self.counts
        # A last term, zero times matrix 0, pads the shorter proofs of a batch.
        self.indices = np.append(indices.entries().wholes(0, matrix_count), 0)
        self.numbers = np.append(numbers.entries(self.counts).numbers(least=0), 0.0)

    def padded(self, k: Indices) -> tuple[Indices, Array]:
        """Indices of shape (proofs, terms) and numbers of shape (proofs, 1, terms)."""
        terms = np.arange(max(1, self.counts[k].max()))
        positions = np.where(terms < self.counts[k, None], self.starts[k, None] + terms, -1)
        return self.indices[positions], self.numbers[positions][:, None, :]
