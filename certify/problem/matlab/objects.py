"""MATLAB's ``ss`` models and strings, through mat-io.

A file keeps the properties of all its objects in one store, the "subsystem", and a variable only points into it.
`classic` and `hdf5` leave each object `Unreadable`, and here it is filled in. Plain variables stay with those two:
mat-io follows links out of a version 7.3 file, and cuts short the non-ASCII text that scipy writes.
"""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import shown
from certify.problem.limits import MAX_MODES, require_within
from certify.problem.variables import LinearModel, Tally, Unreadable, Variables, cells, numbers

_READ = ("ss object", "string object")


def holders(variables: Variables) -> list[str]:
    """The names of the variables that are or contain an object that can be opened."""

    def holds(value: Any) -> bool:
        if isinstance(value, dict | list):
            return any(map(holds, value.values() if isinstance(value, dict) else value))
        return isinstance(value, Unreadable) and value.kind in _READ

    return [name for name, value in variables.items() if holds(value)]


def opened(variables: Variables, data: bytes, require_modest: Callable[[bytes, list[str]], None]) -> Variables:
    """`variables` with their objects read from the file's `data`, once `require_modest` has checked the sizes."""
    names = holders(variables)
    try:
        require_modest(data, names)
        loaded = _loaded(data, names)
    except Exception as error:  # On damaged data mat-io raises errors of every kind.
        reason = str(error) if isinstance(error, InputError) else f"mat-io failed on it ({shown(repr(error))})."
        loaded = dict.fromkeys(names, Unreadable(reason))
    return variables | {name: _filled(name, variables[name], loaded.get(name), Tally()) for name in names}


def _loaded(data: bytes, names: list[str]) -> Variables:
    try:
        from matio import load_from_mat  # It imports pandas, which is slow.
    except ImportError as error:
        raise InputError(
            "objects are read by the package mat-io, which is missing. Run `pip install mat-io`, or save the matrices "
            "of [A, B, C, D, Ts] = ssdata(sys)."
        ) from error

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "objects.mat")  # mat-io takes only a path.
        path.write_bytes(data)
        return dict(load_from_mat(str(path), variable_names=list(names), spmatrix=False))


def _filled(name: str, ours: Any, theirs: Any, tally: Tally) -> Any:
    """Our reading of a value, with each object taken from the same place in mat-io's reading."""
    while _is_container(theirs) and theirs.size == 1:
        theirs = theirs.flat[0]
    failed = isinstance(theirs, Unreadable)
    if isinstance(ours, dict) and (failed or isinstance(theirs, np.void)):
        return {key: _filled(f"{name}.{key}", ours[key], theirs if failed else theirs[key], tally) for key in ours}
    if isinstance(ours, list) and (failed or _is_container(theirs)):
        items = [theirs] * len(ours) if failed else theirs.flat
        pairs = enumerate(zip(ours, items, strict=True), 1)
        return [_filled(f"{name}{{{number}}}", *pair, tally) for number, pair in pairs]
    if not isinstance(ours, Unreadable) or ours.kind not in _READ:
        return ours
    try:
        if failed:
            raise InputError(theirs.reason)
        return cells(_models(theirs, tally) if ours.kind == "ss object" else _texts(theirs))
    except InputError as error:
        return Unreadable(f"the {ours.kind} {name} cannot be used: {error}", ours.kind)
    except (AttributeError, LookupError, TypeError, ValueError):  # Its layout is not one that we know.
        return ours


def _is_container(value: Any) -> bool:
    """Whether this is a cell array or a struct array."""
    return type(value) is np.ndarray and value.dtype.kind in "OV"


def _texts(value: Any) -> list[str]:
    """The texts of a string array, a cell array or a character array. A missing one is empty."""
    if value.dtype.kind == "O":
        return ["".join(_texts(item)) for item in value.ravel(order="F")]
    if value.size and value.dtype.kind not in "UT":
        raise TypeError
    return [item if isinstance(item, str) else "" for item in value.ravel(order="F").tolist()]


def _models(system: Any, tally: Tally) -> list[LinearModel]:
    """The models of an ``ss`` object: one, or those of a model array in the order of its linear index."""
    shared, pages = system.properties, system.properties["Data_"]
    pages = pages.ravel(order="F") if isinstance(pages, np.ndarray) else [pages]
    require_within(len(pages), MAX_MODES, "modes")

    def texts(properties: Variables, key: str) -> list[str]:
        found = _texts(properties.get(key, np.empty(0)))
        return found if any(found) else []

    models = []
    for page in (each.properties for each in pages):
        _require_no_delay(page["Delay"].flat[0])
        for letter in "abcde":
            tally.add(page[letter].shape, 0)
        A, B, C, D = (numbers(key.upper(), page[key]) if page[key].size else np.zeros((0, 0)) for key in "abcd")
        models.append(
            LinearModel(
                A,
                B,
                C,
                D,
                E=numbers("E", page["e"]),
                dt=float(page["Ts"].item()),
                name="".join(texts(shared, "Name_")) if len(pages) == 1 else "",
                state_labels=texts(page, "StateName"),
                input_labels=texts(shared, "InputName_"),
                output_labels=texts(shared, "OutputName_"),
                time_unit="".join(texts(shared, "TimeUnit_")) or "seconds",
                has_offsets=any(np.any(page.get(key, 0)) for key in ("dx0", "x0", "u0", "y0")),
            )
        )
    return models


def _require_no_delay(delays: Any) -> None:
    """An internal delay adds rows and columns to the matrices even while it is zero."""
    for kind in delays.dtype.names:
        if np.size(delays[kind]) if kind == "Internal" else np.any(delays[kind]):
            raise InputError(
                f"it has an {kind.lower()} delay. A delay has a state of its own that the matrices leave out, so "
                "bounds for them need not hold for the model. Put it into the matrices: absorbDelay(sys) is exact in "
                "discrete time, and pade(sys, N) approximates it in continuous time."
            )
