"""`at_most`: a requirement that is met, violated or undecided."""

import json
import math

import pytest

import certify
from certify.runs.requirement import decide

STATUS = {"met": 0, "violated": 1, "undecided": 3}
UNSTABLE = certify.Problem(A=1, B=1, C=1)
FEEDTHROUGH = certify.Problem.from_dict({"modes": [{"A": [[-1]], "B": [[0]], "C": [[1]], "D": [[2]]}]})


def assert_verdict(result, verdict):
    assert (result.requirement, result.status) == (verdict, STATUS[verdict])
    assert result.headline.startswith(f"Requirement {verdict}")
    assert result.tables()[0].rows[0][1] == result.to_dict()["requirement"] == verdict
    assert certify.verify(result).figures["requirement"] == verdict


@pytest.mark.parametrize(
    ("problem", "limit", "verdict"),
    [
        ("scalar", 1.2501, "met"),  # The gain is 5/4.
        ("scalar", 1.2499, "violated"),
        ("scalar", 0, "violated"),
        (UNSTABLE, 1e300, "violated"),
        (FEEDTHROUGH, 2, "met"),
        (certify.Problem(A=-1, B=0, C=1), 0, "met"),
    ],
)
def test_a_limit_on_the_gain(problem, limit, verdict):
    assert_verdict(certify.gain(problem, at_most=limit), verdict)


def test_a_limit_that_equals_the_gain_is_never_violated():
    result = certify.gain(certify.Problem(A=-3, B=1, C=1.5), at_most=0.5)
    assert result.lower <= 0.5 <= result.upper
    assert_verdict(result, "met" if result.upper == 0.5 else "undecided")


@pytest.mark.parametrize(
    ("name", "keys", "verdict"),
    [
        ("gripenberg", {"at_most": 0.65968}, "met"),  # The radius is 0.6596789.
        ("gripenberg", {"at_most": 0.65967}, "violated"),
        ("ahmadi_pair", {"at_most": 4}, "met"),  # It is unstable, but that was not asked.
        ("guglielmi_protasov", {"at_most": -0.713}, "met"),
        ("guglielmi_protasov", {"at_most": -0.714}, "violated"),
        ("geromel_colaneri", {"at_most": 3, "least_dwell": True}, "met"),
        ("geromel_colaneri", {"at_most": 2.7, "least_dwell": True}, "violated"),
    ],
)
@pytest.mark.slow
def test_a_limit_on_growth(name, keys, verdict):
    assert_verdict(certify.stability(name, **keys), verdict)


def test_a_mode_that_grows_violates_any_dwell_time():
    assert_verdict(certify.stability(UNSTABLE, least_dwell=True, at_most=1e300), "violated")


def test_the_run_stops_at_the_verdict_and_not_at_the_gap():
    assert certify.gain("two_masses", at_most=1e3, gap=1e-9).gap > 0.1
    assert certify.gain("two_masses", at_most=1).upper is None
    assert certify.stability("gripenberg", at_most=0.65968, gap=0.5).gap < 1e-5


def test_equality_and_whole_steps():
    assert decide(1.0, 0.5, 1.0) == "met"
    assert decide(1.0, 1.0, 2.0) == decide(1.0, 1.0, None) == "undecided"
    assert decide(1.0, math.nextafter(1, 2), 2.0) == "violated"
    assert decide(0.6, 6 * 0.1, 6 * 0.1, step=0.1) == "met"
    assert decide(0.599, 6 * 0.1, 6 * 0.1, step=0.1) == "violated"


@pytest.mark.parametrize("limit", [math.nan, math.inf, "2", True, -1, 10**400])
def test_a_limit_that_makes_no_sense_is_refused(limit):
    for verb, name in (certify.gain, "scalar"), (certify.stability, "gripenberg"):
        with pytest.raises(certify.InputError, match="at_most"):
            verb(name, at_most=limit)


@pytest.mark.parametrize(("limit", "verdict"), [(2.0, "met"), (1.0, "violated"), ("2", None), (None, None)])
def test_a_saved_verdict_is_decided_again_from_the_checked_ends(tmp_path, limit, verdict):
    data = json.loads(certify.gain("scalar", at_most=1.3).save(tmp_path / "gain.json").read_text())
    assert data["notes"]["at_most"] == 1.3
    data["notes"] |= {"at_most": limit, "requirement": "met"}
    assert certify.verify(data).figures.get("requirement") == verdict
    (tmp_path / "gain.json").write_text(json.dumps(data))
    assert certify.load_result(tmp_path / "gain.json").requirement == verdict
    assert certify.load_result(tmp_path / "gain.json", verify=False).requirement == (verdict and "undecided")


def test_the_commands_exit_with_the_verdict(command):
    met = command("gain", "scalar", "--at-most", "1.3", "--json", "--out", "gain.mat")
    assert (met.status, met.json["requirement"], met.json["at_most"]) == (0, "met", 1.3)
    assert command("verify", "gain.mat", "--problem", "scalar", "--json").json["requirement"] == "met"
    assert command("gain", "scalar", "--at-most", "0").status == 1
    assert command("stability", "guglielmi_protasov", "--at-most", "-0.8").status == 1
    assert command("stability", "gripenberg", "--at-most", "-0.8").status == 2


@pytest.mark.slow
def test_a_report_opens_with_the_verdict(tmp_path):
    page = certify.report(certify.Problem(A=-2, B=3, C=1), at_most=1.4, out=tmp_path / "lag.md")
    assert (page.requirement, page.status) == ("violated", 1)
    assert page.headline.startswith("Requirement violated: the gain is between 1.49")
    assert "--at-most 1.4" in page.path.read_text()
    again, relaxed = (
        certify.report(page.certificates["gain"], at_most=limit, out=tmp_path / "again.md") for limit in (None, 1.6)
    )
    assert (again.requirement, relaxed.requirement, relaxed.status) == ("violated", "met", 0)
    unstable = certify.report(certify.Problem(A=1), at_most=2, out=tmp_path / "growth.md")
    assert (unstable.requirement, unstable.status, unstable.gain) == ("met", 0, None)


@pytest.mark.slow
def test_a_sweep_gives_each_verdict(tmp_path):
    problems = [certify.Problem(A=-2, B=b, C=1) for b in (1, 3)]
    table = certify.sweep("gain", problems, at_most=1, out=tmp_path, workers=1)
    assert ([row["verdict"] for row in table.rows], table.status) == (["met", "violated"], 1)
