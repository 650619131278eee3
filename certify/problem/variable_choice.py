"""The problem among the variables of a ``.mat`` or ``.npz`` file, which may hold a whole workspace.

1. Find the system: where ``--use`` says, or at the top if there is an ``A``, or in the only struct or model.
2. Read the variables there that have the names of keys, unless ``--use`` takes a key from elsewhere.
3. Pass over the others, and name them in a notice. If one may change the system, refuse until ``--use`` settles it.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from certify.errors import InputError
from certify.problem.keys import MODE_KEYS, PROBLEM_KEYS, is_key
from certify.problem.limits import MAX_ENTRIES, require_within
from certify.problem.linear_models import model_tables
from certify.problem.variables import (
    LinearModel,
    Unreadable,
    Variables,
    first,
    is_same,
    is_zero,
    leaves,
    listed,
    looked_up,
    models_in,
    printable,
    structs,
    walk,
)
from certify.problem.workspace_keys import FURTHER_KEYS, KEYS_BY_NAME, SIGNAL_NAMES

Use = Mapping[str, Any]  # for each key, the path of a variable or a value

_MATLAB_KEYS = {"ts": "dt", "statename": "state_names", "inputname": "input_names", "outputname": "output_names"}
# Keys that also name everyday quantities, such as a damping, a length or a simulation's step.
_EVERYDAY = {
    "c": "the constant term of the payoff",
    "l1": "a linear term",
    "l2": "a linear term",
    "dt": "the sample time of a discrete-time system",
}
# Names that suggest a part of the system: the key that settles the doubt, and what the variable may be.
_WARNING_SIGNS = {
    r"t_?s(am.*|tep)?\d*|ts_.*|d_?t(_.*|\d+)?|fs|delta_?t|time_?step|.*sampl.*(time|period|rate|freq|interval).*"
    r"|(is_?)?discrete.*": ("dt", "a sample time (ours is dt or Ts)"),
    r".*(delay|dead_?time).*": ("delay", "a delay, which is not supported"),
    r".*dwell.*": ("dwell", "a dwell time (ours is dwell)"),
    r"edges?(_?list)?|graph|adjacency.*|automaton|transitions?.*": ("edges", "a switching graph (ours is edges)"),
    r"feed_?thr.*": ("D", "a feedthrough (ours is D)"),
    r"descriptor.*|mass_?mat.*": ("E", "a mass matrix (ours is E)"),
}
_SYSTEM_MATRIX = re.compile(r"[A-E](_\w+|\d*([cdkmprsuwyz]|[zy][wu]|cl|hat|bar|tilde|aug|red|new|mat|list|all)\d*)")
_A_MATRIX = "a matrix of this system or of a second one"
# Names of what is no sample time itself, although it tells of one.
_NOT_A_PERIOD = re.compile(r"fs|.*(rate|freq|discrete).*", re.IGNORECASE)


class UnsettledError(InputError):
    """A refusal that each of the `remedies`, added to ``--use``, would settle."""

    def __init__(self, message: str, remedies: list[dict[str, Any]]) -> None:
        super().__init__(message)
        self.remedies = remedies


class _Doubt(NamedTuple):
    """A variable that may be `meaning`, until ``--use`` gives `key`."""

    path: str
    key: str
    meaning: str


def problem_variables(variables: Variables, use: Use, signal_names: bool = True) -> tuple[Variables, list[str]]:
    """The problem's entries under keys that `Problem` reads, and the notices about the other variables.

    Without `signal_names`, variables with names of inputs and outputs are passed over.
    """
    named = {key: _value(variables, source) for key, source in use.items() if key != "system"}
    home = _home(variables, use)
    notices: list[str] = []
    fields, outside = _parted(variables, home, notices) if home else (_unwrapped(variables, use), {})
    choice = _Choice(named, home, signal_names)
    ours = _without_copies(choice.chosen(_with_tables(fields, notices)))
    entries = ours | {key: value for key, value in named.items() if value is not None and key != "delay"}
    if not has_dynamics(entries):
        objects = [value.reason for value in variables.values() if isinstance(value, Unreadable) and value.kind]
        found = f" Its variables are {listed(variables)}." if variables else ""
        raise InputError(objects[0] if objects else f"A is missing: the file has no A, A1 or modes.{found}")
    is_model = bool(home and models_in(looked_up(variables, home)))
    choice.require_settled(use, outside, _state_count(entries), is_model)
    for key, matrix in ("input_names", "B"), ("output_names", "C"):
        if key not in named and choice.is_replaced(matrix):
            entries.pop(key, None)
    require_within(sum(np.size(leaf) for leaf in leaves(entries)), MAX_ENTRIES, "matrix entries")
    taken = [leaf for value in named.values() for leaf in (value, first(value)) if leaf is not None]
    passed = {name: value for name, value in (outside | choice.passed).items() if not _is_among(value, taken)}
    return entries, ([_passed_over(passed, ours)] if passed else []) + notices


def _value(variables: Variables, source: Any) -> Any:
    """What ``--use`` gives for a key. An empty value says that the problem has none."""
    if isinstance(source, str):
        return looked_up(variables, source)
    return np.array(source, float) if np.size(source) else None


def _is_among(value: Any, others: list[Any]) -> bool:
    return any(value is other for other in others)


def _passed_over(passed: Variables, ours: Variables) -> str:
    words = f"Passed over as no part of the problem: {listed(passed)}."
    for key, meaning in _EVERYDAY.items():
        is_output = key == "c" and not ours.keys() & {"C", "D"}
        words += f" {key} was read as {meaning}." * (not is_output and not is_zero(ours.get(key)))
    if later := [key for key in passed if key in PROBLEM_KEYS and key not in KEYS_BY_NAME + SIGNAL_NAMES]:
        options = " ".join(f"--use {key}={key}" for key in later)
        words += f" So the switching is not restricted by {' and '.join(later)}. To have that read, add {options}."
    if models := [name for name, value in passed.items() if getattr(first(value), "kind", "") == "ss object"]:
        words += f" To read an ss object instead, name it, as in --use system={printable(models[0])}."
    return words


# Finding the system


def has_dynamics(fields: Variables) -> bool:
    """Whether there is an ``A``. A lone ``a``, as among the parameters of a model, is none."""
    names = {name.lower() for name in fields}
    if "modes" in names or any(re.fullmatch(r"A(_?\d+)?", name) for name in fields):
        return True
    return any(re.fullmatch(r"a(_?\d+)?", name) and np.size(first(value)) > 1 for name, value in fields.items()) or (
        "a" in names and bool(names & {"b", "sigma"}) and bool(names & {"c", "d"})
    )


def _struct_holders(variables: Variables) -> list[str]:
    return [name for name, value in variables.items() if any(map(has_dynamics, structs(value)))]


def _home(variables: Variables, use: Use) -> str:
    """The path of the system, if ``--use`` gives one or there are only models. Otherwise it is empty."""
    if "system" in use:
        return str(use["system"])
    if "A" in use:
        is_path = isinstance(use["A"], str) and use["A"] not in variables
        parents = {path.strip().rpartition(".")[0] for path in use["A"].split(",")} if is_path else {""}
        return parents.pop() if len(parents) == 1 else ""
    if has_dynamics(variables) or _struct_holders(variables):
        return ""
    models = {path: value for path, value in walk(variables) if models_in(value)}
    if len(models) > 1:
        raise InputError(f"{listed(models)} each hold a system.")
    return next(iter(models), "")


def _unwrapped(variables: Variables, use: Use) -> Variables:
    """Where the problem is the one struct that has an ``A``, its fields. A struct array is the modes."""
    holders = _struct_holders(variables)
    if "A" in use or has_dynamics(variables) or not holders:
        return variables
    if len(holders) > 1:
        raise InputError(f"{listed(dict.fromkeys(holders))} each hold a system.")
    rest = dict(variables)
    held = rest.pop(holders[0])
    fields = held if isinstance(held, dict) else {"modes": held}
    for name in sorted(rest.keys() & fields.keys()):
        matters = _is_read(name, ()) or any(_doubts(name, rest[name], 0))
        if matters and _key_of(name) not in map(_key_of, use) and not is_same(rest[name], fields[name]):
            raise InputError(f"{printable(name)} stands both inside and outside {printable(holders[0])}. Remove one.")
    return rest | fields


def _parted(variables: Variables, home: str, notices: list[str]) -> tuple[Variables, Variables]:
    """The fields of the system at `home`, with what the workspace adds, such as gamma; and the other variables."""
    held = looked_up(variables, home)
    if not structs(held) and not models_in(held):
        leaves(held)
        raise InputError(f"{printable(home)} is not a struct or an ss object. Give a matrix as in --use A=NAME.")
    fields = _with_tables(held if isinstance(held, dict) else {"modes": held}, notices)
    own = {_key_of(name) for table in (fields, *structs(fields.get("modes"))) for name in table}
    outside = {name: value for name, value in variables.items() if name not in map(str.strip, home.split(","))}
    shared = [name for name in outside if _key_of(name) in set(KEYS_BY_NAME) - own - {"modes"} or name == FURTHER_KEYS]
    shared += [name for name in outside if name == "name" and "name" not in fields and name not in shared]
    return fields | {name: outside.pop(name) for name in shared}, outside


def _with_tables(fields: Variables, notices: list[str]) -> Variables:
    """`fields` with models as plain tables, and the names that these bring."""
    if not (models := models_in(fields.get("modes"))):
        return fields
    leaves([model for model in models if isinstance(model, Unreadable)])
    if len(units := sorted({printable(model.time_unit) for model in models})) > 1:
        raise InputError(f"the models measure time in {' and '.join(units)}. Give them one unit, with chgTimeUnit.")
    if units != ["seconds"]:
        notices.append(f"The model measures time in {units[0]}, and so do all times and rates here.")
    if any(model.has_offsets for model in models):
        notices.append("The model has offsets, which are left out: the results are about deviations from them.")
    tables, names = model_tables(models, notices)
    return names | fields | {"modes": tables}


# Reading its keys


def _key_of(name: str) -> str:
    """The key that a variable's name stands for, with one spelling for each matrix. Any other name stays."""
    word = _MATLAB_KEYS.get(name.strip().lower(), name.strip().lower())
    if not is_key(word):
        return name
    if word in PROBLEM_KEYS or re.fullmatch(r"l[12](_\d+)?", word):
        return word if word in PROBLEM_KEYS else word[:2]
    word = word.rstrip("_0123456789")
    return "c" if name.strip()[0] == "c" else {"sigma": "B", "feedthrough": "D"}.get(word, word.upper())


