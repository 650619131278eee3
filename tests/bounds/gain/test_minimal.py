import numpy as np
import pytest

from certify import Problem
from certify.proof.arithmetic.exact import rational
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import read_instance
from certify.proof.rules.minimal import lifted, minimal_part, observable_part


def instance(**matrices):
    return read_instance(Field(Problem(**matrices).to_dict()))


def planted(seed):
    """Two modes with 2 + 1 reachable states, of which 2 are seen, and 2 more, of which 1 is seen."""
    rng = np.random.default_rng(seed)
    pattern = np.array([[1, 1, 0, 1, 0], [1, 1, 0, 1, 0], [1, 1, 1, 1, 1], [0, 0, 0, 1, 0], [0, 0, 0, 1, 1]])
    A = rng.integers(1, 9, (2, 5, 5)) * pattern
    B = rng.integers(1, 9, (2, 5, 1)) * np.array([[1], [1], [1], [0], [0]])
    C = rng.integers(1, 9, (2, 1, 5)) * np.array([1, 1, 0, 1, 0])
    S = (np.eye(5) + np.triu(rng.integers(-2, 3, (5, 5)), 1))[rng.permutation(5)]
    back = np.linalg.inv(S).round()
    return instance(A=S @ A @ back, B=S @ B, C=C @ back)


@pytest.mark.parametrize("seed", range(5))
def test_the_minimal_part_has_the_planted_size_and_the_same_response(seed):
    whole = planted(seed)
    part = minimal_part(whole)
    assert (part.n, observable_part(whole).n) == (2, 3)
    for first, *middle, last in np.random.default_rng(seed).integers(0, 2, (6, 5)).tolist():
        energies = []
        for system in whole, part:
            x = system.modes[first].B
            for m in middle:
                x = system.drifts[m] * x
            energies.append(x.transpose() * system.modes[last].D * x)
        assert energies[0] == energies[1]


def test_a_span_that_the_quick_test_misses_is_found_the_slow_way():
    # The quick test weighs the second mode by 8, and that combination of the two is zero.
    cancelling = instance(A=[[[0, 0], [8, 0]], [[0, 0], [-1, 0]]], B=[1, 0], C=[0, 1])
    assert minimal_part(cancelling).drifts == cancelling.drifts


def test_a_lifted_state_has_the_same_costs():
    whole, state = planted(0), rational([1, -2, 3])
    part, x = observable_part(whole), lifted(whole, state)
    for m in range(2):
        small, large = part.drifts[m] * state.transpose(), whole.drifts[m] * x.transpose()
        assert small.transpose() * part.modes[1 - m].D * small == large.transpose() * whole.modes[1 - m].D * large


def test_states_reached_only_by_switching_or_by_a_tiny_coupling_are_kept():
    assert minimal_part(instance(A=[[[0, 0], [0, 0]], [[0, 0], [1, 0]]], B=[[[1], [0]], [[0], [0]]], C=[0, 1])).n == 2
    assert minimal_part(instance(A=[[-1, 0], [1e-300, 5]], B=[1, 0], C=[1, 1])).n == 2
