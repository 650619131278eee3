"""Loading results, evaluating them, and the arrays, files and plots of a trajectory."""

import csv
import json
import re
from fractions import Fraction

import numpy as np
import pytest
from matplotlib.figure import Figure
from simulation.replaying import Handmade, one_strategy

import certify
from certify.errors import InputError
from certify.problem import bundled

REFERENCE = json.loads((bundled.folder() / "expected.json").read_text())["planar"]["values"]


@pytest.fixture(scope="module")
def enclosure():
    return certify.enclose("planar")


@pytest.fixture(scope="module")
def trajectory(enclosure):
    return certify.simulate(enclosure, [1, -2])


def test_a_saved_enclosure_brackets_the_reference_values(enclosure, tmp_path):
    saved = certify.load_result(enclosure.save(tmp_path / "planar.json"))
    points = np.array([entry["x"] for entry in REFERENCE])
    found = saved.evaluate(points)
    assert found.proved
    assert (found.lower <= [entry["upper"] for entry in REFERENCE]).all()
    assert (found.upper >= [entry["lower"] for entry in REFERENCE]).all()
    assert (found.upper <= 1.01 * found.lower).all()
    slopes = [(saved.lower(points + h) - saved.lower(points - h)) / 2e-7 for h in 1e-7 * np.eye(2)]
    np.testing.assert_allclose(found.gradient, np.transpose(slopes), atol=1e-6)
    assert found.to_dict()["mode"] == (enclosure.lower.mode(points) + 1).tolist()


def test_a_falsified_file_is_refused_or_called_unproved(enclosure, tmp_path):
    data = enclosure.certificate()
    data["upper"]["matrices"] = (0.5 * np.array(data["upper"]["matrices"])).tolist()
    path = tmp_path / "false.json"
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match=r"false\.json: the checker rejects"):
        certify.load_result(path)
    found = certify.load_result(path, verify=False).evaluate([1, 0])
    assert not found.proved
    assert "Not proved" in found.headline


def test_a_solution_is_evaluated_with_its_proved_bound(tmp_path):
    solution = certify.solve("planar", tau=0.2, steps=20)
    found = certify.load_result(solution.save(tmp_path / "solution.json")).evaluate([1, 0])
    assert found.proved
    assert found.lower < found.upper <= (1 + 1e-12) * (1 + solution.proved_error_bound) * found.lower


def test_a_gain_gives_its_storage_function_at_its_upper_end():
    result = certify.gain(certify.Problem(A=-1, B=1, C=1))
    saved = certify.load_result(result)
    found = saved.evaluate([1.0, 2.0])
    gamma = saved.problem.gamma
    assert gamma == result.upper <= float(re.search(r"γ = (\S+)", saved.basis)[1])
    assert found.lower is None
    assert (found.upper >= gamma**2 * (1 - np.sqrt(1 - gamma**-2)) * np.array([0.5, 2])).all()


def test_a_storage_function_of_fewer_states_is_not_evaluated():
    result = certify.gain(certify.Problem(A=[[1, 0], [0, -1]], B=[0, 1], C=[1, 1]))
    with pytest.raises(InputError, match="nothing to evaluate"):
        certify.load_result(result).evaluate([1, 1])


def test_rounding_in_the_evaluation_goes_outward():
    P = np.array([[1.1, -1.1], [-1.1, 1.1 + 1e-13]])
    problem = certify.Problem(A=-np.eye(2), B=[0, 0], D=2 * P, gamma=1)
    result = one_strategy(problem, P, [1.0])
    result.data["upper"] = {"matrices": [P.tolist()], "proofs": [[]]}
    saved = certify.load_result(result)
    points = np.vstack([1 + 1e-8 * np.random.default_rng(0).normal(size=(50, 2)), [1e-200, 0]])
    found = saved.evaluate(points)
    for x, lower, upper in zip(points, found.lower, found.upper, strict=True):
        exact = sum(Fraction(x[i]) * Fraction(P[i, j]) * Fraction(x[j]) for i, j in np.ndindex(2, 2)) / 2
        assert Fraction(lower) <= exact <= Fraction(upper)


@pytest.mark.parametrize(
    ("x0", "options", "message"),
    [
        (None, {}, "needs a state"),
        ([1, 2, 3], {}, "a state has 2 numbers"),
        ([[1, 2], [3, 4]], {}, "one state"),
        ([1, np.nan], {}, "finite"),
        ([1, 1e200], {}, "over the limit"),
        ("1,2", {}, "real numbers"),
        ([1, 2], {"horizon": -1}, "horizon must be positive"),
    ],
)
def test_bad_arguments_are_refused(enclosure, x0, options, message):
    with pytest.raises(InputError, match=message):
        certify.simulate(enclosure, x0, **options)


def test_what_is_no_result_is_refused_with_the_remedy(enclosure):
    for wrong in (bundled.folder() / "planar.toml", bundled.folder() / "expected.json", "planar"):
        with pytest.raises(InputError, match="certify enclose PROBLEM --out"):
            certify.load_result(wrong)
    with pytest.raises(InputError, match="expected a result"):
        certify.load_result(enclosure.problem)
    with pytest.raises(InputError, match="unbounded"):
        certify.load_result(Handmade("unbounded", enclosure.problem, witness={"type": "pole", "mode": 0})).evaluate(
            [1, 0]
        )


def test_damage_that_no_checker_saw_is_refused(enclosure, tmp_path):
    with pytest.raises(InputError, match=r"damaged.*lower"):
        certify.load_result(Handmade("enclosure", enclosure.problem).save(tmp_path / "bare.json"), verify=False)
    looped = one_strategy(enclosure.problem, np.eye(2), [1.0, 0.0, 0.0])
    looped.data["lower"]["parents"] = [0]
    with pytest.raises(InputError, match="a parent must come before"):
        certify.simulate(certify.load_result(looped.save(tmp_path / "looped.json"), verify=False), [1, 0])


def test_the_csv_holds_the_arrays_with_modes_from_one(trajectory, tmp_path):
    with trajectory.save(tmp_path / "run.csv").open(newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header == ["time", "x1", "x2", "mode", "w1", "w2", "payoff", "z1", "z2"]
    arrays = trajectory.time, trajectory.states, trajectory.modes + 1, trajectory.disturbances
    np.testing.assert_array_equal(
        np.array(rows, float), np.column_stack([*arrays, trajectory.payoff, trajectory.outputs])
    )
    assert all(hasattr(trajectory, key) for key in trajectory.to_dict())
    assert not trajectory.states.flags.writeable


def test_plots_take_and_return_axes(trajectory):
    for show, last in [("states", trajectory.states[-1, 0]), ("payoff", trajectory.total)]:
        ax = Figure().subplots()
        assert trajectory.plot(ax, show=show) is ax
        assert ax.lines[0].get_ydata()[-1] == last
        assert len(ax.collections) == len(set(trajectory.modes))
    assert trajectory.plot(show="disturbances").get_ylabel() == "disturbance"
    with pytest.raises(InputError, match="show must be one of"):
        trajectory.plot(show="everything")
