"""Keeping track of a sweep: which runs need a job, what has become of each, and which an earlier sweep has done."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from certify.errors import InputError
from certify.problem.files import write_atomically, write_json
from certify.problem.limits import MAX_CERTIFICATE_BYTES, MIB
from certify.problem.load import as_problem, load
from certify.problem.model import Problem
from certify.problem.text import read_bytes, read_json
from certify.runs.results import OnProgress, Progress, Status
from certify.sweeps.jobs import Job, Outcome, Source
from certify.sweeps.result import SweepRun

NOT_RUN = Outcome(Status.UNDECIDED, "not run", "")
# The file in a run's folder that holds its row of the table.
_RECORD = "run.json"
# A record of more bytes than this is taken to be damaged.
_LARGEST_RECORD = 16 * MIB


class Ledger:
    """One entry for each source at each γ and rate. In `folder`, each finished run has a folder named by its key."""

    def __init__(
        self,
        sources: Sequence[Source],
        gammas: Sequence[float | None],
        folder: Path,
        progress: OnProgress | None,
        use: Mapping[str, Any] | None = None,
        rates: Sequence[float | None] = (None,),
    ) -> None:
        labels = [source.label if isinstance(source, Problem) else str(source) for source in sources]
        self._settings = list(product(gammas, rates))
        self.runs = [SweepRun(label, None, g, NOT_RUN, rate=rate) for label in labels for g, rate in self._settings]
        self.settled = 0
        self._sources, self._folder, self._progress, self._use = sources, folder, progress, use
        self._waiting: dict[str, list[int]] = {}

    def jobs(self, verb: str, options: Mapping[str, Any], fresh: bool) -> Iterator[Job]:
        """The jobs that remain, each once. Files are read only as their turn comes."""
        self._announce()
        for index, subject in self._subjects(verb):
            job = Job(verb, subject, options)
            if job.key in self._waiting:
                self._waiting[job.key].append(index)
            elif not fresh and (outcome := _saved_outcome(self._folder / job.key)):
                self._settle(index, outcome, folder=self._folder / job.key, reused=True)
            else:
                self._waiting[job.key] = [index]
                yield job

    def record(self, job: Job, outcome: Outcome) -> None:
        """Save the outcome of one of `jobs` if it is complete, and enter it for every run that waits for it."""
        folder = _save(outcome, self._folder / job.key) if outcome.complete else None
        for index in self._waiting.pop(job.key):
            self._settle(index, replace(outcome, files={}), folder=folder)

    def _subjects(self, verb: str) -> Iterator[tuple[int, Problem | bytes]]:
        for position, source in enumerate(self._sources):
            indices = range(position * len(self._settings), (position + 1) * len(self._settings))
            try:
                if verb == "verify":
                    yield position, read_bytes(str(source), MAX_CERTIFICATE_BYTES)
                    continue
                given = source if isinstance(source, Problem) else load(source, use=self._use)
                problem = as_problem(given, needs_payoff=verb != "stability")
            except InputError as error:
                for index in indices:
                    self._settle(index, Outcome.refused(error))
                continue
            for index, (gamma, rate) in zip(indices, self._settings, strict=True):
                try:
                    each = problem if gamma is None else problem.with_gamma(gamma)
                    each = each if rate is None else _at_rate(each, rate)
                except InputError as error:
                    self._settle(index, Outcome.refused(error))
                    continue
                facts = {name: getattr(each, name) for name in ("name", "gamma", "rate", "notices")}
                self.runs[index] = replace(self.runs[index], **facts, table=_table_digest(each))
                yield index, each

    def _settle(self, index: int, outcome: Outcome, **more: Any) -> None:
        self.runs[index] = replace(self.runs[index], outcome=outcome, **more)
        self.settled += 1
        self._announce()

    def _announce(self) -> None:
        if self._progress:
            self._progress(Progress(f"{self.settled} of {len(self.runs)} runs done", self.settled / len(self.runs)))


def _at_rate(problem: Problem, rate: float) -> Problem:
    if not problem.parameter:
        raise InputError(f"{problem.label}: a range of rates needs a problem with a parameter, and this one has none.")
    return Problem.from_dict({"dt": 0} | problem.to_dict() | {"rate": rate}, problem.source, notices=problem.notices)


def _table_digest(problem: Problem) -> str | None:
    """The same for problems that differ only in their rate, or their names."""
    if not problem.parameter:
        return None
    return hashlib.sha256(json.dumps([problem.parameter, problem.to_dict()["modes"]]).encode()).hexdigest()


def _save(outcome: Outcome, folder: Path) -> Path:
    """Write a run's files and then its record, so that a run cut short by a kill has no record."""
    sizes = {}
    for name, content in outcome.files.items():
        sizes[write_atomically(folder / Path(name).name, content).name] = len(content)
    record = vars(outcome) | {"files": sizes}
    write_json(folder / _RECORD, {"record": record, "digest": _digest(folder, record)})
    return folder


def _saved_outcome(folder: Path) -> Outcome | None:
    """None if the record is missing or damaged, or has lost one of its files."""
    try:
        saved = read_json(folder / _RECORD, _LARGEST_RECORD)
        record = saved["record"]
        if saved["digest"] != _digest(folder, record):
            return None
        if any((folder / name).stat().st_size != size for name, size in record["files"].items()):
            return None
        return Outcome(**record | {"status": Status(record["status"]), "files": {}})
    except (InputError, OSError, KeyError, TypeError):
        return None


def _digest(folder: Path, record: Any) -> str:
    """A checksum that shows whether a record was damaged, or moved to another run's folder."""
    return hashlib.sha256(json.dumps([folder.name, record], sort_keys=True).encode()).hexdigest()
