"""The rules for steps, graphs, dwell times, feedthroughs and linear terms accept what is barely true, and no more."""

import math

import numpy as np
import pytest
from flint import arb_mat
from proof.handmade import REMOVED, VALID, changed, forced, growth, places, released
from proof.handmade_systems import (
    NO_GAP,
    NO_TERMS,
    OSCILLATOR,
    VALID_SYSTEMS,
    bounded_above,
    bounded_below,
    cover,
    dwell,
    second,
    step_back,
)
from scipy.linalg import solve_continuous_are, solve_discrete_are

from certify import Problem, verify
from certify.proof.arithmetic.exact import precision, rational
from certify.proof.arithmetic.prover import semidefinite
from certify.proof.arithmetic.stacks import objects
from certify.proof.rules import claims
from certify.proof.rules.flows import root_above
from certify.proof.versions import least_version
from certify.runs.format import certificate

CERTIFICATES = {name: build() for name, build in VALID_SYSTEMS.items()}
POLE = {"type": "pole", "mode": 0}


def plus(step):
    return lambda old: np.add(old, step)


def above(old):
    return math.nextafter(old, math.inf)


def below(old):
    return math.nextafter(old, -math.inf)


# The certificate, the field, its false value, and how the reason begins.
FALSIFIED = [
    ("graph", "upper.matrices.0", plus(-1e-8), "upper.proofs[1][0]: does not prove"),
    ("graph", "upper.matrices.1", plus(-1e-8), "upper.proofs[0][1]: does not prove"),
    ("graph", "upper.matrices.1", [[64.0]], "upper.proofs[1][0]: the input is not proved to have a finite"),
    ("graph", "upper.proofs.0.1", cover(0), "upper.proofs[0][1].indices[0]: is at the wrong node"),
    ("graph", "upper.proofs.0.1", REMOVED, "upper.proofs[0]: must have 2 entries"),
    ("graph", "upper.nodes.1", 2, "upper.nodes[1]: must be from 0 to 1"),
    ("graph", "upper", {"matrices": [[[9.0]]], "proofs": [[cover(0)] * 2]}, "upper.proofs[0][1]: does not prove"),
    ("graph", "lower.matrices.3", plus(1e-8), "lower.matrices[3]: is not proved"),
    ("graph", "lower.matrices.0", [[1e-300]], "lower.matrices[0]: is not proved"),
    ("graph", "lower.steps.2", 1, "lower.steps[2]: must end where the step of its parent starts"),
    ("graph", "lower.steps.3", -1, "lower.steps[3]: may be -1 only"),
    ("graph", "lower.times", [[1.0, 0.0]], "lower: has the unknown key"),
    ("graph", "problem.modes.0.D", [[0.26]], "upper.proofs["),
    ("graph", "problem.modes.0.D", [[0.24]], "lower.matrices[2]: is not proved"),
    ("graph", "problem.modes.0.D", [[4.0]], "problem: this claim needs a γ above the norm"),
    ("graph", "problem.modes.0.feedthrough", [[0.25]], 'problem.modes[0]: needs "C", and no "D"'),
    ("graph", "problem.modes.0.sigma", REMOVED, 'problem.modes[0]: needs "sigma"'),
    ("graph", "problem.modes.0.sigma", np.ones((1, 501)), "problem.modes[0].D: has too many inputs"),
    ("graph", "problem.modes.0.E", [[1.99]], "upper.proofs["),
    ("graph", "problem.modes.0.E", [[0.0]], "problem.modes[0].E: must be invertible"),
    ("graph", "problem.modes.0.c", 1.0, "problem: linear terms need arbitrary switching"),
    ("graph", "problem.edges.0.2", 3, "problem.edges[0]: must have a mode from 1 to 2"),
    ("graph", "problem.edges.0.0", 0, "problem.edges[0][0]: must be from 1"),
    ("graph", "problem.edges", [], "problem.edges: must have from 1"),
    ("graph", "problem.dt", REMOVED, 'problem: "edges" need a "dt"'),
    ("graph", "problem.dt", 0, 'problem: "dt" must be positive'),
    ("graph", "problem.dwell", 1.0, 'problem: a "dwell" may not stand beside "edges"'),
    ("dwell", "upper.matrices.0.0.0", plus(-2e-9), "upper.proofs[1][0].indices["),
    ("dwell", "upper.matrices.1", np.eye(2) / 8, "upper.proofs[1][1]: does not prove Φ"),
    ("dwell", "upper.proofs.1.1", {"indices": [0], "multipliers": [0]}, "upper.proofs[1][1].indices[0]: is at the"),
    ("dwell", "upper.proofs.1.0", cover(1), "upper.proofs[1][0].indices[0]: is at the wrong node"),
    ("dwell", "upper.proofs.1.1", cover(1), 'upper.proofs[1][1]: "multipliers" is missing'),
    ("dwell", "problem.dwell", 0.4999, "upper.proofs[1][0].indices["),
    ("dwell", "problem.dwell", above, "lower.steps[3]: switches to a run that is shorter"),
    ("dwell", "lower.parents.3", 1, "lower.steps[3]: switches to a run that is shorter"),
    ("dwell", "lower.times.0.0", 1e-9, "lower.times[0]: must have only one mode"),
    ("dwell", "problem.modes.0.D.0.0", -1e-300, "problem: an upper bound with a dwell time needs every D ≥ 0"),
    ("points", "points.0.lower", above, "points[0].lower: is above every lower matrix"),
    ("points", "points.0.upper", below, "points[0].upper: is below every storage function"),
    ("points", "points.1.lower", 5e-324, "points[1].lower: is above"),
    ("points", "further", [], "points[0].upper: is below"),
    ("points", "further.0.matrices.0.0.0", 0.1, "further[0].proofs["),
    ("points", "upper.gain", above(4.0), "upper.gain: must lie in (0, γ]"),
    ("points", "upper.gain", -3.0, "upper.gain: must lie in (0, γ]"),
    ("points", "upper.gain", 1.0, "upper.proofs[0]["),
    ("points", "upper", None, 'the certificate: "further" needs an "upper"'),
    ("points", "absolute_gap", 0.0, "absolute_gap: must be null"),
    ("points", "problem.state_names", ["x"], "problem.state_names: must have 2 entries"),
    ("points", "problem.mode_names.0", 1, "problem.mode_names[0]: must be text"),
    ("affine", "problem.modes.0.c", -0.4, "upper.proofs[0][0]: does not prove"),
    ("affine", "problem.modes.0.l2", [0.3], "upper.proofs[0][0]: does not prove"),
    ("affine", "upper.matrices.0.1.1", -1e-300, "upper.matrices: none is positive semidefinite"),
    ("affine", "absolute_gap", below, "gap_proofs[0]: does not prove"),
    ("affine", "points.0.upper", below, "points[0].upper: is below"),
    ("periodic", "problem.modes.0.c", -1.001, "witness: its output energy does not exceed"),
    ("periodic", "problem.modes.0.l2", [0.999], "witness: its output energy does not exceed"),
    ("periodic", "problem.modes.0.l1", [0.499], "witness: its output energy does not exceed"),
    ("frequency", "lower.gain", 2.0, "lower.witness: its output energy does not exceed"),
    ("frequency", "lower.witness.frequency", 2.01, "lower.witness: its output energy does not exceed"),
    ("frequency", "problem.modes.0.A.1.1", 0.0, "lower.witness: its output energy does not exceed"),
    ("frequency", "lower.gain", None, 'lower.witness.type: must be "growth" or "pole"'),
    ("feedthrough", "lower.gain", above, "lower.witness: its output energy does not exceed"),
    ("feedthrough", "lower.witness.disturbance", [0.0], "lower.witness: its output energy does not exceed"),
    ("feedthrough", "upper.gain", 2.0, "problem: this claim needs a γ above the norm"),
    ("feedthrough", "problem.modes.0.C", [[-1.0]], "upper.proofs[0][0]: does not prove"),
    ("pole", "problem.modes.0.A.1.1", -5e-324, "lower.witness.mode: has no pole on the imaginary axis"),
    ("pole", "problem.modes.0.sigma.1.0", 0.0, "lower.witness.mode: has no pole"),
    ("pole", "problem.modes.0.C.0.0", 0.0, "lower.witness.mode: has no pole"),
    ("pole", "problem.modes.0", {"A": [[0]], "D": [[-1]], "sigma": [[1]]}, "lower.witness.mode: has no pole"),
    ("walk", "lower.gain", plus(1e-11), "lower.witness: its output energy does not exceed"),
    ("walk", "lower.witness.steps", [1, 1], "lower.witness: does not follow the edges"),
    ("walk", "lower.witness.steps", [0, 1], "lower.witness: does not follow the edges"),
    ("walk", "lower.witness.steps", [], "lower.witness.steps: must not be empty"),
    ("walk", "lower.witness", {**POLE, "mode": 1}, "lower.witness.mode: has no edge from a node to itself"),
    ("slow_cycle", "lower.witness.durations.0", 0.0039, "lower.witness: has a run shorter than the dwell time"),
    ("slow_cycle", "lower.witness.durations.1", below, "lower.witness: has a run shorter than the dwell time"),
    ("sampled_growth", "lower.witness.rate", 2.26, "lower.witness: F'ZF ≥ rate · Z is not proved"),
    ("sampled_growth", "lower.witness.lead.steps", [1], "lower.witness.lead: does not follow the edges"),
    ("sampled_growth", "lower.witness.steps", [1], "lower.witness: does not follow the edges"),
]


