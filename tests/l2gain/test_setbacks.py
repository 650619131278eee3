"""Time limits, interrupts and failing solvers: whatever is returned must still be proved."""

import math

import numpy as np
import pytest

import certify
from certify.checkpoints import Checkpoint
from certify.l2gain import methods
from certify.lmi import interior
from certify.lower.mixtures import mixtures
from certify.lower.peaks import frozen_peaks
from certify.proof.certificate import StorageFunction
from certify.results import Status
from certify.settings import GAIN_CLOSURE
from certify.upper.closure.gain import Targets, gain_closure
from certify.upper.quadratic import quadratic


@pytest.fixture
def only(monkeypatch):
    def use(*chosen):
        for table in "RESONANT", "DAMPED":
            monkeypatch.setattr(methods, table, [(method, 1.0) for method in chosen])

    return use


def test_no_time_leaves_a_valid_certificate():
    result = certify.gain("dayawansa_martin", time_limit=1e-9)
    assert (result.verdict, result.upper) == ("undecided", None)
    assert "Raise the time limit" in result.headline
    assert certify.verify(result).valid


def test_an_interrupt_returns_the_bracket_so_far():
    def interrupt(progress):
        if "cycles" in progress.message:
            raise KeyboardInterrupt

    result = certify.gain("planar", progress=interrupt)
    assert (result.verdict, result.status, result.interrupted) == ("certified", Status.UNDECIDED, True)
    assert result.upper == result.quadratic_bound
    assert result.gap == pytest.approx(result.upper / result.lower - 1)
    assert "interrupted" in result.headline
    assert certify.verify(result).valid


def test_failing_solvers_end_in_undecided(monkeypatch, only):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    only(frozen_peaks, mixtures, quadratic)
    monkeypatch.setattr(interior, "cho_factor", fail)
    result = certify.gain("scalar")
    assert (result.verdict, result.quadratic_bound) == ("undecided", None)
    assert result.lower == pytest.approx(1.25)


def test_a_false_storage_function_is_never_believed(only):
    def false(task):
        assert not (yield StorageFunction.quadratic(np.eye(2), 2, 100.0))

    only(mixtures, false)
    assert certify.gain("dayawansa_martin").verdict == "undecided"


def test_an_overestimated_witness_is_claimed_only_for_what_it_proves(monkeypatch, only):
    only(mixtures)
    monkeypatch.setattr("certify.lower.mixtures.Resonance.gain", property(lambda peak: 1.05 * peak.square**0.5))
    assert 0.9 < certify.gain(certify.Problem(A=-1, B=1, C=1)).lower < 1


def test_value_iteration_serves_a_system_with_hidden_states(only):
    only(frozen_peaks, mixtures, quadratic, gain_closure)
    planar = certify.load("planar")
    border = ((0, 1), (0, 1))
    modes = [
        {
            "A": np.pad(m.A, border) + np.diag([0, 0, 1]),
            "D": np.pad(m.D, border),
            "B": np.pad(m.sigma, border),
        }
        for m in planar.modes
    ]
    result = certify.gain(certify.Problem(modes), gap=0.02, time_limit=600)
    assert result.upper <= 1.02 * result.lower < result.quadratic_bound
    assert certify.verify(result).valid


def test_stages_close_in_on_the_gap_asked_and_never_go_under_it():
    targets, upper, tried = Targets(0.01), math.inf, []
    while upper > 1.01:
        stage = targets.next(1.0, upper, 60.0)
        assert 1 < stage.design < stage.target < upper
        tried.append(upper := stage.target)
        targets.succeeded()
    assert tried == pytest.approx([1.5, 1.15, 1.045, 1.0135, 1.01])


def test_setbacks_make_the_stages_modest_and_then_end_them():
    targets = Targets(0.01)
    first = targets.next(1.0, 2.0, 60.0)
    targets.stalled()
    assert targets.next(1.0, 2.0, 60.0).target > first.target
    targets.blew_up(first)
    assert targets.next(1.0, 2.0, 60.0).design > first.design
    for _ in range(GAIN_CLOSURE.most_failures):
        targets.stalled()
    assert targets.next(1.0, 2.0, 60.0) is None


def test_a_gain_resumes_from_its_checkpoint_and_refuses_a_false_one(tmp_path, only):
    path = tmp_path / "gain.npz"
    first = certify.gain("planar", gap=0.1, checkpoint=path)
    only()
    again = certify.gain("planar", gap=0.1, checkpoint=path)
    assert again.certificate() == first.certificate()
    file = Checkpoint(path, {"verb": "gain", "problem": first.problem.to_dict(), "seed": 0})
    text = file.read()["certificate"].tobytes().replace(b'"gain":0.', b'"gain":1.')
    file.write({"certificate": np.frombuffer(text, np.uint8)})
    with pytest.raises(certify.InputError, match="is damaged"):
        certify.gain("planar", checkpoint=path)
