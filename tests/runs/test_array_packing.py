"""The matrices of a large certificate are saved as bytes, and come back to the last bit."""

import base64
import json
import struct

import numpy as np
import pytest
from proof.handmade import VALID, changed

import certify
from certify.runs import array_packing
from certify.runs.format import read_certificate


@pytest.fixture
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(array_packing, "LEAST_ENTRIES", 4)
    monkeypatch.setattr(array_packing, "LEAST_NUMBERS", 4)


def pruning(**packed):
    """diag(2, 4) with 1 off the diagonal covers the identity. The bytes are laid out by hand."""
    text = base64.b64encode(struct.pack("<6d", 2, 1, 4, 1, 0, 1)).decode()
    matrices = {"shape": [2, 2, 2], "symmetric": True, "base64": text} | packed
    proofs = [{"dropped": 1, "indices": [0], "weights": [1.0]}]
    return VALID["pruning"]() | {"version": 3, "matrices": matrices, "kept": [0], "proofs": proofs}


@pytest.mark.usefixtures("small_counts_as_large")
@pytest.mark.parametrize("ending", ["json", "mat"])
def test_a_packed_result_is_the_same_result(tmp_path, ending):
    result = certify.enclose("planar", gap=0.5)
    path = result.save(tmp_path / f"large.{ending}")
    assert b'"symmetric":true,"base64"' in path.read_bytes()
    back = read_certificate(path)
    assert back["version"] == 3
    assert all(back[key] == result.certificate()[key] for key in ("problem", "lower", "upper"))
    assert certify.verify(path).headline == certify.verify(result).headline
    assert certify.load_result(path).lower([1, 2]) == result.lower([1, 2])


@pytest.mark.usefixtures("small_counts_as_large")
def test_the_sign_of_a_zero_survives_since_the_fingerprint_sees_it(tmp_path):
    A = [[1.0, -0.0, 1.0], [0.0, 1.0, 1.0], [1.0, 1.0, 1.0]]
    data = {"format": "certify-certificate", "version": 1, "A": A, "ragged": [[1.0, 2.0], [3.0]]}
    (tmp_path / "a.json").write_text(json.dumps(array_packing.with_arrays_packed(data)))
    assert json.dumps(read_certificate(tmp_path / "a.json")) == json.dumps(data | {"version": 3})


def test_only_large_dense_matrices_are_packed_and_then_take_a_third_of_the_room():
    P = np.random.default_rng(0).normal(size=(26, 100, 100))
    for plain in P[:2], P.reshape(-1, 10, 10), P * np.eye(100):
        data = {"version": 1, "matrices": plain.tolist()}
        assert array_packing.with_arrays_packed(data) is data
    data = {"version": 1, "matrices": (P + P.mT).tolist()}
    assert 3 * len(json.dumps(array_packing.with_arrays_packed(data))) < len(json.dumps(data))


def test_the_checker_reads_packed_arrays_only_in_version_3():
    assert certify.verify(pruning()).valid
    assert not certify.verify(changed(pruning(), "version", 2)).valid


@pytest.mark.parametrize(
    ("packed", "reason"),
    [
        ({"base64": "é!"}, "matrices.base64: is not base64"),
        ({"symmetric": False}, "matrices.base64: must hold 8 doubles"),
        ({"shape": [2, 2, 3]}, "matrices.shape: must be square"),
        ({"shape": [6]}, "matrices.shape: must be that of a matrix"),
        ({"shape": [10**7, 0]}, r"matrices.shape\[1\]: must be from 1"),
        ({"shape": [10**7, 9, 9]}, "matrices: has too many numbers"),
        ({"scale": 2}, "matrices: has the unknown key"),
    ],
)
def test_a_damaged_array_is_named(tmp_path, packed, reason):
    assert certify.verify(pruning(**packed)).reason.startswith(reason.replace("\\", ""))
    (tmp_path / "a.json").write_text(json.dumps(pruning(**packed)))
    with pytest.raises(certify.InputError, match=f"damaged at {reason}"):
        certify.verify(tmp_path / "a.json")


@pytest.mark.parametrize(("last", "reason"), [(np.nan, "must be finite"), (5, "does not prove")])
def test_packed_numbers_are_checked_like_any_others(last, reason):
    text = base64.b64encode(struct.pack("<6d", 2, 1, 4, 1, 0, last)).decode()
    assert reason in certify.verify(pruning(base64=text)).reason
