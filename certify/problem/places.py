"""Saying where in the input an error lies."""

from collections.abc import Iterator
from contextlib import contextmanager

from certify.errors import InputError


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put `place` (a file, a mode, a line) in front of the message of any `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
