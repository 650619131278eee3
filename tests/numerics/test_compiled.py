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

HEADER = "from certify.numerics.compiled import inlined, kernel\n"
KERNELS = {
    "scale": "FACTOR = 2.0",
    "inner": "from scale import FACTOR\n@kernel\ndef scaled(x):\n    return FACTOR * x[1]",
    "middle": "from inner import scaled\n@inlined\ndef shifted(x):\n    return scaled(x) + 1",
    "outer": "from middle import shifted\n@kernel\ndef job(x):\n    return shifted(x)\n"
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


def test_a_new_process_compiles_nothing(job, tmp_path):
    run(job())
    script = "import numpy, outer; print(outer.job(numpy.ones(2)))"
    files = set(tmp_path.rglob("*.nb?"))
    assert subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path).strip() == b"3.0"
    assert set(tmp_path.rglob("*.nb?")) == files


def test_a_kernel_takes_arrays_of_any_layout_and_type(job):
    kernel = job()
    assert (kernel(X), kernel(X[::2]), kernel(X.astype(int))) == (3, 9, 3)


def test_another_processor_has_its_own_cache(job, monkeypatch):
    assert (run(job()), run(job())) == ((compiled.COMPILING, 3), (3,))
    monkeypatch.setattr(compiled, "_processor", lambda: ("another",))
    assert run(job()) == (compiled.COMPILING, 3)


def test_a_processor_is_known_by_its_instructions_and_not_its_clock(monkeypatch):
    def described(text):
        monkeypatch.setattr(Path, "read_text", lambda *_, **__: text)
        return compiled._processor.__wrapped__()

    assert described("flags\t: avx\ncpu MHz\t: 1") == described("flags\t: avx\ncpu MHz\t: 2")
    assert described("flags\t: avx") != described("flags\t: avx avx512f")


def test_the_cache_is_the_users_and_survives_damage(job, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert (run(job()), run(job())) == ((compiled.COMPILING, 3), (3,))
    assert list(tmp_path.glob("certify-kernels/**/*.nbc"))  # and not in the package, where pip would leave them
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
    job()
    for _ in range(2):
        with pytest.raises(ValueError, match="refused"):
            sys.modules["outer"].refusing(X)
    wrapped = SystemError()
    wrapped.__cause__ = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        compiled._raise_unless_from_the_cache(wrapped)
