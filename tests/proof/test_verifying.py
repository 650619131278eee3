"""`verify` as a user meets it: files, results, the printed claim, and what it imports."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import flint
import numpy as np
import pytest
from proof.handmade import RELEASED, REMOVED, VALID, changed, flow, header, released
from proof.handmade_systems import VALID_SYSTEMS

import certify
from certify import InputError, verify
from certify.proof.arithmetic.exact import precision
from certify.proof.checker import KINDS
from certify.proof.versions import KINDS_OF_VERSION_1
from certify.runs.format import certificate
from certify.runs.results import Status


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.json")), ids=lambda path: path.stem)
def test_files_of_earlier_releases_keep_verifying(path):
    assert verify(path).reason is None
    assert verify(str(path), exact=True).reason is None


def test_every_kind_of_version_1_has_a_released_file():
    kinds = {released(path.stem)["kind"] for path in RELEASED.glob("*.json")}
    assert kinds == set(KINDS_OF_VERSION_1) <= {"pruning", *KINDS}


def test_the_checker_imports_no_solver():
    script = "import sys, certify; assert all(certify.verify(path).valid for path in sys.argv[1:]);print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script, *RELEASED.glob("*.json")], capture_output=True, check=True)
    modules = set(run.stdout.decode().split())
    assert "certify.proof.rules.flows" in modules
    assert not modules & {"numba", "scipy", "cvxpy", "clarabel", "certify.numerics.riccati", "certify.numerics.lmi"}


def test_the_headline_gives_the_claim_and_the_problem_with_bounds_rounded_outwards():
    result = verify(changed(VALID["enclosure"](), "gap", 0.5000001))
    assert result.status == Status.DONE
    assert result.headline.startswith("Valid. Proved for 'two modes' (n = 2, 2 modes, γ = 4.0, SHA-256 ")
    assert "lower(x) ≤ V(x) ≤ upper(x) ≤ (1 + 0.5000001) lower(x) + 0.02 · ½|x|²" in result.claim
    assert result.unchecked == ('The "notes" are not checked, and no claim rests on them.',)
    assert result.tables()[-1].rows == [result.unchecked]
    bracket = changed(changed(VALID["gain"](), "lower.gain", 1.249900099), "upper.gain", 1.250000001)
    assert verify(bracket).claim.endswith("at least 1.2499 and at most 1.2500001")


def test_an_invalid_certificate_is_a_definite_no():
    result = verify(changed(VALID["pruning"](), "kept", REMOVED))
    assert (result.status, result.headline) == (Status.NO, 'Not valid: the certificate: "kept" is missing.')
    assert json.loads(json.dumps(result.to_dict()))["valid"] is False


def test_a_problem_changed_under_the_same_name_has_another_fingerprint():
    original = VALID["forced"]()
    other = verify(changed(original, "problem.modes.0.A.0.0", -0.999))
    assert other.valid
    assert other.about != verify(original).about


def test_a_name_cannot_forge_a_line_of_the_verdict():
    result = verify(changed(VALID["forced"](), "problem.name", "x\n\x1b[2J<b>" + "y" * 1000))
    assert result.headline.isprintable()
    assert len(result.headline) < 250
    assert "<b>" not in result._repr_html_()


def test_a_result_and_its_file_verify_alike(tmp_path):
    result = certify.prune([np.eye(2), np.eye(2) / 2], tolerance=0.01)
    assert verify(result).valid
    assert verify(result.save(tmp_path / "pruned.json")).to_dict() == verify(result).to_dict()


def test_the_header_holds_the_problem_as_given():
    problem = certify.Problem(A=[[-1.0]], C=[[1.0]], sigma=[[2.0]], gamma=1.0)
    witness = changed(VALID["forced"]()["witness"], "modes", [0, 0])
    assert verify(certificate("unbounded", problem, witness=witness)).valid


def test_nan_in_a_file_is_invalid_and_named(tmp_path):
    path = tmp_path / "nan.json"
    path.write_text(json.dumps(changed(VALID["enclosure"](), "gap", np.nan)))
    assert verify(path).reason == "gap: must be finite"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        ('{"format": "certify-cert', "not valid JSON"),
        ("[1, 2]", "not a certificate"),
        ('{"modes": []}', "not a certificate"),
        ('{"format": "other", "version": 1}', "not a certificate"),
        ('{"format": "certify-certificate", "version": true}', "must be a whole number"),
        ('{"format": "certify-certificate", "version": 0}', "must be a whole number"),
        ('{"format": "certify-certificate", "version": 4}', "Upgrade"),
        ('{"gap": 1, "gap": 2}', "appears twice"),
        ("[" * 1000, "nested too deeply"),
    ],
)
def test_what_is_no_certificate_is_bad_input(tmp_path, content, message):
    path = tmp_path / "file.json"
    if content is not None:
        path.write_text(content)
    with pytest.raises(InputError, match=rf"file\.json: .*{message}"):
        verify(path)


def test_a_file_over_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("certify.runs.format.MAX_CERTIFICATE_BYTES", 100)
    with pytest.raises(InputError, match="too large"):
        verify(RELEASED / "pruning.json")


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="needs a path"):
        verify(3)
    with pytest.raises(InputError, match="exact must be"):
        verify(VALID["pruning"](), exact="no")


def test_the_callers_precision_neither_matters_nor_changes():
    with flint.ctx.workprec(4):
        assert verify(VALID["enclosure"](), exact=True).valid
        assert flint.ctx.prec == 4


def test_exact_leaves_nothing_to_floating_point(monkeypatch):
    monkeypatch.delattr("certify.proof.arithmetic.balls.Ball.__init__")
    assert all(verify(build(), exact=True).valid for build in (VALID | VALID_SYSTEMS).values())


def test_threads_do_not_disturb_each_others_precision():
    def holds_its_precision(bits):
        with precision(bits):
            time.sleep(0.002)
            return flint.ctx.prec == bits

    before, data = flint.ctx.prec, VALID["growth"]()
    with ThreadPoolExecutor(4) as pool:
        jobs = [(pool.submit(holds_its_precision, bits), pool.submit(verify, data)) for bits in range(2, 12)]
    assert all(held.result() and checked.result().valid for held, checked in jobs)
    assert flint.ctx.prec == before


def test_a_solution_without_its_prunings_says_that_the_iteration_was_not_checked():
    result = verify(changed(VALID["solution"](), "prunings", None))
    assert (result.valid, result.claim) == (True, "only that the file is well formed")
    assert "No error bound is claimed." in result.unchecked
    assert any("iteration was not checked" in text for text in result.unchecked)


def test_a_solutions_bound_is_rechecked():
    solution = released("solution")
    bound, iteration, *_ = verify(solution).claim.split("; ")
    assert bound.startswith("V_N ≤ V ≤ (1 + 0.804482) V_N")
    assert iteration.startswith("all 3 prunings drop only forms under (1 + 0.01")
    assert any("exact flows" in text for text in verify(solution).unchecked)
    assert verify(changed(solution, "relative_error_bound", lambda bound: 0.99 * bound)).reason.startswith(
        "relative_error_bound: "
    )
    assert verify(changed(solution, "absolute_tolerance", 1e-12)).reason.startswith("absolute_tolerance: must be 0")


def test_false_constants_are_invalid():
    assert "alpha" in verify(changed(released("constants"), "constants.sets.sharp.alpha", 100.0)).reason


def test_linear_terms_are_lifted():
    mode = {"A": [[-1.0]], "D": [[2.0]], "Sigma": [[0.25]], "l1": [0.5], "l2": [-0.75], "c": 0.125}
    lifted = [[-1, -0.75], [0, 0]], [[2, 0.5], [0.5, 0.25]], [[0.25, 0], [0, 0]]
    matrices = [flow(*map(np.array, lifted), np.zeros((2, 2)))]
    settings = {
        "tau": 1.0,
        "steps": 1,
        "prune_L": 0.5,
        "prune_r": 2,
        "tolerance": 0,
        "absolute_tolerance": 0.5,
    }
    fields = {"initial": np.zeros((1, 2, 2)), "constants": None, "relative_error_bound": None}
    prunings = [{"matrices": matrices, "kept": [0], "proofs": []}]
    solution = header(
        "solution", {"modes": [mode]}, lower={"matrices": matrices}, prunings=prunings, **settings, **fields
    )
    assert verify(solution).valid
    for key in "l1.0", "l2.0", "c":
        assert "does not agree" in verify(changed(solution, f"problem.modes.0.{key}", 0.0)).reason
