"""What all results share: a JSON summary, tables for people, and progress while they are made."""

import gc
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from certify.problem.files import Cell as Cell
from certify.problem.files import checked_ending, write_csv, write_json
from certify.proof.phrases import down as down
from certify.proof.phrases import up as up
from certify.runs.array_packing import with_arrays_packed
from certify.runs.drawing import draw
from certify.runs.workspace import write_workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Status(IntEnum):
    """How a verb ended. The command line exits with this number."""

    DONE = 0
    NO = 1
    BAD_INPUT = 2
    UNDECIDED = 3


@dataclass(frozen=True)
class Progress:
    """A running job's state: what it is doing, and the fraction done where that is known.

    A `lasting` message is worth a line of its own, however soon other news follows.
    """

    message: str
    fraction: float | None = None
    lasting: bool = False


OnProgress = Callable[[Progress], None]
Column = tuple[str, Sequence[Cell]]


@dataclass(frozen=True)
class Table:
    """Rows of plain text and numbers. Whoever renders a table escapes its text."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


def strict(data: Any) -> Any:
    """`data` as plain JSON data: arrays become lists, and what is infinite or not a number becomes ``None``."""
    return json.loads(json.dumps(data, default=lambda array: array.tolist()), parse_constant=lambda _: None)


def format_cell(cell: Cell) -> str:
    """A cell as text. Numbers round to nearest, so pass a bound through `up` or `down` first."""
    if cell is None:
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return f"{cell:.6g}" if isinstance(cell, float) else str(cell)


def up_or_none(value: float | None, digits: int = 6) -> str | None:
    return None if value is None else up(value, digits)


def finite_or_none(value: float) -> float | None:
    return value if value < math.inf else None


def relative_gap(lower: float, upper: float | None) -> float:
    """``upper/lower − 1``, rounded up. It is 0 if both ends are, and infinite if one is missing."""
    if upper == 0:
        return 0.0
    if upper is None or upper == math.inf or lower <= 0:
        return math.inf
    ratio = math.nextafter(upper / lower, math.inf)
    return ratio - 1 if ratio < 2**53 else ratio


@contextmanager
def collector_paused() -> Iterator[None]:
    """A certificate is millions of lists and no cycle. Searching them for cycles would double the time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


class Plottable:
    """What can draw itself."""

    def plot(self) -> "Figure":
        """Draw the figures that a report would show, side by side under the headline.

        A gain shows each mode's frequency response under its bracket, and the worst switching, disturbance and
        output. An enclosure or a solution shows the bounds on V, its level sets and the worst case. Stability shows
        the worst cycle and the invariant set. Any other result draws a summary.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure, which ``savefig`` writes and ``pyplot.show`` displays.

        Examples
        --------
        >>> import certify
        >>> certify.gain("scalar").plot().axes[0].get_xlabel()
        'angular frequency'
        """
        return draw("result", self)


class Result(Plottable, ABC):
    """The immutable answer of a verb.

    Attributes
    ----------
    headline : str
        The verdict in plain words.
    status : int
        The command's exit status: 0 done, 1 a definite no, 2 bad input, 3 undecided or cut short.
    notices : tuple of str
        What was mended, assumed or passed over when the problem was read.

    Examples
    --------
    >>> import certify
    >>> result = certify.gain("scalar")
    >>> int(result.status), result.to_dict()["verdict"]
    (0, 'certified')
    """

    @property
    @abstractmethod
    def status(self) -> Status:
        """Whether the verb did as asked, found a definite no, or could not decide."""

    @property
    @abstractmethod
    def headline(self) -> str:
        """The verdict in plain words."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The summary that ``--json`` prints. What does not exist, or is infinite, is ``None``."""

    @abstractmethod
    def tables(self) -> list[Table]:
        """The details, for a terminal, a notebook or a report."""

    def _attributes(self, names: str, **others: Any) -> dict[str, Any]:
        """The attributes with these `names`, and `others`, as JSON data."""
        return dict(strict({name: getattr(self, name) for name in names.split()} | others))

    @property
    def notices(self) -> tuple[str, ...]:
        """What was mended, assumed or passed over when the problem was read."""
        return tuple(getattr(getattr(self, "problem", None), "notices", ()))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {' '.join([self.headline, *self.notices])}>"

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[Cell]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(format_cell(c))}</{tag}>" for c in cells) + "</tr>"

        parts = [f"<p><strong>{escape(self.headline)}</strong></p>"]
        parts += [f"<p>Note: {escape(notice)}</p>" for notice in self.notices]
        for table in self.tables():
            body = row("th", table.columns) + "".join(row("td", cells) for cells in table.rows)
            parts.append(f"<table><caption>{escape(table.title)}</caption>{body}</table>")
            if table.note:
                parts.append(f"<p>{escape(table.note)}</p>")
        return "\n".join(parts)


class ProvedResult(Result):
    """A result that can be saved as a certificate, for `certify.verify`."""

    ENDINGS = (".json", ".mat")

    @abstractmethod
    def certificate(self) -> dict[str, Any]:
        """The problem, the claim and its proof, as plain JSON data."""

    @collector_paused()
    def save(self, path: str | PathLike[str]) -> Path:
        """Write the certificate, whole or not at all.

        Parameters
        ----------
        path : str or path
            A ``.json`` file holds the certificate. A ``.mat`` file also has the figures and the matrices as
            MATLAB variables. An ending of any other format is refused.

        Returns
        -------
        pathlib.Path
        """
        ending, certificate = checked_ending(path, self.ENDINGS), self.certificate()
        if notes := reading_notes(self):
            certificate = certificate | {"notes": certificate.get("notes", {}) | notes}
        if ending == ".json":
            return write_json(path, with_arrays_packed(certificate))
        return write_workspace(path, self.to_dict() | {"notices": self.notices}, certificate)


def reading_notes(result: Result) -> dict[str, list[str]]:
    """What a saved result keeps beside its claim: the notices, and the names of the inputs and outputs."""
    problem = getattr(result, "problem", None)
    notes = {"notices": result.notices} | {key: getattr(problem, key, None) for key in ("input_names", "output_names")}
    return {key: list(texts) for key, texts in notes.items() if texts}


class SampledResult(Result):
    """A result with one row for each point or time."""

    ENDINGS = (".csv", ".json", ".mat")

    @abstractmethod
    def columns(self) -> list[Column]:
        """Each column of the CSV file, with its heading."""

    def save(self, path: str | PathLike[str]) -> Path:
        """Write every row, whole or not at all, with modes counted from 1.

        Parameters
        ----------
        path : str or path
            A ``.csv`` file, or `to_dict` as a ``.json`` or ``.mat`` file. An ending of any other format is refused.

        Returns
        -------
        pathlib.Path
        """
        ending = checked_ending(path, self.ENDINGS)
        if ending == ".csv":
            headings, columns = zip(*self.columns(), strict=True)
            return write_csv(path, headings, zip(*columns, strict=True))
        write = write_json if ending == ".json" else write_workspace
        return write(path, self.to_dict() | {"notices": self.notices})
