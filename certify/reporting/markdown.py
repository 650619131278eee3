"""A document as Markdown, with tables and mathematics in the style of GitHub."""

import html
import re
from urllib.parse import quote

from certify.reporting.document import Block, Bullets, Code, Document, Figure, Formula, Prose, numeric_columns, one_line
from certify.runs.results import Cell, Table

# An underscore inside a word, as in c_A, is not emphasis.
_MARKUP = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")
_LIST_MARKER = re.compile(r"^(\d*)((?<=\d)[.)](?= |$)|(?<!\d)[-+](?![\d.]))")


def render_markdown(document: Document, stem: str) -> str:
    """Each figure is expected beside the file, as ``STEM.FIGURE.svg``."""
    parts = [f"# {_text(document.title)}", _text(document.subtitle), f"**Verdict.** {_text(document.verdict)}"]
    parts.append(
        "\n".join(f"- {_text(fact.label)}: {_text(fact.value)} ({_text(fact.note)})" for fact in document.facts)
    )
    for section in document.sections:
        parts += [f"## {_text(section.title)}", *(_block(block, stem) for block in section.blocks)]
    return "\n\n".join(filter(None, parts))


def _text(cell: Cell) -> str:
    if isinstance(cell, Prose):  # In this form of GitHub's, no character of a formula is read as Markdown.
        return cell.set_with(_text, "$`{}`$".format)
    text = html.escape(_MARKUP.sub(r"\\\g<0>", one_line(cell)), quote=False)
    return _LIST_MARKER.sub(r"\1\\\2", text)


def _block(block: Block, stem: str) -> str:
    match block:
        case Table(title, columns, rows, note):
            rule = ["---:" if numeric else "---" for numeric in numeric_columns(block)]
            head, *body = (map(_text, row) for row in (columns, *rows))
            lines = "".join(f"| {' | '.join(cells)} |\n" for cells in (head, rule, *body))
            return f"### {_text(title)}\n\n{lines}\n{_text(note)}".rstrip()
        case Figure(name, caption):
            return f"![{_text(name)}]({quote(stem)}.{name}.svg)\n\n{_text(caption)}"
        case Bullets(title, items):
            return f"### {_text(title)}\n\n" + "\n".join(f"- {_text(item)}" for item in items)
        case Formula():
            return f"```math\n{block.latex}\n```"
        case Code(text):
            fence = "``" + max(re.findall("`+", text), key=len, default="`")
            return f"{fence}\n{text}\n{fence}"
    return _text(block)
