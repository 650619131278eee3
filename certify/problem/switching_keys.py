"""Checking the keys that state a problem's switching. ``switching.py`` says what they mean."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import counted, shown
from certify.problem.limits import MAX_EDGES, require_within
from certify.problem.matrices import finite_array, positive_number, real_array, shape_in_words
from certify.problem.mode import Mode, is_vector
from certify.problem.switching import SWITCHING_KEYS, Edges, switching_of
from certify.proof.arithmetic.exact import is_semidefinite, rational
from certify.proof.reader.admissible import MOST_STEPS, whole_steps
from certify.proof.reader.fields import Invalid
from certify.proof.reader.windows import LONGEST_WINDOW, MOST_LIMITS

# A dwell time within this fraction of a whole number of steps was meant to be that number.
NEARLY_WHOLE = 1e-11


def checked_switching(
    given: Mapping[str, Any], dt: float | None, modes: Sequence[Mode], notices: list[str]
) -> dict[str, Any]:
    """The value of each key that states the switching, or ``None``."""
    dwell, edges = checked_time("dwell", given.get("dwell")), checked_edges(given.get("edges"), len(modes))
    stated = {"dt": dt, "dwell": dwell, "edges": edges, "at_most": checked_limits(given.get("at_most"), len(modes))}
    stated |= checked_parameter(given.get("parameter"), given.get("rate"), modes)
    require_supported(stated)
    if dwell and dt:
        require_within(steps := whole_steps(dwell, dt), MOST_STEPS, "steps of dt in the dwell time")
        if steps * dt > dwell * (1 + NEARLY_WHOLE):
            notices.append(
                f"The dwell time {dwell:.15g} was rounded up to {counted(steps, 'whole step')} of dt = {dt:.15g}."
            )
    try:
        switching_of(stated, len(modes))
    except Invalid as error:
        shorter = " A shorter window with the same m allows more signals, so an upper bound for it holds for yours."
        is_too_large = "automaton" in str(error)
        raise InputError(f"at_most: {error}. Check its rows of [mode, m, k].{shorter * is_too_large}") from error
    return stated


def checked_limits(value: Any, mode_count: int) -> Edges | None:
    """Rows of a mode, counted from 1, and two numbers m and k: the mode comes at most m times in any k steps."""
    if value is None:
        return None
    rows = np.atleast_2d(finite_array("at_most", value))
    if rows.ndim != 2 or rows.shape[1] != 3 or not rows.size:
        found = shape_in_words(rows.shape) if rows.size else "empty"
        raise InputError(
            f"at_most must have rows of three numbers, [mode, m, k], but it is {found}. "
            "For mode 2 at most once in any 5 steps, write [[2, 1, 5]]."
        )
    require_within(len(rows), MOST_LIMITS, "rows of at_most")
    for number, (mode, m, k) in enumerate(rows.tolist(), 1):
        row = f"at_most: row {number} is [{mode:.15g}, {m:.15g}, {k:.15g}]"
        if not all(entry.is_integer() for entry in (mode, m, k)) or not 1 <= mode <= mode_count:
            raise InputError(f"{row}. A row is [mode, m, k] in whole numbers, with a mode from 1 to {mode_count}.")
        if not 0 <= m <= k or not 1 <= k <= LONGEST_WINDOW:
            raise InputError(
                f"{row}. For a mode that comes at most m times in any k steps, m must be from 0 to k, and k from 1 to "
                f"{LONGEST_WINDOW:,}."
            )
    return tuple((int(mode), int(m), int(k)) for mode, m, k in rows.tolist())


def checked_parameter(parameter: Any, rate: Any, modes: Sequence[Mode]) -> dict[str, Any]:
    """The value of a scheduling parameter at each mode, and the bound on its rate of change."""
    if parameter is None and rate is None:
        return {"parameter": None, "rate": None}
    if parameter is None:
        raise InputError(
            "rate bounds how fast a scheduling parameter changes, and parameter is missing. Give its value at each "
            "mode, as in parameter = [2.0, 3.0, 4.0]. A sample time is dt."
        )
    if rate is None:
        raise InputError(
            "parameter needs rate, the most that it changes in a unit of time. Give rate = 0 for a parameter that is "
            "constant but unknown. If it may change arbitrarily fast, leave out parameter."
        )
    values, bound = finite_array("parameter", parameter), real_array("rate", rate)
    if len(modes) < 2:
        raise InputError("parameter needs a mode for each of two or more values, and there is only one mode.")
    if not is_vector(values.shape, len(modes)):
        raise InputError(
            f"parameter must be a list of {len(modes)} values, one for each mode, but it is "
            f"{shape_in_words(values.shape)}. Only one parameter is covered."
        )
    for number, (before, value) in enumerate(pairwise(values.ravel().tolist()), 2):
        if value <= before:
            raise InputError(
                f"parameter must increase, but it is {before:.15g} at mode {number - 1} and {value:.15g} at mode "
                f"{number}. Sort the modes by it, with one mode for each value."
            )
    if bound.size != 1 or not 0 <= bound.item() < np.inf:
        raise InputError(
            f"rate must be one finite number, at least 0, and not {shown(rate)}. It bounds |dp/dt| in both directions. "
            "If the parameter may change arbitrarily fast, leave out parameter and rate."
        )
    for number, mode in enumerate(modes, 1):
        if fault := _against_interpolation(mode, modes[0]):
            raise InputError(f"mode {number}: with parameter, the matrices are interpolated between the modes. {fault}")
    return {"parameter": tuple(values.ravel().tolist()), "rate": abs(finite_array("rate", bound).item())}


def _against_interpolation(mode: Mode, first: Mode) -> str | None:
    if mode.Sigma is not None:
        return "That needs B, and this mode has Sigma. Give B in its place."
    for name, key in ("B", "sigma"), ("C", "C"):
        ours, theirs = (getattr(each, key) for each in (mode, first))
        if np.shape(ours) != np.shape(theirs):
            here, there = ("missing" if M is None else shape_in_words(M.shape) for M in (ours, theirs))
            return f"But {name} is {here} here and {there} in mode 1. Give all modes the same inputs and outputs."
    if not np.array_equal(np.asarray(mode.E), np.asarray(first.E)):
        return "An E that varies is not covered. Give E⁻¹A and E⁻¹B instead, at enough values to interpolate those."
    return None


def checked_time(key: str, value: Any) -> float | None:
    """A sample time or a dwell time. Zero means none, as in python-control."""
    return None if value is None or not finite_array(key, value).any() else positive_number(key, value)


def common_sample_time(outside: Any, within: Sequence[Any], notices: list[str]) -> float | None:
    """The ``dt`` given `outside` the modes, `within` each of them, or both. ``True`` agrees with any positive one."""
    given = {f"mode {number}": dt for number, dt in enumerate(within, 1) if dt is not None}
    if given and len(given) < len(within) and outside is None:
        raise InputError(
            f"{next(iter(given))} has a dt, and another mode has none. The sample time belongs to the whole problem: "
            "in TOML, move it above the first [[modes]]."
        )
    given |= {} if outside is None else {"the problem": outside}
    unspecified = [place for place, dt in given.items() if _truth(dt)]
    times = {
        None if _truth(dt) is False else checked_time("dt", dt): place
        for place, dt in reversed(given.items())
        if place not in unspecified
    }
    if len(times) > 1 or (unspecified and None in times):
        words = [f"{place} has dt = {dt!r}" if dt else f"{place} is in continuous time" for dt, place in times.items()]
        words += [f"{place} is in discrete time" for place in unspecified]
        raise InputError(f"the sample times are mixed: {' and '.join(sorted(words[:2]))}. Give all modes the same one.")
    if unspecified and not times:
        notices.append("The sample time is not specified, so time is counted in steps: dt = 1.")
        return 1.0
    return next(iter(times), None)


def _truth(value: Any) -> bool | None:
    is_boolean = isinstance(value, bool | np.generic | np.ndarray) and np.asarray(value).dtype == bool
    return bool(value) if is_boolean and np.size(value) == 1 else None


def checked_edges(value: Any, mode_count: int) -> Edges | None:
    """Rows of from, to and mode, all counted from 1, with a way out of every node."""
    if value is None:
        return None
    rows = np.atleast_2d(finite_array("edges", value))
    if rows.ndim != 2 or rows.shape[1] != 3 or not rows.size:
        found = shape_in_words(rows.shape) if rows.size else "empty"
        raise InputError(f"edges must have rows of three numbers, [from, to, mode], but it is {found}.")
    require_within(len(rows), MAX_EDGES, "edges")
    for number, row in enumerate(rows.tolist(), 1):
        edge = f"edge {number} is [{', '.join(f'{entry:.15g}' for entry in row)}]"
        if not all(entry >= 1 and entry.is_integer() for entry in row):
            raise InputError(f"edges: {edge}. Nodes and modes are whole numbers, counted from 1.")
        if row[2] > mode_count:
            raise InputError(f"edges: {edge}, but the last mode is {mode_count}. An edge is [from, to, mode].")
    edges = tuple((int(start), int(end), int(mode)) for start, end, mode in rows.tolist())
    starts = {start for start, _, _ in edges}
    if dead := {end for _, end, _ in edges} - starts:
        raise InputError(
            f"edges: node {min(dead)} is a dead end: no edge leaves it, so a signal that reaches it cannot go on. "
            "Add an edge from it, or remove the edges into it."
        )
    if unused := set(range(1, len(starts) + 1)) - starts:
        raise InputError(f"edges: no edge has node {min(unused)}. Number the nodes from 1, without gaps.")
    return edges


def require_supported(stated: Mapping[str, Any]) -> None:
    """Refuse the combinations for which there is no method."""
    if stated["parameter"] and (other := next((k for k in ("dt", "dwell", "edges", "at_most") if stated[k]), None)):
        raise InputError(
            f"parameter is covered only in continuous time and with no other rule on switching, and this problem has "
            f"{SWITCHING_KEYS[other]}. Remove {other}, or else parameter and rate."
        )
    dwell, graph = stated["dwell"], next((key for key in ("edges", "at_most") if stated[key]), None)
    if dwell and graph:
        raise InputError(f"dwell and {graph} together are not supported. Build the dwell time into a graph of edges.")
    if graph and not stated["dt"]:
        raise InputError(
            f"{graph} is supported only in discrete time. Add the sample time dt, or give dwell for a least time in "
            "each mode."
        )


def unsupported_payoff(modes: Sequence[Mode], stated: Mapping[str, Any]) -> str | None:
    """Why no method covers the payoff under this switching, if none does. Stability does not depend on the payoff."""
    key = next((key for key in SWITCHING_KEYS if key != "dt" and stated[key]), None)
    for number, mode in enumerate(modes, 1):
        if key and mode.has_linear_terms:
            return (
                f"mode {number}: linear terms are not supported with {key}, except by `certify stability`. "
                "Remove l1, l2 and c, or allow arbitrary switching."
            )
        if stated["dwell"] and mode.D is not None and not is_semidefinite(rational(mode.D)):
            return (
                f"mode {number}: dwell is supported only with a positive semidefinite cost, and D is not exactly "
                "so. If D stands for C'C, give C."
            )
    return None
