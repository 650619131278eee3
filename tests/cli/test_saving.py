"""What is written where: formats by ending, MATLAB files, and runs that are cut short."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from released.test_files import FILES
from scipy.io import loadmat, savemat

import certify
from certify.runs.replacement import destination
from certify.runs.results import ProvedResult, Status


def released(name, **changes):
    return json.loads((FILES / f"{name}.json").read_text()) | changes


class Stopped(ProvedResult):
    status, headline, interrupted = Status.UNDECIDED, "Stopped.", True

    def __init__(self, data):
        self.data = data

    def certificate(self):
        return self.data

    def to_dict(self):
        return {"gap": self.data["gap"], "nothing": None, "names": ["γ", "b"]}

    def tables(self):
        return []


@pytest.fixture
def enclose_gives(monkeypatch):
    return lambda data: monkeypatch.setitem(vars(certify), "enclose", lambda *_, **__: Stopped(data))


def test_an_interrupted_run_is_saved_beside_a_better_result(command, enclose_gives):
    good = Path(shutil.copy(FILES / "enclosure-plane.json", "best.json"))
    enclose_gives(released("enclosure-plane", upper=None, gap=None))
    outcome = command("enclose", "planar", "--out", good, "--json")
    assert good.read_bytes() == (FILES / "enclosure-plane.json").read_bytes()
    assert outcome.json["files"] == {"result": "best-partial-1.json"}
    assert "best.json is kept" in outcome.json["notices"][0]
    enclose_gives(released("enclosure-plane", gap=1e-9))
    assert command("enclose", "planar", "--out", good, "--json").json["files"] == {"result": "best.json"}


def bracket(lower, upper):
    return released("gain", lower={"gain": lower}, upper=upper and {"gain": upper})


def at_point(upper):
    return released("enclosure", gap=None, points=[{"x": [1, 0, 0], "lower": 1.0, "upper": upper}])


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        (released("enclosure"), released("enclosure", gap=9.0)),
        (released("enclosure"), released("enclosure", gap=None)),
        (released("enclosure", upper=None), released("enclosure", upper=None, lower={"matrices": [[[0.0]]]})),
        (released("enclosure", kind="unbounded"), released("enclosure", upper=None)),
        (
            released("enclosure-plane"),
            released("solution", relative_error_bound=None, problem=released("enclosure-plane")["problem"]),
        ),
        (at_point(1.1), at_point(1.2)),
        (bracket(1.0, 2.0), bracket(0.5, 2.0)),
        (bracket(1.0, 2.0), bracket(1.0, None)),
        (bracket(None, None), bracket(5.0, None)),
        (released("solution"), released("solution", relative_error_bound=9.0)),
        (released("solution-affine"), released("solution-affine", steps=1)),
    ],
)
def test_only_a_result_that_is_no_worse_replaces_another(tmp_path, better, worse):
    path = tmp_path / "result.json"
    path.write_text(json.dumps(better))
    assert (destination(path, worse, False) != path, destination(path, better, True)) == (True, path)
    path.write_text(json.dumps(worse))
    assert destination(path, better, True) == path


def test_a_result_about_something_else_is_kept_only_from_an_interrupted_run(tmp_path):
    path = Path(shutil.copy(FILES / "gain.json", tmp_path))
    assert destination(path, released("enclosure"), False) == path != destination(path, released("enclosure"), True)


def test_a_missing_checkpoint_is_announced_even_when_quiet(command, enclose_gives):
    enclose_gives(released("enclosure"))
    outcome = command("enclose", "planar", "--resume", "typo.npz", "--json", "-q")
    assert "no checkpoint typo.npz" in outcome.err
    assert "starts afresh" in outcome.json["notices"][0]


@pytest.mark.parametrize(
    "arguments",
    [
        ["enclose", "planar", "--out", "result.csv"],
        ["gain", "planar", "--out", "result.NPZ"],
        ["solve", "planar", "--checkpoint", "run.json"],
        ["eval", FILES / "gain.json", "1", "--out", "values.xlsx"],
        ["simulate", FILES / "gain.json", "--out", "run.png"],
    ],
)
def test_an_ending_of_another_format_is_refused(command, arguments):
    outcome = command(*arguments)
    assert (outcome.status, os.listdir()) == (2, [])
    assert "End the name in" in outcome.err


def test_a_matlab_file_has_the_matrices_and_still_opens(command):
    data = released("enclosure")
    Stopped(data).save("result.mat")
    variables = loadmat("result.mat")
    assert np.array_equal(variables["upper_matrices"][:, :, -1], data["upper"]["matrices"][-1])
    assert np.array_equal(variables["problem"]["modes"][0, 0][1, 0]["A"][0, 0], data["problem"]["modes"][1]["A"])
    assert (variables["gap"], variables["nothing"].size, variables["names"][0, 0]) == (data["gap"], 0, "γ")
    assert json.loads(variables["certificate"][0]) == data
    verdict = command("verify", "result.mat", "--json").json
    assert verdict["valid"]
    assert "copies for MATLAB" in verdict["unchecked"][-1]
    values = command("eval", "result.mat", "1,0,0", "0,1,1", "--out", "values.mat", "--json").json
    assert loadmat("values.mat")["lower"].tolist() == [[bound] for bound in values["lower"]]
    savemat("other.mat", {"A": 1.0})
    assert "no result as certify saved it" in command("verify", "other.mat").err


@pytest.mark.slow
def test_notices_reach_the_screen_the_json_and_the_file(command):
    savemat("plant.mat", {"A": -1.0, "B": 1.0, "C": 1.0, "gamma": 2.0, "hsv": 0.5})
    assert "hsv" in command("check", "plant.mat", "--no-weighted", "--out", "constants.json").out
    assert "hsv" in command("check", "plant.mat", "--no-weighted", "--gamma", 3, "--json").json["notices"][0]
    assert "hsv" in json.loads(Path("constants.json").read_text())["notes"]["notices"][0]
