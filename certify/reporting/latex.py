"""A document without its figures as LaTeX in ASCII, to compile with no package or to ``\\input``."""

import math
import unicodedata
from collections.abc import Iterator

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
from certify.runs.results import Cell, Table

# The characters that fit a line of a table, in a plain article at \footnotesize.
LINE_LENGTH = 82
# The lines of a table that fit a page.
PAGE_LINES = 44
# The space between two columns, in characters.
COLUMN_PADDING = 2
# A column is never narrower than its longest word, counted as at most this many characters.
LONGEST_WORD = 24
# Equations stand side by side while they have at most this many characters together.
FORMULA_LENGTH = 60

_OPENING = r"""% A report from certify. Compile this file, \input it in a paper, or copy a table out of it.
\ifx\section\undefined
  \documentclass{article}
  \begin{document}
  \def\certifyend{\end{document}}
\else
  \def\certifyend{}
\fi"""

_TABLE = r"""\begin{table}[!htbp]
\centering\footnotesize\setlength{\tabcolsep}{4pt}
\caption{%s}\smallskip
\begin{tabular}{%s}
\hline
%s\hline
%s\hline
\end{tabular}
\par\smallskip %s
\end{table}"""


def _pairs(listing: str) -> dict[str, str]:
    """A table from words that are each one character followed by its replacement."""
    return {word[0]: word[1:] for word in listing.split()}


_TEXT = _pairs(
    r"""
    #\# %\% &\& _\_ $\$ {\{ }\} [{[} ]{]} *{*} \\textbackslash{} ~\textasciitilde{} ^\textasciicircum{}
    <\textless{} >\textgreater{} |\textbar{} "\texttt{"} `{`} –{--} —{---} ‘{`} ’{'} “{``} ”{''} …\dots{}
    §\S{} ß\ss{} æ\ae{} Æ\AE{} œ\oe{} Œ\OE{} ø\o{} Ø\O{} ł\l{} Ł\L{} ı\i{}
    """
)

