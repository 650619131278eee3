"""Whatever goes wrong ends in a message, an exit status, and no damage."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import certify
from certify.cli.entry import main
from certify.errors import FiniteEscapeError
from certify.problem import bundled
from certify.runs.results import ProvedResult, Status


class Panic(BaseException):
    """What a solver written in Rust raises."""


class Answer(ProvedResult):
    status, headline = Status.UNDECIDED, "The best so far."

    def to_dict(self):
        return {"gap": 0.5}

    certificate = to_dict

    def tables(self):
        return []


@pytest.fixture
def enclose_does(monkeypatch):
    """Replace the verb, to reach what only a fault or a long run would."""

    def replace(outcome):
        def enclose(*_, **__):
            print("noise from a library")
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome

        monkeypatch.setitem(vars(certify), "enclose", enclose)

    return replace


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["encloze", "planar"], "enclose"),
        (["enclose"], "certify enclose --help"),
        (["enclose", "planr"], "planar"),
        (["enclose", "planar", "--gap", "wide"], "--gap"),
        (["enclose", "planar", "--gap", "nan"], "gap"),
        (["enclose", "planar", "--time-limit", "-1"], "time_limit"),
        (["gain", "planar_affine"], "linear terms"),
        (["solve", "planar", "--pruner", "slow"], "--pruner"),
        (["solve", "planar", "--tau", "0"], "tau"),
        (["check", "planar", "--gamma", "inf"], "gamma"),
        (["verify", "missing.json"], "no such file"),
    ],
)
@pytest.mark.slow
def test_bad_input_has_status_two_in_text_and_in_json(command, arguments, message):
    plain, structured = command(*arguments), command(*arguments, "--json")
    assert plain.status == structured.status == structured.json["status"] == 2
    assert plain.out == ""
    assert message in plain.err
    assert message in structured.json["error"]


def test_a_file_that_cannot_be_read_is_not_valid(command):
    assert command("verify", "missing.json", "--json").json["valid"] is False


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (ZeroDivisionError("oops"), "ZeroDivisionError: oops"),
        (Panic(), "Panic"),
        (MemoryError(), "Out of memory"),
        (KeyboardInterrupt(), "Interrupted"),
        (FiniteEscapeError("It escapes."), "It escapes."),
    ],
)
def test_a_fault_is_undecided_and_shows_no_traceback(command, enclose_does, error, message):
    enclose_does(error)
    outcome = command("enclose", "planar", "--json")
    assert outcome.status == 3
    assert message in outcome.json["error"]
    assert "Traceback" not in outcome.err


def test_a_developer_can_ask_for_the_traceback(enclose_does, monkeypatch):
    enclose_does(ZeroDivisionError())
    monkeypatch.setenv("CERTIFY_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        main(["enclose", "planar"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "mine.toml"], "is an input"),
        (["--out", "alias.json"], "is an input"),
        (["--checkpoint", "folder/../mine.toml"], "is an input"),
        (["--out", "both", "--checkpoint", "./both"], "already named by --out"),
        (["--out", "folder"], "it is a folder"),
        (["--out", "mine.toml/result.json"], "cannot be written"),
        (["--out", "x" * 300], "cannot be written"),
    ],
)
def test_an_unusable_destination_is_noticed_before_the_run(command, enclose_does, options, message):
    enclose_does(AssertionError("the run has started"))
    shutil.copy(bundled.folder() / "planar.toml", "mine.toml")
    Path("alias.json").symlink_to("mine.toml")
    Path("folder").mkdir()
    outcome = command("enclose", "mine.toml", *options)
    assert outcome.status == 2
    assert message in outcome.err
    assert sorted(os.listdir()) == ["alias.json", "folder", "mine.toml"]


def test_a_read_only_file_is_not_replaced(command, monkeypatch):
    Path("kept.json").write_text("kept")
    monkeypatch.setattr(os, "access", lambda _, mode: mode != os.W_OK)  # permissions do not bind root
    assert "read-only" in command("enclose", "planar", "--out", "kept.json").err


def test_a_result_is_shown_even_if_the_disk_fills_up(command, enclose_does, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    enclose_does(Answer())
    monkeypatch.setattr(os, "fsync", no_space)
    asked = command("enclose", "planar", "--out", "result.json", "--json")
    assert (asked.status, asked.json["gap"]) == (2, 0.5)
    assert "No space left" in asked.json["error"]
    unasked = command("enclose", "planar")
    assert unasked.status == 3
    assert "The best so far." in unasked.out
    assert "not saved" in unasked.err


def test_runs_that_are_cut_short_never_overwrite_each_other(command, enclose_does):
    enclose_does(Answer())
    files = [command("enclose", "planar", "--json").json["files"]["result"] for _ in range(2)]
    assert list(map(Path, files)) == [Path(f"reports/planar-enclose-{k}.json") for k in (1, 2)]
    certify.Problem(A=-1, D=1, sigma=1, name="../../a b" * 20).save("odd.json")
    assert Path(command("enclose", "odd.json", "--json").json["files"]["result"]).parent == Path("reports")
