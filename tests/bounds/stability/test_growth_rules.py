"""The checker accepts true certificates of growth, and rejects each of them once it is falsified."""

import copy
import math

import numpy as np
import pytest

import certify
from certify.proof.arithmetic.monomials import lifted_field, lifted_map, monomials

TURN = [[-1, 1], [-1, -1]]  # Its exponent is −1, and every circle is invariant under A + I.
IDENTITY = [[1, 0], [0, 1]]


def file(kind, matrices, lower=None, upper=None, **keys):
    problem = {"modes": [{"A": A} for A in matrices], **keys}
    return {
        "format": "certify-certificate",
        "version": 2,
        "kind": kind,
        "problem": problem,
        "lower": lower,
        "upper": upper,
    }


def cover(index):
    return {"indices": [index], "weights": [1]}


def cycle(modes, durations):
    return {"modes": modes, "durations": durations, "power": 1000}


SHEARS = [[-1, 4], [0, -1]], [[-1, 0], [4, -1]]
FILES = {
    "steps": file(
        "stability",
        [[[8]], [[0.5]]],
        {"rate": 1.999, "cycle": {"steps": [0, 1], "power": 3}},
        {"rate": 2, "matrices": [[[16]], [[1]]], "nodes": [0, 1], "proofs": [[cover(1)], [cover(0)]]},
        dt=1,
        edges=[[1, 2, 1], [2, 1, 2]],
    ),
    "nilpotent": file("stability", [[[0, 1], [0, 0]], [[0, 2], [0, 0]]], upper={"rate": 0}, dt=1),
    "basis": file(
        "stability",
        [[[-1, 4], [-0.25, -1]]],
        upper={
            "rate": -1,
            "basis": [[1, 0], [0, 4]],
            "matrices": [IDENTITY],
            "proofs": [[{"indices": [], "multipliers": []}]],
        },
    ),
    "fan": file(
        "stability",
        [TURN],
        upper={"rate": -1, "directions": copy.deepcopy(IDENTITY), "values": [1, 1], "crosses": [0, 0]},
    ),
    "polynomial": file(
        "stability",
        [TURN],
        upper={
            "rate": -0.75,
            "degree": 2,
            "matrices": [np.diag([1, 2, 1]).tolist()],
            "squares": [np.diag([1, 2, 1]).tolist()],
        },
    ),
    "polynomial on edges": file(
        "stability",
        [[[8]], [[0.5]]],
        upper={"rate": 2.001, "degree": 2, "matrices": [[[256]], [[1]]], "squares": [[[1]], [[1]]]},
        dt=1,
        edges=[[1, 2, 1], [2, 1, 2]],
    ),
    "samples": file(
        "stability",
        [[[-1]], [[-2]]],
        upper={
            "rate": -0.5,
            "matrices": [[[1]], [[1]]],
            "nodes": [0, 1],
            "proofs": [[cover(0), cover(1), cover(0)], [cover(0), cover(1), cover(1)]],
            "steps": [1, 1],
            "curvatures": [1, 1],
        },
        dwell=1,
    ),
    "dwell": file(
        "least_dwell",
        SHEARS,
        {"dwell": 1, "cycle": cycle([0, 1], [1, 1])},
        {
            "dwell": 5,
            "rate": -0.01,
            "degree": 1,
            "matrices": [[[1, 0], [0, 9]], [[9, 0], [0, 1]]],
            "squares": [IDENTITY] * 4,
        },
    ),
    "never": file("least_dwell", [[[1]], [[-1]]], {"dwell": None, "cycle": cycle([0], [1])}),
}
FALSIFIED = [
    ("steps", "lower.rate", 2.001, "more than the cycle proves"),
    ("steps", "lower.cycle.steps", [0], "does not follow the edges"),
    ("steps", "lower.cycle.power", 0, "power"),
    ("steps", "upper.rate", 1.999, "covered"),
    ("steps", "upper.rate", -2, "must be positive"),
    ("steps", "upper.matrices", [[[0]], [[0]]], "positive definite"),
    ("nilpotent", "problem.modes", [{"A": [[0, 1], [0, 0]]}, {"A": [[0, 0], [1e-300, 0]]}], "not zero"),
    ("basis", "upper.basis", [[1, 0], [0, 0]], "invertible"),
    ("basis", "upper.basis", [[1, 0], [0, 3]], "does not prove"),
    ("fan", "upper.rate", -1.0001, "must fall"),
    ("fan", "upper.values", [0, 0], "positive"),
    ("fan", "upper.crosses", [-2, -2], "crosses"),
    ("fan", "upper.directions", [[0, 1], [1, 0]], "to its left"),
    ("fan", "problem.dt", 1, "positive"),
    ("polynomial", "upper.rate", -1.0001, "does not show"),
    ("polynomial", "upper.matrices", [np.diag([1, -2, 1]).tolist()], "positive definite"),
    ("polynomial", "upper.squares", [np.zeros((3, 3)).tolist()], "does not show"),
    ("polynomial", "upper.degree", 3, "matrices"),
    ("polynomial on edges", "upper.rate", 1.999, "does not show"),
    ("polynomial on edges", "upper.matrices", [[[1]], [[256]]], "does not show"),
    ("samples", "upper.rate", -1.0001, "covered"),
    ("samples", "upper.steps", [3, 1], "< 8"),
    ("samples", "upper.steps", [0, 1], "< 8"),
    ("samples", "upper.steps", [2.5, 1], "covered"),
    ("samples", "upper.nodes", [0, 0], "at node 1"),
    ("samples", "upper.proofs", [[cover(0), cover(1), cover(1)]] * 2, "wrong node"),
    ("samples", "problem.dwell", 0, "need a dwell time"),
    ("dwell", "lower.dwell", 1.001, "shorter than the dwell time"),
    ("dwell", "lower.dwell", None, "shorter than the dwell time"),
    ("dwell", "lower.cycle", cycle([0, 1], [3, 3]), "not proved to keep"),
    ("dwell", "lower.cycle", cycle([0, 1], [0, 0]), "no usable period"),
    ("dwell", "upper.dwell", 1, "does not show"),
    ("dwell", "upper.rate", 0, "negative"),
    ("dwell", "problem.dt", 1, "unknown key"),
    ("never", "lower.cycle", cycle([1], [1]), "not proved to keep"),
]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("exact", [False, True])
def test_a_true_certificate_is_valid_but_not_as_version_1(name, exact):
    assert certify.verify(FILES[name], exact=exact).reason is None
    assert not certify.verify(FILES[name] | {"version": 1}).valid


