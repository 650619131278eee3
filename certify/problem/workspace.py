"""The problem among the variables of a ``.mat`` or ``.npz`` file, which may hold a whole workspace.

A variable that is no key of ours is passed over and named, unless it may change the system.
"""

import re
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.keys import SIGNAL_NAMES, is_key
from certify.problem.limits import MAX_ENTRIES, require_within
from certify.problem.variables import Unreadable, Variables, first, is_same, is_zero, leaves, listed, printable, structs

_MATLAB_KEYS = {"ts": "dt", "statename": "state_names"}
# Keys that also name everyday quantities, such as a damping, a length or a simulation's step.
_DOUBTFUL = {
    "c": "the constant term of the payoff",
    "l1": "a linear term",
    "l2": "a linear term",
    "dt": "the sample time of a discrete-time system",
}
_WARNING_SIGNS = {
    r"t_?s(am.*|tep)?\d*|ts_.*|d_?t(_.*|\d+)?|fs|delta_?t|time_?step|.*sampl.*(time|period|rate|freq|interval).*"
    r"|(is_?)?discrete.*": "a sample time (ours is dt or Ts)",
    r".*(delay|dead_?time).*": "a delay, which is not supported",
    r".*dwell.*": "a dwell time (ours is dwell)",
    r"edges?(_?list)?|graph|adjacency.*|automaton|transitions?.*": "a switching graph (ours is edges)",
    r"feed_?thr.*|descriptor.*|mass_?mat.*": "a feedthrough or a mass matrix (ours are D and E)",
}
_SYSTEM_MATRIX = re.compile(r"[A-E](_\w+|\d*([cdkmprsuwyz]|[zy][wu]|cl|hat|bar|tilde|aug|red|new|mat|list|all)\d*)")


def problem_variables(variables: Variables) -> tuple[Variables, list[str]]:
    """The problem's entries under keys that `Problem` reads, and at most one notice about the other variables."""
    passed: Variables = {}
    ours = _without_copies(_chosen(_unwrapped(variables), passed, ""))
    if not _has_dynamics(ours):
        objects = [value.reason for value in variables.values() if isinstance(value, Unreadable) and value.kind]
        found = f" Its variables are {listed(variables)}." if variables else ""
        raise InputError(objects[0] if objects else f"A is missing: the file has no A, A1 or modes.{found}")
    n = _state_count(ours)
    for name, value in passed.items():
        if danger := _danger(name.rpartition(".")[2], value, n):
            raise InputError(
                f"the variable {printable(name)} may be {danger}, so it is not passed over. If it is no part of "
                "the system, save only the problem's variables, as in save('plant.mat', 'A', 'B', 'C')."
            )
    require_within(sum(np.size(leaf) for leaf in leaves(ours)), MAX_ENTRIES, "matrix entries")
    if not passed:
        return ours, []
    read = "".join(f" {key} was read as {meaning}." for key, meaning in _DOUBTFUL.items() if _is_given(key, ours))
    if "dt" not in ours and any(isinstance(value, Unreadable) and value.kind for value in passed.values()):
        read += " With no dt or Ts, time is continuous."
    return ours, [f"Passed over as no part of the problem: {listed(passed)}.{read}"]


def _unwrapped(variables: Variables) -> Variables:
    """Where the problem is the one struct that has an ``A``, its fields. A struct array is the modes."""
    holders = [name for name, value in variables.items() if any(map(_has_dynamics, structs(value)))]
    if _has_dynamics(variables) or not holders:
        return variables
    if len(holders) > 1:
        raise InputError(
            f"{listed(dict.fromkeys(holders))} each hold a system. Save one of them, or make them the modes of one "
            "problem, as in modes = {sys1, sys2}."
        )
    rest = dict(variables)
    held = rest.pop(holders[0])
    fields = held if isinstance(held, dict) else {"modes": held}
    for name in sorted(rest.keys() & fields.keys()):
        if (is_key(name) or _danger(name, rest[name], 0)) and not is_same(rest[name], fields[name]):
            raise InputError(f"{printable(name)} stands both inside and outside {printable(holders[0])}. Remove one.")
    return rest | fields


def _chosen(variables: Variables, passed: Variables, prefix: str) -> Variables:
    """The variables that are keys of ours, down into the modes. The others go to `passed`."""
    ours: Variables = {}
    for name, value in variables.items():
        key = _MATLAB_KEYS.get(name.lower(), "dt" if name.lower() == "dt" else name)
        if not is_key(key) or key.lower() in SIGNAL_NAMES or (prefix and key == "state_names"):
            if not is_zero(passed.get(prefix + name)):
                continue  # An earlier mode has it, and there it may matter.
            passed[prefix + name] = value
        elif key.lower() == "modes" and structs(value) and not prefix:
            modes = value if isinstance(value, list) else [value]
            ours[key] = [_chosen(mode, passed, f"{name}.") if isinstance(mode, dict) else mode for mode in modes]
        elif value is not None:
            if key == "dt" and is_same(value, [[-1]]):  # MATLAB's mark for a sample time that is not specified
                value = True
            if key in ours and not is_same(ours[key], value):
                raise InputError(f"{key} is given twice, the second time as {name}, with another value. Remove one.")
            ours[key] = value
    return ours


def _without_copies(ours: Variables) -> Variables:
    """``A = cat(3, A1, A2)`` leaves ``A1`` and ``A2`` behind, which say the same again."""
    for key, stack in list(ours.items()):
        if (isinstance(stack, list) or np.ndim(stack) == 3) and len(stack) < len(ours):
            names = [f"{key}{number}" for number in range(1, len(stack) + 1)]
            if all(name in ours and is_same(ours[name], page) for name, page in zip(names, stack, strict=True)):
                ours = {name: value for name, value in ours.items() if name not in names}
    return ours


def _danger(name: str, value: Any, n: int) -> str | None:
    """What a variable that is no key of ours may be, if it may change a system of `n` states."""
    if is_zero(value):
        return None
    for pattern, meaning in _WARNING_SIGNS.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            return meaning
    is_square = n > 1 and isinstance(value, np.ndarray) and value.shape[-2:] == (n, n)
    if _SYSTEM_MATRIX.fullmatch(name[:1].upper() + name[1:].lower() if is_square or name[:1].isupper() else name):
        return "a matrix of this system or of a second one"
    if is_square and name in ("M", "N"):
        return "a mass matrix (ours is E) or a bilinear term"
    for fields in structs(value):
        if _has_dynamics(fields):
            return "a second system"
        for field, inner in fields.items():
            if danger := _danger(field, inner, n):
                return f"a struct whose field {printable(field)} is {danger}"
    return None


def _is_given(key: str, ours: Variables) -> bool:
    is_output = key == "c" and not ours.keys() & {"C", "D"}
    return not is_output and not is_zero(ours.get(key))


def _has_dynamics(fields: Variables) -> bool:
    """Whether there is an ``A``. A lone ``a``, as among the parameters of a model, is none."""
    names = {name.lower() for name in fields}
    if "modes" in names or any(re.fullmatch(r"A(_?\d+)?", name) for name in fields):
        return True
    return any(re.fullmatch(r"a(_?\d+)?", name) and np.size(first(value)) > 1 for name, value in fields.items()) or (
        "a" in names and bool(names & {"b", "sigma"}) and bool(names & {"c", "d"})
    )


def _state_count(ours: Variables) -> int:
    for name, value in ours.items():
        if name.lower() == "modes" and structs(value):
            return _state_count(structs(value)[0])
        if re.fullmatch(r"a(_?\d+)?", name.lower()):
            return (np.shape(first(value)) or (1,))[-1]
    return 0
