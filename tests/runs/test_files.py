"""Atomic writes, checkpoints and safe rounding."""

import errno
import io
import os
import subprocess
import sys

import numpy as np
import pytest

from certify.errors import InputError, OutputError
from certify.problem.files import write_atomically
from certify.runs import checkpoints
from certify.runs.checkpoints import Checkpoint
from certify.runs.results import down, up


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    path = write_atomically(tmp_path / "result.json", "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OutputError if isinstance(failure, OSError) else KeyboardInterrupt):
        write_atomically(path, "new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_kill_during_a_write_leaves_the_old_file(tmp_path):
    path = write_atomically(tmp_path / "result.json", "old")
    script = "import os, sys, certify.problem.files as f; os.fsync = lambda _: os._exit(9); f.write_json(sys.argv[1],1)"
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 9
    assert path.read_text() == "old"


def test_a_write_goes_through_a_link_and_keeps_permissions(tmp_path):
    path = write_atomically(tmp_path / "real", "old")
    path.chmod(0o600)
    (tmp_path / "link").symlink_to(path)
    write_atomically(tmp_path / "link", "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_bounds_are_printed_on_their_safe_side():
    assert (down(2 / 3, 3), up(1 / 3, 3), up(-1 / 3, 3), up(0.25, 3)) == ("0.666", "0.334", "-0.333", "0.25")


def test_a_checkpoint_refuses_other_files_later_versions_and_bombs(tmp_path, monkeypatch):
    file = Checkpoint(tmp_path / "run.npz", {"verb": "test"})
    assert file.read() is None
    file.write({"values": np.zeros(10**5)})
    with np.load(file.path) as arrays:
        np.savez_compressed(bomb := io.BytesIO(), **arrays)
    (odd := Checkpoint(tmp_path / "odd.npz", file.run)).write({"values": np.ones(2) * 1j})
    with pytest.raises(InputError, match="damaged"):
        odd.read()
    monkeypatch.setattr(checkpoints, "VERSION", 0)
    with pytest.raises(InputError, match="newer certify"):
        file.read()
    for content in b"notes", file.path.read_bytes()[:-50], bomb.getvalue():
        file.path.write_bytes(content)
        with pytest.raises(InputError, match="is not a checkpoint"):
            file.read()
