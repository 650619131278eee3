"""Compiling the inner loops with numba, and caching the machine code. Only numba's documented interface is used.

A *kernel* is a function that numba compiles. It can be called from Python and from other kernels. Numba optimises
a kernel again inside every kernel above it in the chain of calls, so the time to compile grows with the depth of
that chain. A helper that has one caller, and calls kernels itself, should therefore be `inlined`.
"""

import gc
import hashlib
import os
import pickle
import platform
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted, overload

from certify.runs.results import OnProgress, Progress

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling the inner loops that no earlier job has needed. Each is compiled once and cached."
NOT_CACHED = "Compiling the inner loops. No cache can be written, so every run does this: set NUMBA_CACHE_DIR."
# Sums may be reordered and fused, which lets them vectorise. Infinities and NaN keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# The lines of /proc/cpuinfo that tell which instructions a processor has, on x86, ARM, POWER and RISC-V.
PROCESSOR_FIELDS = ("vendor_id", "model name", "flags", "CPU implementer", "CPU part", "Features", "cpu", "isa")

# Numba has one setting for its cache folder, and each compilation changes it.
_ONE_AT_A_TIME = threading.Lock()
_KERNELS: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL, and division by zero follows IEEE 754.

    A failure of the cache (a full disk, a damaged file) costs a compilation and nothing more.
    """
    if numba.config.DISABLE_JIT:
        return function
    compiled: Any = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if (tried := compiled) is not None:
            try:
                return tried(*arguments)
            except Exception as error:
                _raise_unless_from_the_cache(error)
        with _ONE_AT_A_TIME:
            if compiled is tried:
                compiled = _compile(function, arguments)
        return compiled(*arguments)

    # Other kernels call an overload. It has no code to unpack Python objects, so it is quicker to compile.
    overload(call, jit_options=OPTIONS, strict=False)(lambda *_: function)
    _KERNELS.add(call)
    return cast(Function, call)


def inlined(function: Function) -> Function:
    """A helper whose body is copied into the kernel that calls it. Python code should not call it."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """`function` for the types of `arguments`. It tries the cache, then an emptied cache, and at last none."""

    def build(cached: bool) -> Any:
        compiled = numba.njit(nogil=True, cache=cached, **OPTIONS)(function)
        compiled.compile(tuple(map(numba.typeof, arguments)))
        return compiled

    with ExitStack() as undo:
        undo.callback(setattr, numba.config, "CACHE_DIR", numba.config.CACHE_DIR)
        undo.enter_context(event.install_listener("numba:compile", _LightOnCallees()))
        if gc.isenabled():  # Looking for garbage among the compiler's objects takes a fifth of its time.
            gc.disable()
            undo.callback(gc.enable)
        for root in filter(None, [_cache_root()] * 2):
            folder = root / digest(function.__module__) / function.__name__
            try:
                numba.config.CACHE_DIR = str(_writable(folder))  # Or numba would use a folder with no digest.
                return build(cached=True)
            except numba.NumbaError:
                raise
            except Exception:
                shutil.rmtree(folder, ignore_errors=True)
        return build(cached=False)


class _LightOnCallees(event.Listener):
    """Lowers ``NUMBA_OPT`` and ``NUMBA_LOOP_VECTORIZE`` while a kernel is compiled for another kernel.

    The kernel that Python calls takes in the code of all below it, and is optimised in full. Doing that at each
    level as well would only make the code longer for the next level to read.
    """

    def __init__(self) -> None:
        self.depth, self.usual = 0, (numba.config.OPT, numba.config.LOOP_VECTORIZE)

    def on_start(self, _: Any) -> None:
        self._move(+1)

    def on_end(self, _: Any) -> None:
        self._move(-1)

    def _move(self, step: int) -> None:
        self.depth += step
        numba.config.OPT, numba.config.LOOP_VECTORIZE = (1, False) if self.depth > 1 else self.usual


def _raise_unless_from_the_cache(error: Exception) -> None:
    """Raise a kernel's own error, or Ctrl-C. Return if the cache failed, which arguments of new types consult.

    The cache is Python code, whereas a kernel's own error has no Python frame below ours.
    """
    cause: BaseException | None = error
    while isinstance(cause, SystemError):  # Numba wraps a Ctrl-C in these if it arrives while a kernel returns.
        cause = cause.__cause__
    if isinstance(cause, KeyboardInterrupt):
        raise cause
    if isinstance(error, numba.NumbaError) or not (error.__traceback__ and error.__traceback__.tb_next):
        raise error


@cache
def digest(module: str) -> str:
    """The cache's key for a module's kernels. Numba itself notices a change only in their own file.

    It covers the module's source, the constants, types and kernels that it imports, the compiler with its settings,
    and the processor, since different machines may share a disk.
    """
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_CACHE_DIR", None)
    flags = {name: sorted(value) if isinstance(value, set) else value for name, value in OPTIONS.items()}
    parts: list[Any] = [sys.version, numba.__version__, np.__version__, flags, sorted(settings.items()), _processor()]
    parts += [Path(str(sys.modules[name].__file__)).read_bytes() for name in (module, __name__)]
    for name, value in sorted(vars(sys.modules[module]).items()):
        if name.startswith("__"):
            continue
        if isinstance(value, ModuleType) and value.__name__.startswith("certify."):
            parts.append(digest(value.__name__))
        elif (is_jitted(value) or any(value is each for each in _KERNELS)) and value.__module__ != module:
            parts.append(digest(value.__module__))
        elif isinstance(value, type) and issubclass(value, tuple):
            parts.append(getattr(value, "_fields", ()))
        elif isinstance(value, np.ndarray):
            parts.append(pickle.dumps(value))
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            parts.append((name, re.sub(r" at 0x\w+", "", repr(value))))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _processor() -> tuple[str, ...]:
    """The processor's model and instruction sets, without what varies from run to run, such as its clock rate."""
    try:
        lines = Path("/proc/cpuinfo").read_text(errors="replace").splitlines()
    except OSError:
        return platform.machine(), platform.processor(), repr(np.show_config(mode="dicts").get("SIMD Extensions"))
    return platform.machine(), *sorted({line for line in lines if line.partition(":")[0].strip() in PROCESSOR_FIELDS})


@cache
def _cache_root() -> Path | None:
    """A folder in ``NUMBA_CACHE_DIR``, or else in the user's cache. None if neither can be written.

    It is never in the package: ``pip uninstall`` would leave it there, and ``import certify`` would still succeed.
    """
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user)):
        with suppress(OSError):
            return _writable(Path(root, "certify-kernels").absolute())
    return None


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


class _Announcer(event.Listener):
    def __init__(self, progress: OnProgress | None) -> None:
        self.progress = progress

    def on_start(self, _: Any) -> None:
        progress, self.progress = self.progress, None
        if progress is not None:
            progress(Progress(COMPILING if _cache_root() else NOT_CACHED, lasting=True))

    def on_end(self, _: Any) -> None:
        """The next progress message says that compilation is over."""


@contextmanager
def announcing_compilation(progress: OnProgress | None) -> Iterator[None]:
    """Tell `progress` once if a kernel has to be compiled inside the block."""
    with event.install_listener("numba:compile", _Announcer(progress)):
        yield
