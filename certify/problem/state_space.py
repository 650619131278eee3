"""Modes from the state-space models of python-control and scipy, known by their attributes alone."""

from typing import Any

from certify.errors import InputError
from certify.problem.matrices import finite_array
from certify.problem.places import inside


def state_space_modes(models: Any) -> list[dict[str, Any]]:
    """``A``, ``B`` and ``C`` of each model of a list, or of a single model."""
    modes = []
    for number, model in enumerate(models if isinstance(models, list | tuple) else [models], 1):
        with inside(f"mode {number}"):
            modes.append(_mode(model))
    return modes


def is_state_space(model: Any) -> bool:
    """Whether `model` has the attributes that both libraries give a state-space model."""
    return all(hasattr(model, attribute) for attribute in ("A", "B", "C", "D", "dt"))


def _mode(model: Any) -> dict[str, Any]:
    if not is_state_space(model):
        raise InputError(
            f"a {type(model).__name__} is not a state-space model. The modes share one state, and a transfer "
            "function does not say which. Give each as a StateSpace of python-control or scipy.signal."
        )
    if model.dt:
        raise InputError(
            f"the model is in discrete time (dt = {model.dt}), and the method is for continuous time. "
            "Give the model from before it was sampled."
        )
    if finite_array("the feedthrough D", model.D).any():
        raise InputError(
            "the model has a nonzero feedthrough D. The payoff has no term in both x and w, so the output "
            "must be z = Cx. Filter w or z to make the model strictly proper."
        )
    return {"A": model.A, "B": model.B, "C": model.C}
