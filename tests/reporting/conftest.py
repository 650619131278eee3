from functools import partial

import pytest

import certify
from certify.reporting import gathering


@pytest.fixture(scope="session")
def planar_report(tmp_path_factory):
    """A whole report, with a short iteration and a time limit that a busy machine cannot reach."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gathering, "solve", partial(certify.solve, accuracy=0.05))
        out = tmp_path_factory.mktemp("planar") / "page.html"
        return certify.report("planar", out=out, gap=1e-2, time_limit=900)


@pytest.fixture
def quick_report(monkeypatch, tmp_path):
    """`report` with a short iteration, in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gathering, "solve", partial(certify.solve, steps=20))
    return partial(certify.report, gap=0.05, time_limit=900)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of a page's words and data, which need its figures named but not drawn."""
    monkeypatch.setattr("certify.reporting.formats.svg", lambda figure: "<svg/>")