def _is_read(name: str, further: Any) -> bool:
    """Whether a variable of this name is read as a key."""
    return is_key(name) and (name.strip().lower() not in set(PROBLEM_KEYS) - set(KEYS_BY_NAME) or name in further)


class _Choice:
    """The sorting of a system's fields into those that are read, those that ``--use`` replaces, and the rest."""

    def __init__(self, named: Variables, home: str, signal_names: bool) -> None:
        self.named = {_key_of(key): value for key, value in named.items()}
        self.home, self.further = home, set(SIGNAL_NAMES if signal_names else ())
        self.passed: Variables = {}
        self.read: dict[str, tuple[str, Any]] = {}  # for each key, the name and the value of a variable that gives it
        self.replaced: dict[str, list[Any]] = {}

    def chosen(self, fields: Variables, prefix: str = "") -> Variables:
        """The fields that are keys of ours, down into the modes."""
        ours: Variables = {}
        fields = dict(fields)
        if not prefix and isinstance(fields.get(FURTHER_KEYS), str):
            self.further |= set(fields.pop(FURTHER_KEYS).split())
        if self._has_lower_case_output(fields):
            fields["C"] = fields.pop("c")
        for name, value in fields.items():
            key = _MATLAB_KEYS.get(name.lower(), "dt" if name.lower() == "dt" else name)
            if not _is_read(key, self.further) or (prefix and key in ("state_names", *SIGNAL_NAMES)):
                if is_zero(self.passed.get(prefix + name)):  # If an earlier mode has it, it may matter there.
                    self.passed[prefix + name] = value
            elif key.lower() == "modes" and structs(value) and not prefix:
                modes = value if isinstance(value, list) else [value]
                ours[key] = [self.chosen(mode, f"{name}.") if isinstance(mode, dict) else mode for mode in modes]
            elif _key_of(key) in self.named and not (prefix and key in ("dt", "name")):
                self.replaced.setdefault(_key_of(key), []).append(value)
                self.passed |= {} if value is None else {prefix + name: value}
            elif value is not None:
                if key == "dt" and is_same(value, [[-1]]):  # MATLAB's mark for a sample time that is not specified
                    value = True
                if key in ours and not is_same(ours[key], value):
                    message = f"{key} is given twice, the second time as {name}, with another value."
                    raise UnsettledError(message, [{key: self._path(each)} for each in (name, key)])
                ours[key] = value
                if is_zero(self.read.get(_key_of(key), ("", None))[1]):
                    self.read[_key_of(key)] = prefix + name, value
        is_static = [_key_of(name) for name in ours if _key_of(name) in MODE_KEYS] == ["D"]
        return ours | {"A": []} if is_static and fields.get("A", fields.get("a", 0)) is None else ours

    def _has_lower_case_output(self, fields: Variables) -> bool:
        """``c`` is known for C by the ``d`` beside it, which ``--use`` may take away."""
        names_a_matrix = self.named.keys() & set("ABCD")
        return bool(names_a_matrix) and np.size(first(fields.get("c"))) > 1 and not fields.keys() & {"C", "D"}

    def _path(self, name: str) -> str:
        return f"{self.home}.{name.removeprefix('modes.')}" if self.home else name

    def is_replaced(self, key: str) -> bool:
        """Whether ``--use`` takes this key from elsewhere than the variable of its name."""
        own = [first(value) for value in self.replaced.get(key, [])]
        return key in self.named and not _is_among(first(self.named[key]), own)

    def require_settled(self, use: Use, outside: Variables, n: int, is_model: bool) -> None:
        """Refuse if a variable that is passed over may belong to the system, or one that is read may not."""
        for doubt in self._unsettled(use, outside, n, is_model):
            message = f"the variable {printable(doubt.path)} may be {doubt.meaning}, so it is not passed over."
            raise UnsettledError(message, self._remedies(doubt))
        for key, others in {"D": "ABC", "E": "A", "c": "A", "l1": "A", "l2": "A"}.items():
            name, value = self.read.get(key, ("", None))
            is_cost = key == "D" and "C" not in self.read | self.named
            if not is_zero(value) and not is_cost and (changed := [*filter(self.is_replaced, others)]):
                raise UnsettledError(
                    f"--use takes {changed[0]} from elsewhere, so {printable(name)} may be no part of this system.",
                    [{key: self._path(name)}, {key: []}],
                )

    def _unsettled(self, use: Use, outside: Variables, n: int, is_model: bool) -> Iterator[_Doubt]:
        settled = set(self.named)
        if "A" in self.named:  # Stability needs no B and no C.
            settled |= {"B", "C"} - self.read.keys()
        name_of_A = use["A"].rpartition(".")[2] if isinstance(use.get("A"), str) else ""
        siblings = {letter.lower() + name_of_A[1:].lower(): letter for letter in "BCDE" if name_of_A[:1] in "aA"}
        doubts = []
        for name, value in self.passed.items():
            letter = siblings.get(name.rpartition(".")[2].lower()) if name_of_A[1:] and not is_zero(value) else None
            doubts += [_Doubt(name, letter, f"the {letter} that goes with {name_of_A}")] if letter else []
            doubts += _doubts(name, value, n)
        yield from (doubt._replace(path=self._path(doubt.path)) for doubt in doubts if doubt.key not in settled)
        settled |= {*"ABCDE"} | ({"dt"} & self.read.keys()) | ({"delay"} if is_model else set())
        for name, value in outside.items():
            for doubt in _doubts(name, value, n):
                if doubt.key not in settled and not doubt.path.startswith(f"{self.home}."):
                    yield doubt

    def _remedies(self, doubt: _Doubt) -> list[dict[str, Any]]:
        """Keep what is read, or take the variable, or say that there is none."""
        key, name = doubt.key, doubt.path.rpartition(".")[2]
        if key == "A":
            return []
        sources: list[Any] = [self._path(self.read[key][0])] if key in self.read else []
        sources += [] if key == "delay" or (key == "dt" and _NOT_A_PERIOD.fullmatch(name)) else [doubt.path]
        sources += [] if key in (*self.read, "B", "C") else [0 if key in ("dt", "dwell", "delay") else []]
        return [{key: source} for source in sources]


