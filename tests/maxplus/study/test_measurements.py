import math
from dataclasses import replace

import numpy as np
import pytest

import certify
from certify.maxplus.iteration import Stop
from certify.maxplus.study.measurements import measure
from certify.maxplus.study.traces import Experiment
from certify.numerics.clock import running_for
from certify.reporting.study_page import study_status, study_verdict
from certify.runs.results import Status

AMPLE = 900.0
TAUS = [0.2, 0.1, 0.05, 0.025]


@pytest.fixture(scope="module")
def planar():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("certify.maxplus.study.measurements.GAP", 2e-4)
        return measure(certify.load("planar"), TAUS, AMPLE, 0, None)


def test_one_mode_follows_the_scalar_riccati_solution():
    measured = measure(certify.Problem(A=-1, D=1, sigma=1, gamma=2), [0.2, 0.1], AMPLE, 0, None)
    trace, rate = measured.finest, math.sqrt(3)
    stable, unstable = 4 - 2 * rate, 4 + 2 * rate
    start = trace.settings.initial.item()
    ratio = (start - stable) / (start - unstable) * np.exp(-rate * trace.times)
    p = (stable - ratio * unstable) / (1 - ratio)
    assert trace.residuals == pytest.approx(2 * np.abs(p * p / 4 - 2 * p + 1), abs=1e-12)
    errors = measured.errors[trace]
    assert (errors.low <= (stable - p) / 2 + 1e-12).all()
    assert (errors.high >= (stable - p) / 2 - 1e-12).all()
    assert measured.error_order() is measured.levelling is None
    assert "falls to rounding" in study_verdict(measured)


@pytest.mark.slow
def test_the_fitted_rate_is_that_of_the_closed_loop():
    problem = certify.Problem(A=-np.diag([1.0, 3.0]), C=[1, 1], sigma=np.zeros((2, 1)))
    assert -measure(problem, [0.1], AMPLE, 0, None).rate.slope == pytest.approx(2, rel=0.05)


@pytest.mark.usefixtures("no_storage_search")
@pytest.mark.slow
def test_a_trace_is_the_run_that_solve_makes(planar):
    trace = planar.series(1.5)[-1]
    settings = {"tau": trace.tau, "steps": trace.steps[-1], "prune_L": 1, "prune_r": 1.5}
    solution = certify.solve("planar", initial=trace.settings.initial, **settings)
    assert solution.count == trace.counts[-1]
    assert solution.lower(planar.experiment.sample.points) == pytest.approx(trace.values[-1], rel=1e-12)


def test_every_error_is_bracketed_and_under_the_theorems(planar):
    assert len(planar.traces) == 3 * len(TAUS)
    for trace in planar.traces:
        errors = planar.errors[trace]
        assert (errors.low <= errors.high).all()
        assert (errors.high <= planar.total_bound(trace)).all()
    theorems = planar.experiment.theorems
    assert all(planar.step_bounds[trace] <= theorems.L * trace.tau for trace in planar.series())


def test_the_fits_are_no_worse_than_certified(planar):
    assert planar.experiment.theorems.alpha < -planar.rate.slope < 2.5
    assert 1 < planar.error_order(2).slope < 2.2
    assert planar.residual_order(2).slope == pytest.approx(1, abs=0.2)
    assert planar.residual_order(1.5).slope < 0.6
    assert planar.levelling.slope > 0
    assert planar.levelling.r_squared > 0.9


def test_an_error_above_its_bound_is_not_passed_over(planar):
    trace = planar.finest
    spoilt = replace(planar, traces=(*planar.traces, replace(trace, values=trace.values / 2)))
    assert study_status(planar) is Status.DONE
    assert study_status(spoilt) is Status.UNDECIDED
    assert "do not rely on the bound" in study_verdict(spoilt)


def test_a_change_of_the_unit_of_time_changes_no_measurement(planar):
    given = planar.experiment.problem
    faster = certify.Problem(A=1000 * given.A, D=1000 * given.D, Sigma=1000 * given.Sigma)
    experiment = Experiment(certify.check(faster), 0)
    with running_for(AMPLE) as clock:
        trace, expected = experiment.trace(0.05 / 1000, 2.0, clock), planar.series()[2]
    assert experiment.time_unit == pytest.approx(1e-3)
    assert trace.settings.tolerance.relative == pytest.approx(0.05**2)
    assert trace.plateau.level / 1000 == pytest.approx(expected.plateau.level, rel=0.2)


def test_a_step_that_cannot_finish_is_named(planar):
    with running_for(0.05) as clock:
        trace = planar.experiment.trace(1e-9, 2.0, clock)
    measured = replace(planar, traces=(*planar.traces, trace), named_taus=(*TAUS, 1e-9))
    assert trace.stop is Stop.TIME_LIMIT
    assert measured.finest.tau == TAUS[-1]
    assert study_status(measured) is Status.UNDECIDED
    assert "τ = 1e-09" in study_verdict(measured)


def test_ctrl_c_keeps_the_runs_that_are_complete():
    def interrupt(progress):
        if progress.message.startswith("τ = 0.1,"):
            raise KeyboardInterrupt

    measured = measure(certify.load("planar_affine"), TAUS, AMPLE, 0, interrupt)
    assert [trace.stop for trace in measured.traces] == [Stop.FINISHED]
