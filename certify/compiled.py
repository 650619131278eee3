"""Compilation of the inner loops, with a cache that works wherever the package is installed."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import overload

from certify.results import OnProgress, Progress

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling the inner loops. This happens once and is cached."
# Sums may be reordered and fused, which lets them vectorise. Infinities and NaN keep their meaning.
REORDERING = {"reassoc", "contract", "nsz"}

_KERNELS: set[int] = set()


class _Cache(FunctionCache):
    """A cache whose failure (a full disk, a damaged file) costs a compilation and nothing more."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL, and division by zero follows IEEE 754."""
    return _compiled(function, allocates=True)


def in_place(function: Function) -> Function:
    """A `kernel` that makes and returns no array. It counts no references, so it is cheap to build and call."""
    return _compiled(function, allocates=False)


def _compiled(function: Function, *, allocates: bool) -> Function:
    options = {"_nrt": allocates, "error_model": "numpy", "fastmath": REORDERING, "no_cfunc_wrapper": True}
    compiled = numba.njit(nogil=True, **options)(function)
    folder = _cache_folder(function.__module__)
    if folder is not None and not numba.config.DISABLE_JIT:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = usual

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*arguments)

    # Other kernels call a copy that has no entry from Python and is not specialised on constants. That saves
    # a fifth of the compilation time.
    overload(call, jit_options=options, strict=False)(lambda *_: function)
    _KERNELS.add(id(call))
    return cast(Function, call)


@cache
def _digest(module: str) -> str:
    """A hash of a module's source and of the modules whose kernels it imports.

    Numba notices a change only in a kernel's own file, so the cache folder is named after this instead.
    """
    names = vars(sys.modules[module])
    imported = {value.__module__ for value in names.values() if id(value) in _KERNELS} - {module}
    sources = Path(names["__file__"]).read_bytes() + "".join(map(_digest, sorted(imported))).encode()
    return hashlib.sha256(sources).hexdigest()[:16]


@cache
def _cache_folder(module: str) -> Path | None:
    """A folder in the first writable of ``NUMBA_CACHE_DIR``, the package and the user's cache, or None."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), str(Path(__file__).parent / "__pycache__"), user)):
        folder = Path(root, "certify-kernels", _digest(module))
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class _Announcer(event.Listener):
    def __init__(self, progress: OnProgress | None) -> None:
        self.progress = progress

    def on_start(self, _: Any) -> None:
        progress, self.progress = self.progress, None
        if progress is not None:
            progress(Progress(COMPILING))

    def on_end(self, _: Any) -> None:
        """The next progress message says that compilation is over."""


@contextmanager
def announcing_compilation(progress: OnProgress | None) -> Iterator[None]:
    """Tell `progress` once if a kernel has to be compiled inside the block."""
    with event.install_listener("numba:compile", _Announcer(progress)):
        yield