def _doubts(path: str, value: Any, n: int) -> Iterator[_Doubt]:
    """What a variable that is no key of ours may be, if it may change a system of `n` states."""
    if is_zero(value):
        return
    name = path.rpartition(".")[2]
    for pattern, (key, meaning) in _WARNING_SIGNS.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            yield _Doubt(path, key, meaning)
    is_square = n > 1 and isinstance(value, np.ndarray) and value.shape[-2:] == (n, n)
    if _SYSTEM_MATRIX.fullmatch(name[:1].upper() + name[1:].lower() if is_square or name[:1].isupper() else name):
        yield _Doubt(path, name[0].upper(), _A_MATRIX)
    if is_square and name in ("M", "N"):
        yield _Doubt(path, "E" if name == "M" else "A", "a mass matrix (ours is E) or a bilinear term")
    for fields in structs(value):
        if has_dynamics(fields):
            yield _Doubt(path, "A", "a second system")
            continue
        for field, inner in fields.items():
            for doubt in _doubts(f"{path}.{field}", inner, n):
                yield doubt._replace(key="A") if doubt.key in "BCDE" else doubt


def _without_copies(ours: Variables) -> Variables:
    """``A = cat(3, A1, A2)`` leaves ``A1`` and ``A2`` behind, which say the same again."""
    for key, stack in list(ours.items()):
        if (isinstance(stack, list) or np.ndim(stack) == 3) and len(stack) < len(ours):
            names = [f"{key}{number}" for number in range(1, len(stack) + 1)]
            if all(name in ours and is_same(ours[name], page) for name, page in zip(names, stack, strict=True)):
                ours = {name: value for name, value in ours.items() if name not in names}
    return ours


