"""`stability` against closed forms, published figures and restated problems."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm

import certify
from certify.problem import bundled

EXPECTED = json.loads((bundled.folder() / "expected.json").read_text())
SHIFT = np.eye(3, k=1)
SLIDING = [[-1, 4], [0, -1]], [[-1, 0], [4, -1]]


def system(*matrices, **keys):
    return certify.Problem([{"A": A} for A in matrices], **keys)


def rotation(angle):
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def rate_of(result):
    """The worst cycle's rate, recomputed."""
    F, cycle, A, dt = np.eye(result.problem.n), result.cycle, result.problem.A, result.problem.dt
    for mode, duration in zip(cycle.modes, cycle.durations, strict=True):
        F = (np.linalg.matrix_power(A[mode], round(duration / dt)) if dt else expm(A[mode] * duration)) @ F
    radius = abs(np.linalg.eigvals(F)).max()
    return radius ** (dt / cycle.period) if dt else math.log(radius) / cycle.period


@pytest.mark.parametrize("name", [name for name, entry in EXPECTED.items() if "published" in entry.get("growth", ())])
@pytest.mark.slow
def test_published_rates_are_bracketed(name):
    result, attained = certify.stability(name, gap=1e-5), EXPECTED[name]["growth"]["attained"]
    assert result.gap <= 1e-5
    assert result.lower == pytest.approx(attained, rel=1e-9) == rate_of(result)
    assert result.verdict == ("unstable" if attained > 1 else "stable")
    assert certify.verify(json.loads(json.dumps(result.certificate()))).valid


@pytest.mark.parametrize(("name", "gap"), [("geromel_colaneri", 6e-3), ("chesi_3_state", 8e-3)])
@pytest.mark.slow
def test_published_least_dwell_times_are_bracketed(name, gap):
    result = certify.stability(name, gap=gap, least_dwell=True)
    assert result.verdict == "stable"
    assert result.gap <= gap
    assert result.lower == pytest.approx(EXPECTED[name]["least_dwell"]["attained"], rel=1e-6)
    assert result.cycle.durations.min() == result.lower
    assert rate_of(result) == pytest.approx(0, abs=1e-9)


def test_a_worst_product_of_105_factors_is_found():
    result = certify.stability(system([[1, 1], [0, 1]], [[0, 0], [math.exp(1 + 1 / 104) / 104, 0]], dt=1), gap=1e-7)
    assert len(result.cycle) == 105
    assert result.lower <= math.exp(1 / 104) * (1 + 1e-15) <= result.upper


def test_a_worst_cycle_through_three_modes_is_found():
    turned = [rotation(k * math.pi / 3) @ [[-0.1, 2], [-0.5, -0.1]] @ rotation(-k * math.pi / 3) for k in range(3)]
    result = certify.stability(system(*turned), gap=1e-5)
    assert result.gap <= 1e-5
    assert sorted(result.cycle.modes) == [0, 1, 2]


