"""Sweeps on the local cores. Every sweep that has work to do starts processes, so tests share one."""

import csv
import json
import math
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import certify
from certify import InputError, Problem
from certify.problem.children import child_command, child_environment
from certify.runs.results import Status
from certify.sweeps import jobs, ledger
from certify.sweeps.jobs import Job, Outcome, perform
from certify.sweeps.sweep import checked_gammas, destinations

HOSTILE = "=SUM(A1) <b>$x$"
GAMMAS = [0.5, 2, 4]


def scalar(name="scalar", kind=Problem):
    """x' = −x + w with D = 1, whose gain is 1."""
    return kind(A=-1, D=1, sigma=1, gamma=2, name=name)


class Fatal(Problem):
    """Ends the process that receives it, as a crash in a solver would."""

    def __reduce__(self):
        return os._exit, (9,)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "good.json").write_text(json.dumps(scalar(HOSTILE).to_dict()))
    (folder / "bad.toml").write_text("gama = 2")
    files = [folder / "bad.toml", folder / "good.json"]
    return certify.sweep("check", files, gammas=GAMMAS, out=folder / "out.html", workers=2, weighted=False)


@pytest.fixture
def rerun(first, tmp_path, monkeypatch):
    """Sweep again in a copy of the first sweep's folder, noting the jobs in place of running them."""
    shutil.copytree(first.report.parent, tmp_path, dirs_exist_ok=True)

    def run(problem, **options):
        started = []

        def note(pending, _):
            started.extend(pending)
            yield from ()

        monkeypatch.setattr("certify.sweeps.sweep.run_locally", note)
        options = {"gammas": GAMMAS, "weighted": False} | options
        result = certify.sweep("check", problem, out=tmp_path / "out.html", **options)
        return result, [job.subject.gamma for job in started]

    return run


@pytest.mark.slow
def test_a_bad_file_stops_nothing_and_the_figures_match_the_closed_form(first):
    assert [row["verdict"] for row in first.rows] == ["bad input"] * 3 + ["no theorem"] + ["theorems apply"] * 2
    assert "Did you mean 'gamma'" in first.rows[0]["message"]
    assert first.status == Status.BAD_INPUT
    for row in first.rows[4:]:
        s = row["gamma"] ** -2
        lam = (1 - math.sqrt(1 - s)) / s
        assert row["sharp_alpha"] == pytest.approx(1 / lam - s * lam, rel=1e-3)


def test_the_csv_and_the_report_hold_the_table_with_text_as_text(first):
    with first.table.open(newline="", encoding="utf-8") as stream:
        last = list(csv.DictReader(stream))[-1]
    assert (last["name"], float(last["sharp_alpha"])) == (f"'{HOSTILE}", first.rows[-1]["sharp_alpha"])
    page = first.report.read_text(encoding="utf-8")
    assert "sharp alpha”, against γ" in page
    assert "no theorem" in page
    assert "<b>$x$" not in page


def test_control_characters_in_a_files_name_stay_out_of_the_csv(tmp_path):
    table = certify.sweep("check", ["a\x1b[2J\x07\u202e.toml"], out=tmp_path / "s.json", workers=1).table
    header, row = table.read_text(encoding="utf-8").splitlines()
    assert (header.isprintable(), row.isprintable(), "bad input" in row) == (True, True, True)


@pytest.mark.slow
def test_a_rerun_goes_by_content_and_options(first, rerun):
    result, started = rerun(scalar(HOSTILE), gammas=[0.5, 2, 3, 3, 4.0], lam=None)
    assert started == [3]
    assert [row["reused"] for row in result.rows] == [True, True, False, False, True]
    assert result.rows[-1]["sharp_alpha"] == first.rows[-1]["sharp_alpha"]
    assert rerun(Problem(A=-1.5, D=1, sigma=1, name=HOSTILE))[1] == GAMMAS
    assert rerun(scalar(HOSTILE), lam=1)[1] == GAMMAS
    assert rerun(scalar(HOSTILE), fresh=True)[1] == GAMMAS


