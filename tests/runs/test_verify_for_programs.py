"""`verify` in a team's CI: the proof is about today's model, and its figures come as numbers."""

import numpy as np
import pytest
from proof.handmade import RELEASED, VALID, changed

import certify
from certify import Problem, verify

LAG = {"A": [[[-1.0, 0.5], [0.0, -2.0]], [[-1.5, 0.0], [0.25, -1.0]]], "B": [[1.0], [1.0]], "C": [[1.0, 0.0]]}
RESULTS = {
    "gain": lambda: certify.gain("boost_converter", gap=0.1),
    "infinite gain": lambda: certify.gain(Problem(A=1, B=1, C=1)),
    "enclose": lambda: certify.enclose("planar", gap=0.5),
    "enclose at": lambda: certify.enclose("scalar", at=[[1.0], [2.0]]),
    "against": lambda: certify.enclose("scalar", against=[[[0.5]]]),
    "steps": lambda: certify.stability(
        Problem(A=[[[0.5, 2], [0, 0.5]], [[0.5, 0], [2, 0.5]]], dt=0.1), least_dwell=True
    ),
    "unbounded": lambda: certify.enclose("scalar", gamma=0.5),
    "radius": lambda: certify.stability("gripenberg", gap=0.1),
    "exponent": lambda: certify.stability(Problem(A=0.5)),
    "least dwell": lambda: certify.stability(Problem(A=0.5), least_dwell=True),
    "solve": lambda: certify.solve("scalar", tau=0.1, steps=5),
    "check": lambda: certify.check("scalar"),
    "prune": lambda: certify.prune([[[2.0]], [[1.0]]], tolerance=0.01),
}


def part_of(whole, like):
    return {key: part_of(whole.get(key), like[key]) for key in like} if isinstance(like, dict) else whole


@pytest.fixture(scope="module")
def gain():
    return certify.gain(Problem(**LAG, name="lag"), gap=0.5).certificate()


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.slow
def test_the_figures_are_the_verbs_own(name):
    result = RESULTS[name]()
    found = verify(result)
    assert len(found.figures) >= 3
    own = result.to_dict() | {"gap_at_every_x": name in ("enclose", "against")}
    assert found.figures == part_of(own, found.figures)
    assert found.to_dict().items() >= (found.figures | {"valid": True, "reason": None}).items()


def handmade(kind, problem, **fields):
    return {"format": "certify-certificate", "version": 3, "kind": kind, "problem": problem, **fields}


@pytest.mark.parametrize(("dwell", "steps"), [(0, 1), (0.125, 1), (1.125, 3), (1.5, 3)])
def test_a_least_dwell_time_is_given_in_the_whole_steps_that_were_proved(dwell, steps):
    upper = {"rate": 0.9, "dwell": dwell, "degree": 1, "matrices": [[[1]]], "squares": [[[1]]]}
    found = verify(handmade("least_dwell", {"dt": 0.5, "modes": [{"A": [[0.5]]}]}, lower=None, upper=upper))
    assert f"at most {steps} step" in found.claim
    assert (found.figures["lower"], found.figures["upper"]) == (0.5, 0.5 * steps)


def test_a_gap_at_the_origin_alone_is_told_from_a_gap_at_every_x():
    lower = {"matrices": [[[0]]], "parents": [-1], "steps": [0], "times": [[0]]}
    upper = {"matrices": [[[5]]], "proofs": [[{"indices": [], "multipliers": []}]]}
    rest = dict.fromkeys(("gap", "absolute_gap", "gap_proofs")) | {"points": [{"x": [0], "lower": 0, "upper": 0}]}
    found = verify(handmade("enclosure", {"modes": [{"A": [[-1]], "D": [[1]]}]}, lower=lower, upper=upper, **rest))
    assert (found.figures["gap"], found.figures["gap_at_every_x"]) == (0, False)


