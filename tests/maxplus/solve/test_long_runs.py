"""A run that ends early leaves a whole step, with the bound for that step, and can be resumed."""

from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import certify
from certify.errors import OutputError
from certify.maxplus import iteration
from certify.maxplus.solve.planner import Planner, balanced_accurately
from certify.runs import checkpoints
from certify.runs.results import Status

pytestmark = pytest.mark.usefixtures("no_storage_search")
RUN = {"tau": 0.05, "steps": 30}


def failing_at(step, error):
    def observe(done, _):
        if done == step:
            raise error

    return observe


def assert_is_a_shorter_run(solution, stop):
    shorter = certify.solve(solution.problem, tau=solution.tau, steps=solution.steps)
    assert (solution.stop, solution.status) == (stop, Status.UNDECIDED)
    assert solution.steps < solution.planned_steps
    assert solution.relative_error_bound == pytest.approx(shorter.relative_error_bound, rel=0.2)
    assert solution.relative_error_bound > solution.budget.after(solution.planned_steps).total
    assert certify.verify(solution).valid


@pytest.mark.parametrize("name", ["planar", "four_state"])
def test_the_cap_stops_the_run_and_drops_nothing(name):
    solution = certify.solve(name, **RUN, max_matrices=7, keep_proofs=True)
    uncapped = certify.solve(name, **RUN).history.kept
    assert solution.history.kept.tolist() == uncapped[: np.argmax(uncapped > 7)].tolist()
    assert "max_matrices" in solution.headline
    assert_is_a_shorter_run(solution, "matrix_cap")


def test_proofs_stop_before_they_outgrow_a_certificate(monkeypatch):
    monkeypatch.setattr(iteration, "MOST_PROOF_NUMBERS", 1000)
    assert_is_a_shorter_run(certify.solve("planar", **RUN, keep_proofs=True), "proof_cap")


def test_ctrl_c_returns_the_result_so_far():
    solution = certify.solve("planar", **RUN, observe=failing_at(9, KeyboardInterrupt()))
    assert (solution.steps, solution.interrupted) == (9, True)
    assert_is_a_shorter_run(solution, "interrupted")


def test_ctrl_c_while_a_step_is_recorded_leaves_the_step_before():
    class Counts(list):
        def append(self, count):
            super().append(count)
            raise KeyboardInterrupt

    planner = Planner(balanced_accurately(certify.load("planar")), [])
    run = iteration.MaxPlusRun.start(planner.settings(0.1, 5, 1.0))
    run.counts = Counts()
    with pytest.raises(KeyboardInterrupt):
        next(iteration.iterate(run, planner.system, iteration.Limits("fast", 10, lambda _: np.inf, True)))
    assert (run.done, run.prunings, run.backlog, run.matrices is run.settings.initial) == (0, [], [], True)


def test_ctrl_c_while_refining_returns_the_last_finished_run():
    def progress(state):
        if "step 40 " in state.message:
            raise KeyboardInterrupt

    solution = certify.solve("planar", progress=progress)
    assert solution.interrupted
    assert solution.steps == solution.planned_steps < 40


@pytest.mark.parametrize("options", [RUN, {}])
def test_no_time_leaves_the_start_and_its_bound(options):
    solution = certify.solve("planar", **options, time_limit=1e-9)
    assert (solution.stop, solution.steps) == ("time_limit", 0)
    assert np.array_equal(solution.lower.matrices, solution.initial)
    assert certify.verify(solution).valid


def test_finite_escape_is_an_outcome():
    """P' = 1 + P² from 0 is tan t, which escapes at π/2."""
    problem = certify.Problem(A=0, D=1, sigma=1, gamma=1)
    solution = certify.solve(problem, tau=0.1, steps=100)
    assert (solution.stop, solution.status, solution.steps) == ("escaped", Status.UNDECIDED, 15)
    assert solution.lower.matrices.item() == pytest.approx(np.tan(1.5))
    assert "escapes" in solution.headline
    assert certify.solve(problem, tau=3.2, steps=1).steps == 0
    assert certify.solve(problem).stop == "escaped"
    assert certify.solve("planar", **RUN, initial=100).status is Status.UNDECIDED


