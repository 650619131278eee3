"""Writing a document in the format that the file's ending names. HTML and JSON are made here."""

import json
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup, escape

from certify.errors import InputError
from certify.problem.files import write_atomically
from certify.reporting.canvas import svg
from certify.reporting.document import Block, Document, Figure, Prose, numeric_columns, one_line
from certify.reporting.latex import render_latex
from certify.reporting.markdown import render_markdown
from certify.runs.results import Cell, strict

ENDINGS = (".html", ".htm", ".md", ".markdown", ".json", ".tex")


def checked_path(out: str | PathLike[str]) -> Path:
    """The path of a report, refused before any long work if it names no format that we write."""
    if not isinstance(out, str | PathLike) or "\0" in str(out):
        raise InputError(f"out must be the path of a file, not {out!r}.")
    if (path := Path(out)).suffix.lower() not in ENDINGS:
        raise InputError(
            f"{path}: the ending chooses the format of a report. "
            "End the name in .html, .md, .json or .tex (no figures)."
        )
    return path


def write_document(document: Document, path: Path) -> Path:
    """Write to a `checked_path`. Markdown's figures go beside it, as ``STEM.FIGURE.svg``."""
    match path.suffix.lower():
        case ".html" | ".htm":
            text = _render_html(document)
        case ".json":
            text = _render_json(document)
        case ".tex":
            text = render_latex(document)
        case _:
            for figure in document.figures():
                write_atomically(path.with_suffix(f".{figure.name}.svg"), svg(figure))
            text = render_markdown(document, path.stem)
    return write_atomically(path, text + "\n")


def _render_html(document: Document) -> str:
    """One page that runs no script and loads nothing."""
    loader = PackageLoader("certify.reporting")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.filters.update(text=_text, maths=_maths, image=_image, runs=_runs, numeric_columns=numeric_columns)
    return pages.get_template("page.html").render(document=document)


def _text(cell: Cell) -> str:
    return Markup(cell.set_with(escape, _maths)) if isinstance(cell, Prose) else one_line(cell)


def _maths(latex: str, display: str = "inline") -> Markup:
    """MathML, which browsers set themselves."""
    return Markup(convert(latex, display=display).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', ""))


def _image(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + b64encode(svg(figure).encode()).decode()


def _runs(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    """Neighbouring blocks of one kind, so that figures and lists can stand side by side."""
    return [(kind.__name__, list(run)) for kind, run in groupby(blocks, key=type)]


def _render_json(document: Document) -> str:
    """The data for programs, and all that the page says."""
    content = {
        "title": document.title,
        "subtitle": document.subtitle,
        "headline": document.verdict,
        "status": document.status,
        **document.data,
        "facts": [*map(asdict, document.facts)],
        "sections": [{"title": each.title, "blocks": [*map(_block_data, each.blocks)]} for each in document.sections],
    }
    return json.dumps(strict(content), indent=1)


def _block_data(block: Block) -> dict[str, Any]:
    if isinstance(block, str):
        return {"type": "paragraph", "text": block}
    if isinstance(block, Figure):
        return {"type": "figure", "name": block.name, "caption": block.caption, "svg": svg(block)}
    return {"type": type(block).__name__.lower(), **asdict(block)}
