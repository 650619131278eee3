import csv
import json
from pathlib import Path

import numpy as np
import pytest

import certify
from certify.maxplus.iteration import Halt, Stop, iterate
from certify.maxplus.study.measurements import measure
from certify.reporting import study_plots
from certify.runs.results import Status


@pytest.fixture
def quick_study(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("certify.maxplus.study.measurements.GAP", 1e-3)
    return lambda problem, **options: certify.study(problem, **{"taus": [0.2, 0.1], "time_limit": 900} | options)


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_the_page_and_its_data_agree(quick_study):
    study = quick_study("planar", taus=[0.05, 0.2, 0.1], out="s.json")
    content = json.loads(study.path.read_text("utf-8"), parse_constant=pytest.fail)
    figures = [b["name"] for section in content["sections"] for b in section["blocks"] if b["type"] == "figure"]
    assert figures == ["residual", "levelling", "residuals", "horizon", "step", "exponents", "levels"]
    assert study.status is Status.DONE
    assert all(hasattr(study, key) for key in study.to_dict())

    runs, samples = map(rows_of, study.data)
    assert [(float(run["r"]), float(run["tau"])) for run in runs] == [
        (r, tau) for r in (2, 1.5, 3) for tau in (0.2, 0.1, 0.05)
    ]
    taus, times = ([float(run[key]) for run in runs[:3]] for key in ("tau", "levelling_time"))
    assert content["levelling_slope"] == pytest.approx(np.polyfit(-np.log(taus), times, 1)[0])
    assert [order["certified"] for order in content["orders"]] == [0.5, 1, 1]
    assert all(float(run["error_low"]) <= float(run["proved_bound"]) < float(run["step_bound"]) for run in runs[:3])
    labels = study_plots.error_against_step(study.measurements).get_legend_handles_labels()[1]
    assert {"true error", "proved after the run", "bound in advance"} <= set(labels)
    finest = [float(row["residual"]) for row in samples if (row["r"], row["tau"]) == ("2.0", "0.05")]
    drawn = study_plots.residual_against_iteration(study.measurements).lines[0].get_ydata()
    assert drawn == pytest.approx(np.log(finest))
    assert "--tau 0.05 --tau 0.2 --tau 0.1" in content["command"]


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_above_the_plane_the_residual_is_labelled_as_sampled(quick_study):
    study = quick_study(certify.Problem(A=-np.eye(3), C=[1, 1, 0], B=[1, 0, 1], gamma=3, name="a/b"), taus=[0.2])
    assert study.path == Path("reports/a_b-study.html")
    assert "sampled at 2,048 points" in study.path.read_text("utf-8")
    assert "sampled" in study_plots.residual_against_iteration(study.measurements).get_ylabel()
    assert study.certified_rate is study.closest_to_bound is None


def test_linear_terms_are_compared_at_one_horizon_under_their_bound(quick_study):
    study = quick_study("planar_affine", out="s.tex", taus=[0.4, 0.2])
    runs = rows_of(study.data[0])
    assert len({round(float(run["horizon"]), 9) for run in runs}) == 1
    assert all(run["error_high"] == "" for run in runs)
    assert 0 < study.closest_to_bound < 1
    assert study.fitted_rate is None


def test_an_unbounded_problem_has_nothing_to_study(quick_study):
    study = quick_study("zelentsovsky_8")
    assert study.status is Status.NO
    assert "unbounded" in study.path.read_text("utf-8")
    assert rows_of(study.data[0]) == []


@pytest.mark.parametrize(
    "options",
    [{"taus": []}, {"taus": 0.1}, {"taus": "0.1"}, {"taus": [0.1, -1]}, {"time_limit": 0}, {"seed": -1}],
)
def test_bad_options_are_refused(quick_study, options):
    with pytest.raises(certify.InputError, match=next(iter(options)).rstrip("s")):
        quick_study("planar", **options)


@pytest.mark.parametrize("taus", [[0.4, 0.1], [0.7, 0.1]])
@pytest.mark.slow
def test_a_run_to_another_horizon_refutes_no_bound(taus, monkeypatch):
    def cut_short(run, *rest):
        for _ in iterate(run, *rest):
            if run.settings.prune_r == 3:
                raise Halt(Stop.TIME_LIMIT)
            yield

    monkeypatch.setattr("certify.maxplus.study.traces.iterate", cut_short)
    for c in -50, 50:
        assert measure(certify.Problem(A=-1, B=1, C=1, gamma=2, c=c), taus, 900, 0, None).closest_to_bound < 1


@pytest.mark.parametrize("name", ["planar", "planar_affine"])
def test_no_run_is_begun_once_the_time_is_up(tmp_path, name):
    result = certify.study(name, out=tmp_path / "s.tex", time_limit=1e-9)
    assert (result.measurements.traces, result.status.name) == ((), "UNDECIDED")
    assert result.path.stat().st_size > 0
