"""The commands that offer a problem to start from: ``init`` and ``problems``."""

import os
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import certify
from certify.cli.options import AsJson
from certify.cli.output import print_json, print_page
from certify.errors import InputError
from certify.problem.files import check_destinations, write_atomically
from certify.runs.results import Table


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
