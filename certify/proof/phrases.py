"""Numbers as text. A bound that is printed with fewer digits is rounded so that the claim stays true."""

import math
import reprlib
import sys
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def _rounded(value: float, digits: int, rounding: str) -> str:
    if not math.isfinite(value):
        return str(value)
    return f"{float(Context(prec=digits, rounding=rounding).plus(Decimal(repr(float(value))))):.{digits}g}"


def up(value: float, digits: int = 6) -> str:
    """An upper bound as text, rounded up."""
    return _rounded(value, digits, ROUND_CEILING)


def down(value: float, digits: int = 6) -> str:
    """A lower bound as text, rounded down."""
    return _rounded(value, digits, ROUND_FLOOR)


def shown(value: object) -> str:
    """A user's value for a message: short, and free of control characters."""
    brief = reprlib.Repr()
    brief.maxstring = 60
    numpy = sys.modules.get("numpy")  # Importing it would slow down `certify --help`.
    try:
        return brief.repr(value.item() if numpy and isinstance(value, numpy.generic) else value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge integer"


def counted(number: int, one: str, many: str = "") -> str:
    """A number with its noun, such as "2 modes". The plural is `many`, or else adds an s."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"
