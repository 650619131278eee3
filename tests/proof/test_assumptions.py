"""The checker proves nothing in a process whose floating point is not IEEE's default."""

import ctypes
import platform
from contextlib import contextmanager

import numpy as np
import pytest
from proof.handmade import VALID

import certify
from certify.bounds.search.checks import refusal
from certify.proof import checker
from certify.proof.arithmetic import assumptions
from certify.runs.certificate import GainCertificate
from certify.runs.results import Status

# The bits of the x86 register MXCSR, with the words for each.
SETTINGS = {0x8000: "flushed", 0x0040: "read as zero", 0x2000: "nearest", 0x4000: "nearest", 0x6000: "nearest"}
on_x86 = pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="sets the register through glibc"
)


@contextmanager
def register_with(bits):
    libm, saved = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    libm.fegetenv(saved)
    libm.fesetenv((ctypes.c_uint32 * 8)(*saved[:7], saved[7] | bits))
    try:
        yield
    finally:
        libm.fesetenv(saved)


@on_x86
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("bits", SETTINGS)
def test_a_changed_setting_leaves_a_certificate_undecided(bits, exact):
    data = VALID["gain"]()
    with register_with(bits):
        found = certify.verify(data, exact=exact)
    assert (found.valid, found.status, found.claim, found.figures) == (False, Status.UNDECIDED, None, {})
    assert found.headline.startswith("Not checked: ")
    assert SETTINGS[bits] in found.reason
    assert certify.verify(data, exact=exact).valid


@on_x86
@pytest.mark.parametrize("bits", [0, 0x8040])
def test_a_subnormal_number_cannot_hide_a_false_pruning(bits):
    proofs = [{"dropped": 1, "indices": [0], "weights": [1.0]}]
    data = VALID["pruning"]() | {"matrices": [[[0.0]], [[1e-310]]], "kept": [0], "proofs": proofs}
    with register_with(bits):
        assert not certify.verify(data | {"absolute_tolerance": 0}, exact=True).valid


@on_x86
@pytest.mark.parametrize("verb", ["gain", "enclose", "stability", "check", "solve", "prune"])
def test_no_verb_answers_without_subnormal_numbers(verb):
    run, problem = getattr(certify, verb), certify.load("scalar")
    with register_with(0x8040), pytest.raises(certify.CertifyError, match="subnormal"):
        run([[[1.0]]], tolerance=0.1) if verb == "prune" else run(problem)


@on_x86
def test_a_change_during_a_run_is_an_error_and_no_mere_refusal():
    claim = GainCertificate(certify.load("scalar"))
    with register_with(0x8040), pytest.raises(certify.CertifyError, match="subnormal"):
        refusal(claim)


@on_x86
@pytest.mark.parametrize("bits", SETTINGS)
def test_a_setting_of_the_blas_alone_is_noticed(monkeypatch, bits):
    class Threaded(np.ndarray):
        def __matmul__(self, other):
            with register_with(bits):
                return np.asarray(self) @ np.asarray(other)

    zeros = np.zeros
    monkeypatch.setattr(assumptions.np, "zeros", lambda shape: zeros(shape).view(Threaded))
    assert "BLAS" in assumptions.broken_assumption()


def test_a_change_during_the_check_is_noticed(monkeypatch):
    answers = iter([None, "it changed"])
    monkeypatch.setattr(checker, "broken_assumption", lambda size=0: next(answers))
    assert certify.verify(VALID["gain"]()).reason.endswith("since it changed")
