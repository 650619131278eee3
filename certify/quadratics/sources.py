"""A user's quadratics, for `prune` and for ``enclose(against=…)``: from arrays, a file, or a result."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import certify.problem.bundled as bundled
from certify.errors import InputError
from certify.problem.arguments import announce, inside
from certify.problem.keys import nearest_word
from certify.problem.limits import MAX_CERTIFICATE_BYTES, MAX_ENTRIES, require_unpacked_size
from certify.problem.matlab.process import read_matlab
from certify.problem.model import Problem
from certify.problem.npz import NPY_MARK, read_npz
from certify.problem.quadratic_files import quadratic_variables
from certify.problem.system import Array
from certify.problem.text import decode, parse_json, read_bytes
from certify.quadratics.arrays import real_array, symmetric_stack
from certify.quadratics.value import ValueFunction
from certify.runs.format import FORMAT, read_certificate
from certify.runs.results import ProvedResult

Source = ArrayLike | Mapping[str, Any] | str | PathLike[str] | ValueFunction | ProvedResult

# A saved result names its format within this many bytes of its start, as JSON and as .mat.
HEAD_BYTES = 512
FORMATS = "Save the matrices as one array P in a .mat, .npz or .json file."


@dataclass(frozen=True, eq=False)
class Quadratics:
    """``½ z'Pz`` for each of the symmetric `matrices`. With `linear_terms`, ``z = (x, 1)``, and otherwise ``z = x``."""

    matrices: Array
    linear_terms: bool = False
    notices: tuple[str, ...] = ()
    path: Path | None = None


def quadratics_of(name: str, source: Source) -> Quadratics:
    """The quadratics in the argument of this `name`. The notices about a file are also issued as warnings."""
    path = None
    if isinstance(source, str | PathLike):
        found = _from_file(path := stack_path(source))
    elif isinstance(source, ValueFunction):
        if source.further:
            raise InputError(f"{name}: this function is the least of several maxima. Pass one of its stacks.")
        found = Quadratics(source.matrices, source.problem.has_linear_terms)
    elif isinstance(source, ProvedResult):
        with inside(name):
            found = _from_certificate(source.certificate())
    elif isinstance(source, Mapping):
        with inside(name):
            found = _from_variables(*quadratic_variables({str(key): value for key, value in source.items()}))
    else:
        found = _symmetric(name, real_array(name, source))
    announce(path, found.notices if path else ())
    return replace(found, path=path)


def bundled_stacks() -> dict[str, Path]:
    """The stacks of matrices that come with the package, by name."""
    return {path.stem: path for path in sorted((bundled.folder() / "stacks").glob("*.json"))}


def stack_path(source: str | PathLike[str]) -> Path:
    """The file of this name, or else the bundled stack."""
    path, stacks = Path(source), bundled_stacks()
    if str(path) in stacks and not os.path.isfile(path):
        return stacks[str(path)]
    path = Path(os.path.expanduser(path)) if "\0" not in str(path) else path
    if os.path.lexists(path):
        return path
    if str(path) in bundled.names():
        raise InputError(
            f"{path} is a problem, and matrices are needed here. `certify solve {path} --out FILE` saves some."
        )
    nearest = nearest_word(path.stem, list(stacks))
    raise InputError(f"{path}: no such file." + (f" Did you mean the bundled stack {nearest!r}?" if nearest else ""))


def _from_file(path: Path) -> Quadratics:
    data, ending = read_bytes(path, MAX_CERTIFICATE_BYTES), path.suffix.lower()
    certificate = read_certificate(path) if f'"{FORMAT}"'.encode() in data[:HEAD_BYTES] else None
    with inside(path):
        if certificate is not None:
            return _from_certificate(certificate)
        require_unpacked_size(len(data))
        if data.startswith((b"PK\x03\x04", NPY_MARK)):
            return _from_variables(*quadratic_variables(read_npz(data, lone_name="P")))
        if ending == ".mat" or data.startswith((b"MATLAB 5.0", b"MATLAB 7.3")):
            return _from_variables(*read_matlab(data, quadratic_variables, True))
        if ending in (".npz", ".npy"):
            raise InputError(f"this is no file that numpy has saved, or it is damaged. {FORMATS}")
        text = decode(data)
        if ending != ".json" and (ending == ".toml" or not text.lstrip().startswith(("{", "["))):
            raise InputError(f"this kind of file is not read. {FORMATS}")
        content = parse_json(text, 2 * MAX_ENTRIES)
        variables = content if isinstance(content, dict) else {"P": content}
        if variables.get("format") == FORMAT:
            return _from_certificate(read_certificate(path))
        return _from_variables(*quadratic_variables(variables))


def _from_variables(variables: Mapping[str, Any], notices: list[str]) -> Quadratics:
    """``½ x'Px + p'x + c`` is the form of the matrix ``[[P, p], [p', 2c]]`` at ``(x, 1)``."""
    plain = _symmetric("P", np.asarray(variables["P"], dtype=float), first=1)
    P, notices = plain.matrices, [*notices, *plain.notices]
    p, c = (np.asarray(variables.get(key, 0.0), dtype=float) for key in "pc")
    if not (p.any() or c.any()):
        return Quadratics(P, False, tuple(notices))
    lifted = np.pad(P, ((0, 0), (0, 1), (0, 1)))
    lifted[:, :-1, -1] = lifted[:, -1, :-1] = p
    lifted[:, -1, -1] = 2 * c
    lifted.flags.writeable = False
    return Quadratics(lifted, True, tuple(notices))


def _symmetric(name: str, given: Array, first: int = 0) -> Quadratics:
    """A stack with no linear terms. An error counts the matrices from `first`."""
    stack = symmetric_stack(name, given, first=first)
    notice = "Some matrices are symmetric only up to rounding, so each P was replaced by (P + P')/2."
    return Quadratics(stack, notices=() if np.array_equal(stack.ravel(), given.ravel()) else (notice,))


def _from_certificate(data: dict[str, Any]) -> Quadratics:
    """The iterate of a solution, the lower bound of an enclosure, or what a pruning kept. No proof is relied on."""
    kind = data.get("kind")
    if kind not in ("solution", "enclosure", "pruning"):
        raise InputError("this result has no maximum of quadratics to read. Those of solve, enclose and prune have.")
    try:
        if kind == "pruning":
            matrices = symmetric_stack("matrices", data["matrices"])[data["kept"]]
            linear_terms, what = data.get("notes", {}).get("linear_terms") is True, "that this pruning kept"
        else:
            matrices, what = data["lower"]["matrices"], f"`lower` of this {kind}"
            linear_terms = Problem.from_dict(data["problem"]).has_linear_terms
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"this result is damaged ({error!r}). `certify verify` says where.") from error
    return Quadratics(symmetric_stack("matrices", matrices), linear_terms, (f"Read the matrices {what}.",))
