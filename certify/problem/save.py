"""Writing a problem in each of the formats that are read."""

import io
import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import shown
from certify.problem.files import write_atomically
from certify.problem.workspace_keys import with_further_keys

Table = dict[str, Any]

LINE_LENGTH = 120  # A matrix in TOML that would be longer is written one row a line.


def write_problem(data: Table, path: str | PathLike[str]) -> Path:
    """Write the `data` of `Problem.to_dict` in the format that the ending of `path` names."""
    formats: dict[str, Callable[..., str | bytes]] = {".toml": _toml, ".json": _json, ".mat": _matlab, ".npz": _npz}
    if not isinstance(path, str | PathLike) or (ending := Path(path).suffix.lower()) not in formats:
        raise InputError(f"a problem is saved as a .toml, .json, .mat or .npz file, not as {shown(str(path))}.")
    heading = {key: value for key, value in data.items() if key != "modes" and value != ""}
    modes = [{"B" if key == "sigma" else key: value for key, value in mode.items()} for mode in data["modes"]]
    if ending in (".mat", ".npz"):
        heading = with_further_keys(heading)
    return write_atomically(Path(path).expanduser(), formats[ending](heading, modes))


def _toml(heading: Table, modes: list[Table]) -> str:
    tables = ["".join(_toml_entry(key, value) for key, value in table.items()) for table in (heading, *modes)]
    return "\n[[modes]]\n".join(tables)


def _toml_entry(key: str, value: Any) -> str:
    """JSON's numbers, strings and lists are valid TOML."""
    line = f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
    if len(line) <= LINE_LENGTH or not isinstance(value, list):
        return line
    return f"{key} = [\n" + "".join(f"  {json.dumps(row, ensure_ascii=False)},\n" for row in value) + "]\n"


def _json(heading: Table, modes: list[Table]) -> str:
    return json.dumps(heading | {"modes": modes}, ensure_ascii=False) + "\n"


def _npz(heading: Table, modes: list[Table]) -> bytes:
    stream = io.BytesIO()
    np.savez_compressed(stream, **heading, **_arrays(modes, mode_axis=0))
    return stream.getvalue()


def _matlab(heading: Table, modes: list[Table]) -> bytes:
    from scipy.io import savemat  # slow to import, and reading a problem must not need it

    variables = {
        key: value if isinstance(value, str) else np.array(value, object if key.endswith("_names") else float)
        for key, value in heading.items()
    }
    stream = io.BytesIO()
    savemat(stream, variables | _arrays(modes, mode_axis=-1), do_compression=True, oned_as="column")
    return stream.getvalue()


def _arrays(modes: list[Table], mode_axis: int) -> Table:
    """One stack for each key if the modes are alike, and otherwise numbered matrices."""
    shapes = [{key: np.shape(value) for key, value in mode.items()} for mode in modes]
    if len(modes) == 1:
        return {key: np.array(value) for key, value in modes[0].items()}
    if all(each == shapes[0] for each in shapes):
        return {key: np.stack([mode[key] for mode in modes], axis=mode_axis) for key in modes[0]}
    return {
        f"{key}{'_' * key[-1].isdigit()}{number}": np.array(value)
        for number, mode in enumerate(modes, 1)
        for key, value in mode.items()
    }
