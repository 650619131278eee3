"""``--use``: reading a workspace as the user says, and telling them what they could say when it is refused.

Each ``--use`` that a refusal shows has been tried on the file.
"""

import re
import shlex
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import counted, inside, shown
from certify.problem.entries import checked_contents, missing_parts
from certify.problem.keys import MODE_KEYS, PROBLEM_KEYS, SIGNAL_NAMES, our_spelling
from certify.problem.matrices import finite_array
from certify.problem.variable_choice import UnsettledError, Use, has_dynamics, problem_variables, with_packed_model
from certify.problem.variables import MOST_NAMED, Unreadable, Variables, first, models_in, printable, structs, walk

# A refusal shows at most this many ways to read the file.
MOST_SHOWN = 4
# To find them, it reads the variables in at most this many ways.
MOST_TRIED = 24

# How the notice starts that records the value of `use`.
READ_WITH = "The file was read with"

_OTHER_SPELLINGS = {"ts": "dt", "modes": "system"}
_NOT_MATRICES = ("gamma", "dt", "dwell", "delay")
# What sampled copies are often called: Ad, A_d, Ak, Az.
_SAMPLED = re.compile(r"_?([dkz]|dis\w*)", re.IGNORECASE)
_PERIOD = re.compile(r"h|T|(?i:t_?s|dt)")


def checked_use(use: Any) -> dict[str, Any]:
    """`use` under our spelling of the keys. Each value is the path of a variable, or else numbers in plain lists."""
    if use is None:
        return {}
    if not isinstance(use, Mapping):
        raise InputError(f"use must be a dictionary such as {{'A': 'plant.A', 'dt': 0.1}}, not {shown(use)}.")
    checked: dict[str, Any] = {}
    with inside("--use"):
        for given, source in use.items():
            word = _OTHER_SPELLINGS.get(str(given).strip().lower(), given)
            key = our_spelling(word, ("system", *MODE_KEYS, *(key for key in PROBLEM_KEYS if key != "modes"), "delay"))
            if key in checked:
                raise InputError(f"{key} is given twice. Remove one.")
            is_path = isinstance(source, str) and not re.match(r"\s*[-+−.\d\[]", source)
            checked[key] = source.strip() if is_path else finite_array(key, source).tolist()
            if checked[key] == "" or (key == "system" and not is_path):
                raise InputError(f"{key} needs the name of a variable{'' if key == 'system' else ', or a number'}.")
        if checked.get("delay", 0) != 0:
            raise InputError("a delay is not supported. delay=0 says that the system has none.")
    return checked


def with_numbers(entries: Any, use: Use) -> Any:
    """The content of a TOML or JSON file, with the numbers of `use` in place of its own."""
    if not use or not isinstance(entries, dict):
        return entries
    for key, source in use.items():
        if isinstance(source, str) or key == "delay":
            raise InputError(f"{as_flags({key: source})}: only a .mat or .npz file has variables. Here give a number.")
    return {key: value for key, value in entries.items() if key not in use} | {
        key: source for key, source in use.items() if source != []
    }


def from_matlab(variables: Variables, use: Use) -> tuple[Variables, list[str]]:
    """The entries of the problem in a ``.mat`` file, and the notices."""
    return _WaysToRead(variables, is_matlab=True).read(use)


def from_numpy(variables: Variables, use: Use) -> tuple[Variables, list[str]]:
    """The entries of the problem in a ``.npz`` file, and the notices."""
    return _WaysToRead(variables, is_matlab=False).read(use)


