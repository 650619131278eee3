"""What a referee reads: the equation, the assumptions, and the theorems with this instance's numbers."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import certify
from certify import InputError, Problem
from certify.reporting.document import Formula, Prose, Table
from certify.runs.results import Status

# x' = −x + w with D = 1 and γ = 2, so that c_A = c_σ = c_D = m_D = 1.
LAG = Problem(A=-1, D=1, sigma=1, gamma=2)


def blocks_of(report):
    return [block for section in report._document.sections for block in section.blocks]


def formulas_of(report):
    """All the mathematics of the page, in the order of reading."""
    for block in blocks_of(report):
        cells = [*(cell for row in block.rows for cell in row), block.note] if isinstance(block, Table) else [block]
        for cell in cells:
            yield from cell.equations if isinstance(cell, Formula) else ()
            yield from cell.split("$")[1::2] if isinstance(cell, Prose) else ()


def number_after(pattern, report):
    return float(re.search(pattern + r"([\d.]+)", " ".join(formulas_of(report)))[1])


def test_the_theorems_carry_the_certificates_numbers_rounded_to_the_safe_side(planar_report):
    proved = json.loads(planar_report.certificates["solution"].read_text())["constants"]
    for key, before in ("K", r"K e\^\{-\\alpha T\} \S+ \\leq "), ("L", r"L \\tau \S+ \\leq "):
        assert proved[key] <= number_after(before, planar_report) <= proved[key] * (1 + 1e-5)
    for key, before in ("alpha", r"e\^\{-"), ("tau0", r"\\tau_0 = "):
        assert proved[key] * (1 - 1e-5) <= number_after(before, planar_report) <= proved[key]
    (weight,) = (each for each in formulas_of(planar_report) if each.startswith(r"\overline{P} \approx"))
    entries = re.findall(r"(-?\d\.\d+)(?: \\cdot 10\^\{(-\d+))?", weight)
    assert [float(f"{x}e{power or 0}") for x, power in entries] == pytest.approx(np.ravel(proved["shape"]), rel=1e-5)


def test_the_printed_formula_gives_the_printed_total(planar_report):
    before = [
        r"\\varepsilon = ",
        r"\\lambda = ",
        r"\\alpha = ",
        r"\\hat\{\\alpha\} = ",
        r"\\tau = ",
        "N = ",
        r"\\eta = ",
    ]
    epsilon, lam, alpha, rate, tau, steps, eta = (number_after(each, planar_report) for each in before)
    tables = {block.title: block for block in blocks_of(planar_report) if isinstance(block, Table)}
    loss = next(float(row[-2]) for row in tables["The constants of each set"].rows if row[0] == r"$\ell$")
    each_step = np.log1p(loss * tau**2 / epsilon) + np.log1p(eta)
    total = np.expm1(np.exp(-alpha * tau * steps) * np.log(lam / epsilon) + each_step / -np.expm1(-rate * tau))
    assert float(tables["Error budget"].rows[-1][1]) == pytest.approx(total, rel=2e-3)


def test_each_letter_is_introduced_in_words_before_a_display_uses_it(planar_report):
    blocks = [block for block in blocks_of(planar_report) if isinstance(block, Prose | Formula)]
    letters = (
        r"\xi \mu \sigma \gamma \Phi \tau \eta \alpha \varepsilon \overline{P} \tau_0 c_A c_D m_D H^m V_N S_T K L W"
    )
    for letter in letters.split():
        texts = [block.latex if isinstance(block, Formula) else " ".join(block.split("$")[1::2]) for block in blocks]
        assert isinstance(next(b for b, text in zip(blocks, texts, strict=True) if letter in text), Prose), letter


def test_squares_stand_above_subscripts_and_no_script_is_left_as_text(planar_report, tmp_path):
    failing = certify.report(certify.check("wide_weights", weighted=False), out=tmp_path / "r.html")
    for report in planar_report, failing:
        page = report.path.read_text("utf-8")
        assert "<msubsup><mi>c</mi><mi>A</mi><mn>2</mn></msubsup>" in page
        words = re.sub(r"<(style|math|pre|title|h1)\b.*?</\1>|<[^>]*>", " ", page.split("Made with")[0], flags=re.S)
        assert re.findall(r"\S*[_^]\S*", words) == []


@pytest.mark.usefixtures("undrawn")
def test_the_assumptions_have_their_closed_forms_and_json_marks_each_formula(tmp_path):
    report = certify.report(certify.check(LAG, weighted=False), out=tmp_path / "r.json")
    assert number_after(r"\\lambda_1 = ", report) == pytest.approx(4 - 12**0.5, rel=1e-5)
    assert number_after(r"\\lambda_2 = ", report) == pytest.approx(2, rel=1e-5)
    blocks = [block for section in json.loads(report.path.read_text())["sections"] for block in section["blocks"]]
    table = next(block for block in blocks if block.get("title") == "Each clause")
    assert table["typeset"]["rows"][3][1] == [{"latex": r"c_A^2 > c_D c_\sigma^2 / \gamma^2"}]


@pytest.mark.parametrize(("factor", "is_covered"), [(1.0, True), (2.0, False)])
def test_L_is_applied_only_to_a_run_that_keeps_its_conditions(tmp_path, factor, is_covered):
    constants = certify.check(LAG, tau=0.1, steps=9, prune_L=factor, weighted=False)
    text = certify.report(constants, out=tmp_path / "r.tex").path.read_text()
    assert ("Theorem 5.1 bounds the second" in text, "does not cover them" in text) == (is_covered, not is_covered)


def test_a_run_with_two_tolerances_states_both(tmp_path):
    singular = Problem(A=[-np.eye(2), -2 * np.eye(2)], D=np.diag([1, 0]), sigma=np.eye(2), gamma=3)
    solution = certify.solve(singular, tau=0.1, steps=3)
    assert min(solution.tolerance, solution.absolute_tolerance) > 0
    report = certify.report(solution, out=tmp_path / "r.tex")
    (pruning,) = (each for each in formulas_of(report) if r"\leq f \leq" in each)
    assert all(part in pruning for part in (r"(1 + \eta)", r"\delta"))
    assert number_after(r"\\eta = ", report) == pytest.approx(0.01)
    assert "V^0 = 0" in formulas_of(report)


def test_with_no_disturbance_the_page_says_how_the_assumptions_are_read(tmp_path):
    constants = certify.check(Problem(A=-1, D=1, sigma=0, gamma=1), weighted=False)
    assert constants.paper.lambda1 == pytest.approx(0.5)
    assert "There is no disturbance" in certify.report(constants, out=tmp_path / "r.tex").path.read_text()


def test_with_linear_terms_the_assumptions_promise_nothing_about_V(tmp_path):
    """A constant reward makes V infinite, although both assumptions hold."""
    constants = certify.check(Problem(A=-1, D=1, sigma=1, gamma=2, c=1))
    text = certify.report(constants, out=tmp_path / "r.md").path.read_text("utf-8")
    assert ("both hold (for the quadratic part only)" in text, "finite." in text) == (True, False)


def test_no_formula_splits_a_cell_of_a_markdown_table(tmp_path):
    text = certify.report(certify.check(LAG, weighted=False), out=tmp_path / "r.md").path.read_text("utf-8")
    tables = [part.splitlines() for part in text.split("\n\n") if part.startswith("| ")]
    assert tables
    assert all(len({row.count("|") for row in rows}) == 1 for rows in tables)


@pytest.mark.slow
def test_the_options_of_solve_set_the_run_even_where_no_theorem_applies(command):
    options = "--tau", 0.25, "--steps", 8, "--prune-L", 0.5, "--prune-r", 3, "--keep-proofs"
    summary = command("report", "scalar", *options, "--gap", 0.1, "--out", "r.tex", "--json").json
    alone = command("solve", "scalar", *options, "--json").json
    assert summary["solution"] | {"seconds": 0} == alone | {"seconds": 0}
    assert "8 prunings" in certify.verify(summary["certificates"]["solution"]).claim
    assert "max-plus iterate" in summary["headline"]


def test_a_run_that_stops_early_is_said_to_and_one_that_cannot_start_is_refused(tmp_path):
    report = certify.report("planar", tau=0.1, steps=20, max_matrices=2, gap=0.2, out=tmp_path / "r.tex")
    assert (report.status, report.headline.endswith("the iteration stopped early.")) == (Status.UNDECIDED, True)
    with pytest.raises(InputError, match="either accuracy"):
        certify.report(LAG, tau=0.1, accuracy=0.1, out=tmp_path / "r.tex")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_whole_report_compiles_with_no_line_too_wide(planar_report, tmp_path):
    certify.report(planar_report.solution, out=tmp_path / "r.tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "r.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout[-1500:]
    assert all(float(points) < 15 for points in re.findall(r"Overfull \\hbox \(([\d.]+)pt", run.stdout))
