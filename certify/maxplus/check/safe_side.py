"""Moving a computed number to the side on which an exact test passes.

The search runs over a grid of doubles, numbered in order. It steps away from the guess in doubling strides until the
test changes its answer, and then bisects. So the result does not depend on who proposed the guess.
"""

import math
import struct
from collections.abc import Callable
from enum import IntEnum

from flint import arb, fmpq

from certify.numerics.lmi.pencils import NoAnswer

# Answers are doubles with this many of their last bits zero: a relative spacing of 1.5e-8 at most.
DROPPED_BITS = 26
# A search gives up at this magnitude.
LARGEST = 1e300
# Formulas are evaluated in balls of this many bits.
BITS = 53

Test = Callable[[float], bool]


class Safe(IntEnum):
    """The direction in which a constant stays true."""

    UP = 1
    DOWN = -1


def safe_side(guess: float, holds: Test, safe: Safe) -> float:
    """A number that passes a monotone test: the next after a good `guess`, or else the last. Raises `NoAnswer`."""
    first = neighbour(guess, safe) if guess else 0.0
    return first if holds(first) else edge(guess, holds, safe)


def edge(guess: float, holds: Test, safe: Safe) -> float:
    """The last number that passes a monotone test. A poor guess costs time, and no accuracy."""
    good = _stride_until(_position(guess), holds, safe)
    bad = _stride_until(good - safe, lambda value: not holds(value), -safe)
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(_value(middle)) else (good, middle)
    return _value(good)


def neighbour(value: float, direction: Safe) -> float:
    """The next number that a search would try. Beyond an `edge`, it fails the test."""
    return _value(_position(value) + direction)


def above(number: arb | fmpq) -> float:
    """A double that is not less than `number`."""
    ball = arb(number)
    value = float(ball.upper())
    return value if ball <= value else math.nextafter(value, math.inf)


def below(number: arb | fmpq) -> float:
    """A double that is not greater than `number`."""
    return 0.0 - above(-number)


def _stride_until(position: int, holds: Test, direction: int) -> int:
    last = _position(LARGEST)
    while not holds(_value(position)):
        if position * direction >= last * abs(direction):
            raise NoAnswer("no value near the solver's passes the exact check")
        position = min(max(position + direction, -last), last)
        direction *= 2
    return position


def _position(value: float) -> int:
    if not abs(value) <= LARGEST:
        raise NoAnswer("a constant is beyond the range of floating point")
    (bits,) = struct.unpack("q", struct.pack("d", abs(value)))
    return int(math.copysign((bits + (1 << DROPPED_BITS - 1)) >> DROPPED_BITS, value))


def _value(position: int) -> float:
    (size,) = struct.unpack("d", struct.pack("q", abs(position) << DROPPED_BITS))
    return math.copysign(size, position)
