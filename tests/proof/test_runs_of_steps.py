"""Certificates with a dwell time in steps or with ``at_most``, made by hand, and falsified."""

import copy

import numpy as np
import pytest

import certify


def certificate(kind, problem, **fields):
    return {"format": "certify-certificate", "version": 3, "kind": kind, "problem": problem, **fields}


def cover(index):
    return {"indices": [index], "weights": [1]}


def inputs(*values):
    return [{"real": [value], "imag": [0]} for value in values]


# Each mode halves the state. Mode 0 reads the input, and mode 1 shows the state. After N steps with the input 1 the
# state is 2 − 2^(1 − N), so for N = 3 a cycle has the squared gain (7/4)² (21/16) / 3 / (63/64)² = 1.382.
READ_THEN_SHOW = {
    "dt": 0.5,
    "dwell": 1.5,
    "gamma": 3,
    "modes": [{"A": [[0.5]], "sigma": [[1]], "C": [[0]]}, {"A": [[0.5]], "sigma": [[0]], "C": [[1]]}],
}
# At node 0, three steps in mode 1 take Q_1 to 21/16 + Q_1/64 = 1.334. At γ = 1.35 a step takes Q_0 to 1.265.
STORAGE = {"matrices": [[[1.34]], [[1.34]]], "nodes": [0, 1], "proofs": [[cover(0), cover(1)], [cover(0), cover(1)]]}
WITNESS = {"type": "forced", "steps": [0, 1], "counts": [3, 3], "phase": 0, "disturbances": inputs(1, 0)}
PAYOFFS = {"matrices": [[[1.31]], [[0.02]]], "parents": [-1, 0], "steps": [1, 0], "counts": [3, 3]}
# Alternating doubles the state in each step, and two steps in one mode shrink it to 1/8.
SWAPS = {"dt": 1, "modes": [{"A": [[0, 2], [0.0625, 0]]}, {"A": [[0, 0.0625], [2, 0]]}]}
TILTED = [[[1, 0], [0, 32]], [[32, 0], [0, 1]]]
# The radius is (2 · 0.25²)^(1/3) = 0.5 if mode 2 comes at most once in any 3 steps.
MISSES = {"dt": 1, "at_most": [[2, 1, 3]], "modes": [{"A": [[0.25]]}, {"A": [[2]]}]}

CERTIFICATES = {
    "gain": certificate(
        "gain", READ_THEN_SHOW, lower={"gain": 1.175, "witness": WITNESS}, upper=STORAGE | {"gain": 1.35}
    ),
    "enclosure": certificate(
        "enclosure", READ_THEN_SHOW, lower=PAYOFFS, upper=None, gap=None, absolute_gap=None, gap_proofs=None
    ),
    "least": certificate(
        "least_dwell",
        SWAPS,
        lower={"dwell": 2, "cycle": {"steps": [0, 1], "power": 8}},
        upper={"dwell": 2, "rate": 0.9, "matrices": TILTED, "nodes": [0, 1], "proofs": STORAGE["proofs"]},
    ),
    "polynomial": certificate(
        "stability",
        SWAPS | {"dwell": 3},
        lower={"rate": 0.62, "cycle": {"steps": [0, 1], "counts": [3, 3], "power": 64}},
        upper={"rate": 0.9, "degree": 1, "matrices": TILTED, "squares": [np.eye(2).tolist()] * 4},
    ),
    "misses": certificate(
        "stability",
        MISSES,
        lower={"rate": 0.499, "cycle": {"steps": [1, 2, 3], "power": 1}},
        upper={
            "rate": 0.5,
            "matrices": [[[16]], [[1]], [[4]]],
            "nodes": [0, 1, 2],
            "proofs": [[cover(0), cover(2)], [cover(0)], [cover(1)]],
        },
    ),
}

