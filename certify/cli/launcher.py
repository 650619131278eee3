"""Where the ``certify`` program starts. It loads in an instant, and imports the rest under a guard."""

import os
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A Ctrl-C during the first imports gives a message, like any other."""
    # No command opens a window, and matplotlib fails to load if this names a backend that it lacks.
    os.environ.pop("MPLBACKEND", None)
    try:
        from certify.cli.interrupts import interruptible

        with interruptible():
            from certify.cli.entry import main as run

            return run(arguments)
    except KeyboardInterrupt:
        message, undecided = "Interrupted before there was a result.", 3  # `Status` may not be loaded yet.
        print(f"error: {message}", file=sys.stderr)
        if "--json" in (words := list(sys.argv[1:] if arguments is None else arguments)):
            refused = ',"valid":false' if words[0] == "verify" else ""
            print(f'{{"error":"{message}","status":{undecided}{refused}}}')
        return undecided
