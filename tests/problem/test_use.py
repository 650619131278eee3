"""``--use``: variables under their owner's names, and refusals that show how to read a file."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from problem.matlab_files import cell, classic, structs

import certify
from certify import InputError, Problem
from certify.problem import load as load_module
from certify.problem.matlab.process import read_here
from certify.reporting.pages import problem_argument

A, B, C = np.diag([-1.0, -2.0]), np.ones((2, 1)), np.ones((1, 2))
PLANT = {"A": A, "B": B, "C": C}
SAMPLED = {"A": np.diag([0.9, 0.8]), "B": 0.1 * B, "C": C, "dt": 0.04}
BOTH = {"a": A, "b": B, "c": C, "d": 0.0, "ad": SAMPLED["A"], "bd": SAMPLED["B"], "h": 0.04}
OWN = {"FOM": {"Af": A, "Bf": B, "Cf": C}}

pytestmark = pytest.mark.filterwarnings("ignore::certify.errors.InputWarning")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(load_module, "read_matlab", read_here)  # without a process for each file

    def read(variables, **use):
        (tmp_path / "problem.mat").write_bytes(classic(variables))
        return certify.load(tmp_path / "problem.mat", use=use)

    return read


@pytest.mark.parametrize(
    ("variables", "readings"),
    [
        (OWN, [PLANT]),
        (PLANT | {"Bw": 2 * B}, [PLANT, PLANT | {"B": 2 * B}]),
        (BOTH, [PLANT, SAMPLED]),
        (PLANT | {"Tsample": 0.1}, [PLANT | {"dt": 0.1}, PLANT]),
        (PLANT | {"fs": 100.0, "delay": 2.0}, [PLANT]),
        (PLANT | {"M": 2 * np.eye(2)}, [PLANT | {"E": 2 * np.eye(2)}, PLANT]),
        ({"F": A, "G": B, "H": C}, [PLANT]),
        ({"Ap": A, "Bp": B, "Cp": C, "Dp": 3.0, "d": 0.2}, [PLANT | {"D": 3}]),
        ({"on": PLANT, "off": PLANT | {"A": 2 * A}}, [PLANT, PLANT | {"A": 2 * A}, PLANT | {"A": [A, 2 * A]}]),
    ],
)
def test_each_use_that_a_refusal_shows_reads_the_file(read, variables, readings):
    with pytest.raises(InputError, match=r"The candidates are: .*\(2×2\)") as refusal:
        read(variables)
    ways = str(refusal.value).split("would read it: ")[1].split("; or ")
    found = [read(variables, **dict(word.split("=") for word in shlex.split(way)[1::2])) for way in ways]
    assert [problem.to_dict() for problem in found] == [Problem(**each).to_dict() for each in readings]


@pytest.mark.parametrize(
    ("variables", "use", "meant"),
    [
        (BOTH, {"A": "ad", "B": "bd", "Ts": "h"}, SAMPLED),
        (PLANT | {"dt": 1e-3}, {"dt": "0"}, PLANT),
        (PLANT | {"c": 0.3}, {"c": "[]", "C": "[1 0]", "gamma": 2}, PLANT | {"C": [1, 0], "gamma": 2}),
        ({"B": 5 * B, "gamma": 3, "s": {"Af": A}}, {"A": "s.Af"}, {"A": A, "gamma": 3}),
        (PLANT | {"s": PLANT | {"A": 2 * A}, "Ts": 0.1}, {"system": "s"}, PLANT | {"A": 2 * A, "dt": 0.1}),
        ({"up": A, "down": 2 * A}, {"A": "up,down"}, {"A": [A, 2 * A]}),
        ({"m": structs({"F": A}, {"F": 2 * A})}, {"A": "m.F"}, {"A": [A, 2 * A]}),
        (PLANT | {"A": cell(2 * A, A)}, {"A": "A{2}"}, PLANT),
    ],
)
def test_use_takes_a_key_from_a_path_or_a_number(read, variables, use, meant):
    assert read(variables, **use).to_dict() == Problem(**meant).to_dict()


@pytest.mark.parametrize(
    ("variables", "use", "message"),
    [
        (BOTH, {"A": "ad"}, "bd may be the B that goes with ad.*it: --use A=ad --use B=bd --use C=c --use dt=h$"),
        (PLANT | {"Bw": 2 * B, "D": 1.0}, {"B": "Bw"}, r"D may be no part.*--use D=D; or --use B=Bw --use 'D=\[\]'"),
        (PLANT | {"InputDelay": 1.0}, {"A": "A"}, "may be a delay"),
        ({"s": PLANT | {"InputDelay": 1.0}}, {"system": "s"}, r"s\.InputDelay may be a delay"),
        (OWN, {"A": "FOM.Aff"}, "the file has no FOM.Aff. Did you mean Af"),
        (PLANT, {"system": "A"}, "A is not a struct or an ss object"),
        (PLANT, {"A": "A{2}"}, "needs an index from 1 to 1"),
        (PLANT, {"gama": 2}, "--use: unknown key 'gama'. Did you mean 'gamma'"),
        (PLANT, {"dt": "1/25"}, "expressions are not evaluated"),
        (PLANT, {"dt": 1, "Ts": 2}, "dt is given twice"),
        (PLANT, {"delay": 1}, "a delay is not supported"),
        (PLANT, {"system": 1}, "system needs the name of a variable"),
    ],
)
def test_a_use_that_may_mix_systems_or_names_nothing_is_refused(read, variables, use, message):
    with pytest.raises(InputError, match=message):
        read(variables, **use)


def test_a_missing_input_is_refused_with_the_use_that_gives_it(read):
    with pytest.raises(InputError, match=re.escape("--use A=A --use B=Bin --use C=Cout")):
        certify.gain(read({"A": A, "Bin": B, "Cout": C}))


@pytest.mark.parametrize("stray", [cell("a", "b", "c"), 7.0, {"first": "u"}, A * 1j])
def test_names_of_signals_are_read_only_if_they_fit(read, stray):
    assert read(PLANT | {"InputName": cell("gust"), "output_names": "load"}).input_names == ("gust",)
    problem = read(PLANT | {"input_names": stray})
    assert (problem.to_dict(), "input_names" in problem.notices[0]) == (Problem(**PLANT).to_dict(), True)


@pytest.mark.parametrize("ending", ["mat", "npz"])
def test_a_saved_problem_keeps_the_names_of_its_signals(read, tmp_path, ending):
    problem = Problem(**PLANT, input_names=["σ"], output_names=["load"], dt=0)
    again = certify.load(problem.save(tmp_path / f"p.{ending}"))
    assert (again.to_dict(), again.notices) == (problem.to_dict(), ())


@pytest.mark.parametrize("ending", ["mat", "npz"])
def test_a_later_key_is_read_only_when_asked_for_or_saved_by_us(read, tmp_path, ending):
    stated = {"A": np.dstack([A, 2 * A]), "dt": 1, "at_most": [[2, 1, 3]]}
    assert read(stated).at_most is None
    assert "not restricted by at_most. To have that read, add --use at_most=at_most" in read(stated).notices[0]
    problem = read(stated, at_most="at_most")
    assert certify.load(problem.save(tmp_path / f"p.{ending}")).at_most == problem.at_most == ((2, 1, 3),)


def test_a_report_is_reproduced_from_the_problem_that_use_gave(read, tmp_path):
    problem = read(PLANT | {"gamma": 2}, dt=0.5).with_gamma(3)
    assert problem.notices == ("The file was read with --use dt=0.5.",)
    assert certify.load(problem_argument(problem, tmp_path / "page.html")).dt == 0.5


def test_a_text_file_takes_numbers_only(tmp_path):
    (path := tmp_path / "p.toml").write_text("A = 0.5\ndt = 1\n")
    assert certify.load(path, use={"dt": 0.1}).dt == 0.1
    with pytest.raises(InputError, match=r"only a \.mat or \.npz file has variables"):
        certify.load(path, use={"A": "Ad"})
    with pytest.raises(InputError, match="use must be a dictionary"):
        certify.load(path, use="dt=1")


def test_every_command_that_takes_a_problem_takes_use(command):
    np.savez("two.npz", **PLANT, Bw=2 * B)
    assert command("gain", "two.npz", "--use", "B=Bw", "--json").json["lower"] == pytest.approx(3, rel=1e-2)
    for verb in ["check"], ["enclose"], ["report"], ["solve"], ["stability"], ["study"], ["sweep", "check"]:
        outcome = command(*verb, "two.npz", "--use", "B=Bx", "--json")
        assert (outcome.status, "the file has no Bx" in outcome.out) == (2, True)
    for faulty in ["B"], ["B=B", "--use", "B=Bw"]:
        assert command("gain", "two.npz", "--use", *faulty).status == 2
    assert not Path("reports/two.html").exists()
