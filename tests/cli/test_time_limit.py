"""A command's time limit covers the loading and the reading too."""

from types import SimpleNamespace

import pytest

import certify
from certify.cli.running import FREE_SECONDS


@pytest.mark.parametrize(("loading", "left"), [(FREE_SECONDS, 10), (FREE_SECONDS + 3, 7), (100, 5)])
@pytest.mark.parametrize("words", [("gain", "scalar"), ("prune", "four_state_iterates", "--tolerance", 0.1)])
def test_the_verb_gets_what_is_left_but_at_least_half(command, monkeypatch, words, loading, left):
    def verb(*_, time_limit, **__):
        raise certify.InputError(f"{time_limit:.6g} s")

    monkeypatch.setattr("certify.cli.running.time", SimpleNamespace(monotonic=iter([0, loading]).__next__))
    monkeypatch.setattr(certify, words[0], verb)
    assert command(*words, "--time-limit", 10, "--json").json["error"] == f"{left} s"
