"""`lpv_grid` contains the two modes of `lpv_pair`, so its lower end must be no lower."""

import numpy as np
import pytest
from searching import findings, task_of

import certify
from certify.bounds.lower.worst_cycle import cycles
from certify.bounds.upper.quadratic import quadratic


def test_more_modes_do_not_lower_the_lower_end():
    task = task_of("lpv_grid")
    task.best.frozen_gain = task.best.lower_gain = 2.0
    findings(quadratic(task), 1)
    pair = certify.load("lpv_pair").A
    np.testing.assert_allclose(sorted(task.given.A[task.best.modes].tolist()), sorted(pair.tolist()))
    assert findings(cycles(task), 1)[0].gain > 2.0825


def test_nor_do_they_without_a_common_quadratic():
    def strongest(count):
        springs = np.random.default_rng(0).permutation(np.linspace(1, 1.5, count))
        modes = [[[0, 1], [-k, -d]] for k in springs for d in np.linspace(0.27, 0.17, count)]
        return findings(cycles(task_of(certify.Problem(A=modes, B=[0, 1], C=[1, 0]))), 1)[0].gain

    assert strongest(5) == pytest.approx(strongest(2), rel=2e-4)
