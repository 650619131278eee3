"""A part of a certificate is written as the format says, and read back from what was written."""

import dataclasses

import numpy as np
import pytest
from proof.handmade import VALID
from proof.handmade_systems import NO_TERMS, VALID_SYSTEMS, cover

from certify import InputError
from certify.runs.certificate import ForcedWitness, Payoffs, Signal, StorageFunction, Witness

FILES = {name: build() for name, build in (VALID | VALID_SYSTEMS).items()}
WITNESSES = {name: data.get("witness") or data.get("lower", {}).get("witness") for name, data in FILES.items()}
CURVE = {"matrices": [[[0.0]], [[0.5]], [[1.0]]], "spans": [0.5]}
PARTS = [
    *((Witness, witness) for witness in WITNESSES.values() if witness),
    *((Payoffs, FILES[name]["lower"]) for name in ("enclosure", "graph")),
    *((StorageFunction, FILES[name]["upper"]) for name in ("enclosure", "sectors", "graph", "gain")),
    (StorageFunction, CURVE),
]


@pytest.mark.parametrize(("kind", "data"), PARTS)
def test_a_part_is_written_as_it_was_read(kind, data):
    assert kind.from_dict(data).to_dict() == data


@pytest.mark.parametrize("other", [cover(0), NO_TERMS])
def test_sectors_beside_other_proofs_are_refused_in_words(other):
    sectors = {"indices": [0, 0], "directions": [[1, 0], [0, 1]]}
    with pytest.raises(InputError, match="sectors beside proofs by weights or multipliers"):
        StorageFunction.from_dict({"matrices": [np.eye(2).tolist()], "proofs": [[sectors, other]]})


def test_the_fields_type_decides_its_form_and_not_the_values():
    witness = ForcedWitness(Signal(np.array([1])), 0.0, [np.array([2.0])])
    assert witness.to_dict()["disturbances"] == [{"real": [2.0], "imag": [0.0]}]
    assert Payoffs.from_dict({"matrices": [[[1]]], "parents": [-1], "steps": [0]}).matrices.dtype == float


def test_a_record_cannot_change():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Witness.from_dict(WITNESSES["forced"]).phase = 1.0
