"""The list of commands, the first page of the help, and the two commands that offer a problem to start from."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import certify
from certify.cli.options import AsJson
from certify.cli.output import print_json, print_page
from certify.cli.result_commands import evaluate, simulate, verify
from certify.cli.verbs import check, enclose, gain, prune, report, solve, stability, study, sweep
from certify.errors import InputError
from certify.problem.files import check_destinations, write_atomically
from certify.runs.results import Table

# A paragraph that starts with \b keeps its line breaks.
OPENING = """Solve switched linear-quadratic control problems by the max-plus method, with a proved error.

\b
The value function is V(x) = sup of the integral of (x'Dx - gamma^2 |w|^2) / 2,
over the switching and the disturbance w in dx/dt = Ax + sigma w. Note the 1/2.

\b
1. Certify an instance before solving it, and then solve it:
     certify check planar --accuracy 0.01
     certify solve planar --accuracy 0.01 --out reports/planar.json
2. Prune a maximum of quadratics, with a guaranteed tolerance:
     certify prune four_state_iterates --tolerance 0.01
3. Write an error-bound report for a colleague who doubts it:
     certify report reports/planar.json

The same proofs also bound the L2 gain, decide stability, and enclose V where the theorems do not apply."""

EPILOG = "Exit status: 0 done as asked; 1 a definite no; 2 bad input; 3 undecided, or the gap was not reached."

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


@app.callback(invoke_without_command=True, help=OPENING, epilog=EPILOG)
def root(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Show the version and exit.")] = False,
) -> None:
    if version:
        typer.echo(f"certify {certify.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def init(
    path: Annotated[Path, Argument(metavar="FILE", help="The new file.")] = Path("problem.toml"),
    like: Annotated[str | None, Option(metavar="NAME", help="Copy this bundled problem instead.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented problem file to start from. It never overwrites."""
    import certify.problem.bundled as bundled
    from certify.problem.arguments import one_of

    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and init never overwrites. Name another file.")
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: init writes TOML, so end the name in .toml.")
    check_destinations({"FILE": path})
    text: str | bytes = bundled.STARTER
    if like is not None:
        text = (bundled.folder() / f"{one_of('--like', like, bundled.names())}.toml").read_bytes()
    write_atomically(path, text)
    if as_json:
        print_json({"path": str(path)})
    else:
        print_page(f"Wrote {path}. Edit it, then run: certify report {shlex.quote(str(path))}")


def problems(as_json: AsJson = False) -> None:
    """List the bundled problems, which every command takes by name."""
    import certify.problem.bundled as bundled

    loaded = (certify.load(bundled.folder() / f"{name}.toml") for name in bundled.names())
    rows = [(each.name, each.n, each.mode_count, each.gamma, each.description) for each in loaded]
    if as_json:
        keys = "name", "states", "modes", "gamma", "description"
        print_json({"problems": [dict(zip(keys, row, strict=True)) for row in rows]})
    else:
        note = "To edit a copy of one: certify init FILE --like NAME. A stack for prune: four_state_iterates."
        table = Table("Bundled problems", ["name", "states", "modes", "γ", "description"], rows, note)
        print_page("Each of these names works in place of a file, as in: certify report planar", [table])


for command in check, solve, prune, report, verify, study, gain, stability, enclose, sweep, simulate:
    app.command()(command)
# A point such as -1,2 looks like an option.
app.command("eval", context_settings={"ignore_unknown_options": True})(evaluate)
app.command()(init)
app.command()(problems)
