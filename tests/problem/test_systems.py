"""Sample times, dwell times, graphs, mass matrices, feedthroughs and names, and saving them."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import certify
from certify import InputError, Problem, load
from certify.problem import load as load_module
from certify.problem.matlab.process import read_here
from certify.problem.rounding import channels_of, system_of
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.reader.instance import FEW_STATES

A1, A2 = [[-1.0, 0.5], [0.0, -2.0]], [[-3.0, 0.0], [0.25, -1.0]]
B, C, E = [[1.0], [2.0]], [[3.0, 4.0]], [[2.0, 1.0], [0.5, 3.0]]
PLANT = {"A": [A1, A2], "B": B, "C": C}


@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_system_has_the_payoff_of_the_problem_as_given(dt):
    l1, l2, c, D, gamma = np.array([1, -2]), np.array([0.5, 3]), 0.7, 1.5, 2
    system = Problem(A=A1, E=E, B=B, C=C, D=D, l1=l1, l2=l2, c=c, dt=dt).system(gamma)
    x, p = np.array([0.3, -0.7]), np.array([1.1, 0.2])

    def hamiltonian(w):
        z = C @ x + D * w
        return p @ np.linalg.solve(E, A1 @ x + np.ravel(B) * w + l2) + (z @ z - gamma**2 * w**2) / 2 + l1 @ x + c

    parabola = np.polyfit([-1, 0, 1], [hamiltonian(w) for w in (-1, 0, 1)], 2)
    y, q = np.append(x, 1), np.append(p, 0)
    found = q @ system.A[0] @ y + y @ system.D[0] @ y / 2 + q @ system.Sigma[0] @ q / 2
    assert found == pytest.approx(hamiltonian(-parabola[1] / parabola[0] / 2))
    assert (system.A[0] @ y)[-1] == (dt is not None)


def test_E_divides_Sigma_as_it_does_B():
    by_B, by_Sigma = (
        Problem(A=A1, E=E, B=B, C=C, gamma=2),
        Problem(A=A1, E=E, Sigma=[[0.25, 0.5], [0.5, 1]], C=C, gamma=2),
    )
    assert_allclose(E @ by_B.A[0], A1, atol=1e-15)
    assert_allclose(by_Sigma.Sigma, by_B.Sigma)
    assert_allclose(by_Sigma.system(5).Sigma, by_B.system(5).Sigma)
    assert_allclose(by_Sigma.system(math.inf).at(5).Sigma, by_B.system(5).Sigma)


def test_the_rank_of_E_does_not_depend_on_units():
    scaled = np.diag([1e-20, 1e20]) @ E @ np.diag([1e9, 1e-9])
    assert_allclose(Problem(A=-scaled, E=scaled).A[0].diagonal(), -1)


def test_a_feedthrough_is_never_ignored():
    problem = Problem(**PLANT, D=[[[0]], [[2]]], gamma=2)
    assert_array_equal(problem.system(math.inf).A, [A1, A2])
    for stack in ("D", "Sigma"):
        with pytest.raises(InputError, match="feedthrough"):
            getattr(problem, stack)
    with pytest.raises(InputError, match="above the norm of the feedthrough D, which is 2 in mode 2"):
        problem.system()
    assert Problem(**PLANT, D=[[[0]], [[2]]], gamma=1, dt=1, edges=[1, 1, 1]).system().direct_gain == 0


def test_the_graph_is_counted_from_zero_inside():
    system = load("philippe_automaton").system(math.inf)
    assert (system.edges[0].tolist(), system.dt, system.D.any(), system.B.any()) == ([0, 1, 2], 1, False, False)
    assert Problem(**PLANT, dwell="2").system(1).dwell == 2


@pytest.mark.parametrize(("keys", "message"), [({"B": B}, "mode 1: D is missing"), ({"C": C}, "Sigma is missing")])
def test_a_verb_says_what_it_lacks(keys, message):
    with pytest.raises(InputError, match=message):
        certify.gain(Problem(A=A1, **keys))


@pytest.mark.parametrize(
    ("changes", "message", "rate"),
    [
        ({"dwell": 1, "l2": [1, 0]}, "linear terms are not supported with dwell", -1),
        ({"dwell": 1, "C": None, "D": [[1, 0], [0, -1]]}, "only with a positive semidefinite cost", -1),
        ({"dt": 1, "edges": [1, 1, 1], "c": 1}, "linear terms are not supported with edges", 2),
    ],
)
def test_a_payoff_that_no_method_covers_leaves_stability(changes, message, rate):
    problem = Problem(**PLANT | {"A": A1, "gamma": 9} | changes)
    for verb in certify.enclose, certify.gain, certify.check, certify.solve:
        with pytest.raises(InputError, match=message):
            verb(problem)
    result = certify.stability(problem)
    assert result.lower <= rate <= result.upper <= rate + 0.03
    assert certify.verify(result.certificate()).valid


def test_a_verb_refuses_only_what_it_names():
    problem = Problem(**PLANT, dt=1, name="plant")
    problem.refuse("check", "dwell", "E")
    with pytest.raises(InputError, match=r"plant: check does not cover a problem with discrete time"):
        problem.refuse("check", "dwell", "dt")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dt": -1}, "dt must be positive"),
        ({"dt": [1, 2]}, "dt must be a single number"),
        ({"Ts": 1}, "Did you mean 'dt'"),
        ({"dwell": math.inf}, "dwell has an infinite entry"),
        ({"dwell": True}, "dwell holds True"),
        ({"dwell": 1, "dt": 1, "edges": [1, 1, 1]}, "dwell and edges together"),
        ({"edges": [1, 1, 1]}, "only in discrete time"),
        ({"dt": 1, "edges": [[1, 1, 1], [1, 2, 2]]}, "node 2 is a dead end"),
        ({"dt": 1, "edges": [[1, 1e15, 1], [1e15, 1, 2]]}, "no edge has node 2"),
        ({"dt": 1, "edges": [[0, 0, 1]]}, r"edge 1 is \[0, 0, 1\].*counted from 1"),
        ({"dt": 1, "edges": [[1, 1, 1.5]]}, "whole numbers"),
        ({"dt": 1, "edges": [[1, 1, 1], [1, 1, 3]]}, "edge 2 .*the last mode is 2"),
        ({"dt": 1, "edges": [[1, 1]]}, "rows of three numbers"),
        ({"dt": 1, "edges": []}, "it is empty"),
        ({"A": None, "modes": [{"A": A1}, {"A": A2, "dt": 1}]}, "mode 2 has a dt.*move it above"),
        ({"A": None, "modes": [{"A": A1, "dt": 2}, {"A": A2, "dt": 1}]}, "sample times are mixed"),
        ({"E": [[0.1, 0.2], [0.3, 0.6]]}, "E is singular.*rank is 1 of 2"),
        ({"E": np.zeros((2, 2))}, "rank is 0 of 2"),
        ({"E": 2}, "E must be 2×2"),
        ({"E": 1e-200 * np.eye(2)}, "E⁻¹A has"),
        ({"D": [[9, 12], [12, 16]]}, "D is ambiguous"),
        ({"A": -1, "B": 1, "C": 0.1, "D": 0.01}, "D is ambiguous"),
        ({"D": [1, 2]}, "feedthrough D must be 1×1"),
        ({"D": 1, "feedthrough": 1}, "given twice"),
        ({"D": 1, "B": None, "Sigma": np.eye(2)}, "needs both C and B"),
        ({"state_names": ["x"]}, "state_names must be a list of 2"),
        ({"mode_names": [1, 2]}, "mode_names must be text"),
        ({"A": None, "modes": [{"A": A1, "name": "a"}], "mode_names": ["b"]}, "named twice"),
    ],
)
def test_what_is_not_supported_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Problem.from_dict(PLANT | changes)


AWKWARD = np.random.default_rng(0).normal(size=(3, 3, 3)) * [1e-300, 1, 1e30]
WORDS = {"name": 'a "b" \\', "description": "two\nlines\tγ 𝛾 − “q” '''", "state_names": ["<b>", "=1", "é"]}
SAVED = [
    {"A": -1},
    {
        "A": [[[-1]], [[-2]]],
        "B": 1,
        "C": 1,
        "D": None,
        "feedthrough": 1,
        "l1": [1, 2],
        "c": [3, 4],
        "state_names": ["x"],
    },
    {"A": A1, "D": np.eye(2), "Sigma": np.ones((2, 2)), "l1": [1, 2], "c": 3, "mode_names": ["only"]},
    PLANT | {"E": E, "D": 0.5, "dt": 0.1, "edges": [[1, 2, 1], [2, 1, 2], [1, 1, 1]], "gamma": 0.7},
    PLANT | {"l1": [[1, 2], [3, 4]], "l2": [5, 6], "c": [7, 8], "mode_names": ["soft", "very hard"]},
    {"A": AWKWARD, "B": AWKWARD[:, :, :2], "C": AWKWARD[:, 0, None], "dwell": 1 / 3, **WORDS},
    {
        "modes": [
            {"A": A1, "B": B, "C": C, "D": 2, "E": E},
            {"A": A2, "Sigma": np.eye(2), "D": np.eye(2), "l2": [1, 2], "c": 1},
        ]
    },
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", [".toml", ".json", ".mat", ".NPZ"])
def test_a_saved_problem_reads_back_exactly(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(load_module, "read_matlab", read_here)  # without a process for each file
    for keys in SAVED:
        problem = Problem(**keys)
        assert load(problem.save(tmp_path / f"p{ending}")).to_dict() == problem.to_dict()


def test_a_name_that_says_no_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.toml, \.json, \.mat or \.npz"):
        Problem(A=-1).save(tmp_path / "p.yaml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("terms", [{}, {"c": -1.0}])
def test_a_large_mass_matrix_is_divided_out_to_the_last_bit_and_only_once(monkeypatch, terms):
    n, rng = FEW_STATES + 1, np.random.default_rng(0)
    mass, drift, push = (rng.integers(1, 99, (n, width)).astype(float) for width in (n, n, 2))
    problem = Problem(A=mass @ drift, B=mass @ push, E=mass, C=np.ones((1, n)), **terms)
    assert_array_equal(problem.A[0], drift)
    monkeypatch.delattr(LongBall, "solve")
    assert_array_equal(system_of(problem.exact, channels_of(problem.exact)).B[0, :n], push)
