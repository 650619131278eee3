"""The one place where files are opened, bounded and decoded, and where JSON and TOML are parsed."""

import codecs
import json
import locale
import os
import re
import tomllib
from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import inside, shown
from certify.problem.limits import MAX_ENTRIES, MAX_JSON_VALUES, MAX_NESTING, MIB, require_within

_POINTERS = {
    b"version https://git-lfs.": ("Git LFS", "git lfs pull"),
    b"/annex/objects/": ("git-annex", "git annex get"),
}

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# Bytes that are not UTF-8 decode to the surrogates U+DC80 to U+DCFF. In the double-byte code pages of East
# Asia, a character's second byte may be a backslash.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_OTHER_SCRIPT = re.compile(r'[\udc80-\udcff](?:[^\0-\x7f]{3}|\\[^"\\nt])|(?:[\udc81-\udc83].){3}')
_NOT_ASCII = re.compile(r"(?:[^\0-\x7f]\\?)++")

# Closing quotes are optional and repeats possessive, so that matching takes linear time on any text.
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_TOML_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|\'\'\'(?:[^']++|'(?!''))*+'{0,5}'''
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_DEEP_DOTTED_KEY = re.compile(rf"\.(?:[\w \t-]++\.){{{MAX_NESTING}}}")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_BRACKET_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


def read_bytes(path: str | PathLike[str], limit: int) -> bytes:
    """The content of a file or a pipe of at most `limit` bytes."""
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size  # zero for a pipe
            data = stream.read(size or limit + 1) if size <= limit else b""
    except FileNotFoundError as error:
        raise InputError("no such file.", place=path) from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)}).", place=path) from error
    if max(size, len(data)) > limit:
        raise InputError(f"too large: the limit for this kind of file is {limit / MIB:g} MiB.", place=path)
    for start, (tool, command) in _POINTERS.items():
        if data.removeprefix(codecs.BOM_UTF8).startswith(start):
            raise InputError(
                f"this is a {tool} pointer, which stands in for a file that was not downloaded. "
                f"Run `{command}` in its repository, or download the file itself.",
                place=path,
            )
    return data


def read_json(path: str | PathLike[str], limit: int) -> Any:
    """The content of a JSON file of at most `limit` bytes. NaN is left for the caller to refuse by name."""
    data = read_bytes(path, limit)
    with inside(path):
        return parse_json(decode(data), MAX_JSON_VALUES)


def decode(data: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError("this is damaged UTF-16 text, or not text. Save it as UTF-8.") from error
        text = _from_code_page(data)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is binary data, not text.")
    if not text or text.isspace():
        raise InputError("the file is empty.")
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    return _without_fence(text)


def _without_fence(text: str) -> str:
    """Text copied with the Markdown fence around it. The lines keep their numbers."""
    opening, closed = re.match(r"```\w*+(?=\n)", text), text.rstrip()
    return closed[opening.end() : -3] if opening and closed.endswith("\n```") else text


def _from_code_page(data: bytes) -> str:
    """Code pages agree on ASCII, which is all that keys and numbers use, so only a description is at stake.

    The system's own code page comes first. Failing that, bytes that stand among ASCII letters are read as
    Western accents. Whole words of them are some other script, and become "�" rather than a guess.
    """
    with suppress(UnicodeDecodeError, LookupError):
        return data.decode(locale.getencoding())
    text = data.decode("utf-8", "surrogateescape")
    if _OTHER_SCRIPT.search(text):
        return _NOT_ASCII.sub("\ufffd", text.lstrip("\ufeff"))
    return text.translate(_WESTERN)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:256]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:  # Without a mark, UTF-16 shows as a zero in every other byte.
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def parse_json(text: str, most_values: int) -> Any:
    """Parse JSON, refusing deep nesting, repeated keys and more than `most_values` values."""
    _require_modest(_JSON_STRING.sub("s", text), most_values)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        near = shown(text[max(0, error.pos - 20) : error.pos + 20])
        raise InputError(
            f"not valid JSON: {error.msg} (line {error.lineno}, column {error.colno}), near {near}."
        ) from error
    except ValueError as error:
        raise InputError("not valid JSON: an integer has too many digits.") from error


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, refusing deep nesting and more values than a problem may have."""
    skeleton = _TOML_STRING_OR_COMMENT.sub("s", text)
    _require_modest(skeleton, 2 * MAX_ENTRIES)
    if _DEEP_DOTTED_KEY.search(skeleton):
        raise InputError(f"a key is nested too deeply: the limit is {MAX_NESTING} levels.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_faulty_line(text, str(error))}") from error
    except ValueError as error:
        raise InputError("not valid TOML: an integer has too many digits.") from error


def _faulty_line(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    if not found:
        return "."
    line = text.split("\n")[int(found[1]) - 1].strip()
    if re.search(r"\[[^\"']*(;|\d\s+-?\d)", line):
        return f', in {shown(line)}. Put a matrix in MATLAB notation in quotes: A = "[-1 0.5; 0 -2]".'
    return f", in {shown(line)}."


def _require_modest(skeleton: str, most_values: int) -> None:
    """Bound the depth and the size of a document from its punctuation, before a parser builds it."""
    brackets = skeleton.encode("ascii", "ignore").translate(_BRACKET_STEPS, _NOT_BRACKETS)
    steps, depth = np.frombuffer(brackets, np.int8), 0
    for start in range(0, len(steps), MIB):
        depths = depth + np.cumsum(steps[start : start + MIB])
        if depths.max() > MAX_NESTING:
            raise InputError(f"lists are nested too deeply: the limit is {MAX_NESTING} levels.")
        depth = depths[-1]
    require_within(skeleton.count(",") + len(steps) // 2, most_values, "values")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {shown(key)} appears twice in one object. Remove one of them.")
        table[key] = value
    return table
