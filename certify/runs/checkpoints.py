"""The file from which a long run resumes: named arrays, and the identity of the run that wrote them."""

import io
import json
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from certify.errors import InputError
from certify.problem.files import write_atomically

FORMAT = "certify-checkpoint"
VERSION = 1
# Seconds between checkpoints.
INTERVAL = 5.0

State = dict[str, NDArray[Any]]
Restored = TypeVar("Restored")


@dataclass
class Checkpoint:
    """An uncompressed ``.npz`` file. `run` is JSON data that names the verb, the problem and the settings."""

    path: Path
    run: dict[str, Any]
    _written: float = field(default_factory=time.monotonic, init=False)

    @property
    def due(self) -> bool:
        """Whether it is time to write again."""
        return time.monotonic() - self._written >= INTERVAL

    def write(self, state: State) -> None:
        """Replace the file, whole or not at all."""
        header = json.dumps({"format": FORMAT, "version": VERSION, "run": self.run}).encode()
        stream = io.BytesIO()
        arrays: dict[str, Any] = {"header": np.frombuffer(header, np.uint8), **state}
        np.savez(stream, **arrays)
        try:
            write_atomically(self.path, stream.getvalue())
        finally:  # A full disk is not tried again at once.
            self._written = time.monotonic()

    def read(self) -> State | None:
        """The state last written, or None if there is no file yet. Any other file is refused untouched."""
        try:
            if not self.path.exists():
                return None
            state = self._arrays()
            header = json.loads(state.pop("header").tobytes())
            kind, version, run = header["format"], header["version"], dict(header["run"])
        except Exception as error:
            raise self.refusal("is not a checkpoint, or is damaged") from error
        if (kind, version) != (FORMAT, VERSION):
            raise self.refusal(f"has format {kind!r} version {version!r}, which needs a newer certify")
        ours = json.loads(json.dumps(self.run))
        if differing := sorted(key for key in ours.keys() | run.keys() if ours.get(key) != run.get(key)):
            raise self.refusal(f"is the checkpoint of another run (it differs in: {', '.join(differing)})")
        return state

    def resume(self, restore: Callable[[State], Restored]) -> Restored | None:
        """What `restore` makes of the state last written, if there is one."""
        if (state := self.read()) is None:
            return None
        try:
            return restore(state)
        except (KeyError, ValueError, TypeError, OverflowError, RecursionError) as error:
            raise self.refusal("is damaged") from error

    def refusal(self, reason: str) -> InputError:
        """The error for a file that cannot be resumed from."""
        return InputError(f"{self.path} {reason}. Name another checkpoint file, or delete this one.")

    def _arrays(self) -> State:
        if not self.path.is_file():
            raise OSError("not a regular file")
        with zipfile.ZipFile(self.path) as archive:
            if sum(member.file_size for member in archive.infolist()) > self.path.stat().st_size:
                raise ValueError("compressed members")
        with np.load(self.path, allow_pickle=False) as arrays:
            state = dict(arrays)
        if any(array.dtype.kind not in "biuf" for array in state.values()):
            raise ValueError("an array of no real numbers")
        return state
