"""Modes from linear models: those of python-control and scipy, known by their attributes alone, and MATLAB's."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import counted, inside

# What python-control calls a signal or a system that the user has not named.
_DEFAULT_LABEL = re.compile(r"(.*_)?(x|u|y|sys)\[\d*\]")
# What it adds to the name of a derived system, as in sys$sampled.
_DERIVED = re.compile(r"\$\w+")


def is_model(value: Any) -> bool:
    """Whether `value` is a state-space model or a transfer function."""
    return hasattr(value, "dt") and (hasattr(value, "to_ss") or _is_state_space(value))


def holds_models(value: Any) -> bool:
    """Whether `value` is a model, or a list with models in it."""
    return any(map(is_model, value if isinstance(value, list | tuple) else [value]))


def model_tables(models: Any, notices: list[str]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A mode's table for each model, with its sample time and its name; and by key the names that they share."""
    models = models if isinstance(models, list | tuple) else [models]
    tables = []
    for number, model in enumerate(models, 1):
        with inside(f"mode {number}"):
            _require_usable(model, len(models))
            tables.append(_table(model, notices) | {"dt": _sample_time(model), "name": _name(model)})
    if given := [table["dt"] for table in tables if table["dt"] is not None]:
        for number, table in enumerate(tables, 1):
            if table["dt"] is None:
                table["dt"] = given[0]
                kind = "discrete" if given[0] else "continuous"
                notices.append(f"Mode {number} has dt=None, so its time was taken as {kind}, like the others'.")
    names = {"state_names": _state_labels(models, notices)}
    for what, letter in ("input", "B"), ("output", "C"):
        if all(table.get(letter) is not None for table in tables):
            names[f"{what}_names"] = _signal_labels(models, what, notices)
    return tables, {key: labels for key, labels in names.items() if labels}


def _is_state_space(model: Any) -> bool:
    return all(hasattr(model, key) for key in "ABCD")


def _require_usable(model: Any, count: int) -> None:
    kind = type(model).__name__
    if not is_model(model) or not (_is_state_space(model) or hasattr(model, "den") or hasattr(model, "gain")):
        raise InputError(f"a {kind} is not a state-space model or a transfer function of python-control or scipy.")
    if count > 1 and not _is_state_space(model):
        raise InputError(
            f"a {kind} is not a state-space model. The modes share one state, which is carried over each switch, "
            "and a transfer function does not say which. Give each as a StateSpace in the same coordinates."
        )


def _sample_time(model: Any) -> Any:
    """``dt=None`` is continuous time in scipy. In python-control it leaves the kind of time open."""
    is_scipy = any(base.__module__.startswith("scipy.") for base in type(model).__mro__)
    return 0 if model.dt is None and is_scipy else model.dt


def _table(model: Any, notices: list[str]) -> dict[str, Any]:
    A, B, C, D = (model.A, model.B, model.C, model.D) if _is_state_space(model) else _matrices_of(model, notices)
    if not np.size(A):
        return {"A": [], "B": [], "C": [], "feedthrough": D}
    outputs = {"C": C, "feedthrough": D} if np.size(C) else {}
    return {"A": A, "E": getattr(model, "E", None), "B": B if np.size(B) else None, **outputs}


def _matrices_of(function: Any, notices: list[str]) -> Any:
    """The libraries' own ``to_ss()`` drops small coefficients, and moves poles by going through polynomials."""
    from certify.problem.realisation import Rational, realised

    if not hasattr(function, "den"):  # scipy's zeros, poles and gain
        entries = [[Rational.from_roots(function.zeros, function.poles, function.gain)]]
    elif isinstance(function.den, np.ndarray) and function.den.ndim == 1:  # scipy: a numerator for each output
        entries = [[Rational.from_coefficients(row, function.den)] for row in np.atleast_2d(function.num)]
    else:
        rows = zip(function.num, function.den, strict=True)
        entries = [list(map(Rational.from_coefficients, above, below)) for above, below in rows]
    model, error = realised(entries, bool(function.dt))
    if len(model.A):
        notices.append(
            f"The transfer function was put in state space, with {counted(len(model.A), 'state')}. The results are "
            f"about that model. Its frequency response differs by {max(error, 1e-16):.0e} of its size, where compared."
        )
    return model


def _name(model: Any) -> str:
    name = _DERIVED.sub("", getattr(model, "name", None) or "")
    return "" if _DEFAULT_LABEL.fullmatch(name) else name


def _own_labels(models: Sequence[Any], what: str) -> dict[int, list[str]]:
    """By the number of each model, the labels that the user chose."""
    every = {number: list(getattr(model, f"{what}_labels", None) or ()) for number, model in enumerate(models, 1)}
    return {number: labels for number, labels in every.items() if not all(map(_DEFAULT_LABEL.fullmatch, labels))}


def _state_labels(models: Sequence[Any], notices: list[str]) -> list[str] | None:
    chosen = _own_labels(models, "state")
    if not chosen:
        return None
    first = min(chosen)
    for number, labels in chosen.items():
        if labels != chosen[first] and sorted(labels) == sorted(chosen[first]):
            raise InputError(
                f"modes {first} and {number} have the same states in another order: {chosen[first]} and {labels}. "
                "The state is carried over each switch entry by entry, so give them in one order."
            )
    if any(labels != chosen[first] for labels in chosen.values()):
        notices.append(
            f"The models label their states differently. They are matched in order, named as in mode {first}."
        )
    return chosen[first]


def _signal_labels(models: Sequence[Any], what: str, notices: list[str]) -> list[str] | None:
    """The labels of the inputs or the outputs, if they hold for every mode."""
    chosen = {tuple(labels) for labels in _own_labels(models, what).values()}
    counts = {len(getattr(model, f"{what}_labels")) for model in models if getattr(model, f"{what}_labels", None)}
    counts |= {np.shape(model.D)[what == "input"] for model in models if np.ndim(getattr(model, "D", 0)) == 2}
    if chosen and len(chosen) + len(counts) > 2:
        notices.append(f"The models' {what}s differ in their labels or their number, so they go by number.")
        return None
    return list(chosen.pop()) if chosen else None