@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_true_certificate_is_valid_only_in_version_2(name):
    for exact in False, True:
        assert verify(CERTIFICATES[name], exact=exact).reason is None
    assert verify(changed(CERTIFICATES[name], "version", 1)).reason.startswith("version: must be 2 for ")


@pytest.mark.parametrize(("name", "path", "value", "reason"), FALSIFIED, ids=[f"{c[0]}-{c[1]}" for c in FALSIFIED])
def test_a_false_field_fails_at_its_rule_in_both_arithmetics(name, path, value, reason):
    for exact in False, True:
        assert str(verify(changed(CERTIFICATES[name], path, value), exact=exact).reason).startswith(reason)


@pytest.mark.parametrize("name", CERTIFICATES)
def test_no_number_may_be_nan_and_no_key_unknown(name):
    for path, value in places(CERTIFICATES[name]):
        if isinstance(value, dict):
            assert not verify(changed(CERTIFICATES[name], f"{path}.proved", 1.0)).valid, path
        elif isinstance(value, int | float) and path != "version":
            assert not verify(changed(CERTIFICATES[name], path, math.nan)).valid, path


def test_a_file_gets_the_least_version_that_holds_it():
    assert all(least_version(build())[0] == 1 for build in VALID.values())
    scalar = {"A": [[-1.0]], "B": [[1.0]], "C": [[1.0]]}
    witness = VALID["forced"]()["witness"]
    assert certificate("unbounded", Problem(**scalar), witness=witness)["version"] == 1
    assert certificate("unbounded", Problem(**scalar), witness=POLE)["version"] == 2
    assert certificate("unbounded", Problem(**scalar, dt=0.1), witness=witness)["version"] == 2


