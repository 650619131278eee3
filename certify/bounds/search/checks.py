"""Calls to the checker during a run, with an eye on the time that they take."""

import json
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from certify.errors import CertifyError
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.proof.arithmetic.exact import precision
from certify.proof.arithmetic.prover import Prover
from certify.proof.checker import BITS, check_certificate
from certify.proof.reader.fields import Field, Invalid
from certify.proof.reader.packed_arrays import with_arrays_unpacked
from certify.proof.rules.claims import check_gap, check_points
from certify.runs.array_packing import with_arrays_packed
from certify.runs.certificate import EnclosureCertificate, Gap
from certify.runs.results import collector_paused

# Writing one number of a certificate takes about this many seconds, with its share of the proofs.
SAVING = 1.5e-6
# A matrix with more numbers than this is saved as a packed array.
PACKED_SIZE = 64**2
# That takes this fraction of the time.
PACKED_SAVING = 0.3
# The searches get at least this fraction of a time limit.
LEAST_SHARE = 0.1


class Provable(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def seconds_to_search(problem: Problem, time_limit: float, began: float) -> float:
    """The time limit, less the time since the `time.monotonic` `began`, and what saving the problem will take."""
    sizes = [each.size for mode in problem.modes for each in vars(mode).values() if isinstance(each, np.ndarray)]
    numbers = sum(size * (PACKED_SAVING if size > PACKED_SIZE else 1) for size in sizes)
    return max(time_limit - (time.monotonic() - began) - SAVING * numbers, LEAST_SHARE * time_limit)


def refusal(claim: Provable) -> str | None:
    """Why the checker does not accept a certificate, or ``None`` if it does."""
    with collector_paused():
        verdict = check_certificate(claim.to_dict(), named=False)
    if not verdict.could_check:
        raise CertifyError(f"{verdict.reason}.")
    return verdict.reason


def points_refusal(claim: EnclosureCertificate) -> str | None:
    """The same for only the bounds at the claim's points, once the checker has accepted its matrices."""
    points = Field([{"x": x.tolist(), "lower": low, "upper": high} for x, low, high in claim.points], "points")
    return _rule_refusal(check_points, claim.problem, points, claim.lower.matrices, [Q.matrices for Q in claim.upper])


def gap_refusal(problem: Problem, gap: Gap, upper: Array, lower: Array) -> str | None:
    """The same for only a gap between two stacks of matrices."""
    return _rule_refusal(check_gap, problem, Field(gap.to_dict()), upper, lower)


def _rule_refusal(rule: Callable[..., object], problem: Problem, *arguments: object) -> str | None:
    try:
        with np.errstate(all="ignore"), precision(BITS):
            rule(Prover(exact=False), problem.exact, *arguments)
    except Invalid as error:
        return str(error)
    return None


def packed(claim: Provable) -> NDArray[np.uint8]:
    """A certificate as a checkpoint holds it."""
    with collector_paused():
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
