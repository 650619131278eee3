"""The constants and the storage function are most of a short run, so these tests spend little on either."""

import json

import pytest

import certify.solution.solve as solving
from certify.settings import AFTERWARDS
from certify.theory.check import constants_of

FOUND = {}


@pytest.fixture(autouse=True)
def constants_found_once(monkeypatch):
    def remembered(problem, deadline):
        key = json.dumps(problem.to_dict())
        if key not in FOUND:
            FOUND[key] = constants_of(problem)
        return FOUND[key]

    monkeypatch.setattr(solving, "constants_of", remembered)


@pytest.fixture
def no_storage_search(monkeypatch):
    monkeypatch.setattr(AFTERWARDS, "search_share", 0.0)
