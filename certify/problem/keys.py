"""The keys of a problem, and how other spellings of them are read or refused."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from certify.errors import InputError
from certify.problem.arguments import shown
from certify.problem.matrices import real_array
from certify.problem.switching import SWITCHING_KEYS
from certify.problem.workspace_keys import SIGNAL_NAMES
from certify.proof.versions import FORMAT

PROBLEM_KEYS = (
    *("name", "description", "gamma", *SWITCHING_KEYS),
    *("state_names", "mode_names", *SIGNAL_NAMES, "modes", "version"),
)
VERSION = 1
MODE_KEYS = ("A", "E", "D", "C", "feedthrough", "sigma", "B", "Sigma", "l1", "l2", "c")

_ALSO_IN_A_MODE = ("name", "dt")
_NUMBERED = re.compile(r"(l[12](?=_)|[a-e]|sigma|feedthrough)_?([0-9]{1,9})", re.IGNORECASE)
# What other texts call our keys. These are suggested, never assumed.
_SYNONYMS = {
    **{"q": "D", "σ": "sigma", "γ": "gamma", "g": "gamma", "title": "name", "sys": "modes", "m": "E"},
    **{"ts": "dt", "sample_time": "dt", "dwell_time": "dwell", "graph": "edges", "states": "state_names"},
    **{"inputs": "input_names", "outputs": "output_names"},
    **{"p": "parameter", "rho": "parameter", "grid": "parameter", "max_rate": "rate", "rate_bound": "rate"},
}


def is_key(word: str) -> bool:
    """Whether `word` is a key of a problem in some letter case, or a numbered one such as ``A2``."""
    word = word.strip().lower()
    return word in map(str.lower, PROBLEM_KEYS + MODE_KEYS) or _NUMBERED.fullmatch(word) is not None


def mode_fields(table: Mapping[Any, Any]) -> dict[str, Any]:
    """The entries of one mode under our spelling of their keys. An entry of ``None`` is not given."""
    for key in table:
        if isinstance(key, str) and key.strip().lower() in set(PROBLEM_KEYS) - set(_ALSO_IN_A_MODE):
            raise InputError(
                f"{key} belongs to the problem, not to a mode. In TOML, move it above the first [[modes]]."
            )
    return _respelt(table, MODE_KEYS + _ALSO_IN_A_MODE)


def problem_fields(table: Mapping[Any, Any]) -> tuple[dict[str, Any], dict[int, dict[str, Any]]]:
    """The top-level entries under our spelling, and apart from them ``A1``, ``A2``, … by their number."""
    _check_version(table)
    plain: dict[Any, Any] = {}
    numbered: dict[int, dict[str, Any]] = {}
    for key, value in table.items():
        found = _NUMBERED.fullmatch(key.strip()) if isinstance(key, str) else None
        if not found:
            plain[key] = value
        elif found[1] in numbered.setdefault(int(found[2]), {}):
            raise InputError(f"{key} is given twice, in different spellings. Remove one.")
        else:
            numbered[int(found[2])][found[1]] = value
    return _respelt(plain, PROBLEM_KEYS + MODE_KEYS), numbered


def _check_version(table: Mapping[Any, Any]) -> None:
    """This comes first, because a later version may have keys that we do not know."""
    if isinstance(label := table.get("format"), str) and label == FORMAT:
        raise InputError(
            "this is a saved result, and a problem is needed here. A saved result goes to report, verify, eval or "
            "simulate."
        )
    for key, value in table.items():
        if str(key).strip().lower() == "version" and real_array("version", value).ravel().tolist() != [VERSION]:
            raise InputError(
                f"version is {shown(value)}, and this program reads version {VERSION} of the problem format. "
                "Upgrade maxplus-certify, or remove the key if it means something else."
            )


def _respelt(table: Mapping[Any, Any], known: Sequence[str]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    spellings: dict[str, str] = {}
    for key, value in table.items():
        ours = our_spelling(key, known)
        if ours in spellings:
            raise InputError(f"{ours} is given twice, as {spellings[ours]!r} and as {key!r}. Remove one.")
        spellings[ours] = key
        if value is not None:
            fields[ours] = value
    if spellings.get("D") == "d" and fields.keys() >= {"c", "D"} and "C" not in fields:
        _settle_lower_case(fields)
    return fields


def _settle_lower_case(fields: dict[str, Any]) -> None:
    """``a``, ``b``, ``c``, ``d`` are a state-space model, unless ``d`` can be a cost and ``c`` its constant terms."""
    c, d = real_array("c", fields["c"]), real_array("d", fields["D"])
    if c.size == 1 and not d.any():
        raise InputError("c beside d = 0 is ambiguous. Write C for the output matrix, or D for the cost.")
    n = (real_array("a", fields.get("A", 0)).shape or (1,))[-1]
    may_be_cost = d.any() and (d.shape[-2:] == (n, n) or n == 1) and c.size == max(c.shape, default=1)
    if c.size > 1 and not may_be_cost:
        fields["C"] = fields.pop("c")


def our_spelling(key: object, known: Sequence[str]) -> str:
    """The one of the `known` keys that `key` spells, in any letter case that leaves no doubt."""
    word = key.strip() if isinstance(key, str) else ""
    if word in known:
        return word
    matches = [ours for ours in known if ours.lower() == word.lower()]
    if len(matches) > 1:
        raise InputError(
            f"the key {key!r} is ambiguous. Write sigma for the disturbance's input matrix, "
            "or Sigma for sigma sigma'/γ²."
        )
    if matches:
        return matches[0]
    nearest = _SYNONYMS.get(word.lower()) or nearest_word(word, known)
    hint = f" Did you mean {nearest!r}?" if nearest in known else ""
    raise InputError(f"unknown key {shown(key)}.{hint} The keys here are {', '.join(known)}.")


def nearest_word(word: str, known: Sequence[str]) -> str | None:
    """The known word that `word` is most likely a slip for, if any is near."""
    word = word[:100]
    close = get_close_matches(word, known, 1) or get_close_matches(word.lower(), known, 1)
    return close[0] if close else None
