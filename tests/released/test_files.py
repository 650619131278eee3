"""Files keep opening. They are never written again, and the figures here are the ones that their release gave.

Release 9879bc2 or an earlier one wrote those in ``files/``, 307717f those in ``files/version_2/``, and 71d1969
those in the folder of its name.
"""

import re
import shutil
from pathlib import Path

import pytest

import certify

FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize(
    "path", sorted(str(path.relative_to(FILES)) for path in FILES.rglob("*.*") if path.suffix != ".npz")
)
def test_a_certificate_is_still_valid(command, path):
    outcome = command("verify", FILES / path, "--json", "-q")
    assert (outcome.status, outcome.json["valid"]) == (0, True)


@pytest.mark.parametrize(
    ("name", "x", "lower", "upper", "proved", "payoff"),
    [
        ("enclosure-plane", "1,1", 0.61160051, 0.63770779, True, 0.611611),
        ("enclosure", "1,1,1", 1.16195834, 1.24354155, True, 1.162777),
        ("solution", "1,1", 0.517295, 0.93344945, False, 0.610821),
        ("solution-affine", "1,1", 0.3380383, None, False, 0.336385),
    ],
)
def test_bounds_are_still_evaluated_and_played(command, name, x, lower, upper, proved, payoff):
    values = command("eval", FILES / f"{name}.json", x, "--json").json
    assert (values["lower"], values["proved"]) == ([pytest.approx(lower, abs=1e-7)], proved)
    assert values["upper"] == (upper and [pytest.approx(upper, abs=1e-7)])
    played = command("simulate", FILES / f"{name}.json", "--from", x, "--json").json
    assert played["total"] == pytest.approx(payoff, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "x", "lower", "upper", "payoff"),
    [
        ("enclosure-affine", [1, 1], 0.61080122, 0.6739297, 0.527936),
        ("enclosure-edges", [1], 0.68826228, 0.68826431, 0.688258),
        ("enclosure-states", [1, 1], 1.90223131, 2.23224538, 1.081454),
        ("solution", [1], 0.2445538, 0.28647451, 0.225387),
        ("gain-dwell", [1, 1], None, 10.16640025, -2.448545),
        ("gain-edges", [1, 1], None, 9.88077417, -12.667816),
        ("gain-feedthrough", [1, 1], None, 6.09287247, -3.456031),
    ],
)
def test_bounds_of_version_2_are_still_evaluated_and_played(name, x, lower, upper, payoff):
    saved = certify.load_result(FILES / "version_2" / f"{name}.json")
    values = saved.evaluate([x]).to_dict()
    assert (values["lower"], values["upper"]) == (lower and pytest.approx([lower]), pytest.approx([upper]))
    assert certify.simulate(saved, lower and x, horizon=1).to_dict()["total"] == pytest.approx(payoff, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "lower", "upper", "growth"),
    [
        ("least-dwell", "2.70775", "2.96498", 0.606431),
        ("least-dwell-polynomial", "2.70775", "2.72061", 0.606431),
        ("stability-continuous", "-0.07042", "-0.01021", 0.335399),
        ("stability-discrete", "0.65967", "0.69101", 0.693478),
        ("stability-polynomial", "0.44060", "0.64989", 1.344143),
    ],
)
def test_a_bracket_on_growth_is_still_claimed_and_played(name, lower, upper, growth):
    path = FILES / "version_2" / f"{name}.json"
    assert re.search(rf"at least {lower}\d* and at most {upper}", certify.verify(path).claim)
    played = certify.simulate(certify.load_result(path), horizon=1)
    assert played.to_dict()["growth"] == pytest.approx(growth, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "x", "lower", "upper"),
    [
        ("enclosure.json", [1, 1], 0.61160051, 0.64070415),
        ("enclosure-states.json", [1], 0.28647451, 0.28647456),
        ("solution.json", [1, 1], 0.55081894, 0.62940070),
        ("gain.mat", [1, 1], None, 0.00105775),
    ],
)
def test_saved_bounds_keep_their_values(name, x, lower, upper):
    values = certify.load_result(FILES / "71d1969" / name).evaluate([x]).to_dict()
    assert (values["lower"], values["upper"]) == (lower and pytest.approx([lower]), pytest.approx([upper]))
    assert values["proved"]


@pytest.mark.parametrize("name", ["gain", "proof_gain"])
def test_a_gain_is_still_evaluated_and_played(command, name, monkeypatch):
    monkeypatch.setattr("certify.simulation.simulate.USUAL_STEPS", 3_000)
    assert command("eval", FILES / f"{name}.json", "1", "--json").json["upper"] == [pytest.approx(0.3125)]
    assert 1.21 < command("simulate", FILES / f"{name}.json", "--json").json["energy_ratio"] < 1.25


@pytest.mark.parametrize("name", ["unbounded", "proof_unbounded"])
def test_growth_is_still_played(command, name):
    states = command("simulate", FILES / f"{name}.json", "--json").json["states"]
    assert max(map(abs, states[-1])) > 10 * max(map(abs, states[0])) > 0


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("enclose", "enclose planar --gap 0.02"),
        ("solve", "solve planar --tau 0.05 --steps 12"),
        ("version_2/enclose", "enclose scalar --at 1"),
        ("version_2/gain", "gain boost_converter --gap 0.1"),
        ("71d1969/enclose", "enclose scalar --at 1"),
        ("71d1969/gain", "gain boost_converter --gap 0.1"),
        ("71d1969/solve", "solve planar --tau 0.05 --steps 12"),
    ],
)
def test_a_checkpoint_still_resumes(command, name, arguments):
    shutil.copy(FILES / f"{name}.npz", "old.npz")
    outcome = command(*arguments.split(), "--resume", "old.npz", "--out", "result.json", "--json")
    assert (outcome.status, outcome.json.get("notices", [])) == (0, [])
    assert command("verify", "result.json").status == 0
