"""Modes from the linear models of python-control and scipy, which are known by their attributes alone."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import inside

# What python-control calls a state or a system that the user has not named, and what it adds to a derived one.
_DEFAULT_LABEL = re.compile(r"(.*_)?(x|sys)\[\d*\]")
_DERIVED = re.compile(r"\$\w+")


def is_model(value: Any) -> bool:
    """Whether `value` is a model of python-control or scipy."""
    return hasattr(value, "dt") and (hasattr(value, "to_ss") or all(hasattr(value, key) for key in "ABCD"))


def holds_models(value: Any) -> bool:
    """Whether `value` is a model, or a list with models in it."""
    return any(map(is_model, value if isinstance(value, list | tuple) else [value]))


def model_tables(models: Any, notices: list[str]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A mode's table for each model, with its sample time and its name, and the labels of their common state."""
    models = models if isinstance(models, list | tuple) else [models]
    tables = []
    for number, model in enumerate(models, 1):
        with inside(f"mode {number}"):
            tables.append(_table(_realised(model, len(models), notices)) | {"name": _name(model)})
    return tables, {"state_names": _state_labels(models, notices)}


def _realised(model: Any, count: int, notices: list[str]) -> Any:
    kind = type(model).__name__
    if not is_model(model):
        raise InputError(f"a {kind} is not a state-space model or a transfer function of python-control or scipy.")
    if all(hasattr(model, key) for key in "ABCD"):
        return model
    if count > 1:
        raise InputError(
            f"a {kind} is not a state-space model. The modes share one state, which is carried over each switch, "
            "and a transfer function does not say which. Give each as a StateSpace in the same coordinates."
        )
    try:
        realised = model.to_ss()
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"this {kind} could not be put in state space: {error}") from error
    notices.append("The transfer function was put in state space by its to_ss(). The results are about that model.")
    return realised


def _table(model: Any) -> dict[str, Any]:
    if not np.size(model.A):
        raise InputError("the model has no states. Its gain is the largest singular value of its D.")
    inputs = np.shape(model.B)[-1]
    outputs = {"C": model.C, "feedthrough": model.D} if np.size(model.C) else {}
    return {"A": model.A, "B": model.B if inputs else None, **outputs, "dt": model.dt or 0}


def _name(model: Any) -> str:
    name = _DERIVED.sub("", getattr(model, "name", None) or "")
    return "" if _DEFAULT_LABEL.fullmatch(name) else name


def _state_labels(models: Sequence[Any], notices: list[str]) -> list[str] | None:
    every = {number: list(getattr(model, "state_labels", ())) for number, model in enumerate(models, 1)}
    chosen = {number: labels for number, labels in every.items() if not all(map(_DEFAULT_LABEL.fullmatch, labels))}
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
