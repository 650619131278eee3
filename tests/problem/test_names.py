"""Names of inputs and outputs, from the problem to saved results and simulations; and the kind of time assumed."""

import json
import pickle
from pathlib import Path

import pytest

import certify
from certify import InputError, Problem

PLANT = {"A": [[-1, 0], [0, -2]], "B": [1, 1], "C": [[1, 0], [0, 1]], "state_names": ["angle", "rate"]}
NAMES = {"input_names": ["gust"], "output_names": ["angle", "load"]}
ASSUMED = "time was taken as continuous"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"input_names": ["a", "b"]}, "input_names must be a list of 1, one name an input"),
        ({"output_names": [1, 2]}, "output_names must be text"),
        ({"C": None, "D": PLANT["C"]}, "output_names names the rows of C"),
        ({"B": None, "Sigma": PLANT["C"]}, "input_names names the columns of B"),
    ],
)
def test_names_must_fit_the_matrices(changes, message):
    with pytest.raises(InputError, match=message):
        Problem(**PLANT | NAMES | changes)


@pytest.mark.slow
def test_names_reach_a_simulation_and_leave_the_claim_as_it_was(tmp_path):
    plain = certify.gain(Problem(**PLANT), checkpoint=tmp_path / "run.npz")
    result = certify.gain(Problem(**PLANT, **NAMES), checkpoint=tmp_path / "run.npz")
    saved = json.loads((path := result.save(tmp_path / "gain.json")).read_text())
    assert (saved["problem"], saved["version"]) == (plain.certificate()["problem"], plain.certificate()["version"])
    assert {key: result.to_dict()[key] for key in NAMES} == NAMES
    assert "w is gust. Here z is angle, load." in result.tables()[0].note
    for source in (result, path):
        run = certify.simulate(source)
        assert {key: run.to_dict()[key] for key in NAMES} == NAMES
    assert [heading for heading, _ in run.columns()][4:] == ["gust", "payoff", "z1 (angle)", "load"]
    assert [line.get_label() for line in run.plot(show="outputs").lines[:2]] == ["angle", "load"]
    saved["notes"]["input_names"] = 7
    path.write_text(json.dumps(saved))
    assert certify.simulate(path).input_names == ["w1"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("time", "count"), [({}, 1), ({"dt": 0}, 0), ({"dt": 0.1}, 0)])
def test_only_a_missing_sample_time_is_noticed_and_copies_keep_that(time, count, tmp_path):
    problem = Problem(**PLANT, **NAMES, **time)
    copies = [problem.with_gamma(3), pickle.loads(pickle.dumps(problem))]
    copies += [certify.load(problem.save(tmp_path / name)) for name in ("p.toml", "p.json")]
    for each in (problem, *copies):
        assert [ASSUMED in notice for notice in each.notices] == [True] * count
        assert each.output_names == ("angle", "load")


def test_every_kind_of_answer_says_which_time_it_assumed(command):
    Path("sampled.toml").write_text("A = 0.5\nB = 1\nC = 1\n")
    assert ASSUMED in command("gain", "sampled.toml", "--out", "gain.json").out
    assert ASSUMED in command("stability", "sampled.toml", "--json").json["notices"][0]
    assert ASSUMED in command("simulate", "gain.json").out
    assert ASSUMED in repr(certify.gain("sampled.toml"))
