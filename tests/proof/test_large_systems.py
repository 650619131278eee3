"""Formulas, exponentials and flows on balls of doubles enclose what python-flint computes, and decide as sharply."""

import numpy as np
import pytest
from flint import arb, arb_mat, fmpq
from proof.handmade import changed, header
from scipy.linalg import expm

from certify import verify
from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import fraction, precision, rational
from certify.proof.arithmetic.exponential import exponential
from certify.proof.arithmetic.lazy import FEW_ROWS, Lazy
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.deadline import OutOfTime, deadline
from certify.proof.rules import flows
from certify.proof.rules.flows import Flows, FlowsInDoubles

KINDS = [(Ball, 1e-9), (LongBall, 1e-15)]


def assert_encloses(found, true, units, sharpness):
    """`true` is inside, and the radii are small against the largest entry once the `units` are taken out."""
    head, rest = (found.head, found.rest) if isinstance(found, LongBall) else (0 * found.middle, found)
    with precision(512):
        errors = arb_mat(true) - arb_mat(head.tolist()) - arb_mat(rest.middle.tolist())
        assert all(abs(error) <= arb(r) for error, r in zip(errors.entries(), rest.radius.flat, strict=True))
    assert (rest.radius / units).max() <= sharpness * abs((head + rest.middle) / units).max()


@pytest.mark.parametrize(("kind", "sharpness"), KINDS)
def test_a_formula_is_enclosed_and_is_exact_on_demand(kind, sharpness):
    X, Y = np.random.default_rng(0).normal(size=(2, 4, 4))

    def formula(A, B):
        return (A * B.transpose() - B * fmpq(1, 3)) / 7 + -A + A * 0

    lazy, true = formula(Lazy.of(X), Lazy.of(rational(Y))), formula(rational(X), rational(Y))
    with precision(256):
        assert_encloses(lazy.enclosure(kind), true, 1, sharpness)
    assert lazy.exact == true
    assert Lazy.block([Lazy.of(X), Lazy.of(Y[:, :1])]).exact == rational(np.hstack([X, Y[:, :1]]))


@pytest.mark.parametrize(("kind", "sharpness"), KINDS)
@pytest.mark.parametrize("size", [0, 1e-200, 1e-6, 0.06, 0.7])
@pytest.mark.parametrize("decades", [0, 8])
def test_the_exponential_is_enclosed_in_any_units(kind, sharpness, size, decades):
    random = np.random.default_rng(1)
    units = np.divide.outer(*[10 ** random.uniform(-decades, decades, 6)] * 2)
    X = size * random.normal(size=(6, 6)) * units
    with precision(512):
        assert_encloses(exponential(kind.of(X)), arb_mat(X.tolist()).exp(), units, sharpness)


@pytest.mark.parametrize(("kind", "sharpness"), KINDS)
@pytest.mark.parametrize("times", [(0, 0), (1e-3, 0), (0.3, 0.4), (0, 12.0)])
def test_a_flow_is_enclosed(kind, sharpness, times):
    noise = np.random.default_rng(2).normal(size=(3, 2, 5, 5)) / 8
    parts = noise[0] - np.eye(5), noise[1] + noise[1].mT + np.eye(5), (noise[2] + noise[2].mT + np.eye(5)) / 8
    step = tuple(enumerate(map(fraction, times)))
    with precision(512):
        found = FlowsInDoubles(*(list(map(Lazy.of, part)) for part in parts))
        found.triple(tuple((m, time / 2) for m, time in step), kind)
        true = Flows(*(list(map(rational, part)) for part in parts)).triple(step, "")
        for ours, theirs in zip(found.triple(step, kind), true, strict=True):
            assert_encloses(ours, theirs, 1, 100 * sharpness)


def enclosure(margin, n=FEW_ROWS + 2, time=0.5):
    """Two steps of one mode with a feedthrough, each lowered by the relative `margin`."""
    random, unit = np.random.default_rng(3), np.eye(n)
    A, B, C = (sign * unit + random.normal(size=(n, n)) / (4 * n**0.5) for sign in (-2, 1, 1))
    J = random.normal(size=(n, n)) / n
    inverse = np.linalg.inv(9 * unit - J.T @ J)
    F, D, Sigma = A + B @ inverse @ J.T @ C, C.T @ (unit + J @ inverse @ J.T) @ C, B @ inverse @ B.T
    E, P = expm(time * np.block([[-F, -Sigma], [D, F.T]])), [0 * unit]
    for _ in range(2):
        X, Y = np.split(E @ np.vstack([unit, P[-1]]), 2)
        M = Y @ np.linalg.inv(X)
        P.append((M + M.T) / 2 * (1 - margin))
    mode = {"A": A.tolist(), "sigma": B.tolist(), "C": C.tolist(), "feedthrough": J.tolist()}
    lower = {"matrices": np.array(P[1:]).tolist(), "parents": [-1, 0], "steps": [0, 0], "times": [[time]]}
    nothing = dict.fromkeys(("upper", "gap", "absolute_gap", "gap_proofs"))
    return header("enclosure", {"gamma": 3.0, "modes": [mode]}, lower=lower, **nothing) | {"version": 2}


