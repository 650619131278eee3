"""Checks on arguments, each of which returns a plain Python value, and the wording of a complaint about any input."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real

import numpy as np

from certify.errors import CertifyError, InputError, InputWarning
from certify.proof.arithmetic.assumptions import broken_assumption
from certify.proof.phrases import counted as counted
from certify.proof.phrases import shown as shown


def finite(name: str, value: object) -> float:
    """`value` as a finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            pass
    raise InputError(f"{name} must be a finite number, not {shown(value)}.")


def positive(name: str, value: object) -> float:
    """`value` as a finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def non_negative(name: str, value: object) -> float:
    """`value` as a finite number, zero or above."""
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} must be zero or positive, not {number:g}.")
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    """`value` as an integer of at least `least`. A float such as ``1e4`` will do."""
    number = finite(name, value)
    if not number.is_integer() or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {shown(value)}.")
    return int(value) if isinstance(value, Integral) else int(number)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {shown(value)}.")
    return value


def require_ieee_arithmetic() -> None:
    """Refuse to work in a process whose floating point is not what every proof assumes."""
    if fault := broken_assumption():
        raise CertifyError(f"nothing can be proved in this process, since {fault}.")


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put `place` (a file, a mode, a line) in front of the message of any `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), place=place) from error.__cause__


def announce(place: object, notices: Iterable[str]) -> None:
    """Issue each notice as an `InputWarning`, from the line of the user's program that called the library."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("certify."):
        frame, level = frame.f_back, level + 1
    for notice in notices:
        warnings.warn(f"{place}: {notice}", InputWarning, stacklevel=level)
