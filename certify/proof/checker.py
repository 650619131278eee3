"""The checker's entry: a certificate's data in, a verdict out. ``docs/certificates.md`` proves each rule."""

from dataclasses import dataclass

import numpy as np

from certify.proof.arithmetic.assumptions import broken_assumption
from certify.proof.arithmetic.exact import precision
from certify.proof.arithmetic.prover import Prover
from certify.proof.arithmetic.signs import using_doubles
from certify.proof.reader.fields import Field, Invalid
from certify.proof.reader.instance import read_instance
from certify.proof.reader.packed_arrays import with_arrays_unpacked
from certify.proof.rules.claims import enclosure, gain, pruning, title, unbounded
from certify.proof.rules.growth_rates import least_dwell, stability
from certify.proof.rules.runs import solution
from certify.proof.rules.theorem_constants import constants
from certify.proof.versions import FORMAT, VERSION, Data, least_version

BITS = 256  # Precision of the balls that decide what doubles leave open.
# The kinds of claim about a problem. Each is checked by the function of that name.
KINDS = {rule.__name__: rule for rule in (enclosure, unbounded, gain, constants, solution, stability, least_dwell)}
# The kinds whose claim is about the matrices A alone.
WITHOUT_PAYOFF = ("stability", "least_dwell")
# The kinds whose rules cover a problem with a parameter.
WITH_A_PARAMETER = ("gain", "stability")


@dataclass(frozen=True)
class Verdict:
    """The `claim` that is proved `about` a problem, or else the `reason` why the certificate is not valid."""

    kind: str | None
    about: str | None
    inequalities: int
    in_exact_arithmetic: int
    reason: str | None = None
    claim: str | None = None
    proviso: str | None = None
    unchecked: tuple[str, ...] = ()
    could_check: bool = True  # False if this process's arithmetic is not what the proofs assume.


def check_certificate(data: Data, *, exact: bool = False, named: bool = True) -> Verdict:
    """Check the JSON data of a certificate. With `exact`, python-flint decides every inequality.

    Unless `named`, the verdict lacks the problem's fingerprint, which for a large problem takes a second.
    """
    if fault := broken_assumption():
        return _not_checked(fault)
    prover, size = Prover(exact=exact), 0
    kind = about = None
    try:
        root = Field(with_arrays_unpacked(data))
        root["format"].require(root["format"].text() == FORMAT, f'must be "{FORMAT}"')
        version, kinds, notes = root["version"].whole(1, VERSION + 1), ("pruning", *KINDS), root.get("notes", {})
        root["kind"].require(root["kind"].text() in kinds, f"must be one of {', '.join(kinds)}")
        kind = root["kind"].text()
        notes.require(isinstance(notes.value, dict), "must be an object")
        # Overflow is no error here: it leaves a ball that proves nothing.
        with np.errstate(all="ignore"), precision(BITS), using_doubles(not exact):
            if kind == "pruning":
                claim, size = pruning(prover, root), len(root["matrices"].value[0])
            else:
                instance = read_instance(root["problem"], linear_terms=kind != "gain")
                is_covered = not instance.has_linear_terms or instance.switching.is_arbitrary or kind in WITHOUT_PAYOFF
                root["problem"].require(is_covered, "linear terms need arbitrary switching")
                is_covered = kind in WITH_A_PARAMETER or not instance.switching.parameter
                root["kind"].require(is_covered, 'does not cover a problem with a "parameter"')
                about = title(root["problem"]) if named else None
                claim, size = KINDS[kind](prover, instance, root), 2 * instance.n
        needed, feature = least_version(root.value)
        root["version"].require(version >= needed, f"must be {needed} for {feature}")
    except Invalid as error:
        return Verdict(kind, about, prover.inequalities, prover.in_flint, reason=str(error))
    if fault := broken_assumption(size):  # Larger products use more threads, and the settings may have changed.
        return _not_checked(fault)
    unchecked = claim.unchecked + ('The "notes" are not checked, and no claim rests on them.',) * root.has("notes")
    return Verdict(kind, about, prover.inequalities, prover.in_flint, None, claim.proved, claim.proviso, unchecked)


def _not_checked(fault: str) -> Verdict:
    return Verdict(None, None, 0, 0, f"nothing can be proved in this process, since {fault}", could_check=False)
