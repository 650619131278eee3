"""What every test shares."""

import contextlib
import gc
import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import settings

from certify.cli.entry import main

os.environ["MPLBACKEND"] = "agg"

# The same examples on every run, and no failure because a machine is slow.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_collection_finish():
    """The libraries and the collected tests live to the end, so the garbage collector need not walk them again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _outside_the_checkout(tmp_path_factory):
    """A test that writes to a relative path leaves nothing in the checkout."""
    with contextlib.chdir(tmp_path_factory.mktemp("working")):
        yield


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        """Standard output, which must be exactly one strict JSON object."""
        data = json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
        assert isinstance(data, dict)
        return data


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Run ``certify`` with the given arguments, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CERTIFY_DEBUG", raising=False)

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return run
