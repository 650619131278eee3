"""The matrices of `prune`, from every kind of file, with the axis of that format."""

import json

import numpy as np
import pytest
from problem.matlab_files import cell, classic, structs, version_73
from scipy.io import loadmat

import certify
from certify.errors import InputWarning
from certify.problem.matlab.process import read_here
from certify.problem.quadratic_files import quadratic_variables
from certify.quadratics.sources import quadratics_of

# Three matrices of size three, so that no shape tells which axis is which.
ROOTS, p, c = (np.random.default_rng(0).integers(-3, 4, shape).astype(float) for shape in ((3, 3, 3), (3, 3), 3))
P = ROOTS @ ROOTS.mT
PAGES = np.moveaxis(P, 0, -1)


def assert_same_functions(found):
    x = np.array([0.3, -1.1, 2.0])
    z = np.append(x, 1)
    assert found.linear_terms
    assert np.allclose(found.matrices @ z @ z / 2, P @ x @ x / 2 + p @ x + c, rtol=1e-14)


@pytest.mark.parametrize("saved", [classic, version_73])
@pytest.mark.slow
def test_a_matlab_file_has_its_matrices_on_the_last_axis(tmp_path, saved):
    (tmp_path / "s.mat").write_bytes(saved({"P": PAGES, "p": p.T, "c": c[None]}))
    assert_same_functions(quadratics_of("", tmp_path / "s.mat"))


@pytest.mark.parametrize(
    "variables",
    [
        {"stack": PAGES, "p": p.T[:, None], "c": c[:, None]},
        {"P": cell(*P), "p": cell(*p[:, :, None]), "c": cell(*c[:, None, None])},
        {"V": {"P": PAGES, "p": p.T, "c": c[None]}},
        {"V": structs(*({"P": P[k], "p": p[k, :, None], "c": c[k]} for k in range(3)))},
    ],
)
def test_cells_and_structs_are_read(variables):
    found, notices = read_here(classic(variables), quadratic_variables, True)
    assert ([found[key].tolist() for key in "Ppc"], notices) == ([P.tolist(), p.tolist(), c.tolist()], [])


def test_numpy_and_json_have_them_on_the_first_axis(tmp_path):
    np.savez(tmp_path / "s.npz", P=P, p=p, c=c)
    (tmp_path / "s.json").write_text(json.dumps({"P": P.tolist(), "p": p.tolist(), "c": c.tolist()}))
    (tmp_path / "t.json").write_text(json.dumps([{"P": P[k].tolist(), "p": list(p[k]), "c": c[k]} for k in range(3)]))
    for source in (*tmp_path.iterdir(), {"P": P, "p": p, "c": c}):
        assert_same_functions(quadratics_of("", source))


def test_the_only_stack_needs_no_name(tmp_path):
    np.savez(tmp_path / "s.npz", P)
    np.save(tmp_path / "s.npy", P)
    (tmp_path / "s.json").write_text(json.dumps(P.tolist()))
    for path in tmp_path.iterdir():
        assert np.array_equal(quadratics_of("", path).matrices, P)
    np.savez(tmp_path / "s.npz", P, p)
    with pytest.raises(certify.InputError, match="P=P, p=p"):
        quadratics_of("", tmp_path / "s.npz")


def test_what_is_passed_over_or_mended_is_said(tmp_path):
    np.savez(tmp_path / "s.npz", Q=P + 1e-13 * np.tri(3), q=p)
    with pytest.warns(InputWarning):
        notices = certify.prune(tmp_path / "s.npz", tolerance=0).notices
    assert notices[0] == "Read Q. Passed over: q."
    assert "(P + P')/2" in notices[1]


def test_tangents_of_a_parabola_are_pruned_to_the_absolute_tolerance():
    t, x = np.linspace(-1, 1, 201), np.linspace(-30, 30, 6001)[:, None]
    result = certify.prune({"P": np.zeros((201, 1, 1)), "p": 2 * t, "c": -t * t}, tolerance=0, absolute_tolerance=0.02)
    values = 2 * t * x - t * t
    assert (values.max(axis=1) <= values[:, result.kept].max(axis=1) + 0.01 * (1 + x[:, 0] ** 2)).all()
    assert result.count <= 12
    assert "(1 + |x|²)/2" in result.headline
    assert certify.verify(result).valid
    assert quadratics_of("", result).linear_terms


