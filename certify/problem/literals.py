"""Numbers, and matrices in MATLAB's notation, read from text. Nothing is evaluated."""

import re

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import shown
from certify.problem.limits import MAX_ENTRIES, require_within
from certify.problem.system import Array

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?|nan|inf(?:inity)?)")
_BRACKETED = re.compile(r"\[([^\[\]]*+)\](\.?')?\s*+;?")


def parse_number(word: str) -> float | None:
    """The decimal number that `word` spells, or ``None``. NaN and Inf count, to be refused by name later."""
    word = word.replace("−", "-").lower()
    return float(word.replace("d", "e")) if _NUMBER.fullmatch(word) else None


def parse_matrix(name: str, text: str) -> Array:
    """The matrix that MATLAB would make of `text`, such as ``[-1 0.5; 0 -2]``. One entry gives a scalar."""
    text = text.strip()
    bracketed = _BRACKETED.fullmatch(text)
    body = re.sub(r"%[^\n]*+|\.\.\.[^\n]*+\n", " ", bracketed[1] if bracketed else text)
    require_within(len(body.replace(",", " ").replace(";", " ").split(None, MAX_ENTRIES)), MAX_ENTRIES, "entries")
    if re.search(r",\s*+,", body):
        raise InputError(f"{name} has two commas with no entry between them.")
    rows = [_entries(name, line[0]) for line in re.finditer(r"[^;\n\s,][^;\n]*+", body)]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{name} has rows of unequal length: row 1 has {len(rows[0])}, row {number} has {len(row)}."
            )
    matrix = np.array(rows, dtype=float)
    if matrix.size == 1:
        return matrix.reshape(())
    if not bracketed:
        raise InputError(f'{name} is the text {shown(text)}. Write a number as 1.5, or a matrix as "[1 2; 3 4]".')
    return matrix.T if bracketed[2] else matrix


def _entries(name: str, row: str) -> list[float]:
    entries = []
    for word in row.replace(",", " ").split():
        number = parse_number(word)
        if number is None:
            kind = "is complex" if re.search(r"[0-9.][ij]$", word) else "is not a number"
            raise InputError(
                f"{name} has the entry {shown(word)}, which {kind}. Only real numbers are read, "
                'as in "[-1 0.5; 0 -2]"; expressions are not evaluated.'
            )
        entries.append(number)
    return entries
