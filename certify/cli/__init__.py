"""The command line. A command imports what it needs when it runs, so that ``--help`` loads no numerics."""

from certify.cli.launcher import main

__all__ = ["main"]