CLOSED_FORMS = {
    "complex": (system(0.5 * rotation(1), 0.25 * rotation(2), dt=0.1), 0.5),
    "defective": (system([[0, 1], [-0.25, 1]], dt=1), 0.5),
    "critically damped": (system([[0, 1, 0], [0, 0, 1], [-1, -3, -3]]), -1),
    "reducible": (system([[0.75, 100], [0, 0.25]], [[0.25, -50], [0, 0.75]], dt=1), 0.75),
    "eleventh roots of unity": (system(2 * np.roll(np.eye(11), 1, axis=0), dt=1), 2),
    "tiny": (system([[2.0**-200]], dt=1), 2.0**-200),
    "fast switching": (system(*SLIDING), 1),
    "a mode on no edge": (system([[0.5]], [[7]], dt=1, edges=[[1, 1, 1]]), 0.5),
    "forced alternation": (system([[8]], [[1 / 32]], dt=1, edges=[[1, 2, 1], [2, 1, 2]]), 0.5),
    "mass matrix": (certify.Problem([{"A": [[-1]], "E": [[4]]}]), -0.25),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.slow
def test_closed_forms(name):
    problem, rate = CLOSED_FORMS[name]
    result = certify.stability(problem, gap=1e-4)
    assert result.lower <= rate <= result.upper
    assert result.gap <= 1e-4


@pytest.mark.parametrize(
    ("problem", "border"), [(system(rotation(1), dt=1), 1), (system([[1, 1], [0, 1]], dt=1), 1), (system(SHIFT), 0)]
)
def test_a_rate_on_the_border_is_undecided(problem, border):
    result = certify.stability(problem)
    assert (result.verdict, result.status) == ("undecided", 3)
    assert border - 1e-12 <= result.lower <= border < result.upper <= border + 0.01
    assert "neither grows nor decays" in result.headline


def test_the_search_goes_past_the_gap_for_a_verdict():
    A = certify.load("gripenberg").A / 0.65968
    assert certify.stability(system(*A, dt=1), gap=0.1).verdict == "stable"


@pytest.mark.parametrize(
    "problem", [system(SHIFT, SHIFT @ SHIFT, dt=1), system([[0]], [[5]], dt=1, edges=[[1, 2, 1], [2, 1, 2]])]
)
def test_a_nilpotent_family_has_the_radius_zero(problem):
    result = certify.stability(problem)
    assert (result.lower, result.upper, result.gap, result.status) == (0, 0, 0, 0)
    with pytest.raises(certify.InputError, match="no Lyapunov function"):
        result.norm(np.zeros(problem.n))


@pytest.mark.slow
def test_the_ends_of_the_least_dwell_time():
    never = certify.stability(system([[-1]], [[0.01]]), least_dwell=True)
    assert (never.verdict, never.lower, never.upper, never.cycle.modes.tolist()) == ("unstable", math.inf, None, [1])
    always = certify.stability("dayawansa_martin", least_dwell=True)
    assert (always.verdict, always.lower, always.upper, always.status) == ("stable", 0, 0, 0)
    undamped = certify.stability(system([[0, 1], [-1, 0]], [[0, 1], [-2, -1]]), least_dwell=True)
    assert (undamped.verdict, undamped.upper) == ("undecided", None)
    assert all(certify.verify(each).valid and each.tables() for each in (never, always, undamped))


def test_units_and_the_order_of_the_modes_do_not_matter():
    T = np.diag([1e-6, 1e5]) @ rotation(0.3)
    A = 1e4 * T @ certify.load("guglielmi_protasov").A[::-1] @ np.linalg.inv(T)
    result = certify.stability(system(*A), gap=1e-4)
    assert result.gap <= 1e-4
    assert result.lower == pytest.approx(1e4 * EXPECTED["guglielmi_protasov"]["growth"]["attained"], rel=1e-8)


def test_a_graph_with_one_node_agrees_with_arbitrary_switching():
    A = certify.load("ahmadi_pair").A
    free, graph = (
        certify.stability(system(*A, dt=1, **keys), gap=1e-6) for keys in ({}, {"edges": [[1, 1, 2], [1, 1, 1]]})
    )
    assert (graph.lower, graph.upper) == pytest.approx((free.lower, free.upper), rel=1e-9)


@pytest.mark.slow
def test_the_bracket_falls_with_the_dwell_time_and_starts_at_arbitrary_switching():
    results = [certify.stability(system(*SLIDING, dwell=dwell), gap=0.1) for dwell in (0, 0.01, 3)]
    assert results[1].lower == pytest.approx(results[0].lower, rel=1e-3)
    for shorter, longer in pairwise(results):
        assert longer.lower <= shorter.upper
        assert longer.cycle.durations.min() >= longer.problem.dwell
    assert [each.verdict for each in results] == ["unstable"] * 2 + ["stable"]


@pytest.mark.parametrize(("name", "gap"), [("gripenberg", 1e-4), ("guglielmi_protasov", 1e-4), ("two_masses", 0.2)])
@pytest.mark.slow
def test_the_norm_grows_no_faster_than_the_upper_end(name, gap):
    result = certify.stability(name, gap=gap)
    x = np.random.default_rng(0).normal(size=(200, result.problem.n))
    assert result.norm(-3 * x) == pytest.approx(3 * result.norm(x))
    for A in result.problem.A:
        F, factor = (A, result.upper) if result.problem.dt else (expm(0.1 * A), math.exp(0.1 * result.upper))
        assert (result.norm(x @ F.T) <= factor * result.norm(x) * (1 + 1e-12)).all()
    with pytest.raises(certify.InputError, match="node must be"):
        result.norm(x, node=1)
    with pytest.raises(certify.InputError, match="last axis"):
        result.norm(x.T)


def test_an_interrupt_leaves_a_valid_bracket():
    def interrupt(progress):
        if "and inf" not in progress.message:
            raise KeyboardInterrupt

    result = certify.stability("gripenberg", gap=1e-6, progress=interrupt)
    assert result.interrupted
    assert "interrupted" in result.headline
    assert result.lower <= 0.65967891 <= result.upper
    assert certify.verify(result).valid


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"least_dwell": True}, "does not cover a problem with a switching graph"),
        ({"least_dwell": "yes"}, "True or False"),
        ({"gap": 0}, "gap"),
    ],
)
def test_bad_arguments_are_refused(keys, complaint):
    with pytest.raises(certify.InputError, match=complaint):
        certify.stability("philippe_automaton", **keys)


@pytest.mark.slow
def test_the_command(command):
    outcome = command("stability", "philippe_automaton", "--json", "--out", "radius.json")
    assert (outcome.status, outcome.json["verdict"]) == (0, "stable")
    edges, cycle = certify.load("philippe_automaton").edges, outcome.json["cycle"]
    assert [edges[k - 1][2] for k in cycle["edges"]] == cycle["modes"]
    assert "along the edges" in command("verify", "radius.json").out
    unstable = command("stability", "ahmadi_pair")
    assert unstable.status == 1
    assert "Worst cycle" in unstable.out
    assert command("stability", "philippe_automaton", "--least-dwell").status == 2