class _WaysToRead:
    """The variables of one file, to be read with any value of `use`."""

    def __init__(self, variables: Variables, is_matlab: bool) -> None:
        self.variables, self.is_matlab = with_packed_model(variables), is_matlab

    def read(self, use: Use) -> tuple[Variables, list[str]]:
        try:
            entries, notices, is_whole = self._tried(use)
        except InputError as error:
            raise InputError(" ".join([str(error), *self._advice(use)])) from error.__cause__
        if not is_whole and (ways := self._ways(use, whole=True)):
            notices.append(f"For a gain or a value, an input or an output is missing. {_offered(ways)}")
        return entries, notices

    def _tried(self, use: Use) -> tuple[Variables, list[str], bool]:
        """The entries, the notices, and whether the problem has an input and a cost.

        Names of inputs and outputs that do not fit are stray variables, and are passed over.
        """
        try:
            return self._checked(use, signal_names=True)
        except UnsettledError:
            with suppress(InputError):
                return self._checked(use, signal_names=False)
            raise
        except InputError:
            if not any(re.search("(in|out)put_?name", path, re.IGNORECASE) for path, _ in walk(self.variables)):
                raise
        return self._checked(use, signal_names=False)

    def _checked(self, use: Use, signal_names: bool) -> tuple[Variables, list[str], bool]:
        entries, notices = problem_variables(self.variables, use, signal_names)
        for name, value in entries.items():  # MATLAB stacks on the last axis, so an n×M l1 has one column a mode.
            is_linear_term = name.lower() in ("l1", "l2") and isinstance(value, np.ndarray) and value.ndim == 2
            if self.is_matlab and is_linear_term:
                entries[name] = value.T
        if not (use or notices or any(name.lower() in SIGNAL_NAMES for name in entries)):
            return entries, notices, True  # Every variable is a key, so there is no other way to read them.
        try:
            modes = checked_contents(entries, None, [])["modes"]
        except InputError as error:  # A variable that was passed over may be the one that is missed.
            raise InputError(" ".join([str(error), *notices])) from error.__cause__
        return entries, notices, not missing_parts(modes)

    def _advice(self, use: Use) -> Iterator[str]:
        if candidates := _candidates(self.variables):
            more = f"; and {len(candidates) - MOST_NAMED} more" if len(candidates) > MOST_NAMED else ""
            yield f"The candidates are: {'; '.join(candidates[:MOST_NAMED])}{more}."
            ways = self._ways(use, whole=True) or self._ways(use, whole=False)
            yield _offered(ways) if ways else "Pick among them with --use KEY=NAME, as in --use A=NAME."

    def _ways(self, use: Use, whole: bool) -> list[Use]:
        """Other values of `use` that give a problem, with an input and a cost if it must be `whole`."""
        kept = {key: source for key, source in use.items() if key in _NOT_MATRICES and not isinstance(source, str)}
        guesses = [guess | kept for guess in islice(_guesses(self.variables), MOST_TRIED)]
        completions = [{**guess, **use} for guess in guesses if "A" in use and guess.get("A") == use["A"]]
        return self._readable(completions, whole) or self._readable([use, *guesses], whole)

    def _readable(self, guesses: Sequence[Use], whole: bool) -> list[Use]:
        """The guesses that give a problem, each extended by what settles its doubts."""
        waiting = deque(guesses)
        ways: list[Use] = []
        readings = []
        for _ in range(MOST_TRIED):
            if not waiting or len(ways) == MOST_SHOWN:
                break
            way = waiting.popleft()
            try:
                entries, _notices, is_whole = self._tried(way)
                reading = _reading(entries)
            except UnsettledError as error:
                waiting.extendleft({**way, **remedy} for remedy in reversed(error.remedies))
            except InputError:
                continue
            else:
                if (is_whole or not whole) and reading not in readings:
                    ways.append(way)
                    readings.append(reading)
        return ways


def _reading(entries: Variables) -> list[Any]:
    """The numbers of a problem, by which two ways to read a file are the same or differ."""
    contents = checked_contents(entries, None, [])
    matrices = [{key: np.asarray(M).tobytes() for key, M in mode.given().items()} for mode in contents["modes"]]
    return [matrices, *(contents.get(key) for key in ("dt", "dwell", "edges"))]


def _offered(ways: list[Use]) -> str:
    return f"{'This' if len(ways) == 1 else 'Each of these'} would read it: {'; or '.join(map(as_flags, ways))}"


def as_flags(use: Use) -> str:
    """`use` as it is typed in a shell."""

    def text(source: Any) -> str:
        return printable(source) if isinstance(source, str) else repr(source).removesuffix(".0")

    return " ".join(f"--use {shlex.quote(f'{key}={text(source)}')}" for key, source in use.items())


