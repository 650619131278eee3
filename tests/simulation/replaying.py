"""An independent integration of a trajectory's signals, from the problem as given."""

import numpy as np
from scipy.linalg import expm, sqrtm

from certify.runs.format import certificate
from certify.runs.results import ProvedResult

NODES, WEIGHTS = np.polynomial.legendre.leggauss(5)


def integrate(trajectory):
    """The states and the payoff that the returned modes and disturbances produce, by Gauss quadrature."""
    problem, x = trajectory.problem, trajectory.states[0]
    gamma, n = problem.gamma or 1.0, problem.n
    states, payoff, propagators = [x], 0.0, {}
    for h, m, w in zip(np.diff(trajectory.time), trajectory.modes, trajectory.disturbances, strict=False):
        mode = problem.modes[m]
        sigma = gamma * sqrtm(mode.Sigma).real if mode.sigma is None else mode.sigma
        l1, l2 = (np.zeros(n) if term is None else term for term in (mode.l1, mode.l2))
        E, w_used = np.eye(n) if mode.E is None else mode.E, w[: sigma.shape[1]]
        A, key = np.linalg.solve(E, mode.A), (m, f"{h:.9e}")
        if key not in propagators:
            one_step = np.eye(n, 2 * n)[None], np.ones(1), np.hstack([A, np.eye(n)])
            propagators[key] = one_step if problem.dt else _propagators(A, h)
        inside, weights, end = propagators[key]
        z = np.concatenate([x, np.linalg.solve(E, sigma @ w_used + l2)])
        samples = inside @ z
        if mode.C is None:
            energy = np.vecdot(samples, samples @ mode.D)
        else:
            direct = 0 if mode.feedthrough is None else mode.feedthrough @ w_used
            energy = np.sum((samples @ mode.C.T + direct) ** 2, axis=1)
        payoff += weights @ (energy / 2 + samples @ l1 + (mode.c or 0) - gamma**2 * (w @ w) / 2)
        x = end @ z
        states.append(x)
    return np.array(states), payoff


def _propagators(A, h):
    """The panels shrink toward the start of a step, where a stiff transient is."""
    n = len(A)
    generator = np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]])
    panels = max(0, int(np.ceil(np.log2(2 * h * np.abs(np.linalg.eigvals(A)).max() + 1e-9))))
    edges = np.append(0, h * 2.0 ** np.arange(-panels, 1))
    times = (edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2).ravel()
    weights = (np.diff(edges)[:, None] * WEIGHTS / 2).ravel()
    return expm(times[:, None, None] * generator)[:, :n], weights, expm(h * generator)[:n]


class Handmade(ProvedResult):
    """A result with a certificate that the test has written."""

    status = headline = to_dict = tables = None

    def __init__(self, kind, problem, **fields):
        self.data = certificate(kind, problem, **fields)

    def certificate(self):
        return self.data


def one_strategy(problem, P, times):
    """A lower bound that spends `times` in the modes, and is worth P."""
    lower = {"matrices": [np.atleast_2d(P).tolist()], "parents": [-1], "steps": [0], "times": [list(times)]}
    return Handmade("enclosure", problem, lower=lower, upper=None, gap=None, absolute_gap=None, gap_proofs=[])
