import json
import math
import re
import shutil
import subprocess
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from certify import Problem
from certify.errors import InputError
from certify.reporting.canvas import literal, new_axes
from certify.reporting.document import Bullets, Code, Document, Fact, Figure, Formula, Prose, Section, one_line
from certify.reporting.formats import checked_path, render_markdown, write_document
from certify.reporting.latex import escape
from certify.reporting.pages import page_path
from certify.runs.results import Status, Table

AWKWARD = r'<script>x</script> <b>R&D</b> {{ 7*7 }} $\nope$ 5% #1 a_b *c* _d_ [e](f) | `g` \input{h} ~^"'
MATHS = "αβγελτΣΦΩ ≤ ≥ ≠ − ½ x² D⁻¹ λ₁ P̄ S̃ V⁰ |H|∞ [−2, 2]ⁿ ‖A‖ ∇V √2 µF Ångström Erdős ά 中 --gap"


def document_saying(text, *more):
    blocks = [text, Bullets(text, [text]), Table(text, [text, "n"], [[text, 1.5], [None, 2]], text), *more]
    return Document(text, text, Status.DONE, [Section(text, blocks)], text, [Fact(text, text, text)])


def line_figure(text="a line"):
    return Figure("line", text, lambda axes: (axes.plot([0, 1]), axes.set_title(literal(text))))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_html_keeps_text_as_text_and_loads_nothing(tmp_path):
    document = document_saying(AWKWARD, Code(AWKWARD), line_figure(AWKWARD))
    page = Page(write_document(document, tmp_path / "r.html").read_text("utf-8"))
    assert not page.tags & {"script", "b", "link"}
    assert page.texts.count(AWKWARD) == 17
    assert page.links
    assert all(link.startswith(("data:", "#")) for link in page.links)


MARKDOWN = MarkdownIt().enable(["table", "strikethrough"])


@cache
def parsed(words):
    return Page(MARKDOWN.render(render_markdown(document_saying(words), "")))


@settings(max_examples=150)
@given(st.text(st.sampled_from([*"\\`*_[]()<>&|~$#!-+=.:/ \n\t1a;é"]), max_size=12) | st.just(AWKWARD))
def test_markdown_reads_back_as_the_same_text(text):
    if one_line(text):
        page, plain = parsed(text), parsed("WORD")
        assert page.tags == plain.tags
        assert "".join(page.texts) == "".join(plain.texts).replace("WORD", one_line(text))


@pytest.mark.parametrize(
    ("ending", "inline", "displayed"),
    [
        ("html", "<msub><mi>x</mi><mn>1</mn></msub>", "<mfrac>"),
        ("md", r"a\* $`x_1`$ &lt;b", "```math\n\\frac{1}{γ}\n```"),
        ("tex", r"a{*} $x_1$ \textless{}b", r"\[ \frac{1}{\gamma } \]"),
    ],
)
def test_only_our_own_prose_is_typeset(tmp_path, ending, inline, displayed):
    prose = Prose("a* $x_1$ <b")
    document = document_saying("text", prose, Formula([r"\frac{1}{γ}"]), prose + " and a name")
    text = write_document(document, tmp_path / f"r.{ending}").read_text("utf-8")
    assert (text.count(inline), text.count(displayed)) == (1, 1)


def test_markdown_code_cannot_close_its_own_fence():
    code = "a\n```\n# b"
    markdown = render_markdown(Document("t", "v", Status.DONE, [Section("s", [Code(code)])]), "")
    assert [token.content for token in MarkdownIt().parse(markdown) if token.type == "fence"] == [code + "\n"]


def test_markdown_figures_are_written_beside_it(tmp_path):
    path = write_document(document_saying("text", line_figure()), tmp_path / "my report.MD")
    assert "(my%20report.line.svg)" in path.read_text("utf-8")
    assert (tmp_path / "my report.line.svg").read_text("utf-8").startswith("<svg")


def test_json_is_strict(tmp_path):
    table = Table("t", ["a", "b"], [[math.nan, np.float64(2)]])
    data = {"gap": math.inf, "x": np.array([1.0, -math.inf]), "count": np.int64(3)}
    document = Document(AWKWARD, "v", Status.UNDECIDED, [Section("s", [table, line_figure()])], data=data)
    text = write_document(document, tmp_path / "r.json").read_text("utf-8")
    content = json.loads(text, parse_constant=pytest.fail)
    assert (content["title"], content["status"]) == (AWKWARD, 3)
    assert (content["gap"], content["x"], content["count"]) == (None, [1, None], 3)
    assert content["sections"][0]["blocks"][0]["rows"] == [[None, 2]]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        (r"5% & $_\x", r"5\% \& \$\_\textbackslash{}x"),
        ("τ ≤ x²", r"$\tau$ $\leq$ x\textsuperscript{2}"),
        ("P̄é", r"\={P}\'{e}"),
        ("[a]--", "{[}a{]}-{}-"),
        ("中", "{[}U+4E2D{]}"),
    ],
)
def test_latex_escapes(text, latex):
    assert escape(text) == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("main", ["r.tex", "paper.tex"])
def test_latex_compiles_alone_and_inside_a_paper(tmp_path, main):
    letters = "".join(map(chr, [*range(0x500), *range(0x2000, 0x2300)]))
    long = Table("long", ["[a]", "*"], [[letters[k : k + 8], MATHS] for k in range(0, len(letters), 8)])
    path = write_document(document_saying(f"{AWKWARD} {MATHS}", long), tmp_path / "r.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{r}End\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", main]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout[-1500:]
    assert "Float too large" not in run.stdout
    assert path.read_bytes().isascii()


def test_control_characters_are_made_visible():
    assert one_line("a\x1b[2J\u202eb\n c\ud800") == "a\ufffd[2J\ufffdb c\ufffd"


def test_a_label_with_dollars_is_no_formula():
    axes = new_axes()
    axes.set_title(literal(r"$\nope$"))
    axes.figure.draw_without_rendering()
    axes.set_title(r"$\nope$")
    with pytest.raises(ValueError, match="nope"):
        axes.figure.draw_without_rendering()


def test_a_page_does_not_depend_on_the_users_matplotlib_settings(tmp_path):
    def picture():
        write_document(document_saying("γ", line_figure("γ ≤ 50% & more")), tmp_path / "r.md")
        return re.sub(r"\b[pm][0-9a-f]{10}\b", "", (tmp_path / "r.line.svg").read_text(encoding="utf-8"))  # random ids

    usual = picture()
    settings = {"text.usetex": True, "axes.facecolor": "black", "svg.fonttype": "none", "savefig.bbox": "tight"}
    with matplotlib.rc_context(settings):
        assert picture() == usual
        assert matplotlib.rcParams["text.usetex"]


def test_drawing_leaves_matplotlib_as_it_was(tmp_path):
    before = dict(dict.items(matplotlib.rcParams))
    write_document(document_saying("text", line_figure()), tmp_path / "r.html")
    assert dict(dict.items(matplotlib.rcParams)) == before


@pytest.mark.parametrize("out", ["r.pdf", "report", "", 3, "a\0.html"])
def test_an_unusable_path_is_refused(out):
    with pytest.raises(InputError, match=r"\.html, \.md|path of a file"):
        checked_path(out)


@pytest.mark.parametrize(
    ("name", "stem"),
    [("../../x", "x"), ("a b/c", "a_b_c"), ("..", "problem"), ("-rf", "rf"), ("é" * 100, "é" * 50)],
)
def test_a_name_becomes_a_plain_file_name(name, stem):
    assert page_path(Problem(A=1, name=name), None) == Path("reports", f"{stem}.html")