_MATHS = _pairs(
    r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa λ\lambda μ\mu
    ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi χ\chi ψ\psi ω\omega
    ΑA ΒB Γ\Gamma Δ\Delta ΕE ΖZ ΗH Θ\Theta ΙI ΚK Λ\Lambda ΜM ΝN Ξ\Xi ΟO Π\Pi ΡP Σ\Sigma ΤT Υ\Upsilon
    Φ\Phi ΧX Ψ\Psi Ω\Omega
    ≤\leq ≥\geq ≠\neq ≈\approx ≡\equiv ⪯\preceq ⪰\succeq ≺\prec ≻\succ ∝\propto ∈\in ∉\notin ⊂\subset
    −- ±\pm ×\times ·\cdot ÷\div ∘\circ √\surd ∞\infty ∇\nabla ∂\partial ∫\int ∑\sum ∏\prod ∀\forall
    ∃\exists ‖\| ⟨\langle ⟩\rangle →\to ←\leftarrow ↦\mapsto ⇒\Rightarrow ⇔\Leftrightarrow ℓ\ell •\bullet
    ′{}' °{}^\circ ½\frac{1}{2} ¼\frac{1}{4} ¾\frac{3}{4} ✓\surd ✗\times
    """
)

# By combining character: the accent in text, and in maths where there is one.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_MATHS_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}

_SCRIPTS = {"<super>": "superscript", "<sub>": "subscript"}


def render_latex(document: Document) -> str:
    parts = [
        _OPENING,
        rf"\noindent\textbf{{{escape(document.title)}.}} {escape(f'{document.subtitle} {document.verdict}')}",
    ]
    for section in document.sections:
        parts.append(rf"\section*{{{escape(section.title)}}}")
        parts += [part for block in section.blocks for part in _parts(block)]
    # A display goes on the paragraph before it.
    return "\n\n".join([*parts, r"\certifyend"]).replace("\n\n\\[ ", "\n\\[ ")


def _parts(block: Block) -> Iterator[str]:
    match block:
        case Table():
            yield from _floats(block)
        case Heading(text):
            yield rf"\subsection*{{{escape(text)}}}"
        case Formula(equations):
            fits = len(Prose(block.latex).stand_in.replace(" ", "")) <= FORMULA_LENGTH
            yield "\n".join(rf"\[ {_formula(line)} \]" for line in ([block.latex] if fits else equations))
        case Bullets(title, items):
            listed = "".join(f"\\item {escape(item)}\n" for item in items)
            yield f"\\subsection*{{{escape(title)}}}\n\\begin{{itemize}}\\raggedright\n{listed}\\end{{itemize}}"
        case Code(text):
            lines = "\\par\n".join(map(escape, text.splitlines()))
            yield f"\\begin{{flushleft}}\\ttfamily\\small\n{lines}\n\\end{{flushleft}}"
        case Figure():
            pass
        case _:
            yield escape(block)


def _stand_in(cell: Cell) -> str:
    """A text as wide as the typeset cell."""
    return cell.stand_in if isinstance(cell, Prose) else one_line(cell)


def _floats(table: Table) -> Iterator[str]:
    """The table, continued over as many pages as it needs."""
    widths = _wrapped_widths(table)
    layout = "".join(
        rf"p{{{width / (LINE_LENGTH + COLUMN_PADDING):.3f}\linewidth}}" if width else "r" if numeric else "l"
        for width, numeric in zip(widths, numeric_columns(table), strict=True)
    )
    # \raggedright redefines \\, so a row with a wrapped column ends by its other name.
    end = " \\tabularnewline\n" if any(widths) else " \\\\\n"
    pages, used = [list[str]()], 0
    for row in (table.columns, *table.rows):
        cells = list(zip(row, widths, strict=True))
        height = max(math.ceil(len(_stand_in(cell)) / width) if width else 1 for cell, width in cells)
        if (used := used + height) > PAGE_LINES and len(pages[0]) > 1:
            pages.append([])
            used = height
        pages[-1].append(" & ".join(r"\raggedright " * bool(width) + escape(cell) for cell, width in cells) + end)
    head, title = pages[0].pop(0), escape(table.title)
    for page, rows in enumerate(pages):
        yield _TABLE % (title + " (continued)" * bool(page), layout, head, "".join(rows), escape(table.note))


def _wrapped_widths(table: Table) -> list[int]:
    """The width in characters at which each column wraps, or 0 if it need not. The longest are narrowed first."""
    columns = [[*map(_stand_in, column)] for column in zip(table.columns, *table.rows, strict=True)]
    natural = [max(map(len, column)) for column in columns]
    least = [min(max(map(len, " ".join(column).split(" "))), LONGEST_WORD) for column in columns]
    for cap in range(LINE_LENGTH, 0, -1):
        widths = [min(most, max(cap, word)) for most, word in zip(natural, least, strict=True)]
        if sum(widths) + COLUMN_PADDING * len(columns) <= LINE_LENGTH:
            break
    return [width if width < most else 0 for width, most in zip(widths, natural, strict=True)]


def escape(cell: Cell) -> str:
    """A cell as LaTeX. A character that the default fonts lack is given by its code, as ``[U+4E2D]``."""
    if isinstance(cell, Prose):
        return cell.set_with(escape, lambda latex: f"${_formula(latex)}$")
    pieces: list[str] = []
    for letter in one_line(cell):
        if letter in _ACCENTS and pieces:
            pieces[-1] = _accented(pieces[-1], letter)
        else:
            # Two hyphens in a row would be set as a dash.
            pieces.append("{}-" if letter == "-" and pieces[-1:] in (["-"], ["{}-"]) else _piece(letter))
    return "".join(pieces)


def _formula(latex: str) -> str:
    """Our own LaTeX, with each symbol as its command."""
    return "".join(f"{_MATHS[letter]} " if letter in _MATHS else letter for letter in latex)


def _piece(letter: str) -> str:
    if letter in _TEXT:
        return _TEXT[letter]
    if letter in _MATHS:
        return f"${_MATHS[letter]}$"
    if letter.isascii():
        return letter
    plain = unicodedata.normalize("NFKD", letter)
    if script := _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0]):
        return rf"\text{script}{{{escape(plain)}}}"
    return escape(plain) if plain != letter else f"{{[}}U+{ord(letter):04X}{{]}}"


def _accented(piece: str, mark: str) -> str:
    if piece.startswith("$") and mark in _MATHS_ACCENTS:
        return f"$\\{_MATHS_ACCENTS[mark]}{{{piece[1:-1]}}}$"
    return f"\\{_ACCENTS[mark]}{{{piece}}}"
