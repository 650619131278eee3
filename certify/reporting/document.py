"""What a report says, apart from how it looks.

Every string here is plain text, unless it is `Prose`. Each renderer escapes it, so a user's words stay
words in every format.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes

from certify.runs.results import Cell, Status, Table, format_cell

# Control characters, halves of surrogate pairs, and overrides of the direction of writing.
_STEERING = re.compile(r"[\0-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
# A cell that is a number, perhaps with a sign or a relation before it and a percent sign after it.
_NUMBER = re.compile(r"[<>≤≥≈+−-]?\s*(\d[\d,]*\.?\d*(e[+−-]?\d+)?|inf|∞)\s*%?")


class Prose(str):
    """Our own words, with LaTeX between dollar signs. Joined to any other text it is a plain string again."""

    def set_with(self, text: Callable[[str], str], maths: Callable[[str], str]) -> str:
        """Each stretch of words through `text`, and each formula through `maths`."""
        return "".join(
            maths(part) if k % 2 else re.sub(r"\S(.*\S)?", lambda words: text(words[0]), part)
            for k, part in enumerate(self.split("$"))
        )

    @property
    def stand_in(self) -> str:
        """A text about as long as this is when typeset, for laying out a table."""
        return re.sub(r"[$^_{}]", "", re.sub(r"\\[a-zA-Z]+", "x", self))


@dataclass(frozen=True)
class Formula:
    """Equations in LaTeX that needs no package, displayed side by side where they fit."""

    equations: Sequence[str]

    @property
    def latex(self) -> str:
        return r" \qquad ".join(self.equations)


@dataclass(frozen=True)
class Heading:
    """The title of what follows inside a section, such as a theorem."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of statements under a short heading."""

    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    """Lines to be copied exactly, such as a command."""

    text: str


@dataclass(frozen=True)
class Figure:
    """A plot, which `draw` puts on the axes it is given. `name` is ours, and safe in a file's name.

    Each function of `below` draws a further panel, with the same horizontal axis.
    """

    name: str
    caption: str
    draw: Callable[[Axes], object]
    wide: bool = False
    below: Sequence[Callable[[Axes], object]] = ()


# A string is a paragraph.
Block = str | Heading | Formula | Bullets | Code | Table | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Fact:
    """A key figure, shown beside the verdict."""

    label: str
    value: str
    note: str


@dataclass(frozen=True)
class Document:
    """A `subtitle` that leads up to a verdict, then the sections that support it. `data` goes to JSON only."""

    title: str
    verdict: str
    status: Status
    sections: Sequence[Section]
    subtitle: str = ""
    facts: Sequence[Fact] = ()
    data: Mapping[str, Any] = field(default_factory=dict)

    def figures(self) -> list[Figure]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Figure)]


def one_line(cell: Cell) -> str:
    """A cell as a single line, with the characters that steer a display replaced by a visible mark."""
    return _STEERING.sub("\ufffd", " ".join(format_cell(cell).split()))


def numeric_columns(table: Table) -> list[bool]:
    """For each column, whether it holds numbers only, and so is best aligned to the right."""
    columns = zip(table.columns, *table.rows, strict=True)
    kinds = [{bool(_NUMBER.fullmatch(format_cell(c))) for c in cells if c not in (None, "")} for _, *cells in columns]
    return [kind == {True} for kind in kinds]
