"""The command line. A command imports what it needs when it runs, so that ``--help`` loads no numerics."""

from certify.cli.entry import main

__all__ = ["main"]
