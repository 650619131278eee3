import numpy as np
import pytest

import certify
from certify.numerics.riccati.flow import dyadic_flows, flow_of
from certify.numerics.riccati.scaling import balanced
from certify.problem.system import System


def test_a_balanced_flow_is_the_same_flow():
    system, P = certify.load("boost_converter").system(), np.diag([1e-4, 3e-4])
    ours = balanced(system)
    image = flow_of(ours, 0.01 * ours.coordinates.rate).apply(ours.coordinates.from_user(P))
    np.testing.assert_allclose(ours.coordinates.to_user(image), flow_of(system, 0.01).apply(P), rtol=1e-10, atol=1e-18)


def test_balancing_undoes_units():
    system, units = certify.load("four_state").system(), np.array([1e-8, 1.0, 1e3, 1e7])
    square = np.outer(units, units)
    odd = System(1e4 * system.A * units / units[:, None], 1e4 * system.D * square, 1e4 * system.Sigma / square)
    np.testing.assert_allclose(balanced(odd).A, balanced(system).A, atol=1e-9)


@pytest.mark.parametrize("t", [1e-9, 0.03, 0.7])
def test_dyadic_flows_are_the_flows_over_doubling_times(t):
    system = certify.load("planar").system()
    flows = dyadic_flows(system, t, 4)
    for level in range(4):
        np.testing.assert_allclose(flows[:, level].W, flow_of(system, t * 2**level).W, atol=1e-14)
