"""The constants and the storage function are most of a short run, so these tests spend little on either."""

import pytest
from maxplus.check.instances import remembered

import certify.maxplus.solve.solve as solving
from certify.maxplus.study import measurements


@pytest.fixture(autouse=True)
def constants_found_once(monkeypatch):
    for module in solving, measurements:
        monkeypatch.setattr(module, "constants_of", remembered)


@pytest.fixture
def no_storage_search(monkeypatch):
    monkeypatch.setattr("certify.maxplus.solve.error_bound.SEARCH_SHARE", 0.0)
