"""From the entries that a user gave, in any format, to the checked fields of a problem."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import inside
from certify.problem.keys import MODE_KEYS, problem_fields
from certify.problem.layouts import Table, checked_modes, mode_tables
from certify.problem.matrices import finite_array, positive_number
from certify.problem.mode import Mode
from certify.problem.names import checked_names, checked_text, signal_names
from certify.problem.signals import checked_switching, common_sample_time
from certify.problem.state_space import holds_models, model_tables

CONTINUOUS_BY_DEFAULT = (
    "No sample time was given, so time was taken as continuous. For a sampled model give dt; dt = 0 means continuous."
)


def checked_contents(data: Mapping[Any, Any], source: Path | None, notices: list[str]) -> dict[str, Any]:
    """The fields of a `Problem` by name. Whatever is mended or assumed on the way is added to `notices`."""
    given, numbered = problem_fields(data)
    listed = given.get("modes")
    if holds_models(listed):
        listed, labels = model_tables(listed, notices)
        given = labels | given
    tables = mode_tables(listed, numbered)
    own_times = [table.pop("dt", None) for table in tables]
    dt = common_sample_time(given.get("dt"), own_times, notices)
    mode_names = given.get("mode_names", _own_names(tables, given))
    modes = checked_modes(tables, {key: given[key] for key in MODE_KEYS if key in given}, notices)
    gamma = positive_number("gamma", given["gamma"]) if "gamma" in given else None
    switching = checked_switching(given, dt, modes, notices)
    for number, mode in enumerate(modes, 1):
        with inside(f"mode {number}"):
            _require_moderate(mode, gamma or 1.0)
    if "dt" not in given and all(time is None for time in own_times):
        notices.append(CONTINUOUS_BY_DEFAULT)
    name = checked_text("name", given.get("name", "")) or checked_text("name", source.stem if source else "")
    return {
        "modes": modes,
        "gamma": gamma,
        "name": name or "problem",
        "description": checked_text("description", given.get("description", "")),
        "source": source,
        **switching,
        "state_names": checked_names("state", given.get("state_names"), len(modes[0].A)),
        "mode_names": checked_names("mode", mode_names, len(modes)),
        "input_names": signal_names("input", given.get("input_names"), modes),
        "output_names": signal_names("output", given.get("output_names"), modes),
        "notices": tuple(dict.fromkeys(notices)),
    }


@np.errstate(over="ignore", invalid="ignore")
def _require_moderate(mode: Mode, gamma: float) -> None:
    """Refuse a mode whose products are too large to compute with."""

    def divided(M: Any) -> Any:
        if mode.E is None:
            return M
        rows = np.abs(mode.E).max(axis=1)  # Pivots must not depend on an equation's units.
        return np.linalg.solve(mode.E / rows[:, None], (M.T / rows).T)

    finite_array("E⁻¹A", divided(mode.A))
    if mode.C is not None:
        finite_array("C'C", mode.C.T @ mode.C)
    if mode.sigma is not None:
        B = divided(mode.sigma)
        finite_array("sigma sigma'/γ²", B @ B.T / gamma**2)
    if mode.Sigma is not None:
        finite_array("sigma sigma'/γ²", divided(divided(mode.Sigma).T))
    if mode.l2 is not None:
        finite_array("E⁻¹l2", divided(mode.l2))
    if mode.feedthrough is not None:
        finite_array("D'D", mode.feedthrough.T @ mode.feedthrough)


def _own_names(tables: list[Table], given: Table) -> list[Any] | None:
    """Take out the names that stand inside the modes."""
    names = [table.pop("name", "") for table in tables]
    if not any(not isinstance(name, str) or name for name in names):
        return None
    if "mode_names" in given and not holds_models(given["modes"]):
        raise InputError("the modes are named twice: by mode_names, and by a name in a mode. Remove one.")
    return names