FALSIFIED = [
    ("gain", "lower.gain", 1.177, "does not exceed the cost"),
    ("gain", "lower.witness.counts", [3, 2], "shorter than the dwell time"),
    ("gain", "lower.witness.counts", [3, 0], "lower.witness.counts[1]"),
    ("gain", "problem.dwell", 1.51, "shorter than the dwell time"),
    ("gain", "problem.dwell", 1e10, "at most 1,000,000,000 steps"),
    ("gain", "upper.gain", 1.3, "upper.proofs[0][0]"),
    ("gain", "upper.matrices", [[[1.33]], [[1.34]]], "upper.proofs[1][0]"),
    ("gain", "upper.proofs", [[cover(0), cover(0)], [cover(0), cover(1)]], "wrong node"),
    ("gain", "version", 2, "must be 3"),
    ("enclosure", "lower.matrices", [[[1.32]], [[0.02]]], "lower.matrices[0]"),
    ("enclosure", "lower.counts", [3, 4], "lower.matrices[1]"),
    ("least", "lower.dwell", 3, "shorter than the dwell time"),
    ("least", "lower.cycle.counts", [2, 2], "not proved to keep the state from decaying"),
    ("least", "upper.dwell", 1, "unknown key 'nodes'"),
    ("least", "upper.rate", 0.8, "upper.proofs"),
    ("least", "upper.rate", 1, "must be under 1"),
    ("least", "upper.steps", [1, 1], "in continuous time"),
    ("least", "problem.edges", [[1, 1, 1], [1, 1, 2]], 'may have no "edges"'),
    ("least", "version", 2, "must be 3"),
    ("polynomial", "lower.rate", 0.63, "more than the cycle proves"),
    ("polynomial", "upper.rate", 0.6, "does not show that the polynomial falls"),
    ("polynomial", "upper", {"rate": 0}, "some products of every length are not zero"),
    ("misses", "lower.cycle.steps", [1, 3], "does not follow the edges"),
    ("misses", "lower.cycle.counts", [2, 1, 1], "repeats an edge that is no loop"),
    ("misses", "upper.rate", 0.499, "upper.proofs"),
    ("misses", "problem.at_most", [[2, 1, 2]], "lower.cycle.steps"),
    ("misses", "problem.at_most", [[2, 1, 4]], "does not follow the edges"),
    ("misses", "problem.at_most", [[3, 1, 3]], "problem.at_most[0][0]"),
    ("misses", "problem.at_most", [], "must have from 1 to 100 rows"),
    ("misses", "problem.at_most", [[2, 20, 50]], "problem.at_most: mode 2 at most 20 times"),
    ("misses", "problem.dwell", 2, 'may not stand beside "at_most"'),
    ("misses", "version", 2, "must be 3"),
]


def changed(name, path, value):
    data = part = copy.deepcopy(CERTIFICATES[name])
    *keys, last = path.split(".")
    for key in keys:
        part = part[key]
    part[last] = value
    return data


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_true_certificate_is_valid(name, exact):
    assert certify.verify(CERTIFICATES[name], exact=exact).reason is None


@pytest.mark.parametrize(("name", "path", "value", "complaint"), FALSIFIED)
def test_a_falsified_one_is_not(name, path, value, complaint):
    assert complaint in str(certify.verify(changed(name, path, value)).reason)


def test_a_strategy_may_not_switch_to_a_short_run_and_on_again():
    def reason(count):
        lower = {"matrices": [[[0]]] * 3, "parents": [-1, 0, 1], "steps": [1, 0, 1], "counts": [2, count, 1]}
        return certify.verify(changed("enclosure", "lower", lower)).reason

    assert reason(3) is None
    assert "shorter than the dwell time" in reason(2)


def test_a_strategy_may_repeat_only_a_loop():
    data = changed("enclosure", "problem.edges", [[1, 2, 1], [2, 2, 2]])
    del data["problem"]["dwell"]
    assert "must be a loop" in certify.verify(data).reason


def test_a_pole_must_be_reached_by_an_allowed_signal():
    """Mode 1 makes x₃ grow. The input reaches it only through a run of exactly one step in mode 2."""
    unit, zero = np.eye(4), np.zeros((4, 1))
    moves = [0 * unit, 2 * np.outer(unit[2], unit[2]) + np.outer(unit[2], unit[1]), np.outer(unit[1], unit[0])]
    modes = [
        {"A": A.tolist(), "sigma": B.tolist(), "C": [unit[2].tolist()]}
        for A, B in zip(moves, (unit[:, :1], zero, zero), strict=True)
    ]
    lower = {"gain": None, "witness": {"type": "pole", "mode": 1}}
    free, slow = (
        certificate("gain", {"dt": 1, "dwell": dwell, "modes": modes}, lower=lower, upper=None) for dwell in (1, 2)
    )
    assert certify.verify(free).valid
    assert "has no pole" in certify.verify(slow).reason