def test_growth_stops_before_it_overflows():
    solution = certify.solve(certify.Problem(A=5, D=1, sigma=0, gamma=1), tau=1, steps=100)
    assert solution.stop == "escaped"
    assert np.isfinite(solution.lower(1.0))


def test_progress_runs_to_the_end():
    seen = []
    certify.solve("planar", **RUN, progress=seen.append)
    assert [state.fraction for state in seen if state.fraction] == pytest.approx(np.arange(1, 31) / 30)


@pytest.mark.parametrize("name", ["planar", "planar_affine"])
def test_a_killed_run_resumes_to_the_same_certificate(name, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "INTERVAL", 0.0)
    options, seen = {"tau": 0.1, "steps": 12, "keep_proofs": True}, []
    with pytest.raises(MemoryError):
        certify.solve(name, **options, checkpoint=tmp_path / "run", observe=failing_at(8, MemoryError()))
    resumed = certify.solve(name, **options, checkpoint=tmp_path / "run", observe=lambda k, _: seen.append(k))
    assert seen == [8, 9, 10, 11, 12]
    assert resumed.certificate() == certify.solve(name, **options).certificate()


def test_a_capped_run_resumes_under_a_higher_cap_and_goes_further(tmp_path):
    certify.solve("planar", **RUN, max_matrices=5, checkpoint=tmp_path / "run")
    resumed = certify.solve("planar", tau=0.05, steps=60, checkpoint=tmp_path / "run")
    assert resumed.steps == 60
    assert certify.verify(resumed).valid
    straight = certify.solve("planar", tau=0.05, steps=60, initial=resumed.initial)
    assert np.array_equal(resumed.lower.matrices, straight.lower.matrices)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("scalar", {}, "problem"),
        ("planar", {"tau": 0.1}, "tau"),
        ("planar", {"prune_L": 2}, "prune_L"),
        ("planar", {"initial": 0.5}, "initial"),
        ("planar", {"keep_proofs": True}, "keep_proofs"),
        ("planar", {"steps": 2}, "already at step 3"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_left_alone(name, change, message, tmp_path):
    path, options = tmp_path / "run", {"tau": 0.05, "steps": 3}
    certify.solve("planar", **options, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(certify.InputError, match=message):
        certify.solve(name, **options | change, checkpoint=path)
    assert path.read_bytes() == before


def test_a_checkpoint_with_a_missing_array_is_refused(tmp_path):
    path = tmp_path / "run.npz"
    certify.solve("planar", **RUN, checkpoint=path)
    np.savez(path, **{key: array for key, array in dict(np.load(path)).items() if key != "matrices"})
    with pytest.raises(certify.InputError, match="damaged"):
        certify.solve("planar", **RUN, checkpoint=path)


def test_a_full_disk_costs_the_checkpoint_and_not_the_run(tmp_path, monkeypatch):
    def fill_the_disk(*_):
        monkeypatch.setattr(checkpoints, "write_atomically", Mock(side_effect=OutputError("No space left on device")))

    solution = certify.solve("planar", **RUN, checkpoint=tmp_path / "run", observe=fill_the_disk)
    assert solution.status is Status.DONE
    assert "No space left" in solution.headline


def test_a_checkpoint_of_version_1_still_opens(tmp_path):
    path, seen = tmp_path / "run", []
    path.write_bytes((Path(__file__).parents[2] / "released/files/solve.npz").read_bytes())
    resumed = certify.solve("planar", tau=0.05, steps=12, checkpoint=path, observe=lambda k, _: seen.append(k))
    assert seen == [11, 12]
    assert "no ancestry" in resumed.reason
    assert resumed.lower([1, 2]) == pytest.approx(certify.solve("planar", tau=0.05, steps=12).lower([1, 2]), rel=3e-3)
