"""One run of a sweep: the job that is sent to a worker, and the outcome that comes back, with its figures.

Neither names a path, so a worker needs no file system in common with the sweep.
"""

import hashlib
import json
import math
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import chdir
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import certify
from certify.errors import CertifyError, InputError, OutputError
from certify.problem.model import Problem
from certify.problem.points import parse_point
from certify.runs.results import Cell, ProvedResult, Result, Status, down, format_cell, up

Source = Problem | str | PathLike[str]

# The name under which each run saves its proof.
CERTIFICATE = "certificate.json"

# The table's word for an exit status, where "done" or "no" would say too little.
_PLAINER_VERDICTS = {
    ("check", Status.DONE): "theorems apply",
    ("check", Status.NO): "no theorem",
    ("solve", Status.NO): "no bound",
    ("verify", Status.DONE): "valid",
    ("verify", Status.NO): "invalid",
}


class SweepColumn(NamedTuple):
    """A figure of a result, by the path of its attribute. `rounded` prints it, to the safe side if it is a bound."""

    path: str
    rounded: Callable[[float], str] = format_cell
    plotted: bool = False

    @property
    def name(self) -> str:
        return self.path.replace(".", "_")

    def value(self, result: Any) -> Cell:
        """The figure as plain data. What does not exist, or is infinite, is ``None``."""
        for name in self.path.split("."):
            if result is not None:
                result = _DERIVED[name](result) if name in _DERIVED else getattr(result, name)
        value = np.asarray(result).item()
        return None if isinstance(value, float) and not math.isfinite(value) else value


def _peak(result: Any) -> float | None:
    """The largest value of the lower function on the unit sphere, as a measure of the size of V."""
    if result.lower is None or result.problem.has_linear_terms or getattr(result, "witness", None):
        return None
    return np.linalg.eigvalsh(result.lower.matrices).max() / 2


# The steps of a column's path that are computed, and are no attribute of the result.
_DERIVED = {"peak_value": _peak, "point": lambda result: next(iter(result.points), None)}
_PEAK = SweepColumn("peak_value", plotted=True)
_BRACKET = SweepColumn("lower", down, plotted=True), SweepColumn("upper", up, plotted=True)

# The verbs that a sweep can run, and the figures that each puts in the table.
COLUMNS: dict[str, tuple[SweepColumn, ...]] = {
    "check": (
        SweepColumn("assumption1"),
        SweepColumn("assumption2"),
        SweepColumn("sharp.alpha", down, plotted=True),
        SweepColumn("sharp.K", up),
        SweepColumn("weighted.alpha", down, plotted=True),
    ),
    "solve": (
        SweepColumn("count"),
        SweepColumn("relative_error_bound", up, plotted=True),
        _PEAK,
        SweepColumn("proved_error_bound", up, plotted=True),
    ),
    "enclose": (
        SweepColumn("gap", up, plotted=True),
        SweepColumn("absolute_gap", up),
        SweepColumn("constant_gap", up),
        _PEAK,
        SweepColumn("point.lower", down, plotted=True),
        SweepColumn("point.upper", up, plotted=True),
    ),
    "gain": (*_BRACKET, SweepColumn("quadratic_bound", up)),
    "stability": (*_BRACKET, SweepColumn("gap", up)),
    "verify": (SweepColumn("valid"),),
    "report": (
        SweepColumn("enclosure.gap", up, plotted=True),
        SweepColumn("solution.relative_error_bound", up),
        SweepColumn("gain.lower", down),
        SweepColumn("gain.upper", up, plotted=True),
    ),
    "study": (),
}


@dataclass(frozen=True)
class Job:
    """A verb with its options, and the problem, or for ``verify`` the certificate's bytes, to run it on."""

    verb: str
    subject: Problem | bytes
    options: Mapping[str, Any]
    version: str = certify.__version__

    @cached_property
    def key(self) -> str:
        """A digest of all that the outcome depends on. A file's place, date and layout are no part of it."""
        subject = self.subject
        content = subject if isinstance(subject, bytes) else json.dumps(subject.to_dict()).encode()
        options = {name: _plain_number(value) for name, value in self.options.items()}
        settings = json.dumps([self.version, self.verb, options], sort_keys=True).encode()
        return hashlib.sha256(settings + content).hexdigest()[:24]


def _plain_number(value: Any) -> Any:
    """60.0 as 60, so that both have one key."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


@dataclass(frozen=True)
class Outcome:
    """How a run ended. It is `complete` if the verb gave its answer, so that a rerun would be no use."""

    status: Status
    verdict: str
    message: str
    complete: bool = False
    figures: Mapping[str, Cell] = field(default_factory=dict)
    seconds: float | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)

    @classmethod
    def refused(cls, error: InputError) -> "Outcome":
        return cls(Status.BAD_INPUT, "bad input", str(error))

    @classmethod
    def failed(cls, message: str) -> "Outcome":
        return cls(Status.UNDECIDED, "failed", message)


def perform(job: Job) -> Outcome:
    """Run `job` in this process, inside an empty folder. Whatever goes wrong becomes its outcome."""
    if job.version != certify.__version__:
        return Outcome.failed(f"The worker has certify {certify.__version__}, not {job.version}.")
    try:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            return _perform_here(job)
    except InputError as error:
        return Outcome.refused(error)
    except CertifyError as error:
        return Outcome.failed(str(error))
    except BaseException as error:  # A solver's panic is no Exception.
        return Outcome.failed(f"Nothing was decided, because of a fault ({type(error).__name__}: {error}).")


def _perform_here(job: Job) -> Outcome:
    start = time.monotonic()
    result = _result(job)
    seconds = round(time.monotonic() - start, 3)
    verdict = _PLAINER_VERDICTS.get((job.verb, result.status), result.status.name.lower())
    if job.verb in ("enclose", "gain", "stability"):
        verdict = result.to_dict()["verdict"]
    if job.verb != "verify":
        verdict = getattr(result, "requirement", None) or verdict
    return Outcome(
        result.status,
        verdict,
        result.headline,
        complete=not getattr(result, "interrupted", False),
        figures={column.name: column.value(result) for column in COLUMNS[job.verb]},
        seconds=seconds,
        files={path.name: path.read_bytes() for path in sorted(Path().iterdir()) if path.is_file()},
    )


def _result(job: Job) -> Result:
    """Call the verb, and leave in the working folder the files that are worth keeping."""
    verb = getattr(certify, job.verb)
    if isinstance(job.subject, bytes):
        return _verified(Path(CERTIFICATE), job.subject, job.options)
    options = dict(job.options)
    if isinstance(options.get("at"), list):  # The shell's text can be read only beside the problem.
        options["at"] = [parse_point(x, job.subject.n) if isinstance(x, str) else x for x in options["at"]]
    if job.verb in ("report", "study"):
        return verb(job.subject, out=f"{job.verb}.html", **options)
    result = verb(job.subject, **options)
    if isinstance(result, ProvedResult):
        try:
            result.save(CERTIFICATE)
        except OutputError:
            raise
        except CertifyError:
            pass  # Nothing was proved, and the headline says so.
    return result


def _verified(path: Path, content: bytes, options: Mapping[str, Any]) -> Result:
    path.write_bytes(content)
    try:
        return certify.verify(path, **options)
    except InputError as error:
        if error.place != str(path):
            raise
        raise InputError(error.reason) from error  # The user does not know this temporary file.
    finally:
        path.unlink()
