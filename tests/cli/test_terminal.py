"""What reaches the screen or a log: users' text, tables and progress."""

import ctypes
import io
import re
import sys
import time
from dataclasses import dataclass
from itertools import pairwise

import pytest

from certify.cli import log
from certify.cli.output import show
from certify.cli.progress import watching
from certify.numerics.compiled import COMPILING
from certify.runs.results import Progress, Result, Status, Table


@dataclass(repr=False)
class Page(Result):
    table: Table
    headline: str = "Done."
    status = Status.DONE

    def to_dict(self):
        return {"headline": self.headline}

    def tables(self):
        return [self.table]


class Screen(io.TextIOWrapper):
    def __init__(self, encoding="utf-8", terminal=False):
        super().__init__(io.BytesIO(), encoding, write_through=True)
        self.isatty = lambda: terminal

    @property
    def text(self):
        return self.buffer.getvalue().decode(self.encoding)


@pytest.fixture
def screen(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def attach(stream, **options):
        monkeypatch.setattr(sys, stream, Screen(**options))
        return getattr(sys, stream)

    return attach


def test_users_text_is_neither_markup_nor_a_control_sequence(screen):
    out, text = screen("stdout"), "[/bold] :smile: \x1b[2J\r\u202e\udcff"
    show(Page(Table(text, [text], [[text]], text), text), False, {"result": text})
    assert out.text.count(r"[/bold] :smile: \x1b[2J\r\u202e\udcff") == 6


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_mathematics_is_spelt_out_where_it_cannot_be_encoded(screen, encoding):
    out = screen("stdout", encoding=encoding)
    page = Page(Table("Σ and λ", ["γ", "名"], [[1.0, 2.0]]), "τ ≤ ε")
    show(page, False)
    show(page, True)
    for spelling in "tau <= epsilon", "Sigma and lambda", "gamma", r"\u540d", r'"\u03c4 \u2264 \u03b5"':
        assert spelling in out.text


def test_no_number_is_split_on_a_narrow_terminal(screen, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    out = screen("stdout", terminal=True)
    show(Page(Table("Wide", list("abcdefg"), [[-1.23456e-10] * 6 + ["some words " * 9]])), False)
    assert out.text.count("-1.23456e-10") == 6
    assert out.text.count("words") == 9


@pytest.mark.parametrize("has_news", [False, True])
def test_a_log_gets_a_line_every_ten_seconds_and_no_flood(has_news):
    lines = [0.0]
    for tick in range(3_000):
        if log.is_due(tick * log.TICK, lines[-1], has_news):
            lines.append(tick * log.TICK)
    waits = [later - earlier for earlier, later in pairwise(lines)]
    assert 1.99 < min(waits) <= max(waits) < 9
    assert len(lines) < 90


@pytest.mark.slow
def test_a_log_goes_on_while_a_library_holds_the_interpreter(capfd):
    with watching(quiet=False) as progress:
        progress(Progress("Checking"))
        deadline, lines = time.monotonic() + 60, ""
        while not lines and time.monotonic() < deadline:
            ctypes.PyDLL(None).usleep(500_000)  # Unlike time.sleep, this keeps the GIL.
            lines = capfd.readouterr().err
    assert re.match(r"\[ +\d+ s\] Checking\n", lines)


@pytest.mark.parametrize("terminal", [False, True])
def test_compilation_is_announced_once_and_on_standard_error(screen, terminal):
    out, err = screen("stdout"), screen("stderr", terminal=terminal)
    with watching(quiet=False) as progress:
        for message in COMPILING, COMPILING, "[/gap] 0.01":
            progress(Progress(message, 0.5, lasting=message == COMPILING))
    assert out.text == ""
    assert err.text.count("Compiling") == 1
    assert ("[/gap] 0.01" in err.text) == terminal


def test_quiet_means_no_progress():
    with watching(quiet=True) as progress:
        assert progress is None
