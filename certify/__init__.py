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
    from certify.bounds.checking import check as check
    from certify.enclosure.enclosing import enclose as enclose
    from certify.errors import CertifyError as CertifyError
    from certify.errors import InputError as InputError
    from certify.l2gain.bracketing import gain as gain
    from certify.maxplus.pruning import prune as prune
    from certify.maxplus.solving import solve as solve
    from certify.problem.loading import load as load
    from certify.problem.model import Problem as Problem
    from certify.proof.verifying import verify as verify
    from certify.reporting.study import study as study
    from certify.reporting.writing import report as report
    from certify.sweeps.sweeping import sweep as sweep
    from certify.trajectories.saved import load_result as load_result
    from certify.trajectories.simulation import simulate as simulate


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'certify' has no attribute {name!r}")
    return getattr(import_module(f"certify.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
