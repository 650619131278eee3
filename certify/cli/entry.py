"""Running one command, and turning whatever goes wrong into a message and an exit status."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

import typer

from certify.cli.commands import app
from certify.cli.interrupts import interruptible
from certify.cli.output import complain, print_json, print_text
from certify.errors import CertifyError, InputError, OutputError
from certify.runs.results import Status

# With this environment variable set, an error ends in its traceback, and warnings are shown.
DEBUG = "CERTIFY_DEBUG"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command in `arguments`, by default those of the process, and return its exit status."""
    if arguments is None:
        # Collecting the libraries' objects at exit would take as long as a small job.
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with interruptible(), warnings.catch_warnings():
            if not os.environ.get(DEBUG):
                warnings.simplefilter("ignore")  # A result carries its problem's notices.
            return _run(arguments)
    except BaseException as error:  # a panic in a solver is no Exception
        if os.environ.get(DEBUG):
            raise
        status, message = _explain(error, arguments)
    complain(f"error: {message}")
    if "--json" in arguments:
        refused = {"valid": False} if arguments[0] == "verify" else {}
        with suppress(OutputError):
            print_json({"error": message, "status": status, **refused})
    return int(status)


def _run(arguments: list[str]) -> int:
    command = typer.main.get_command(app)
    try:
        with command.make_context("certify", list(arguments)) as context:
            return int(command.invoke(context) or Status.DONE)
    except typer.Exit as stop:
        return stop.exit_code
    except BrokenPipeError:  # The help text found no reader.
        print_text("")  # This drops what is still buffered.
        return Status.DONE


def _explain(error: BaseException, arguments: list[str]) -> tuple[Status, str]:
    if isinstance(error, typer.TyperException):
        known = arguments[0] in typer.main.get_group(app).commands
        help_command = f"certify {arguments[0]} --help" if known else "certify --help"
        return Status.BAD_INPUT, f"{error.format_message()}\nSee '{help_command}'."
    if isinstance(error, InputError | OutputError):
        return Status.BAD_INPUT, str(error)
    if isinstance(error, CertifyError):
        return Status.UNDECIDED, str(error)
    if isinstance(error, KeyboardInterrupt):
        return Status.UNDECIDED, "Interrupted before there was a result."
    if isinstance(error, MemoryError):
        return Status.UNDECIDED, "Out of memory. Ask for less accuracy, or set a shorter time limit."
    return Status.UNDECIDED, (
        f"Nothing was decided, because of a fault in certify or a library ({type(error).__name__}: {error}). "
        f"Set {DEBUG}=1 to see where it happened."
    )
