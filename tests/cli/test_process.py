"""The command as a process: what it imports, its pipes, and signals."""

import json
import os
import signal
import subprocess
import sys

import pytest
from released.test_files import FILES

import certify
from certify.cli import main

CERTIFY = [sys.executable, "-m", "certify"]


@pytest.fixture(autouse=True)
def _buffered_as_usual(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "certify", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.split("|")[-1].strip().split(".")[0] for line in lines}


def test_help_loads_no_numerics():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "scipy", "numba", "cvxpy", "matplotlib", "rich"}


def test_verify_loads_no_solver():
    modules = imported_by("verify", FILES / "enclosure-plane.json")
    assert "flint" in modules
    assert not modules & {"scipy", "numba", "cvxpy", "clarabel"}


@pytest.mark.parametrize(
    ("arguments", "status"), [(["init"], 0), (["--help"], 0), (["verify", "missing.json", "--json"], 2)]
)
def test_a_closed_pipe_changes_no_exit_status(arguments, status, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        assert subprocess.run([*CERTIFY, *arguments], stdout=pipe, stderr=pipe, cwd=tmp_path).returncode == status


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output_is_an_error():
    with open("/dev/full", "wb") as full:
        process = subprocess.run([*CERTIFY, "problems"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert process.returncode == 2
    assert process.stderr == "error: Standard output cannot be written (No space left on device).\n"


@pytest.mark.parametrize(
    ("arguments", "sign_of_a_result", "stop"),
    [
        ("enclose six_state --gap 1e-8 --time-limit 300", "] gap", signal.SIGINT),
        ("gain dayawansa_martin --gap 1e-9 --time-limit 300", "gain ", signal.SIGINT),
        ("solve planar --tau 0.01 --steps 1000000", "step", signal.SIGTERM),
    ],
)
@pytest.mark.slow
def test_an_interrupted_run_saves_and_prints_its_best_result(tmp_path, arguments, sign_of_a_result, stop):
    command = [*CERTIFY, *arguments.split(), "--out", tmp_path / "best.json", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr if sign_of_a_result in line)
            process.send_signal(stop)
            out, err = process.communicate(timeout=200)
        finally:
            process.kill()
    assert process.returncode == 3
    assert "error" not in json.loads(out)
    assert "Traceback" not in err
    assert certify.verify(tmp_path / "best.json").valid


# Sends the signal as `module` begins to load, and does what compiled libraries do to an exception there.
SIGNALLED_IMPORT = """
import runpy, signal, sys
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.{stop})
            except KeyboardInterrupt:
                raise ImportError("failed to initialise") from None
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
runpy.run_module("certify", run_name="__main__")
"""


@pytest.mark.parametrize(("module", "stop"), [("typer", "SIGINT"), ("typer", "SIGTERM"), ("numpy", "SIGINT")])
@pytest.mark.slow
def test_ctrl_c_during_an_import_is_a_plain_interruption(module, stop, tmp_path):
    script = SIGNALLED_IMPORT.format(module=module, stop=stop)
    command = [sys.executable, "-c", script, "solve", "planar", "--tau", "0.01", "--steps", "1000000", "--json"]
    process = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=200)
    assert process.returncode == 3
    assert "Traceback" not in process.stderr
    assert "nterrupted" in process.stdout


def test_ctrl_c_before_the_command_has_its_own_guard(monkeypatch, capsys):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("certify.cli.entry.main", interrupted)
    monkeypatch.setenv("MPLBACKEND", "module://missing")
    assert main(["verify", "a.json", "--json"]) == 3
    said = json.loads(capsys.readouterr().out)
    assert said == {"error": "Interrupted before there was a result.", "status": 3, "valid": False}
    assert "MPLBACKEND" not in os.environ
