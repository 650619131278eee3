"""Compilation of the inner loops, with a cache that works wherever the package is installed."""

import gc
import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import event
from numba.extending import lower_builtin, models, register_model, typeof_impl

from certify.problem.system import Array, Indices, Mask
from certify.runs.results import OnProgress, Progress

Function = TypeVar("Function", bound=Callable[..., Any])
Matrix = Annotated[Array, 2]
Stack = Annotated[Array, 3]

COMPILING = "Compiling the inner loops that no earlier job has needed. Each is compiled once and cached."
NOT_CACHED = "Compiling the inner loops. No cache can be written, so every run does this: set NUMBA_CACHE_DIR."
# Sums may be reordered and fused, which lets them vectorise. Infinities and NaN keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

_TYPES: dict[Any, Any] = {
    None: types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    Array: types.float64[::1],
    Matrix: types.float64[:, ::1],
    Stack: types.float64[:, :, ::1],
    Indices: types.int64[::1],
    Mask: types.boolean[::1],
}
_ONE_AT_A_TIME = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL, and division by zero follows IEEE 754.

    A failure of the cache (a full disk, a damaged file) costs a compilation and nothing more.
    """
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function))


def shared_kernel(function: Function) -> Function:
    """A large `kernel` that others call by its address, where each would otherwise optimise its own copy again.

    That is for arguments as annotated: writable arrays in C order, which are vectors unless they are a `Matrix` or
    a `Stack`. It only borrows them, so it returns numbers or nothing. It must not raise, and its callers must import
    it by name.
    """
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function, shared=True))


class _Kernel:
    signature: Any = None  # of a shared kernel
    _entry: Any = None  # from Python

    def __init__(self, function: Callable[..., Any], shared: bool = False) -> None:
        update_wrapper(self, function)
        self.function = function
        # Other kernels take a copy that has no entry from Python, which is quicker to compile.
        self._copy = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)
        self.callee = _Callee(self._copy)
        self.callee.kernel = self
        if shared:
            *parameters, result = map(_type_of, function.__annotations__.values())
            if _holds_an_array(result):
                raise TypeError(f"{function.__name__} is a shared kernel, so it cannot return an array.")
            self.signature, self._symbol = result(*parameters), f"{function.__module__}.{function.__name__}"
            lower_builtin(self, *parameters)(self._call_by_address)

    def __call__(self, *arguments: Any) -> Any:
        if (entry := self._entry) is not None:
            try:
                return entry(*arguments)
            except Exception as error:
                _raise_unless_from_the_cache(error)
        with _ONE_AT_A_TIME:
            if self._entry is entry:
                self._entry = self._compile(lambda cache: self._entry_for(arguments, cache))
        return self._entry(*arguments)

    def _entry_for(self, arguments: tuple[Any, ...], cache: bool) -> Any:
        entry = numba.njit(nogil=True, no_cfunc_wrapper=True, cache=cache, **OPTIONS)(self.function)
        entry.compile(tuple(map(numba.typeof, arguments)))
        return entry

    @cached_property
    def _loaded(self) -> Any:
        """Load each shared kernel that this one calls, and itself if it is one, under the symbol that callers use."""
        if self.signature is None:
            return self._load_callees()
        code = self._compile(lambda cache: numba.cfunc(self.signature, cache=cache, **OPTIONS)(self.function))
        binding.add_symbol(self._symbol, code.address)
        return code

    def _load_callees(self) -> list[Any]:
        used = map(self.function.__globals__.get, self.function.__code__.co_names)
        return [each._loaded for each in used if isinstance(each, _Kernel)]

    def _call_by_address(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(context.get_value_type(signature.return_type), [each.type for each in arguments])
        code = builder.module.globals.get(self._symbol) or ir.Function(builder.module, kind, self._symbol)
        return builder.call(code, list(map(partial(_borrowed, context, builder), signature.args, arguments)))

    def _compile(self, compiler: Callable[[bool], Any]) -> Any:
        """Run `compiler` with the cache, then with an emptied one, and at last with none."""
        self._load_callees()
        with ExitStack() as undo:
            undo.callback(setattr, numba.config, "CACHE_DIR", numba.config.CACHE_DIR)
            if gc.isenabled():  # Looking for garbage among the compiler's objects takes a fifth of its time.
                gc.disable()
                undo.callback(gc.enable)
            for root in filter(None, [_cache_root()] * 2):
                folder = root / digest(self.__module__) / self.function.__name__
                try:
                    numba.config.CACHE_DIR = str(_writable(folder))  # Or numba would use a folder with no digest.
                    return compiler(True)
                except numba.NumbaError:
                    raise
                except Exception:
                    shutil.rmtree(folder, ignore_errors=True)
            return compiler(False)


def _holds_an_array(kind: Any) -> bool:
    return any(map(_holds_an_array, kind)) if isinstance(kind, types.BaseTuple) else isinstance(kind, types.Array)


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An argument whose arrays have no reference count. The caller keeps them alive.

    Counting the references of a tuple of arrays, at each call and atomically, takes a quarter of the finder's time.
    """
    if isinstance(kind, types.Array):
        model = context.data_model_manager[kind]
        return model.set(builder, value, context.get_constant_null(model.get_type("meminfo")), "meminfo")
    for place, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        lent = _borrowed(context, builder, part, builder.extract_value(value, place))
        value = builder.insert_value(value, lent, place)
    return value


