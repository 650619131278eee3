"""Starting one of our modules in a child process."""

import os
import sys


def child_command(module: str) -> list[str]:
    """The command that runs `module`. ``-P`` keeps files in the working folder from being imported."""
    return [sys.executable, "-P", "-m", module]


def child_environment() -> dict[str, str]:
    """Our environment and import path, with linear algebra on one thread unless the user has chosen."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return {**threads, **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
