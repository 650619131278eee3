"""Writing to standard output and standard error, whatever their encoding and whoever still listens."""

import os
import sys
import unicodedata
from contextlib import suppress
from typing import TextIO

from certify.errors import OutputError

# Controls, direction overrides, stray bytes of file names, and line and paragraph separators.
UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
SPELLINGS = {
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "×": "x",
    "·": "*",
    "½": "1/2",
    "²": "^2",
    "⁰": "0",
    "∞": "inf",
    "√": "sqrt",
    "∇": "grad ",
    "∫": "integral of ",
    "‖": "|",
    "…": "...",
    "→": "->",
    "\N{COMBINING MACRON}": "bar",
    "λ": "lambda",
}


def printable(text: str, stream: TextIO | None) -> str:
    """`text` without anything that a terminal would obey, in characters that `stream` can encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return "".join(_character(character, encoding) for character in text)


def _character(character: str, encoding: str) -> str:
    if character == "\n":
        return character
    if unicodedata.category(character) not in UNPRINTABLE:
        with suppress(UnicodeEncodeError):
            character.encode(encoding)
            return character
    if character in SPELLINGS:
        return SPELLINGS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", name]:
            return name.title() if size == "CAPITAL" else name.lower()
    return character.encode("unicode_escape").decode("ascii")


def print_text(text: str) -> None:
    """Write to standard output. A reader that has left, as ``head`` does, is no error."""
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        return
    except OSError as error:
        raise OutputError(f"Standard output cannot be written ({error.strerror}).") from error


def complain(message: str) -> None:
    """Write a line to standard error, if that is possible."""
    with suppress(OSError):
        _write(sys.stderr, printable(message, sys.stderr) + "\n")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python flushes again when it exits, and would report the failure with a status of its own.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