def _state_count(ours: Variables) -> int:
    for name, value in sorted(ours.items(), key=lambda item: item[0] != "A"):
        if name.lower() == "modes" and structs(value):
            return _state_count(structs(value)[0])
        if re.fullmatch(r"a(_?\d+)?", name.lower()):
            return (np.shape(first(value)) or (1,))[-1]
    return 0


def with_packed_model(variables: Variables) -> Variables:
    """Dymola's linearisation as a model: ``ABCD = [A, B; C, D]``, with ``nx`` states and the names in ``xuyName``."""
    packed, count = variables.get("ABCD"), variables.get("nx")
    if not isinstance(packed, np.ndarray) or packed.ndim != 2 or not isinstance(count, np.ndarray):
        return variables
    kind = "packed model"
    if count.size != 1 or count.dtype.kind not in "iuf" or count.item() not in range(min(packed.shape) + 1):
        reason = f"nx must be the number of states in ABCD, a whole number from 0 to {min(packed.shape)}."
        return variables | {"ABCD": Unreadable(reason, kind)}
    n, given = int(count.item()), variables.get("xuyName")
    k, p = packed.shape[1] - n, len(packed) - n
    names = given.split("\n") if isinstance(given, str) else given if isinstance(given, list) else []
    if len(names) != n + k + p or not all(isinstance(name, str) for name in names):
        names = []
    blocks = packed[:n, :n], packed[:n, n:], packed[n:, :n], packed[n:, n:]
    model = LinearModel(
        *blocks, state_labels=names[:n], input_labels=names[n : n + k], output_labels=names[n + k :], kind=kind
    )
    parts = ("nx", "xuyName") if names else ("nx",)
    return {name: value for name, value in variables.items() if name not in parts} | {"ABCD": model}
