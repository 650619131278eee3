"""Switched linear-quadratic control by the max-plus method, with proved error bounds.

A matrix ``P`` stands for the function ``½ x'Px`` throughout.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from certify.runs import drawing as _drawing

__version__ = "0.1.0"

# Each name is imported on first use: the solvers take seconds to load, and the checker must run without them.
_HOMES = {
    "CertifyError": "errors",
    "Constants": "maxplus.check.constants",
    "Enclosure": "bounds.enclose.result",
    "Evaluation": "simulation.evaluation",
    "Gain": "bounds.gain.result",
    "InputError": "errors",
    "Problem": "problem.model",
    "Pruning": "quadratics.prune",
    "Report": "reporting.report",
    "Result": "runs.results",
    "SavedResult": "simulation.saved",
    "Solution": "maxplus.solve.result",
    "Stability": "bounds.stability.result",
    "Study": "reporting.study",
    "Sweep": "sweeps.result",
    "Trajectory": "simulation.trajectory",
    "ValueFunction": "quadratics.value",
    "Verification": "runs.verify",
    "check": "maxplus.check.check",
    "enclose": "bounds.enclose.enclose",
    "flow": "maxplus.riccati_flow",
    "gain": "bounds.gain.gain",
    "load": "problem.load",
    "load_result": "simulation.saved",
    "prune": "quadratics.prune",
    "report": "reporting.report",
    "simulate": "simulation.simulate",
    "solve": "maxplus.solve.solve",
    "stability": "bounds.stability.stability",
    "study": "reporting.study",
    "sweep": "sweeps.sweep",
    "verify": "runs.verify",
}

__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from certify.bounds.enclose.enclose import enclose as enclose
    from certify.bounds.enclose.result import Enclosure as Enclosure
    from certify.bounds.gain.gain import gain as gain
    from certify.bounds.gain.result import Gain as Gain
    from certify.bounds.stability.result import Stability as Stability
    from certify.bounds.stability.stability import stability as stability
    from certify.errors import CertifyError as CertifyError
    from certify.errors import InputError as InputError
    from certify.maxplus.check.check import check as check
    from certify.maxplus.check.constants import Constants as Constants
    from certify.maxplus.riccati_flow import flow as flow
    from certify.maxplus.solve.result import Solution as Solution
    from certify.maxplus.solve.solve import solve as solve
    from certify.problem.load import load as load
    from certify.problem.model import Problem as Problem
    from certify.quadratics.prune import Pruning as Pruning
    from certify.quadratics.prune import prune as prune
    from certify.quadratics.value import ValueFunction as ValueFunction
    from certify.reporting.report import Report as Report
    from certify.reporting.report import report as report
    from certify.reporting.study import Study as Study
    from certify.reporting.study import study as study
    from certify.runs.results import Result as Result
    from certify.runs.verify import Verification as Verification
    from certify.runs.verify import verify as verify
    from certify.simulation.evaluation import Evaluation as Evaluation
    from certify.simulation.saved import SavedResult as SavedResult
    from certify.simulation.saved import load_result as load_result
    from certify.simulation.simulate import simulate as simulate
    from certify.simulation.trajectory import Trajectory as Trajectory
    from certify.sweeps.result import Sweep as Sweep
    from certify.sweeps.sweep import sweep as sweep


_drawing.register(
    result=lambda *arguments: import_module("certify.reporting.pictures").picture(*arguments),
    signal=lambda *arguments: import_module("certify.reporting.pictures").signal_picture(*arguments),
)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'certify' has no attribute {name!r}")
    return getattr(import_module(f"certify.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
