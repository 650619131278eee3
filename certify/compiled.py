"""Compilation of the inner loops, with a cache that works wherever the package is installed."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from certify.results import OnProgress, Progress

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling the inner loops. This happens once and is cached."
# Sums may be reordered and fused, which lets them vectorise. Infinities and NaN keep their meaning.
REORDERING = {"reassoc", "contract", "nsz"}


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
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=REORDERING)(function)
    folder = cache_folder()
    if folder is not None and not numba.config.DISABLE_JIT:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = usual
    return cast(Function, compiled)


@cache
def cache_folder() -> Path | None:
    """The first writable of ``NUMBA_CACHE_DIR``, the package and the user's cache, or None.

    Numba notices a change only in a kernel's own file, not in the kernels that it calls. So the folder is
    named after the source of them all.
    """
    package = Path(__file__).parent
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    digest = hashlib.sha256(b"".join(source for source in sources if b"@kernel" in source)).hexdigest()
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), package / "__pycache__", user)):
        folder = Path(root, "certify-kernels", digest[:16])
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
