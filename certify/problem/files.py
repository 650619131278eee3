"""Writing files: whole or not at all, never over an input, and with users' text as text."""

import csv
import io
import json
import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from certify.errors import InputError, OutputError

Cell = str | int | float | bool | None

FOLDER = Path("reports")  # where a file goes if the user has named none
# At four bytes a character, this leaves room for our endings in a file name of 255 bytes.
_LONGEST_STEM = 50
# Where a spreadsheet may take a cell to begin (some locales split at semicolons), before a character that starts a
# formula there.
_FORMULA_START = re.compile(r"""(?:^|(?<=;))(?=[ "\u00a0\u3000]*+[=+\-@＝＋－＠])""")
# Tabs, and whatever ends a line.
_BREAKS = re.compile(r"[\t-\r\x85\u2028\u2029]")
# Other control characters, stray bytes of file names, and overrides of the direction of writing.
_CONTROLS = re.compile(r"[\0-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
# Endings that promise a format. Any other, or none, promises nothing.
_FORMATS = """bz2 csv doc docx eps fig gif gz h5 hdf5 htm html ipynb jld2 jpeg jpg json m mat md mlx nc npy npz ods
parquet pdf pickle pkl png py rdata rds slx svg tar tex tif tiff toml tsv xls xlsx xml xz yaml yml zip"""


def checked_ending(path: str | PathLike[str], endings: Sequence[str]) -> str:
    """Which of `endings` to write at `path`: its own, or the first if it names no format. Others are refused."""
    ending = Path(path).suffix.lower()
    if ending not in endings and ending[1:] in _FORMATS.split():
        raise InputError(f"{path}: this cannot be written as a {ending} file. End the name in {' or '.join(endings)}.")
    return ending if ending in endings else endings[0]


def check_destinations(outputs: dict[str, Path | None], inputs: Iterable[str | PathLike[str] | None] = ()) -> None:
    """Before a long run, refuse any of `outputs`, by option, that cannot be written, is an input, or is named twice."""
    taken = {_identity(path): "an input of this command" for path in inputs if path and os.path.exists(path)}
    for option, path in outputs.items():
        if path is None:
            continue
        if role := taken.get(_identity(path)):
            raise InputError(f"{option} {path}: that file is {role}. Name another one.")
        try:
            _try_writing(path)
        except OSError as error:
            raise InputError(f"{option} {path}: cannot be written ({error.strerror}). Name another path.") from error
        taken[_identity(path)] = f"already named by {option}"


def _identity(path: str | PathLike[str]) -> object:
    """What is the same for all the names of a file."""
    try:
        found = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


def _try_writing(path: Path) -> None:
    """Try what writing `path` will need, and leave nothing behind."""
    if path.is_dir():
        raise IsADirectoryError(0, "it is a folder, and a file name is needed")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(0, "the file is read-only")
    if not (path.is_char_device() or path.is_fifo()):
        folder = next(parent for parent in Path(os.path.realpath(path)).parents if parent.exists())
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"0")


def safe_stem(name: str) -> str:
    """A user's name for something as a file's name: no folders, no leading dot or dash, not too long."""
    return re.sub(r"[^\w-]+", "_", name)[:_LONGEST_STEM].strip("_-") or "problem"


def free_name(path: Path, word: str = "partial") -> Path:
    """`path` with `word` and the first number that no file has yet."""
    paths = (path.with_stem(f"{path.stem}-{word}-{number}") for number in count(1))
    return next(each for each in paths if not os.path.lexists(each))


def write_atomically(path: str | PathLike[str], content: str | bytes) -> Path:
    """Replace the file at `path` in one step, so that a kill or a full disk leaves the old one intact."""
    path = Path(path)
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    try:
        if path.is_char_device() or path.is_fifo():
            path.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written ({error.strerror or error}). Any earlier file is unchanged. "
            "Free some space or name another path."
        ) from error
    return path


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.parent / f".certify-{secrets.token_hex(6)}.tmp"
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode & 0o777)
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_json(path: str | PathLike[str], data: Any) -> Path:
    """Write strict JSON. Every float reads back as exactly the same number."""
    return write_atomically(path, json_text(data) + "\n")


def json_text(data: Any) -> str:
    """Strict and compact JSON, in ASCII."""
    return json.dumps(data, allow_nan=False, separators=(",", ":"))


def write_csv(path: str | PathLike[str], columns: Sequence[str], rows: Iterable[Iterable[Cell]]) -> Path:
    """Write a table. Numbers keep all their digits, and text is written as `csv_text`."""
    stream = io.StringIO()
    csv.writer(stream).writerows(map(_field, row) for row in (columns, *rows))
    return write_atomically(path, stream.getvalue())


def csv_text(text: str) -> str:
    """`text` on one line, with a mark for each control character and an apostrophe where a formula could start."""
    return _FORMULA_START.sub("'", _CONTROLS.sub("\ufffd", _BREAKS.sub(" ", text)))


def _field(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return csv_text(cell)
    return str(cell).lower() if isinstance(cell, bool) else cell
