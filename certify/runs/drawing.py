"""How ``plot()`` reaches the drawing code, which lies above the results that it draws.

A result calls `draw`. The package's ``__init__`` registers the function that loads the drawing code, so no result
imports it, and matplotlib is loaded only for the first plot.
"""

from collections.abc import Callable
from typing import Any

_PAINTERS: dict[str, Callable[..., Any]] = {}


def register(**painters: Callable[..., Any]) -> None:
    """Name the function that draws each kind of picture."""
    _PAINTERS.update(painters)


def draw(kind: str, *arguments: Any) -> Any:
    """A picture of this kind, from the function that was registered for it."""
    return _PAINTERS[kind](*arguments)