def test_the_claim_names_the_switching_and_the_fingerprint_covers_it():
    assert "under switching along the edges" in verify(CERTIFICATES["walk"]).claim
    assert "with the dwell time 0.01 " in verify(CERTIFICATES["slow_cycle"]).claim
    assert "dt = 0.5, 3 edges" in verify(CERTIFICATES["graph"]).about
    for name, path, value in ("walk", "dt", 1.0), ("walk", "edges.0.2", 2), ("slow_cycle", "dwell", 0.005):
        other = verify(changed(CERTIFICATES[name], f"problem.{path}", value))
        assert other.about[-17:] != verify(CERTIFICATES[name]).about[-17:]


def test_the_claim_of_points_rounds_outwards_and_states_no_gap():
    data = changed(CERTIFICATES["points"], "points", [{"x": [1, 0], "lower": 0.12345678, "upper": 7.6543211}] * 6)
    result = verify(data)
    assert "0.123456 ≤ V ≤ 7.65433 at points[3]; and the bounds at 2 more points" in result.claim
    assert "≤ upper(x), where" in result.claim
    assert result.unchecked == ("No gap is claimed at every x.",)
    assert "+ 2 · ½(1 + |x|²) + 0.5," in verify(CERTIFICATES["affine"]).claim


@pytest.mark.parametrize("time", [1e-6, 30.0, 1e9])
def test_the_dwell_rule_is_sharp_at_any_dwell_time(time):
    assert verify(dwell(time, 1e-8)).to_dict()["in_exact_arithmetic"] <= 2
    assert verify(dwell(time, 1e-8)).reason is None
    assert not verify(changed(dwell(time, 1e-8), "upper", dwell(time, -1e-8)["upper"])).valid


