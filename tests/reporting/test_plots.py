import numpy as np
import pytest
from matplotlib import colormaps, pyplot
from matplotlib.figure import Figure

import certify
from certify import InputError, Problem
from certify.quadratics.value import ValueFunction
from certify.reporting import plots


def curves(axes):
    return {line.get_label(): np.asarray(line.get_xydata()) for line in axes.lines}


def assert_every_panel_shows_data(figure):
    """Axes count as having data even if it is all NaN, or all out of view."""
    assert figure.axes
    figure.draw_without_rendering()
    for axes in figure.axes:
        drawn = [line.get_transform().transform(line.get_xydata()) for line in axes.lines]
        drawn += [patch.get_verts() for patch in axes.patches]
        drawn += [
            each.get_transform().transform(path.vertices) for each in axes.collections for path in each.get_paths()
        ]
        view = axes.bbox.padded(1)
        assert any(view.contains(*point) for points in drawn for point in points), axes.get_ylabel()


@pytest.mark.parametrize("values", [None, [], [np.nan], [5.0]])
def test_an_empty_plot_is_noticed(values):
    figure = Figure()
    figure.suptitle("a title")
    if values is not None:
        figure.subplots(subplot_kw={"ylim": (0, 1)}).plot(values)
    with pytest.raises(AssertionError):
        assert_every_panel_shows_data(figure)


@pytest.mark.slow
def test_each_figure_of_a_report_shows_data(planar_report):
    figure = planar_report.plot()
    assert len(figure.axes) >= 6
    assert_every_panel_shows_data(figure)
    pyplot.close(figure)


@pytest.mark.parametrize("units", [(1, 1), (1e-5, 1e4), (1, 3, 10)])
def test_level_sets_lie_at_their_levels_and_in_view(units):
    n, scale = len(units), np.outer(units, units)
    problem = Problem(A=-np.eye(n), D=np.eye(n), sigma=np.eye(n), gamma=2)
    function = ValueFunction(problem, [(np.eye(n) + 0.4) / scale, (np.eye(n) * 1.6 - 0.4) / scale])
    axes = plots.level_sets(function)
    for line, level in zip(axes.lines, (0.1, 0.4, 1), strict=True):
        points = line.get_xydata()
        assert function(np.pad(points, ((0, 0), (0, n - 2)))) == pytest.approx(level)
    filled = np.abs(points).max(axis=0) / [axes.get_xlim()[1], axes.get_ylim()[1]]
    assert ((filled > 0.4) & (filled < 1)).all()


def test_each_region_has_the_colour_of_its_mode():
    problem = Problem(A=-np.eye(2), D=[np.diag([2.0, 1]), np.diag([1.0, 2])], sigma=np.zeros((2, 1)))
    axes = plots.level_sets(ValueFunction(problem, [np.eye(2)]))
    for point, mode in [((1, 0.3), 0), ((-1, 0.9), 0), ((0.3, 1), 1), ((0.9, -1), 1)]:
        found = [patch.get_facecolor() for patch in axes.patches if patch.get_path().contains_point(point)]
        assert found == [colormaps["Pastel1"](mode)]


def test_the_band_and_the_excess_show_the_results_own_values(planar_report):
    enclosure, solution = planar_report.enclosure, planar_report.solution
    axes = Figure().subplots()
    assert plots.band(enclosure, axes, solution=solution) is axes
    degrees, values = curves(axes)["enclosure"].T
    points = np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    assert values == pytest.approx(enclosure.lower(points))
    excess = curves(plots.excess(enclosure, solution=solution))
    assert excess["enclosure"][:, 1] == pytest.approx(enclosure.upper(points) / values - 1)
    assert excess["enclosure"][:, 1].max() <= enclosure.gap
    assert excess["one quadratic"][:, 1].max() == pytest.approx(enclosure.quadratic_gap, rel=0.1)


