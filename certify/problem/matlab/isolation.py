"""Running the ``.mat`` readers in another process.

scipy's reader and the HDF5 library are compiled code that a damaged file can crash, hang or send after all
the memory there is. Here that costs only a child process, which answers in JSON.
"""

import json
import os
import subprocess
import sys
from typing import Any

from certify.errors import InputError
from certify.problem.limits import MAX_MATLAB_SECONDS

_COMMAND = [sys.executable, "-P", "-m", "certify.problem.matlab.reader"]
_SETTINGS = {"HDF5_PLUGIN_PRELOAD": "::", "OPENBLAS_NUM_THREADS": "1"}  # "::" turns HDF5's plugins off.


def read_matlab(data: bytes) -> dict[str, Any]:
    """The variables of a ``.mat`` file, as a JSON problem file would hold them."""
    environment = os.environ | _SETTINGS | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
    try:
        child = subprocess.run(
            _COMMAND, input=data, capture_output=True, env=environment, timeout=MAX_MATLAB_SECONDS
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
    return answer["variables"]