def test_every_node_needs_a_semidefinite_matrix():
    problem = {"dt": 1, "edges": [[1, 1, 1], [2, 1, 1]], "modes": [{"A": [[0.5]]}]}
    upper = {"gain": 1, "matrices": [[[1]], [[1]]], "nodes": [0, 1], "proofs": [[cover(0), cover(1)], []]}
    assert verify(bounded_above(problem, upper)).valid
    dead_end = changed(changed(upper, "matrices.1", [[-1]]), "proofs", [[cover(0)], [cover(0)]])
    reason = verify(bounded_above({**problem, "edges": [[1, 1, 1], [1, 2, 1]]}, dead_end)).reason
    assert reason == "upper.matrices: none is positive semidefinite at node 1"


def test_a_storage_function_for_arbitrary_switching_holds_with_a_dwell_time():
    data = {**changed(VALID["gain"](), "problem.dwell", 0.01), "version": 2}
    assert verify(data).valid
    assert not verify(changed(data, "upper.gain", below)).valid


def test_a_mode_on_no_edge_bounds_nothing():
    modes = [{"A": [[0.0]], "sigma": [[1.0]], "C": [[1.0]]}, {"A": [[0.0]], "sigma": [[1]], "C": [[1]], "D": [[9]]}]
    problem = {"dt": 1, "edges": [[1, 1, 1]], "modes": modes}
    upper = {"gain": 1.001, "matrices": [[[1]]], "nodes": [0], "proofs": [[cover(0)]]}
    assert verify(bounded_above(problem, upper)).valid
    witness = {"type": "feedthrough", "mode": 1, "disturbance": [1]}
    assert verify(bounded_below(problem, 8.0, witness)).reason == "lower.witness.mode: is on no edge"


def test_a_feedthrough_equal_to_gamma_does_not_make_the_value_infinite():
    data = CERTIFICATES["feedthrough"]
    for gamma, valid in (2.0, False), (below(2.0), True):
        problem = {**data["problem"], "gamma": gamma}
        assert verify(second("unbounded", problem, witness=data["lower"]["witness"])).valid == valid


def test_with_no_state_left_the_gain_is_that_of_the_feedthrough():
    data = {**changed(CERTIFICATES["feedthrough"], "problem.modes.0.C", [[0]]), "minimal": True, "upper": {"gain": 2}}
    assert verify(data).claim.endswith("at least 2 and at most 2")
    assert verify(changed(data, "upper.gain", below)).reason == "upper.gain: is below the norm of a feedthrough"
    assert "no input reaches" in verify(changed(data, "lower.witness", POLE)).reason