def test_a_damaged_run_is_repeated(first, rerun, tmp_path):
    low, _, high = (tmp_path / "out.runs" / Path(row["folder"]).name for row in first.rows[3:])
    (low / "run.json").write_text((low / "run.json").read_text().replace("no theorem", "theorems apply"))
    (high / "certificate.json").unlink()
    assert rerun(scalar(HOSTILE))[1] == [0.5, 4]


def test_the_command_verifies_what_the_sweep_saved(first, command):
    good = Path(first.rows[-1]["folder"], "certificate.json")
    forged = json.loads(good.read_text())
    forged["problem"]["modes"][0]["A"] = [[1.0]]
    Path("forged.json").write_text(json.dumps(forged))
    outcome = command("sweep", "verify", good, "forged.json", "--workers", 1, "--json")
    assert (outcome.status, [row["valid"] for row in outcome.json["rows"]]) == (1, [True, False])
    assert outcome.json["files"] == {
        "report": "reports/sweep-verify.html",
        "table": "reports/sweep-verify.csv",
    }
    assert "Skipped 2 already done" in command("sweep", "verify", good, "forged.json").out


@pytest.mark.slow
def test_a_crash_costs_one_run_and_ctrl_c_keeps_the_rest(tmp_path, monkeypatch):
    def interrupt(progress):
        if progress.message.startswith("2 of"):
            raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    Path("signal.py").write_text("raise SystemExit('a worker must not import from the working folder')")
    problems = [scalar("fatal", Fatal), scalar("next"), scalar("last")]
    result = certify.sweep("check", problems, out=tmp_path / "s.json", workers=1, progress=interrupt, weighted=False)
    assert [row["verdict"] for row in result.rows] == ["failed", "theorems apply", "not run"]
    assert "status 9" in result.rows[0]["message"]
    assert (result.status, result.stopped) == (Status.UNDECIDED, "Interrupted.")
    assert len(list(tmp_path.glob("s.runs/*/run.json"))) == 1
    assert "not run" in result.table.read_text(encoding="utf-8")


@pytest.mark.skipif(os.name != "posix", reason="Windows waits on a handle of the parent")
def test_a_worker_whose_parent_has_gone_leaves():
    command = [*child_command("certify.sweeps.workers"), "0"]  # Its parent is no longer the process 0.
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, env=child_environment()) as worker:
        assert (worker.wait(timeout=120), worker.stderr.read()) == (1, b"")


