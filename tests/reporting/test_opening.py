"""What a page says before any figure: its equations, and an answer whose parts agree."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import certify
from certify import Problem
from certify.bounds.enclose.bounds import Bounds
from certify.bounds.search.wording import cycle_table, signal_in_words
from certify.numerics.clock import running_for
from certify.reporting import gathering
from certify.reporting.contents import Contents
from certify.reporting.document import Formula
from certify.reporting.problem_statement import definitions
from certify.reporting.report_page import sections
from certify.reporting.verdict import _between, the_answer, the_question
from certify.runs.certificate import ForcedWitness, Gap, Signal
from certify.runs.results import Status

LAG = Problem(A=-1, B=1, C=1, gamma=2)
PAIR = {"A": [[[-0.5]], [[-0.2]]], "B": 1, "C": 1, "gamma": 9}


def without_an_upper_bound(enclosure):
    return replace(enclosure, _proof=Bounds(enclosure.problem, 0.1, 0).certificate, _advice="It may be infinite.")


def without_a_bound(solution):
    claim = replace(solution._error.claim, strategies=None, storage=None, gap=None, witness=None)
    return replace(solution, _error=solution._error._replace(claim=claim))


@pytest.mark.parametrize(
    ("keys", "equations", "words"),
    [
        ({}, [r"\dot{x} = A_m x + B_m w", "z = C_m x"], "at will"),
        ({"E": 2, "D": 0.5}, [r"E_m \dot{x} = A_m x + B_m w", "z = C_m x + D_m w"], "at will"),
        ({"dwell": 3}, [r"\dot{x} = A_m x + B_m w", "z = C_m x"], "dwell time of 3"),
        ({"l2": 1}, [r"\dot{x} = A_m x + B_m w + l_{2,m}", "z = C_m x"], "affine"),
        ({"dt": 1, "edges": [[1, 2, 1], [2, 1, 2]]}, ["x_{k+1} = A_m x_k + B_m w_k", "z_k = C_m x_k"], "a graph"),
    ],
)
def test_each_kind_of_system_has_its_own_equations(keys, equations, words):
    problem = Problem(**PAIR, **keys)
    system, gain, value = (block for block in definitions(problem, gain=True, value=True) if isinstance(block, Formula))
    assert system.equations == equations
    assert all((r"\sum" if "dt" in keys else r"\int") in each.equations[0] for each in (gain, value))
    assert words in the_question(Contents(problem, gain=SimpleNamespace(requirement=None)))


def test_notices_are_on_the_page():
    problem = Problem.from_dict(LAG.to_dict(), notices=["t was passed over."])
    assert any(str(block).endswith("t was passed over.") for block in definitions(problem, value=True))


def test_a_gain_under_gamma_leaves_no_doubt_that_V_is_finite():
    found = Contents(LAG, enclosure=without_an_upper_bound(certify.enclose(LAG)))
    assert "may be infinite" in the_answer(found)
    found.gain = certify.gain(LAG)
    assert "V is finite" in the_answer(found)
    assert "infinite" not in f"{the_answer(found)} {[b for s in sections(found) for b in s.blocks if type(b) is str]}"


def test_a_gain_of_zero_says_nothing_of_the_states_that_are_not_reached():
    problem = Problem(A=1, B=0, C=1, gamma=2)
    undecided = replace(without_an_upper_bound(certify.enclose(LAG)), problem=problem)
    answer = the_answer(Contents(problem, enclosure=undecided, gain=certify.gain(problem)))
    assert "V is finite at every state that a disturbance can reach" in answer


def test_a_cycle_has_a_row_for_each_run_and_the_users_names():
    problem = Problem(**PAIR, mode_names=["on", "off"])
    cycle = Signal(np.array([0, 1, 1, 0]), np.array([1.0, 2, 3, 0.5]))
    assert cycle_table(problem, cycle).rows == [("1 (on)", 1.5), ("2 (off)", 5)]
    assert "modes 1 (on), 2 (off) with period 6.5" in signal_in_words(problem, ForcedWitness(cycle, 0.0, []))


def test_a_finite_V_bounds_the_gain_and_a_gain_over_gamma_makes_V_infinite():
    gain = certify.gain(LAG)
    undecided = replace(gain, _proof=replace(gain._proof, upper=np.inf, storage=None))
    assert " and 2 (" in the_answer(Contents(LAG, enclosure=certify.enclose(LAG), gain=undecided))
    low = LAG.with_gamma(0.5)
    found = Contents(low, enclosure=without_an_upper_bound(certify.enclose(low)), gain=gain)
    assert the_answer(found).endswith("so V is infinite at this γ.")


def test_a_finite_gain_beside_an_infinite_V_is_explained(quick_report):
    hidden = Problem(A=np.diag([-1.0, 1]), B=[1, 0], C=[1, 1], gamma=2)
    assert "a state that no disturbance can reach" in quick_report(hidden, gain=True, out="r.tex").headline


def test_a_constant_part_of_a_gap_is_not_hidden():
    enclosure = certify.enclose(LAG)
    enclosure = replace(enclosure, _proof=replace(enclosure._proof, gap=Gap(0.01, 0.0, [], 0.25)))
    assert "at most 1% plus 0.25 at" in the_answer(Contents(LAG, enclosure=enclosure))


def test_the_coordinates_are_asked_for_only_where_the_output_sees_few_directions():
    assert all(gathering.states_to_ask(certify.load(name)) is None for name in ("planar", "four_state", "wide_weights"))
    assert gathering.states_to_ask(certify.load("two_masses")).tolist() == np.eye(4).tolist()
    unseen = Problem(A=[[-1, 1, 0], [0, -1, 0], [1, 1, -1]], B=[0, 1, 0], C=[1, 0, 0], gamma=9)
    assert gathering.states_to_ask(unseen).tolist() == [[1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize(("seconds", "asked"), [(0.1, [0.05, 1e-3]), (30.0, [0.05])])
def test_only_a_quick_search_goes_on_to_a_finer_gap(seconds, asked):
    coarse, gaps = replace(certify.enclose("planar", gap=0.05), seconds=seconds), []
    with running_for(900) as clock:
        gathering._narrow(Contents(LAG), lambda gap, time_limit: gaps.append(gap) or coarse, clock, 0.05)
    assert gaps == asked


@pytest.mark.parametrize("with_gain", [False, True])
def test_a_finished_run_beside_an_infinite_V_is_unbounded(with_gain):
    low = LAG.with_gamma(0.5)
    solution, gain = certify.solve(low, tau=0.01, steps=2), certify.gain(low) if with_gain else None
    if with_gain:
        solution = without_a_bound(solution)
    found = Contents(low, given=solution, solution=solution, gain=gain)
    assert (found.status, the_answer(found).split(":")[0]) == (Status.NO, "Unbounded")


def test_an_iterate_that_is_not_proved_is_called_no_bound():
    solution = without_a_bound(certify.solve(LAG, tau=0.1, steps=2))
    found = Contents(LAG, given=solution, solution=solution, constants=solution.constants)
    assert the_answer(found) == "Undecided: V is finite, though no gap is proved for it."
    assert found.status is Status.UNDECIDED


def test_the_numbers_that_a_claim_depends_on_are_not_rounded():
    problem = Problem(**PAIR | {"gamma": 0.9999999}, dwell=2.0000001)
    texts = the_question(Contents(problem, enclosure=True)), str([*definitions(problem, value=True)])
    assert all("0.9999999" in text and "2.0000001" in text for text in texts)
    assert "2.0000001" in certify.stability(problem).tables()[0].title
    assert (_between(1 / 3, 1 / 3), _between(0.0, 0.0)) == ("exactly 0.3333333333333333", "exactly 0")