def random_mode(n, seed, discrete):
    """A stable mode with a mass matrix and a feedthrough, and its explicit A and B."""
    random = np.random.default_rng(seed)
    A, E = random.standard_normal((2, n, n)) / (4 * n**0.5)
    B, C, D = (random.standard_normal(shape) / n**0.5 for shape in ((n, 2), (3, n), (3, 2)))
    A, E = A - (not discrete) * np.eye(n), E + np.eye(n)
    return {"E": E, "A": E @ A, "sigma": E @ B, "C": C, "D": D}, A, B


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("n", [3, 36])
def test_one_mode_with_a_mass_matrix_and_a_feedthrough_matches_its_transfer_function(n, discrete):
    mode, A, B = random_mode(n, n, discrete)
    problem, C, D = {"modes": [mode], **({"dt": 0.1} if discrete else {})}, mode["C"], mode["D"]
    response = C @ np.linalg.solve((np.exp(0.7j) if discrete else 0.7j) * np.eye(n) - A, B) + D
    _, (gain, _), (w, _) = np.linalg.svd(response)
    witness = {"type": "frequency", "mode": 0, "frequency": 0.7, "disturbance": {"real": w.real, "imag": -w.imag}}
    assert verify(bounded_below(problem, gain * (1 - 1e-12), witness)).valid
    assert not verify(bounded_below(problem, gain * (1 + 1e-12), witness)).valid

    solver = solve_discrete_are if discrete else solve_continuous_are
    for extra in 1e-9, -1e-9:
        Q = solver(A, B, C.T @ C + extra * np.eye(n), D.T @ D - 100 * np.eye(2), s=C.T @ D)
        upper = {"gain": 10.0, "matrices": [(Q + Q.T) / 2], "proofs": [[cover(0) if discrete else NO_TERMS]]}
        result = verify(bounded_above(problem, upper))
        assert (result.valid, result.in_exact_arithmetic) == (extra > 0, 0)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_forced_cycle_counts_the_feedthrough(discrete):
    mode, A, B = random_mode(3, 0, discrete)
    response = mode["C"] @ np.linalg.solve(discrete * np.eye(3) - A, B) + mode["D"]
    witness, gain = forced([0], [0.5], 0.0, [[0.6, 0.8]]), np.linalg.norm(response @ [0.6, 0.8])
    if discrete:
        witness = {"type": "forced", "steps": [0], "phase": 0.0, "disturbances": witness["disturbances"]}
    problem = {"modes": [mode], **({"dt": 0.1} if discrete else {})}
    assert verify(bounded_below(problem, gain * (1 - 1e-12), witness)).valid
    assert not verify(bounded_below(problem, gain * (1 + 1e-12), witness)).valid


def test_a_step_may_have_its_input_as_sigma_sigma_with_a_mass_matrix():
    E, B = np.array([[1.0, 2.0], [0.0, 4.0]]), np.array([[1.0], [0.5]])
    mode = {"E": E, "A": [[0.25, 0.25], [-0.5, 0.5]], "sigma": B, "C": np.eye(2)}
    given = {key: mode[key] for key in "EAC"} | {"Sigma": B @ B.T / 16}
    for margin in 1e-9, -1e-9:
        Q = np.zeros((2, 2))
        for _ in range(200):
            Q = step_back(mode, Q, 4.0) + margin * np.eye(2)
        upper = {"gain": 4.0, "matrices": [Q], "proofs": [[cover(0)]]}
        assert verify(bounded_above({"dt": 1, "gamma": 4.0, "modes": [given]}, upper)).valid == (margin > 0)


def test_a_step_with_linear_terms_keeps_the_constant():
    mode = {"A": [[0.5]], "D": [[2.0]], "sigma": [[0.0]], "l1": [1.0], "l2": [1.0], "c": -3.0}
    A, D = np.array([[0.5, 1.0], [0.0, 1.0]]), np.array([[2.0, 1.0], [1.0, -6.0]])
    lower = {"matrices": [D, D + A.T @ D @ A], "parents": [-1, 0], "steps": [0, 0]}
    data = second("enclosure", {"dt": 1, "modes": [mode]}, lower=lower, upper=None, **NO_GAP)
    assert verify(data).valid
    assert not verify(changed(data, "lower.matrices.1.1.1", above)).valid


@pytest.mark.parametrize(
    ("A", "dt", "valid"),
    [
        (np.eye(4, k=1), None, True),
        ([[0, 1, 0, 0], [-3, 0, 1, 0], [0, 0, 0, 1], [1, 0, -2, 0]], None, True),
        (np.eye(4) + np.eye(4, k=1), 1, True),
        (np.roll(np.eye(4), 1, axis=1), 1, True),
        (np.eye(4, k=1), 1, False),
        (np.roll(np.eye(4), 1, axis=1) * below(1.0), 1, False),
        (np.eye(4, k=1) - np.eye(4) * 5e-324, None, False),
    ],
)
def test_a_pole_must_be_exactly_on_the_boundary(A, dt, valid):
    problem = {"modes": [{"A": A, "sigma": np.eye(4)[:, 3:], "C": np.eye(4)[:1]}], **({"dt": dt} if dt else {})}
    assert verify(bounded_below(problem, None, POLE)).valid == valid


