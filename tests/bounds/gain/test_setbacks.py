"""Time limits, interrupts and failing solvers: whatever is returned must still be proved."""

import numpy as np
import pytest

import certify
from certify.bounds.gain import methods
from certify.bounds.lower.frozen_modes import frozen_peaks
from certify.bounds.lower.mixtures import mixtures
from certify.bounds.upper.path_complete import path_complete
from certify.bounds.upper.quadratic import quadratic
from certify.numerics.lmi import interior
from certify.runs.certificate import StorageFunction
from certify.runs.checkpoints import Checkpoint
from certify.runs.results import Status


@pytest.fixture
def only(monkeypatch):
    def use(*chosen):
        monkeypatch.setattr(methods, "_table", lambda _: dict.fromkeys(chosen, 1.0))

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
    monkeypatch.setattr("certify.bounds.lower.mixtures.Resonance.gain", property(lambda peak: 1.05 * peak.square**0.5))
    assert 0.9 < certify.gain(certify.Problem(A=-1, B=1, C=1)).lower < 1


def test_a_maximum_of_quadratics_serves_a_system_with_hidden_states(only):
    only(frozen_peaks, mixtures, quadratic, path_complete)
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


def test_a_few_copies_of_the_common_quadratic_close_its_gap(only):
    only(frozen_peaks, quadratic, path_complete)
    result = certify.gain("four_state", gap=1e-5)
    assert result.gap <= 1e-5 < 0.009 < result.quadratic_bound / result.lower - 1
    assert result.count < 10
