"""Claims about the minimal or the observable part of a system with hidden states."""

import numpy as np
import pytest
from proof.handmade import REMOVED, changed, forced, header

from certify import verify

# x' = −2x + 3w with z = x has the gain 3/2. Beside it are two unstable states: one that the input does not
# reach, and one that the cost does not see.
T = np.array([[1.0, 0.0, 0.0], [2.0, 1.0, 0.0], [-1.0, 3.0, 1.0]])
INVERSE = np.linalg.inv(T).round()
A, B, C = T @ [[-2, 1, 0], [0, 1, 0], [1, 1, 1]] @ INVERSE, T @ [[3], [0], [0]], [[1, 1, 0]] @ INVERSE
STORAGE = {"gain": 1.5, "matrices": [[[0.5]]], "proofs": [[{"indices": [], "multipliers": []}]]}


def gain(mode, lower, witness, upper):
    return header("gain", {"modes": [mode]}, lower={"gain": lower, "witness": witness}, upper=upper, minimal=True)


@pytest.mark.parametrize(("given", "u"), [({"sigma": B}, [1.0]), ({"Sigma": B @ B.T}, [0.0, 1.0, 0.0])])
def test_the_minimal_part_has_the_gain_of_the_whole(given, u):
    certificate = gain({"A": A, "C": C, **given}, 1.499999, forced([0], [1.0], 0.0, [u]), STORAGE)
    assert verify(certificate).reason is None
    for path, value in ("lower.gain", 1.500001), ("upper.gain", 1.499999), ("minimal", False), ("minimal", 1):
        assert not verify(changed(certificate, path, value)).valid


def test_a_state_that_is_only_nearly_hidden_stays():
    certificate = gain({"A": A, "C": C, "sigma": B}, 0, None, STORAGE)
    nearly = changed(certificate, "problem.modes.0.sigma.1.0", np.nextafter(6, 7))
    assert verify(nearly).reason.startswith("upper.matrices[0]: must have 2 entries")


def test_a_gain_is_zero_if_no_input_reaches_the_cost_in_any_mode():
    mode = {"A": np.eye(2), "C": [[1.0, 0.0]], "sigma": [[0.0], [1.0]]}
    certificate = gain(mode, 0, None, {"gain": 0.0})
    assert verify(certificate).claim.endswith("is 0")
    assert verify(changed(certificate, "lower.gain", 1.0)).reason.startswith("lower: cannot have a witness")
    assert verify(changed(certificate, "upper.gain", -1.0)).reason.startswith("upper.gain: must be at least")
    assert "unknown key" in verify(changed(certificate, "upper", STORAGE)).reason
    assert not verify(changed(certificate, "problem.modes", [mode, {**mode, "A": np.ones((2, 2))}])).valid


def test_growth_counts_only_where_the_cost_sees_it():
    mode = {"A": np.diag([1.0, 2.0]), "C": [[1.0, 0.0]], "sigma": [[0.0], [0.0]]}
    witness = {"type": "growth", "modes": [0], "durations": [1.0], "Z": [[1.0]], "rate": 2, "start": [1.0]}
    certificate = header("unbounded", {"modes": [mode]}, witness={**witness, "observable": True})
    assert verify(certificate).valid
    assert not verify(changed(certificate, "witness.observable", REMOVED)).valid
    assert not verify(changed(certificate, "problem.modes.0.A.0.0", -1.0)).valid
    assert verify(changed(certificate, "problem.modes.0.C.0.0", 0.0)).reason == "witness: the cost sees no state"
