"""`verify`: recheck a certificate without trusting whatever made it."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import shown
from certify.proof.checker import check_certificate
from certify.proof.reader.packed_arrays import with_arrays_unpacked
from certify.runs.format import read_certificate, require_certificate
from certify.runs.proved_figures import proved_figures
from certify.runs.results import ProvedResult, Result, Status, Table
from certify.runs.same_model import difference
from certify.runs.workspace import COPIES


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Result):
    """What the checker found: a claim that is proved, or the first place at which its proof fails.

    Attributes
    ----------
    valid : bool
        Whether every rule of the certificate's kind was proved.
    kind : str or None
        The kind of certificate, such as ``"gain"``.
    about : str or None
        The problem's name, size and fingerprint. The claim is about the problem inside the certificate.
    claim : str or None
        What is proved, with each shortened number rounded to its safe side.
    proviso : str or None
        For some results of `solve`, how far the stored matrices fall short of a proved bound.
    reason : str or None
        If not valid, the first field that is malformed, false or undecidable.
    unchecked : tuple of str
        What the certificate holds, or lacks, beside its claim.
    inequalities : int
        How many inequalities were checked in batches.
    in_exact_arithmetic : int
        How many of those went to python-flint's rationals or balls.
    figures : dict
        What is proved, as numbers, under the keys that the verb's own ``to_dict()`` has for them: for a gain,
        ``lower``, ``upper``, ``gap`` and ``verdict``. With a saved ``at_most`` it has that, and the
        ``requirement`` as these ends decide it. It is empty unless `valid`. ``to_dict()`` includes them.

    Examples
    --------
    >>> import certify
    >>> found = certify.verify({"format": "certify-certificate", "version": 1, "kind": "pruning"})
    >>> found.valid, found.reason
    (False, 'the certificate: "matrices" is missing')
    """

    valid: bool
    kind: str | None
    about: str | None
    claim: str | None
    proviso: str | None
    reason: str | None
    unchecked: tuple[str, ...]
    inequalities: int
    in_exact_arithmetic: int
    figures: dict[str, Any] = field(default_factory=dict)
    _could_check: bool = True

    @property
    def status(self) -> Status:
        return Status.DONE if self.valid else Status.NO if self._could_check else Status.UNDECIDED

    @property
    def headline(self) -> str:
        if not self.valid:
            return f"Not {'valid' if self._could_check else 'checked'}: {self.reason}."
        verdict = f"Valid, but {self.proviso}" if self.proviso else "Valid"
        text = f"{verdict}. Proved{' for ' + self.about if self.about else ''}: {self.claim}."
        if requirement := self.figures.get("requirement"):
            text += f" The file's requirement, at most {self.figures['at_most']:.15g}, is {requirement}."
        return text

    def to_dict(self) -> dict[str, Any]:
        return self._attributes(
            "valid kind about claim proviso reason unchecked inequalities in_exact_arithmetic", **self.figures
        )

    def tables(self) -> list[Table]:
        rows: list[tuple[str, str | int | None]] = [("kind", self.kind), ("problem", self.about)]
        if self.inequalities:
            rows += [
                ("inequalities", self.inequalities),
                ("of these, in exact arithmetic", self.in_exact_arithmetic),
            ]
        tables = [Table("Certificate", ("item", "value"), rows)]
        if self.unchecked:
            tables.append(Table("Not checked", ("what",), [(text,) for text in self.unchecked]))
        return tables


def verify(
    source: str | PathLike[str] | dict[str, Any] | ProvedResult, *, exact: bool = False, problem: Any = None
) -> Verification:
    """Recheck a certificate, with no solver and no trust in whatever made it.

    Every number is read as the exact value of its double, and each inequality of the proof, such as

        A'Q + QA + QΣQ + D + Σ_j μ_j (Q − Q_j) ≤ 0

    is decided with all rounding bounded. What cannot be decided is not valid. ``docs/certificates.md`` states and
    proves the rules. Calls from several threads are safe, and take turns.

    Parameters
    ----------
    source : path, dict or result
        A certificate file, its JSON data, or a result that has a certificate.
    exact : bool, optional
        Leave every inequality to python-flint, and none to ball arithmetic on doubles. That is much slower, and
        leaves less to trust.
    problem : Problem, path or models, optional
        The certificate is not valid unless it is about this model: every matrix and the switching must be exactly
        the same. Names may differ, and so may γ if the model has none or the claim does not depend on it.

    Returns
    -------
    Verification
        The claim that is proved, or the reason why the certificate is not valid.

    Raises
    ------
    InputError
        Only if `source` is no certificate of a known version, or `problem` cannot be read.

    Examples
    --------
    For ``x' = −x + w`` and ``z = x``, the storage function ``½ x²`` proves a gain of at most 1, and no less.

    >>> import certify
    >>> problem = {"modes": [{"A": [[-1]], "sigma": [[1]], "C": [[1]]}]}
    >>> upper = {"gain": 1, "matrices": [[[1]]], "proofs": [[{"indices": [], "multipliers": []}]]}
    >>> data = {"format": "certify-certificate", "version": 1, "kind": "gain", "problem": problem}
    >>> data |= {"lower": {"gain": 0, "witness": None}, "upper": upper}
    >>> certify.verify(data).claim
    'the L2 gain from x = 0 under arbitrary switching is at least 0 and at most 1'
    >>> upper["gain"] = 0.999
    >>> certify.verify(data).valid
    False
    """
    if not isinstance(exact, bool | np.bool_):
        raise InputError(f"exact must be True or False, not {shown(exact)}.")
    data, model = _read(source), None
    if problem is not None:
        from certify.problem.load import as_problem  # The readers of problems take a second to import.

        model = as_problem(problem, needs_payoff=False)
    verdict = check_certificate(data, exact=bool(exact))
    kind, about, reason = verdict.kind, verdict.about, verdict.reason
    counts = verdict.inequalities, verdict.in_exact_arithmetic
    if reason is None:
        data = with_arrays_unpacked(data)
        if model is not None and (differs := difference(data, model)):
            reason = f"the certificate is not about {model.label}: {differs}"
    if reason is not None:
        return Verification(False, kind, about, None, None, reason, (), *counts, _could_check=verdict.could_check)
    has_copies = isinstance(source, str | PathLike) and str(source).lower().endswith(".mat")
    unchecked = verdict.unchecked + (COPIES,) * has_copies
    return Verification(
        True, kind, about, verdict.claim, verdict.proviso, None, unchecked, *counts, proved_figures(data)
    )


def _read(source: object) -> dict[str, Any]:
    if isinstance(source, str | PathLike):
        return read_certificate(source)
    if isinstance(source, ProvedResult):
        source = source.certificate()
    if not isinstance(source, dict):
        raise InputError(f"verify needs a path, a certificate or a result that has one, not {shown(source)}.")
    return require_certificate(source, "the certificate")
