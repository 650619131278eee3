"""The folder of finished runs, which lets a rerun skip them."""

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from certify.errors import InputError
from certify.files import write_atomically, write_json
from certify.problem.limits import MIB
from certify.problem.text import read_json
from certify.results import Status
from certify.sweeps.jobs import Outcome

_RECORD = "run.json"
_LARGEST_RECORD = 16 * MIB


@dataclass(frozen=True)
class Store:
    """One folder a run, named by the job's key. Its record is written last, so a kill leaves no half run."""

    folder: Path

    def save(self, key: str, outcome: Outcome) -> Outcome:
        """Write a complete outcome. What is returned no longer holds the files' content."""
        if outcome.complete:
            files = {Path(name).name: content for name, content in outcome.files.items()}
            for name, content in files.items():
                write_atomically(self.folder / key / name, content)
            record = vars(outcome) | {"files": {name: len(content) for name, content in files.items()}}
            write_json(self.folder / key / _RECORD, {"record": record, "digest": _digest(key, record)})
        return replace(outcome, files={})

    def find(self, key: str) -> Outcome | None:
        """The saved outcome, unless it is missing or damaged, or has lost one of its files."""
        try:
            saved = read_json(self.folder / key / _RECORD, _LARGEST_RECORD)
            record = saved["record"]
            if saved["digest"] != _digest(key, record):
                return None
            if any((self.folder / key / name).stat().st_size != size for name, size in record["files"].items()):
                return None
            return Outcome(**record | {"status": Status(record["status"]), "files": {}})
        except (InputError, OSError, KeyError, TypeError):
            return None


def _digest(key: str, record: Any) -> str:
    return hashlib.sha256(json.dumps([key, record], sort_keys=True).encode()).hexdigest()
