"""A certificate is written in the least version that holds it, and the checker stands alone."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from proof.handmade import RELEASED, VALID, changed

import certify
from certify.proof.checker import check_certificate
from certify.proof.versions import NEW_IN_VERSION_3, has, least_version


def test_a_path_goes_through_lists_and_alternatives():
    data = {"upper": None, "further": [{"a": 1}, {"b": "x"}]}
    assert has("upper|further.b")(data)
    assert has("further.b", "x", "y")(data)
    assert not has("further.b", "y")(data)
    assert not has("upper.b")(data)


def test_a_feature_of_version_3_is_invalid_in_an_older_file(monkeypatch):
    monkeypatch.setitem(NEW_IN_VERSION_3, "a phase", has("witness.phase"))
    data = VALID["forced"]()
    assert least_version(data) == (3, "a phase")
    reasons = [check_certificate(changed(data, "version", version)).reason for version in (1, 2, 3)]
    assert reasons == ["version: must be 3 for a phase"] * 2 + [None]


@pytest.mark.parametrize(("key", "value"), [("format", "other"), ("version", 0), ("version", 4), ("version", True)])
def test_the_checker_reads_the_header_itself(key, value):
    assert check_certificate(changed(VALID["forced"](), key, value)).reason.startswith(f"{key}: ")


def test_the_checker_runs_with_the_rest_of_the_package_deleted(tmp_path):
    shutil.copytree(Path(certify.__file__).parent / "proof", tmp_path / "certify" / "proof")
    (tmp_path / "certify" / "__init__.py").touch()
    script = (
        "import json, sys; from certify.proof import checker; "
        "print(checker.__file__, checker.check_certificate(json.load(open(sys.argv[1]))).reason)"
    )
    run = subprocess.run([sys.executable, "-c", script, RELEASED / "gain.json"], cwd=tmp_path, capture_output=True)
    assert run.stdout.decode().split() == [str(tmp_path / "certify" / "proof" / "checker.py"), "None"]
