"""Switched linear-quadratic control by the max-plus method, with proved error bounds.

A matrix ``P`` stands for the function ``½ x'Px`` throughout.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each name is imported on first use: the solvers take seconds to load, and the checker must run without them.
_HOMES = {
    "CertifyError": "errors",
    "InputError": "errors",
    "Problem": "problem.model",
    "check": "bounds.checking",
    "enclose": "enclosure.enclosing",
    "gain": "l2gain.bracketing",
    "load": "problem.loading",
    "load_result": "trajectories.saved",
    "prune": "maxplus.pruning",
    "report": "reporting.writing",
    "simulate": "trajectories.simulation",
    "solve": "maxplus.solving",
    "study": "reporting.study",
    "sweep": "sweeps.sweeping",
    "verify": "proof.verifying",
}

__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'certify' has no attribute {name!r}")
    return getattr(import_module(f"certify.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