def test_with_linear_terms_the_band_goes_all_the_way_round():
    enclosure = certify.enclose(Problem(A=-np.eye(2), B=[0, 0], D=np.eye(2), l1=[0.2, 0], c=-0.1, gamma=1), gap=0.5)
    degrees, values = curves(plots.band(enclosure))["enclosure"].T
    assert np.interp([0, 90, 270], degrees, values) == pytest.approx(enclosure.lower([[1, 0], [0, 1], [0, -1]]))
    assert degrees[-1] == 360
    assert plots.level_sets(enclosure.lower).get_legend().get_texts()[0].get_text() == "mode 1"


def test_the_history_runs_from_the_start_to_the_runs_own_bound(planar_report):
    solution, enclosure = planar_report.solution, planar_report.enclosure
    iterates = {0: solution.initial, solution.steps: solution.lower.matrices}
    drawn = curves(plots.error_history(solution, iterates=iterates, enclosure=enclosure))
    assert drawn["theorems' bound"][-1].tolist() == [solution.steps, solution.relative_error_bound]
    assert 0.2 < drawn["measured"][0, 1] < drawn["theorems' bound"][0, 1]
    assert curves(plots.matrix_count(solution))["kept"][-1].tolist() == [solution.steps, solution.count]


@pytest.mark.parametrize("plot", plots.__all__)
def test_a_plot_refuses_the_wrong_kind_of_result(plot, planar_report):
    with pytest.raises(InputError, match="needs"):
        getattr(plots, plot)(planar_report)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_response_is_the_transfer_function_under_the_bracket(dt):
    gain = certify.gain(Problem(A=-0.5, E=2, B=3, C=1, D=0.25, dt=dt, mode_names=["lag"]))
    drawn = curves(plots.frequency_responses(gain))
    frequencies, values = drawn["lag"].T
    s = np.exp(1j * frequencies * dt) if dt else 1j * frequencies
    assert values == pytest.approx(np.abs(3 / (2 * s + 0.5) + 0.25))
    assert 0.99 * gain.lower < values.max() <= gain.upper
    assert drawn["proved bracket"][0, 1] == gain.lower


def test_the_drawn_set_is_invariant_and_holds_the_worst_motion():
    stability = certify.stability("gripenberg")
    drawn = curves(plots.invariant_set(stability))
    edge = drawn["invariant set"]
    level = float(stability.norm(edge[0]))
    assert stability.norm(edge) / level == pytest.approx(1)
    for points in (drawn["worst motion"], *(edge @ stability.problem.A.mT / stability.upper)):
        assert stability.norm(points).max() <= level * (1 + 1e-9)


LAG = Problem(A=-1, B=1, C=1, gamma=2, state_names=[r"$\nope$"])
RESULTS = {
    "Enclosure": [lambda: certify.enclose(LAG), lambda: certify.enclose(LAG, gamma=0.5)],
    "Gain": [lambda: certify.gain("undamped"), lambda: certify.gain(Problem(A=-1, B=0, C=1))],
    "Solution": [lambda: certify.solve(LAG, tau=0.1, steps=3)],
    "Constants": [lambda: certify.check(LAG, weighted=False), lambda: certify.check("two_masses")],
    "Stability": [lambda: certify.stability(Problem(A=1)), lambda: certify.stability(Problem(A=0, dt=1))],
    "Pruning": [lambda: certify.prune([[[2.0]], [[1.0]]], tolerance=0.01)],
    "Verification": [lambda: certify.verify(certify.gain(LAG))],
    "ValueFunction": [lambda: certify.enclose(LAG).upper],
    "SavedResult": [
        lambda: certify.load_result(certify.gain(LAG)),
        lambda: certify.load_result(certify.stability(LAG)),
    ],
    "Evaluation": [lambda: certify.load_result(certify.gain(LAG)).evaluate([[1], [2]])],
    "Report": [lambda: certify.report(certify.gain(LAG), out="r.tex")],
}


@pytest.mark.parametrize(("name", "make"), [(name, make) for name, makers in RESULTS.items() for make in makers])
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_each_result_is_public_and_plots_itself(name, make, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    result = make()
    assert type(result) is getattr(certify, name)
    figure = result.plot()
    assert isinstance(figure, Figure)
    assert_every_panel_shows_data(figure)
    pyplot.close(figure)