def _raise_unless_from_the_cache(error: Exception) -> None:
    """Arguments of new types make numba turn to the cache. What a kernel raises has no Python frame below ours."""
    cause: BaseException | None = error
    while isinstance(cause, SystemError):  # Ctrl-C comes wrapped in these if it meets a result on its way out.
        cause = cause.__cause__
    if isinstance(cause, KeyboardInterrupt):
        raise cause
    if isinstance(error, numba.NumbaError) or not (error.__traceback__ and error.__traceback__.tb_next):
        raise error


class _Callee(types.Dispatcher):
    """A kernel as other kernels see it. It is not compiled anew for each constant that they pass."""

    kernel: _Kernel

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        arguments, shared = tuple(map(types.unliteral, arguments)), self.kernel.signature
        return shared if shared and shared.args == arguments else super().get_call_type(context, arguments, keywords)

    def get_impl_key(self, signature: Any) -> Any:
        return self.kernel if signature == self.kernel.signature else super().get_impl_key(signature)


register_model(_Callee)(models.OpaqueModel)
typeof_impl.register(_Kernel)(lambda kernel, _: kernel.callee)


def _type_of(annotation: Any) -> Any:
    if annotation in _TYPES:
        return _TYPES[annotation]
    parts = get_args(annotation) or annotation.__annotations__.values()  # a tuple, or a named one
    return types.BaseTuple.from_types([*map(_type_of, parts)], get_origin(annotation) or annotation)


@cache
def digest(module: str) -> str:
    """A hash of all that goes into a module's kernels. Numba itself notices a change only in their own file.

    That is the module's source, the constants, types and kernels that it imports, and the compiler with its settings.
    """
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_CACHE_DIR", None)
    flags = {name: sorted(value) if isinstance(value, set) else value for name, value in OPTIONS.items()}
    parts: list[Any] = [sys.version, numba.__version__, np.__version__, flags, sorted(settings.items())]
    parts += [Path(str(sys.modules[name].__file__)).read_bytes() for name in (module, __name__)]
    for name, value in sorted(vars(sys.modules[module]).items()):
        if name.startswith("__"):
            continue
        if isinstance(value, ModuleType) and value.__name__.startswith("certify."):
            parts.append(digest(value.__name__))
        elif isinstance(value, _Kernel) and value.__module__ != module:
            parts.append(digest(value.__module__))
        elif isinstance(value, type) and issubclass(value, tuple):
            parts.append(getattr(value, "_fields", ()))
        elif isinstance(value, np.ndarray):
            parts.append(pickle.dumps(value))
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            parts.append((name, re.sub(r" at 0x\w+", "", repr(value))))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    """A folder in the first writable of ``NUMBA_CACHE_DIR``, the package and the user's cache, or None."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), str(Path(__file__).parent / "__pycache__"), user)):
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
