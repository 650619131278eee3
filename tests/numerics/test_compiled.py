"""The cache of compiled kernels. Importing them afresh stands for a new process."""

import errno
import gc
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from certify.numerics import compiled

HEADER = "from certify.numerics.compiled import Array, kernel, shared_kernel\n"
KERNELS = {
    "scale": "FACTOR = 2.0",
    "inner": "from scale import FACTOR\n@shared_kernel\ndef scaled(x: Array) -> float:\n    return FACTOR * x[1]",
    "outer": "from inner import scaled\n@kernel\ndef job(x):\n    return scaled(x) + 1\n"
    "@kernel\ndef on_a_copy(x):\n    return scaled(x.copy()) + scaled(3 * x)\n"
    "@kernel\ndef refusing(x):\n    raise ValueError('refused')",
}
X = np.array([0.0, 1.0, 4.0])


def forget():
    for name in KERNELS:
        sys.modules.pop(name, None)
    compiled.digest.cache_clear()
    compiled._cache_root.cache_clear()


@pytest.fixture
def job(tmp_path, monkeypatch):
    """The outer kernel, as a process that has just started would find it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, source in KERNELS.items():
        (tmp_path / f"{name}.py").write_text(HEADER + source)
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: forget() or importlib.import_module("outer").job
    forget()


def run(job, x=X):
    """What is announced, and then the result."""
    said = []
    with compiled.announcing_compilation(lambda state: said.append(state.message)):
        result = job(x)
    assert gc.isenabled()
    return *said, result


def test_the_cache_follows_imported_constants_and_the_compilers_flags(job, tmp_path, monkeypatch):
    assert (run(job()), run(job())) == ((compiled.COMPILING, 3), (3,))
    monkeypatch.setitem(compiled.OPTIONS, "error_model", "python")
    assert run(job()) == (compiled.COMPILING, 3)
    (tmp_path / "scale.py").write_text("FACTOR = 5.0")
    assert run(job()) == (compiled.COMPILING, 6)


def test_a_new_process_finds_the_shared_kernel_that_a_cached_one_calls(job, tmp_path):
    run(job())
    script = "import numpy, outer; print(outer.job(numpy.ones(2)))"
    files = set(tmp_path.rglob("*.nb?"))
    assert subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path).strip() == b"3.0"
    assert set(tmp_path.rglob("*.nb?")) == files


def test_a_shared_kernel_takes_other_arrays_than_it_declares(job):
    kernel = job()
    assert (kernel(X), kernel(X[::2]), kernel(X.astype(int))) == (3, 9, 3)


def test_a_shared_kernel_may_borrow_a_temporary_array(job):
    job()
    assert sys.modules["outer"].on_a_copy(np.arange(1e6)) == 8


@pytest.mark.parametrize("result", [compiled.Array, tuple[int, tuple[float, compiled.Matrix]]])
def test_a_shared_kernel_cannot_return_what_it_borrowed(result):
    def view(x: compiled.Array) -> result: ...

    with pytest.raises(TypeError, match="view is a shared kernel"):
        compiled.shared_kernel(view)


def test_a_read_only_install_caches_elsewhere_and_survives_a_bad_cache(job, tmp_path, monkeypatch):
    def refuse(path, *arguments, make=Path.mkdir, **options):  # Permissions do not bind root.
        if path.is_relative_to(Path(compiled.__file__).parents[1]):
            raise PermissionError(path)
        make(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", refuse)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert (run(job()), run(job())) == ((compiled.COMPILING, 3), (3,))
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(b"damaged")
    assert (run(job()), run(job())) == ((compiled.COMPILING, 3), (3,))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "scale.py"))
    assert run(job()) == (compiled.NOT_CACHED, 3)


def test_a_disk_that_fills_up_costs_only_compilation(job, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (kernel := job())(X)
    monkeypatch.setattr(os, "replace", no_space)
    assert kernel(X[::2]) == 9


def test_a_kernels_own_error_and_ctrl_c_come_through(job):
    def interrupted(_):
        raise SystemError from KeyboardInterrupt()

    job()
    refusing = sys.modules["outer"].refusing
    for _ in range(2):
        with pytest.raises(ValueError, match="refused"):
            refusing(X)
    refusing._entry = interrupted
    with pytest.raises(KeyboardInterrupt):
        refusing(X)
