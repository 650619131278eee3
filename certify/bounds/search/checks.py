"""Calls to the checker during a run, with an eye on the time that they take."""

import gc
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from certify.errors import CertifyError
from certify.problem.model import Problem
from certify.proof.checker import check_certificate
from certify.proof.reader.fields import Invalid
from certify.proof.reader.packed_arrays import with_arrays_unpacked
from certify.runs.array_packing import with_arrays_packed

# Writing one number of a certificate takes about this many seconds, with its share of the proofs.
SAVING = 1.5e-6


class Provable(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def refusal(claim: Provable) -> str | None:
    """Why the checker does not accept a certificate, or ``None`` if it does."""
    with _collector_paused():
        verdict = check_certificate(claim.to_dict(), named=False)
    if not verdict.could_check:
        raise CertifyError(f"{verdict.reason}.")
    return verdict.reason


def packed(claim: Provable) -> NDArray[np.uint8]:
    """A certificate as a checkpoint holds it."""
    with _collector_paused():
        return np.frombuffer(json.dumps(with_arrays_packed(claim.to_dict()), separators=(",", ":")).encode(), np.uint8)


def unpacked(text: NDArray[np.uint8], problem: Problem, *kinds: str) -> dict[str, Any]:
    """The certificate in a checkpoint. Raises `ValueError` unless it is valid, about `problem` and of these kinds."""
    try:
        data = with_arrays_unpacked(json.loads(text.tobytes()))
    except Invalid as error:
        raise ValueError("its certificate is damaged") from error
    if (
        data["kind"] not in kinds
        or data["problem"] != problem.to_dict(signal_names=False)
        or check_certificate(data, named=False).reason
    ):
        raise ValueError("its certificate does not hold")
    return dict(data)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A certificate is millions of lists and no cycle. Searching them for cycles would double the time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()