def _candidates(variables: Variables) -> list[str]:
    """Each variable or field that could be part of a problem, with its shape: models, then matrices, then numbers."""
    ranked = []
    for path, value in walk(variables):
        item, models = first(value), models_in(value)
        if isinstance(item, Unreadable) and item.kind:
            rank, words = 0, item.kind
        elif models:
            time = "continuous" if not item.dt else "discrete" if item.dt < 0 else f"Ts = {item.dt:g}"
            sizes = map(counted, (len(item.A), item.B.shape[1], len(item.C)), ("state", "input", "output"))
            rank, words = 0, ", ".join([item.kind, *sizes, time])
        elif _is_numeric(item) and item.size == 1:
            rank, words = 2, f"1×1, {item.item():g}"
        elif _is_numeric(item):
            pages = f"{len(item)} pages of " * (item.ndim > 2)
            rank, words = 1, pages + "×".join(map(str, item.shape[-2:]))
        else:
            continue
        count = len(models or value) if isinstance(value, list) else 1
        ranked.append((rank, f"{printable(path)} ({f'{count} of: ' * (count > 1)}{words})"))
    return [words for _, words in sorted(ranked, key=lambda each: each[0])]


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size > 0


def _guesses(variables: Variables) -> Iterator[dict[str, Any]]:
    """Plausible values of `use`: each model or struct with an A, and each family of matrices such as Af, Bf, Cf."""
    everything = dict(walk(variables))
    systems = [path for path, value in everything.items() if models_in(value) or any(map(has_dynamics, structs(value)))]
    yield from ({"system": path} for path in systems)
    if len(systems) > 1:
        yield {"system": ",".join(systems)}
    scopes: dict[str, dict[str, tuple[int, ...]]] = {}
    for path, value in everything.items():
        if _is_numeric(first(value)):
            parent, dot, name = path.rpartition(".")
            scopes.setdefault(parent + dot, {})[name] = first(value).shape
    for prefix, shapes in scopes.items():
        for guess in _families(shapes):
            yield {key: prefix + name if isinstance(name, str) else name for key, name in guess.items()}


def _families(shapes: dict[str, tuple[int, ...]]) -> Iterator[dict[str, Any]]:
    """A with a B and a C that fit it, by their initials where these help, and else by their shapes alone."""
    square = [name for name, shape in shapes.items() if len(shape) > 1 and shape[-1] == shape[-2]]
    initials = [name for name in square if name[:1] == "A" or (name[:1] == "a" and shapes[name][-1] > 1)]
    for A in initials or [name for name in square if shapes[name][-1] > 1]:
        n, suffix = shapes[A][-1], A[1:].lower()
        others = {name: shape for name, shape in shapes.items() if name not in (A, *initials)}
        choices = {}
        for letter, axis in ("B", -2), ("C", -1):
            fitting = [name for name, shape in others.items() if shape == (n,) or shape[axis:][:1] == (n,)]
            lettered = [name for name in fitting if name[:1].upper() == letter]
            related = [name for name in lettered if name[1:].lower() == suffix]
            thin = [name for name in fitting if name not in square and name[:1].upper() not in "BC"]
            plain = [name for name in lettered if len(name) == 1]
            choices[letter] = (related or plain or lettered or thin)[:1]
            unclaimed = [
                name for name in lettered if not any(name[1:].lower() == each[1:].lower() for each in initials)
            ]
            choices[letter] += [name for name in unclaimed if name not in choices[letter]]
        rest: dict[str, Any] = {
            name[0].upper(): name for name in others if suffix and name[:1] in "DdEe" and name[1:].lower() == suffix
        }
        periods = [name for name, shape in others.items() if _PERIOD.fullmatch(name) and np.prod(shape) == 1]
        if _SAMPLED.fullmatch(suffix) and periods:
            rest["dt"] = periods[0]
        elif periods and any(_SAMPLED.fullmatch(name[1:]) for name in initials):
            rest["dt"] = 0  # The sample time is that of the sampled copy.
        for B in choices["B"] or [""]:
            for C in choices["C"] or [""]:
                yield {key: name for key, name in {"A": A, "B": B, "C": C}.items() if name} | rest