@pytest.mark.parametrize(("name", "place", "value", "complaint"), FALSIFIED)
def test_a_falsified_certificate_is_not(name, place, value, complaint):
    data = part = copy.deepcopy(FILES[name])
    *path, key = place.split(".")
    for step in path:
        part = part[step]
    part[key] = value
    assert complaint in certify.verify(data).reason


def test_samples_cannot_hide_what_happens_between_them():
    """Each mode turns once in a step and in the dwell time, so every sample shows decay. Quarter turns make it grow."""
    w, data = 2 * math.pi, copy.deepcopy(FILES["samples"])
    data["problem"]["modes"] = [{"A": [[-1, 9 * w], [-w / 9, -1]]}, {"A": [[-1, w / 9], [-9 * w, -1]]}]
    data["upper"]["matrices"] = [IDENTITY] * 2
    assert "proofs[0][2]" in certify.verify(data).reason
    data["lower"], data["upper"] = {"rate": 0.5, "cycle": cycle([0, 1], [1.25, 1.25])}, None
    assert certify.verify(data).valid


def test_the_lifts_act_on_the_monomials():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(3, 3)), rng.normal(size=3)

    def z(y):
        return y[list(monomials(3, 4))].prod(axis=-1)

    assert lifted_map(A, 4) @ z(x) == pytest.approx(z(A @ x))
    assert lifted_field(A, 4) @ z(x) == pytest.approx(z(x + 1e-20j * A @ x).imag / 1e-20)
