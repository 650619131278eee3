"""The list of commands."""

from typing import Annotated

import typer

import certify
from certify.cli.problems import init, problems
from certify.cli.saved import evaluate, simulate, verify
from certify.cli.verbs import check, enclose, gain, prune, report, solve, stability, study, sweep

EPILOG = """Start with: certify report planar

Exit status: 0 done as asked; 1 a definite no; 2 bad input; 3 undecided, or the gap was not reached."""

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


@app.callback(invoke_without_command=True, epilog=EPILOG)
def root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Proved bounds on the worst-case energy and the L2 gain of switched linear systems."""
    if version:
        typer.echo(f"certify {certify.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


for command in report, enclose, gain, stability, verify, check, solve, prune, study, sweep, simulate:
    app.command()(command)
# A point such as -1,2 looks like an option.
app.command("eval", context_settings={"ignore_unknown_options": True})(evaluate)
app.command()(init)
app.command()(problems)
