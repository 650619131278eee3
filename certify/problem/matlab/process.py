"""Reading a ``.mat`` file in a child process.

The readers of scipy, HDF5 and mat-io are compiled code, which a damaged file can crash, hang or send after all the
memory there is. Here that costs only the child. It gets a request and the file on standard input, picks what is
wanted among the variables, and answers in JSON.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import shown
from certify.problem.children import child_command, child_environment
from certify.problem.limits import MAX_MATLAB_MEMORY, MAX_MATLAB_SECONDS, MIB
from certify.problem.variables import Variables

Choose = Callable[[Variables, Any], Any]

_COMMAND = child_command("certify.problem.matlab.process")
_NO_HDF5_PLUGINS = {"HDF5_PLUGIN_PRELOAD": "::"}
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512  # what version 7.3 puts in front of the HDF5 data


def read_matlab(data: bytes, choose: Choose, argument: Any = None) -> Any:
    """``choose(variables, argument)`` for the variables of a ``.mat`` file, computed in a child process.

    `choose` is a function at the top of one of our modules. Its argument and its answer pass through JSON, so arrays
    come back as lists.
    """
    request = json.dumps([choose.__module__, choose.__name__, argument]).encode() + b"\n"
    environment = child_environment() | _NO_HDF5_PLUGINS
    try:
        child = subprocess.run(
            _COMMAND, input=request + data, capture_output=True, env=environment, timeout=MAX_MATLAB_SECONDS
        )
    except subprocess.TimeoutExpired as error:
        raise InputError(
            f"reading took more than the limit of {MAX_MATLAB_SECONDS} s, so the file is probably damaged."
        ) from error
    except OSError as error:
        raise InputError(f"the process that reads .mat files could not start ({error}).") from error
    if child.returncode != 0:
        raise InputError(
            f"the reader of .mat files crashed (status {child.returncode}), so the file is probably damaged. "
            "Save it again."
        )
    answer = json.loads(child.stdout.splitlines()[-1])
    if "error" in answer:
        raise InputError(answer["error"])
    return answer["chosen"]


def read_here(data: bytes, choose: Choose, argument: Any = None) -> Any:
    """As `read_matlab`, in this process. Objects are opened only if the plain variables do not give an answer."""
    import certify.problem.matlab.classic as classic
    import certify.problem.matlab.hdf5 as hdf5
    import certify.problem.matlab.objects as objects

    if not data:
        raise InputError("the file is empty.")
    if data.startswith((b"# Created by Octave", b"# name:")):
        raise InputError("this is Octave's text format. Save it with save('-v7', ...).")
    reader: Any = hdf5 if data.startswith(_HDF5_MARK) or data.startswith(_HDF5_MARK, _MATLAB_HEADER_BYTES) else classic
    try:
        variables = reader.read(data)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(
            f"too large, or damaged: reading it takes more than the limit of {MAX_MATLAB_MEMORY // MIB} MiB."
        ) from error
    except Exception as error:  # On damaged data these libraries raise errors of every kind.
        raise InputError(f"this is a damaged .mat file, or none at all ({shown(str(error))}).") from error
    try:
        return choose(variables, argument)
    except InputError:
        if not objects.holders(variables):
            raise
    return choose(objects.opened(variables, data, reader.require_modest_objects), argument)


def _cap_memory() -> None:
    """Where the system allows it, make a huge allocation fail instead of filling the machine."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (in_use + MAX_MATLAB_MEMORY,) * 2)


def main() -> None:
    module, name, argument = json.loads(sys.stdin.buffer.readline())
    choose = getattr(import_module(module), name)
    for reader in "classic", "hdf5":  # The limit on memory is beyond what the libraries take.
        import_module(f"certify.problem.matlab.{reader}")
    _cap_memory()
    try:
        answer = {"chosen": read_here(sys.stdin.buffer.read(), choose, argument)}
    except InputError as error:
        answer = {"error": str(error)}
    sys.stdout.write("\n" + json.dumps(answer, default=np.ndarray.tolist))


if __name__ == "__main__":
    main()