@pytest.mark.parametrize("margin", [1e-8, 1e-13])
def test_doubles_decide_a_large_system_without_forming_it_in_rationals(margin, monkeypatch):
    monkeypatch.delattr(flows, "Flows")
    assert verify(enclosure(margin)).reason is None
    assert verify(enclosure(-margin)).reason.startswith("lower.matrices[0]: is not proved")


def test_what_doubles_cannot_do_goes_to_python_flint(monkeypatch):
    assert verify(enclosure(1e-13), exact=True).valid
    monkeypatch.setattr(flows, "WORK_IN_DOUBLES", -1)
    found = verify(enclosure(1e-13))
    assert (found.valid, found.in_exact_arithmetic) == (True, 0)
    assert not verify(enclosure(-1e-13)).valid
    assert "too long" in verify(changed(enclosure(1e-8), "lower.times", [[1e300]])).reason


def test_python_flint_starts_nothing_that_would_overrun_a_deadline():
    with deadline(lambda: 1e-3), pytest.raises(OutOfTime):
        verify(enclosure(1e-8), exact=True)


@pytest.mark.parametrize(("least", "valid"), [(1.0, True), (0.0, True), (-1e-300, False)])
def test_a_large_sigma_must_be_semidefinite(least, valid):
    unit = np.eye(FEW_ROWS + 1)
    mode = {"A": (-unit).tolist(), "D": unit.tolist(), "Sigma": np.diag([least] + [1.0] * FEW_ROWS).tolist()}
    assert verify(header("gain", {"modes": [mode]}, lower={"gain": 0, "witness": None}, upper=None)).valid is valid


def forced_cycle(n, discrete):
    """Two modes of different widths with a feedthrough, and the gain along a cycle, by playing it until it settles."""
    random, phase, time = np.random.default_rng(4), 0.7, 1.5
    modes, maps, inputs = [], [], []
    for m in 1, 2:
        A = random.normal(size=(n, n)) / (3 * n**0.5) - (0 if discrete else np.eye(n))
        B, C, J = random.normal(size=(n, m)), random.normal(size=(1, n)), random.normal(size=(1, m))
        modes.append({"A": A.tolist(), "sigma": B.tolist(), "C": C.tolist(), "feedthrough": J.tolist()})
        M, D = np.block([[A, B], [np.zeros((m, n + m))]]), np.hstack([C, J]).T @ np.hstack([C, J])
        E = expm(time * np.block([[-M.T, D], [0 * M, M]]))  # Van Loan's formula for the Gramian
        F = E[n + m :, n + m :]
        maps.append((M, D) if discrete else (F, F.T @ E[: n + m, n + m :]))
        inputs.append(random.normal(size=m) + 1j * random.normal(size=m))
    x = np.zeros(n)
    for _ in range(60):
        output = 0
        for (F, W), u in zip(maps, inputs, strict=True):
            z = np.append(x, u)
            x, output = F[:n] @ z, output + (z.conj() @ W @ z).real
        x = x * np.exp(-1j * phase)
    gain = np.sqrt(output / (1 if discrete else time) / np.linalg.norm(np.concatenate(inputs)) ** 2)
    signal = {"steps": [0, 1]} if discrete else {"modes": [0, 1], "durations": [time, time]}
    disturbances = [{"real": u.real.tolist(), "imag": u.imag.tolist()} for u in inputs]
    witness = {"type": "forced", **signal, "phase": phase, "disturbances": disturbances}
    problem = {"modes": modes} | ({"dt": 1.0} if discrete else {})
    return header("gain", problem, lower={"gain": float(gain), "witness": witness}, upper=None) | {"version": 3}


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("margin", [1e-6, 1e-12])
def test_doubles_decide_a_forced_cycle_of_a_large_system(discrete, margin, monkeypatch):
    monkeypatch.delattr("certify.proof.rules.witnesses.Integrator")
    data = forced_cycle(FEW_ROWS + 1, discrete)
    assert verify(changed(data, "lower.gain", lambda gain: gain * (1 - margin))).reason is None
    assert "does not exceed" in verify(changed(data, "lower.gain", lambda gain: gain * (1 + margin))).reason


@pytest.mark.parametrize("discrete", [False, True])
def test_doubles_and_python_flint_agree_on_a_long_orbit_with_linear_terms(discrete):
    data = forced_cycle(FEW_ROWS + 1, discrete)
    for mode in data["problem"]["modes"]:
        mode |= {"l1": [0.25] * (FEW_ROWS + 1), "l2": [0.5] * (FEW_ROWS + 1), "c": 1.0}
    signal = {"steps": [0, 1], "counts": [5, 2]} if discrete else {"modes": [0, 1], "durations": [9.0, 0.5]}
    witness = {"type": "periodic", **signal, "disturbances": [[1.0], [0.5, -1.0]]}
    data = header("unbounded", data["problem"] | {"gamma": 1.0}, witness=witness) | {"version": 3}
    low, high = 1.0, 1e3
    for _ in range(20):
        gamma = (low * high) ** 0.5
        low, high = (gamma, high) if verify(changed(data, "problem.gamma", gamma)).valid else (low, gamma)
    assert [verify(changed(data, "problem.gamma", gamma), exact=True).valid for gamma in (low, high)] == [True, False]