@pytest.mark.parametrize(
    ("Sigma", "gamma", "words"),
    [(1e-130, 1e100, "Sigma underflows"), (0.25, 3.0, "Sigma is rounded"), (0.25, 1e-200, "cannot be restated")],
)
def test_another_gamma_does_not_let_in_another_input(Sigma, gamma, words):
    """The first of these once passed off a gain of 0 for one of 1e15."""
    model = Problem(A=-1e-30, D=1e100, Sigma=Sigma)

    def reason(gamma, Sigma):
        problem = {"gamma": gamma, "modes": [{"A": [[-1e-30]], "D": [[1e100]], "Sigma": [[Sigma]]}]}
        data = handmade("gain", problem, lower={"gain": 0, "witness": None}, upper=None)
        return verify(data, problem=model).reason

    assert words in reason(gamma, min(Sigma * (1 / gamma) * (1 / gamma), 1.0))
    assert reason(2.0, Sigma / 4) is None


def test_what_is_not_valid_has_no_figures():
    found = verify(changed(VALID["gain"](), "upper.gain", 1.0))
    assert (found.valid, found.figures, "upper" in found.to_dict()) == (False, {}, False)


def test_the_command_takes_the_model_and_prints_numbers(command):
    path = RELEASED / "71d1969" / "gain.mat"
    same = command("verify", path, "--problem", "boost_converter", "--json")
    assert (same.status, same.json["upper"]) == (0, pytest.approx(5 / 7))
    other = command("verify", path, "--problem", "buck_converter", "--json")
    assert (other.status, other.json["valid"], other.json["claim"]) == (1, False, None)
    assert command("verify", path, "--problem", "missing.toml").status == 2


def test_names_and_an_idle_gamma_may_differ(gain, tmp_path):
    model = Problem(**LAG, name="other", gamma=3.0, state_names=["x", "v"], dwell=0)
    assert verify(gain, problem=model).valid
    assert verify(gain, problem=model.save(tmp_path / "model.npz")).valid


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"C": [[1.0, 5e-324]]}, "mode 1's C(1, 2) is 0.0 in the certificate and 5e-324 in the model"),
        ({"A": LAG["A"][::-1]}, "mode 1's A(1, 1) is -1.0 in the certificate and -1.5 in the model"),
        ({"A": LAG["A"][:1]}, "modes has the length 2 in the certificate and 1 in the model"),
        ({"dwell": 0.1}, "only the model has dwell"),
        ({"dt": 0.1}, "only the model has dt"),
        ({"E": 2 * np.eye(2)}, "only the model has mode 1's E"),
    ],
)
def test_any_other_change_of_the_model_is_named(gain, change, words):
    found = verify(gain, problem=Problem(**LAG | change, name="today"))
    assert (found.valid, found.status, found.reason) == (False, 1, f"the certificate is not about today: {words}")


@pytest.mark.parametrize("input_key", ["sigma", "Sigma"])
def test_a_bound_on_the_value_is_about_one_gamma(input_key):
    model = Problem(A=-1.0, D=1.0, **{input_key: 0.25})
    result = certify.enclose(model, gamma=2.0, gap=0.5)
    assert verify(result, problem=model).valid
    assert verify(result, problem=model.with_gamma(2.0)).valid
    assert not verify(result, problem=model.with_gamma(3.0)).valid


def test_a_pruning_is_about_no_model():
    assert verify(VALID["pruning"](), problem="scalar").reason.endswith("it is about no problem")


@pytest.mark.parametrize("radius", [-1, 0])
def test_a_lower_radius_that_is_not_positive_gives_no_rate_per_second(radius):
    data = {"format": "certify-certificate", "version": 2, "kind": "stability", "upper": None}
    data |= {"problem": {"dt": 1, "modes": [{"A": [[0.5]]}]}}
    found = verify(data | {"lower": {"rate": radius, "cycle": {"steps": [0], "power": 1}}})
    assert (found.valid, found.figures["rate_lower"]) == (True, None)