def test_an_interrupted_sweep_keeps_a_fuller_table(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    table = tmp_path / "s.csv"
    table.write_text("problem,verdict\nscalar,theorems apply\n")
    result = certify.sweep("check", "scalar", gamma=2, out=tmp_path / "s.json", progress=interrupt)
    assert "theorems apply" in table.read_text()
    assert (result.table.name, result.report.name) == ("s-partial-1.csv", "s-partial-1.json")
    with pytest.raises(certify.InputError, match="mean the same"):
        certify.sweep("check", "scalar", gamma=2, gammas=[3])


@pytest.mark.parametrize(
    ("verb", "options", "figures"),
    [
        ("solve", {"tau": 0.05, "steps": 100}, {"count": 1, "peak_value": 2 - math.sqrt(3)}),
        ("enclose", {"gap": 1e-3}, {"peak_value": 2 - math.sqrt(3)}),
        ("enclose", {"gap": 1e-3, "at": ["2"]}, {"point_upper": 4 * (2 - math.sqrt(3))}),
        ("stability", {"gap": 1e-3}, {"lower": -1, "upper": -1}),
        ("gain", {"gap": 1e-3}, {"lower": 1, "upper": 1}),
    ],
)
@pytest.mark.slow
def test_each_verb_fills_its_columns_and_leaves_a_certificate(verb, options, figures):
    outcome = perform(Job(verb, scalar(), options))
    assert outcome.status == Status.DONE, outcome.message
    assert {name: outcome.figures[name] for name in figures} == pytest.approx(figures, rel=2e-3)
    assert perform(Job("verify", outcome.files[jobs.CERTIFICATE], {})).verdict == "valid"


def test_a_report_travels_back_with_its_certificate():
    outcome = perform(Job("report", scalar(), {"gap": 0.01, "tau": 0.1, "steps": 5}))
    assert outcome.figures["enclosure_gap"] <= 0.01
    assert outcome.files["report.html"].startswith(b"<!DOCTYPE html>")
    assert perform(Job("verify", outcome.files["report.certificate.json"], {})).verdict == "valid"


def test_a_panic_or_another_version_is_a_failure_that_is_not_kept(monkeypatch, tmp_path):
    def panic(*_):
        raise BaseException("in the solver")

    assert "not 0.0" in perform(Job("check", scalar(), {}, version="0.0")).message
    monkeypatch.setattr(jobs, "_result", panic)
    book = ledger.Ledger([scalar()], [None], tmp_path, None)
    [job] = book.jobs("check", {}, fresh=False)
    book.record(job, perform(job))
    assert (book.runs[0].outcome.verdict, list(tmp_path.iterdir())) == ("failed", [])


def test_equal_runs_share_one_job(tmp_path):
    book = ledger.Ledger([scalar(), scalar()], [None], tmp_path, None)
    [job] = book.jobs("check", {}, fresh=False)
    book.record(job, Outcome(Status.DONE, "done", ""))
    assert [run.outcome.verdict for run in book.runs] == ["done", "done"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"verb": "load"}, "verb must be one of"),
        ({"problems": []}, "nothing to sweep"),
        ({"problems": [3]}, "takes problems or their paths"),
        ({"verb": "gain", "gammas": [1]}, "does not depend on gamma"),
        ({"gammas": [1, -1]}, "gamma must be positive"),
        ({"gammas": object()}, "gamma"),
        ({"gammas": "1:2"}, "FROM:TO:COUNT"),
        ({"gammas": "1:2:1e9"}, "too many runs"),
        ({"gammas": []}, "gammas is empty"),
        ({"scheduler": " "}, "must be an address"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 1, "scheduler": "here"}, "only one of them"),
        ({"gap": 0.1}, "gap is no option of check"),
        ({"lam": math.nan}, "lam must be"),
        ({"out": "s.pdf"}, "ending"),
        ({"problems": "p.json", "out": "p.json"}, "that file is an input"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    Path("p.json").touch()
    with pytest.raises(InputError, match=message):
        certify.sweep(**{"verb": "check", "problems": "planar"} | changes)
    assert os.listdir() == ["p.json"]


def test_a_gamma_that_a_problem_refuses_is_a_row_of_bad_input(tmp_path):
    book = ledger.Ledger([scalar()], [1e-200, 2], tmp_path, None)
    assert [job.subject.gamma for job in book.jobs("check", {}, fresh=False)] == [2]
    assert [run.outcome.verdict for run in book.runs] == ["bad input", "not run"]


def test_ranges_of_gamma():
    assert checked_gammas("check", "1, 2.5") == [1, 2.5]
    assert checked_gammas("check", "1:100:3:log") == [1, 10, 100]
    assert (
        checked_gammas("check", "1:2:31")[::3] == checked_gammas("check", "1:2:11") == [k / 10 for k in range(10, 21)]
    )


def test_out_may_name_either_file_or_their_folder():
    assert destinations("gain", "a.md") == (Path("a.md"), Path("a.csv"))
    assert destinations("gain", "a.csv") == (Path("a.html"), Path("a.csv"))
    assert destinations("gain", "a") == (Path("a/sweep-gain.html"), Path("a/sweep-gain.csv"))
