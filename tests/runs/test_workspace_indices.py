"""In a result that is saved for MATLAB, every index outside the certificate's text counts from 1."""

import json
from dataclasses import fields

import numpy as np
import pytest
from scipy.io import loadmat

import certify
from certify.problem.system import Indices
from certify.runs.certificate import ForcedWitness, GainCertificate, GrowthWitness, Signal, Witness
from certify.runs.workspace import FROM_ZERO, write_workspace

ONE = np.ones((1, 1))
ON_A_GRAPH = {"A": [[[0.1]], [[0.5]]], "B": 1, "C": 1, "dt": 1, "edges": [[1, 1, 1], [1, 2, 1], [2, 2, 2], [2, 1, 1]]}


def read(path):
    variables = loadmat(path, simplify_cells=True)
    assert variables["first_index"] == 1
    return variables


def test_kept_picks_the_kept_pages(tmp_path):
    stack = np.array([np.eye(2) / 2, np.diag([2.0, 1.0]), np.eye(2), np.diag([1.0, 2.0])])
    result = certify.prune(stack, tolerance=0.01)
    saved = read(result.save(tmp_path / "p.mat"))
    assert saved["kept"].tolist() == [2, 4]
    assert np.array_equal(saved["matrices"][:, :, 1], stack[1])
    assert json.loads(saved["certificate"])["kept"] == result.to_dict()["kept"] == [1, 3]
    assert certify.verify(tmp_path / "p.mat").valid


def test_a_witness_names_the_mode_that_matlab_would(tmp_path):
    result = certify.enclose(certify.Problem(A=[[[-9.0]], [[-0.1]]], B=1, C=1, gamma=1))
    witness = read(result.save(tmp_path / "u.mat"))["witness"]
    assert set(np.ravel(witness.get("modes", witness.get("mode")))) == {2}


@pytest.mark.parametrize(("key", "durations"), [("modes", np.ones(2)), ("steps", None)])
def test_every_signal_of_a_witness_is_shifted(tmp_path, key, durations):
    signal = Signal(np.array([0, 2]), durations)
    for witness in GrowthWitness(signal, 2.0, ONE, ONE[0], signal, [ONE[0]] * 2), ForcedWitness(signal, 0.0, [ONE[0]]):
        saved = read(write_workspace(tmp_path / "w.mat", {"witness": witness.to_dict()}))
        assert saved["witness"][key].tolist() == saved["witness"].get("lead", saved["witness"])[key].tolist() == [1, 3]
        assert "notices" not in saved


def test_every_index_that_a_witness_can_hold_is_listed():
    whole = [field for kind in (Signal, *Witness.__subclasses__()) for field in fields(kind)]
    assert {f"witness.{field.name}" for field in whole if field.type in (int, Indices)} <= FROM_ZERO


def test_a_cycle_is_not_shifted_twice(tmp_path):
    saved = read(certify.stability(certify.Problem(**ON_A_GRAPH)).save(tmp_path / "s.mat"))
    assert (saved["cycle"]["modes"], saved["cycle"]["edges"]) == (2, 3)
    assert saved["problem"]["edges"][2].tolist() == [2, 2, 2]


@pytest.mark.slow
def test_no_kind_of_result_has_an_unlisted_whole_number(tmp_path):
    enclosure = certify.enclose("planar", gap=0.1)
    results = [
        enclosure,
        certify.check("scalar"),
        certify.gain("scalar"),
        certify.solve("scalar", tau=0.1, steps=3),
        certify.stability("scalar"),
        certify.load_result(enclosure).evaluate([[1, 0], [0, 1]]),
        certify.simulate(enclosure, [1, 0], horizon=0.1),
    ]
    for result in results:
        assert not len(read(result.save(tmp_path / "r.mat"))["notices"]), result


def test_an_unlisted_whole_number_is_not_written(tmp_path):
    saved = read(write_workspace(tmp_path / "new.mat", {"worst": {"node": 0, "rate": 2.0, "stable": True}}))
    assert (saved["worst"]["node"].size, saved["worst"]["rate"], saved["worst"]["stable"]) == (0, 2, 1)
    assert "worst.node" in saved["notices"]


@pytest.mark.filterwarnings("ignore::certify.errors.InputWarning")
@pytest.mark.parametrize("switching", [{"parameter": [0, 1], "rate": 0}, {"dt": 1, "at_most": [[2, 1, 3]]}])
def test_the_file_opens_as_the_problem_that_it_is_about(tmp_path, switching):
    problem = certify.Problem(A=[[[-0.5]], [[-0.25]]], B=1, C=1, name="two", **switching)
    path = write_workspace(tmp_path / "g.mat", {}, GainCertificate(problem).to_dict())
    assert certify.load(path).to_dict() == problem.to_dict()
    # The releases that lack these keys refuse a file with this variable.
    assert "transition_keys" in read(path)["problem"]
