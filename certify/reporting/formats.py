"""Writing a document in the format that the file's ending names. LaTeX has a module of its own."""

import html
import json
import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup, escape

from certify.errors import InputError
from certify.problem.files import write_atomically
from certify.reporting.canvas import svg
from certify.reporting.document import (
    Block,
    Bullets,
    Code,
    Document,
    Figure,
    Formula,
    Heading,
    Prose,
    numeric_columns,
    one_line,
)
from certify.reporting.latex import render_latex
from certify.runs.results import Cell, Table, strict

ENDINGS = (".html", ".htm", ".md", ".markdown", ".json", ".tex")

# What Markdown would read as markup. An underscore inside a word is not emphasis.
_MARKUP = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")
# The start of a line that Markdown would read as an item of a list.
_LIST_MARKER = re.compile(r"^(\d*)((?<=\d)[.)](?= |$)|(?<!\d)[-+](?![\d.]))")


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
    pages.filters.update(text=_html_text, maths=_maths, image=_image, runs=_runs, numeric_columns=numeric_columns)
    return pages.get_template("page.html").render(document=document)


def _html_text(cell: Cell) -> str:
    return Markup(cell.set_with(escape, _maths)) if isinstance(cell, Prose) else one_line(cell)


def _maths(latex: str, display: str = "inline") -> Markup:
    """MathML, which browsers set themselves."""
    return Markup(convert(latex, display=display).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', ""))


def _image(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + b64encode(svg(figure).encode()).decode()


def _runs(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    """Neighbouring blocks of one kind, so that figures and lists can stand side by side."""
    return [(kind.__name__, list(run)) for kind, run in groupby(blocks, key=type)]


def render_markdown(document: Document, stem: str) -> str:
    """Tables and mathematics are in GitHub's style. Each figure is expected beside the file, as ``STEM.FIGURE.svg``."""
    parts = [
        f"# {_markdown_text(document.title)}",
        _markdown_text(document.subtitle),
        f"**Verdict.** {_markdown_text(document.verdict)}",
    ]
    parts.append(
        "\n".join(
            f"- {_markdown_text(fact.label)}: {_markdown_text(fact.value)} ({_markdown_text(fact.note)})"
            for fact in document.facts
        )
    )
    for section in document.sections:
        parts += [f"## {_markdown_text(section.title)}", *(_markdown_block(block, stem) for block in section.blocks)]
    return "\n\n".join(filter(None, parts))


def _markdown_text(cell: Cell) -> str:
    if isinstance(cell, Prose):  # In this form of GitHub's, no character of a formula is read as Markdown.
        # A bar would still end a table's cell.
        return cell.set_with(_markdown_text, lambda latex: "$`{}`$".format(latex.replace("|", r"\vert ")))
    text = html.escape(_MARKUP.sub(r"\\\g<0>", one_line(cell)), quote=False)
    return _LIST_MARKER.sub(r"\1\\\2", text)


def _markdown_block(block: Block, stem: str) -> str:
    match block:
        case Table(title, columns, rows, note):
            rule = ["---:" if numeric else "---" for numeric in numeric_columns(block)]
            head, *body = (map(_markdown_text, row) for row in (columns, *rows))
            lines = "".join(f"| {' | '.join(cells)} |\n" for cells in (head, rule, *body))
            return f"### {_markdown_text(title)}\n\n{lines}\n{_markdown_text(note)}".rstrip()
        case Figure(name, caption):
            return f"![{_markdown_text(name)}]({quote(stem)}.{name}.svg)\n\n{_markdown_text(caption)}"
        case Bullets(title, items):
            return f"### {_markdown_text(title)}\n\n" + "\n".join(f"- {_markdown_text(item)}" for item in items)
        case Heading(text):
            return f"### {_markdown_text(text)}"
        case Formula():
            return f"```math\n{block.latex}\n```"
        case Code(text):
            fence = "``" + max(re.findall("`+", text), key=len, default="`")
            return f"{fence}\n{text}\n{fence}"
    return _markdown_text(block)


def _render_json(document: Document) -> str:
    """The data for programs, and all that the page says. A text with formulas is repeated under ``typeset``."""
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
    if isinstance(block, Figure):
        return {"type": "figure", "name": block.name, "caption": block.caption, "svg": svg(block)}
    fields = {"text": block} if isinstance(block, str) else vars(block)
    kind = "paragraph" if isinstance(block, str) else type(block).__name__.lower()
    typeset = {key: _parts(value) for key, value in fields.items() if _has_formula(value)}
    return {"type": kind, **fields} | ({"typeset": typeset} if typeset else {})


def _has_formula(value: Any) -> bool:
    return (
        any(map(_has_formula, value)) if isinstance(value, list | tuple) else isinstance(value, Prose) and "$" in value
    )


def _parts(value: Any) -> Any:
    """Each text as a list of words and formulas, so that no reader has to guess what a dollar sign means."""
    if isinstance(value, list | tuple):
        return [*map(_parts, value)]
    parts = value.split("$") if isinstance(value, Prose) else [one_line(value)]
    return [{"latex" if k % 2 else "text": part} for k, part in enumerate(parts) if part]
