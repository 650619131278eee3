"""Writing files whole or not at all."""

import json
import os
import secrets
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from certify.errors import OutputError


def write_atomically(path: str | PathLike[str], content: str | bytes) -> Path:
    """Replace the file at `path` in one step, so that a kill or a full disk leaves the old one intact."""
    path = Path(path)
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    try:
        if path.is_char_device() or path.is_fifo():
            path.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written ({error.strerror or error}). Any earlier file is unchanged. "
            "Free some space or name another path."
        ) from error
    return path


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.parent / f".certify-{secrets.token_hex(6)}.tmp"
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode & 0o777)
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_json(path: str | PathLike[str], data: Any) -> Path:
    """Write strict JSON. Every float reads back as exactly the same number."""
    return write_atomically(path, json.dumps(data, allow_nan=False, separators=(",", ":")) + "\n")