def test_a_saved_result_stands_for_its_matrices(tmp_path):
    solution = certify.solve("planar", tau=0.1, steps=10)
    with pytest.warns(InputWarning, match="lower"):
        pruning = certify.prune(solution.save(tmp_path / "s.mat"), tolerance=1)
    assert np.array_equal(pruning.matrices, solution.lower.matrices)
    assert certify.prune(solution.lower, tolerance=1).count == pruning.count < solution.count
    with pytest.warns(InputWarning, match="kept"):
        again = quadratics_of("", pruning.save(tmp_path / "p.json"))
    assert np.array_equal(again.matrices, pruning.matrices[pruning.kept])


def test_the_command_prunes_the_bundled_stack(command):
    outcome = command("prune", "four_state_iterates", "--tolerance", 0.01, "--out", "kept.mat", "--json")
    expected = certify.prune("four_state_iterates", tolerance=0.01).to_dict()
    assert (outcome.status, outcome.json) == (0, expected | {"files": {"result": "kept.mat"}})
    assert (loadmat("kept.mat")["kept"].ravel() - 1).tolist() == expected["kept"]
    assert command("verify", "kept.mat").status == 0
    assert "is an input" in command("prune", "kept.mat", "--tolerance", 0.1, "--out", "kept.mat").err


def test_a_pruning_that_is_cut_short_does_not_replace_a_better_one(command):
    arguments = "prune", "four_state_iterates", "--tolerance", 0.01, "--out", "kept.json", "--json"
    command(*arguments)
    outcome = command(*arguments, "--time-limit", 1e-300)
    assert (outcome.status, outcome.json["files"]) == (3, {"result": "kept-partial-1.json"})
    assert certify.verify("kept-partial-1.json").valid


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"A": P, "B": P}, "A, B are each a stack"),
        ({"tau": 0.1, "n": 3}, "no stack of matrices here. Its variables are tau, n"),
        ({"P": np.ones((2, 2, 5))}, "P is 2×2×5. In this format .* N×n×n"),
        ({"P": P[:2], "p": p[:2].T}, "p must be 2×3"),
        ({"P": P, "c": 1}, "one number for each of the 3"),
        ({"P": [np.eye(2), np.tri(2)]}, "matrix 2 of P, counted from 1, is not symmetric"),
        ({"P": [np.eye(2), np.eye(3)]}, "unequal"),
        ({"P": [[[np.nan]]]}, "NaN"),
        ({"P": []}, "P is a list of 0"),
        ([{"P": [[1]]}, {"P": [[1]], "c": 1}], "differ in their fields"),
        ({"f": {"P": P}, "g": {"P": P}}, "each have a field P"),
        ({"f": {"P": P}, "c": c}, "c stands outside f"),
        ({"format": "certify-certificate", "version": 1, "kind": "gain"}, "no maximum of quadratics"),
        ({"format": "certify-certificate", "version": 1, "kind": "solution"}, "damaged"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    (tmp_path / "bad.json").write_text(json.dumps(content, default=np.ndarray.tolist))
    with pytest.raises(certify.InputError, match=rf"bad\.json: .*{message}"):
        certify.prune(tmp_path / "bad.json", tolerance=0.1)


@pytest.mark.parametrize(
    ("name", "message"),
    [("planar", "is a problem"), ("four_state_iterate", "Did you mean"), ("a.csv", "not read"), ("a.npz", "numpy")],
)
def test_what_is_no_stack_is_refused(command, tmp_path, name, message):
    for file in "a.csv", "a.npz":
        (tmp_path / file).write_text("1,0\n0,1\n")
    outcome = command("prune", name, "--tolerance", 0.1)
    assert (outcome.status, message in outcome.err) == (2, True)