def test_a_pole_that_no_input_reaches_makes_only_the_value_infinite():
    mode = {"A": [[0.0, 0.0], [1.0, -1.0]], "sigma": [[0.0], [1.0]], "C": [[0.0, 1.0]]}
    assert verify(second("unbounded", {"modes": [mode]}, witness=POLE)).valid
    assert not verify(bounded_below({"modes": [mode]}, None, POLE)).valid
    assert not verify(second("unbounded", {"modes": [{**mode, "c": -1.0}]}, witness=POLE)).valid


def test_growth_with_linear_terms_needs_an_orbit_or_a_lead():
    problem, witness = growth(start=[1.0, 0.5])
    data = second("unbounded", changed(problem, "modes.0.l2", [1.0, 0.0]), witness=witness)
    assert verify(data).valid
    assert 'needs a "lead"' in verify(changed(data, "witness.observable", True)).reason
    # The state drifts, and the second state's cost outweighs the first's from every start.
    mode = {"A": np.zeros((2, 2)), "D": np.diag([1.0, -1.0]), "sigma": [[0], [0]], "l2": [0.0, 1.0]}
    still = {**witness, "modes": [0], "durations": [1.0], "Z": np.diag([0.5, -2]), "rate": 1, "start": [1, 0]}
    assert verify(second("unbounded", {"modes": [{**mode, "l2": [0, 0]}]}, witness=still)).valid
    assert verify(second("unbounded", {"modes": [mode]}, witness=still)).reason.endswith("is not proved invertible")


def test_a_lead_keeps_the_dwell_time():
    def after(durations):
        lead = {"modes": [1, 0, 1], "durations": durations, "disturbances": [[0.0], [0.0], [1.0]]}
        problem, witness = growth(lead=lead)
        return verify(bounded_below({**problem, "dwell": 0.125}, None, witness)).reason

    assert after([0.01, 0.125, 0.125]) is None
    assert after([0.01, 0.125, 0.12]) == "lower.witness.lead: has a run shorter than the dwell time"


def test_the_minimal_part_keeps_a_feedthrough():
    hidden = {"A": np.diag([-1.0, 1.0]), "sigma": [[1.0], [0.0]], "C": [[1.0, 1.0]], "feedthrough": [[1.0]]}
    lower = {"gain": 1.999999, "witness": forced([0], [1.0], 0.0, [[1.0]])}
    upper = {"gain": 2.0, "matrices": [[[2.0]]], "proofs": [[NO_TERMS]]}
    data = second("gain", {"modes": [hidden]}, lower=lower, upper=upper, minimal=True)
    assert verify(data).reason is None
    assert not verify(changed(data, "upper.gain", below)).valid
    assert not verify(changed(data, "lower.gain", 2.0)).valid


def test_a_frequency_needs_a_mode_that_may_last():
    problem = {"dt": 1, "edges": [[1, 2, 1], [2, 1, 1]], "modes": [OSCILLATOR]}
    reason = verify(bounded_below(problem, 0.01, CERTIFICATES["frequency"]["lower"]["witness"])).reason
    assert reason == "lower.witness.mode: has no edge from a node to itself"


def test_the_work_on_points_is_bounded(monkeypatch):
    monkeypatch.setattr(claims, "MOST_WORK", 10**4)
    assert verify(CERTIFICATES["points"]).reason == "points: are too many to check"


def test_the_root_of_a_singular_gramian_lies_just_above_it_in_any_units():
    column = rational([[3.0], [0.0], [2.0**-60], [-(2.0**40)]])
    G = column * column.transpose()
    with precision(512):
        L = root_above(G)
        excess = objects(L * L.transpose() - arb_mat(G))
        assert semidefinite(excess)
    assert all(excess[i, i] * 10**20 <= G[i, i] for i in (0, 1, 3))


@pytest.mark.parametrize("keys", [{"dt": 0.1}, {"dwell": 1.0}])
def test_constants_are_claimed_only_for_arbitrary_switching_in_continuous_time(keys):
    claim = released("constants")
    assert not verify(claim | {"version": 2, "problem": claim["problem"] | keys}).valid
