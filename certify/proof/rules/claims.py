"""The kinds that follow at once from the building blocks, and the words in which a claim is stated."""

import hashlib
import json
import math
import sys
from dataclasses import dataclass

import numpy as np

from certify.proof.arithmetic.exact import fraction, is_semidefinite
from certify.proof.arithmetic.prover import Arithmetic, Prover, Rule
from certify.proof.array_types import Array, Indices, Mask
from certify.proof.phrases import counted, down, up
from certify.proof.reader.admissible import switching_facts
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import NUMBERS, Instance
from certify.proof.reader.sizes import MAX_STATES
from certify.proof.rules.cover_proofs import check_covers, check_pruning, read_tolerances
from certify.proof.rules.flows import MOST_WORK
from certify.proof.rules.minimal import in_basis, minimal_part, read_basis
from certify.proof.rules.storage import check_arcs, check_storage
from certify.proof.rules.strategy_payoffs import check_lower
from certify.proof.rules.witnesses import check_witness
from certify.proof.versions import HEADER

GAIN_DIGITS = 8  # Enough to tell the ends of a tight bracket apart.
SHOWN_POINTS = 4  # The bounds at further points are checked, but not printed.
GAP = ("gap", "absolute_gap", "gap_proofs")  # The keys of a gap with its covers.
INFINITE = "V(x) is infinite for some x"
WELL_FORMED = "only that the file is well formed"


@dataclass(frozen=True)
class Claim:
    """What is proved, and what the certificate holds beside that. A `proviso` qualifies the word "valid"."""

    proved: str
    unchecked: tuple[str, ...] = ()
    proviso: str | None = None


def enclosure(prover: Prover, instance: Instance, root: Field) -> Claim:
    root.only(*HEADER, "lower", "upper", "further", *GAP, "constant_gap", "points", "against")
    P, given = check_lower(prover, instance, root["lower"]), root.get("further", []).items()
    has_gap = root["gap"].value is not None
    if root["upper"].value is None:
        root.require(not given, '"further" needs an "upper"')
        root["gap"].require(not has_gap, "must be null where there is no upper bound")
    else:
        given.insert(0, root["upper"])
    storage = [check_upper(prover, instance, each) for each in given]
    if root.has("constant_gap"):
        root.require(has_gap and instance.has_linear_terms, '"constant_gap" needs linear terms and a "gap"')
    chain = "lower(x) ≤ V(x)" + " ≤ upper(x)" * bool(storage)
    if has_gap:
        chain += check_gap(prover, instance, root, storage[0], P)
    else:
        root["absolute_gap"].require(root["absolute_gap"].value is None, "must be null where the gap is")
        if root["gap_proofs"].value is not None:
            root["gap_proofs"].entries(0)
    lacking = "No gap is claimed at every x." if storage else "There is no upper bound."
    unchecked: tuple[str, ...] = () if has_gap else (lacking,)
    text = f"for every x, {chain}, where lower is the maximum of {counted(len(P), 'quadratic form')}"
    if storage:
        sizes = ", ".join(f"{len(Q):,}" for Q in storage)
        text += f" and upper of {sizes}" if len(storage) == 1 else f" and upper the least of the maxima of {sizes}"
    if root.has("against"):
        against = root["against"].only("matrices", "shortfall", "excess")
        F = against["matrices"].symmetric(None, instance.n, instance.n)
        compared = check_against(prover, instance, against, F, P, storage[0] if storage else None)
        text += f"; {compared}, where f is the maximum of the {counted(len(F), 'form')} in against" * bool(compared)
        unchecked += () if compared else ('Nothing is claimed of the matrices in "against".',)
    return Claim("; ".join([text, *check_points(prover, instance, root.get("points", []), P, storage)]), unchecked)


def check_against(prover: Prover, instance: Instance, against: Field, F: Array, P: Array, Q: Array | None) -> str:
    """With ``max P ≤ V ≤ max Q``, covers of Q by F and of F by P bound ``f = max F`` against V. Returns the claim."""
    claims = []
    if against.has("shortfall"):
        against["shortfall"].require(Q is not None, "needs an upper bound")
        assert Q is not None
        claims.append("V(x)" + check_gap(prover, instance, against["shortfall"].only(*GAP), Q, F, "f(x)"))
    if against.has("excess"):
        claims.append("f(x)" + check_gap(prover, instance, against["excess"].only(*GAP), F, P, "V(x)"))
    return "for every x, " + " and ".join(claims) if claims else ""


def check_upper(prover: Prover, instance: Instance, storage: Field) -> Array:
    """Matrices Q with ``V ≤ max Q``: those of a storage function, or the one at the end of arcs."""
    check = check_arcs if storage.has("arcs") else check_storage
    return check(prover, _at_its_price(instance, storage), storage, "gain")


def _at_its_price(instance: Instance, storage: Field) -> Instance:
    """V falls as γ rises, so a storage function may be proved at a lower price."""
    if not storage.has("gain"):
        return instance
    price = storage["gain"].number()
    storage["gain"].require(price > 0 and fraction(price) ** 2 <= instance.gamma_squared, "must lie in (0, γ]")
    return instance.with_gamma(price)


def check_gap(prover: Prover, instance: Instance, root: Field, Q: Array, P: Array, name: str = "lower(x)") -> str:
    """Each of Q is covered by P within the gap. Returns that link of the chain, with `name` for at least max P."""
    relative, absolute = root["gap"].number(least=0), root["absolute_gap"].number(least=0)
    diagonal = np.full(instance.n, absolute)
    if constant := root.get("constant_gap", 0).number(least=0):  # A sum is rounded down.
        diagonal[-1] = math.nextafter(absolute + 2 * constant, 0) if absolute else min(2 * constant, sys.float_info.max)
    check_covers(prover, root["gap_proofs"].entries(len(Q)), Q, P, (relative, diagonal))
    return f" ≤ {raised(name, relative, absolute, instance.has_linear_terms)}" + f" + {up(constant)}" * bool(constant)


def check_points(prover: Prover, instance: Instance, points: Field, P: Array, storage: list[Array]) -> list[str]:
    """At each point, ``lower`` is at most 0 or ``max P``, and ``upper`` at least one storage function."""
    texts, entries = [], points.items()
    work = len(entries) * sum(max(M.size, 10**3) for M in (P, *storage))
    points.require(work <= MOST_WORK // 10, "are too many to check")
    for point in entries:
        x = point.only("x", "lower", "upper")["x"].array(instance.n - instance.has_linear_terms)
        x = np.append(x, 1.0) if instance.has_linear_terms else x
        lower, upper = point["lower"].number(), None if point["upper"].value is None else point["upper"].number()
        proved = lower <= 0 or prover.proves_any(*_at_least(P, x, lower))
        point["lower"].require(proved, "is above every lower matrix at x")
        least_first = sorted(storage, key=lambda Q: np.max(Q @ x @ x))
        proved = upper is None or any(prover.proves_all(*_at_least(-Q, x, -upper)) for Q in least_first)
        point["upper"].require(proved, "is below every storage function at x")
        texts.append(f"{down(lower)} ≤ V{'' if upper is None else ' ≤ ' + up(upper)} at {point.place}")
    if more := texts[SHOWN_POINTS:]:
        texts[SHOWN_POINTS:] = [f"and the bounds at {counted(len(more), 'more point')}"]
    return texts


def _at_least(P: Array, x: Array, bound: float) -> tuple[Rule, Indices]:
    """The rule ``½ x'Px ≥ bound`` for each matrix. Those that seem largest at x come first, which saves time."""
    order = np.argsort(-(P @ x @ x))

    def rule(a: Arithmetic, k: Indices) -> Mask:
        value = a.of(x[None]) @ a.of(P[order[k]]) @ a.of(x[:, None])
        return a.nonnegative(value[:, 0, 0] - a.of([2.0]) * a.of([bound]))

    return rule, np.full(len(P), P[0].size)


def unbounded(prover: Prover, instance: Instance, root: Field) -> Claim:
    check_witness(prover, instance, root.only(*HEADER, "witness")["witness"])
    return Claim(INFINITE)


def gain(prover: Prover, instance: Instance, root: Field) -> Claim:
    subject = f"the L2 gain from x = 0 {instance.switching.phrase} is"
    if root.only(*HEADER, "lower", "upper", "minimal").flag("minimal"):
        instance = minimal_part(instance)
    lower, upper = root["lower"].only("gain", "witness"), root["upper"]
    least = lower["gain"].level()
    direct = [instance.modes[m] for m in instance.used_modes if instance.modes[m].direct is not None]
    if least > 0 or lower["witness"].value is not None:
        lower.require(instance.n > 0 or direct, "cannot have a witness, since no input reaches the cost")
        check_witness(prover, instance, lower["witness"], least)
    if upper.value is None:
        if least == math.inf:
            return Claim(f"{subject} infinite")
        return Claim(f"{subject} at least {down(least, GAIN_DIGITS)}", ("There is no upper bound.",))
    if instance.n == 0:
        most = upper.only("gain")["gain"].number(least=0)
        if not direct:
            return Claim(f"{subject} 0")
        bounded = all(is_semidefinite(mode.net_price(fraction(most) ** 2)) for mode in direct)
        upper["gain"].require(bounded, "is below the norm of a feedthrough")
    else:
        most = upper["gain"].number()
        upper["gain"].require(most > 0, "must be positive")
        if upper.has("basis"):  # The gain is the same in any coordinates.
            instance = in_basis(instance, read_basis(upper["basis"], instance.n))
        check_storage(prover, instance.with_gamma(most), upper, "gain", "basis")
    return Claim(f"{subject} at least {down(least, GAIN_DIGITS)} and at most {up(most, GAIN_DIGITS)}")


def pruning(prover: Prover, root: Field) -> Claim:
    root.require(not root.has("problem"), "a pruning is about no problem")
    root.only(*HEADER, "matrices", "tolerance", "absolute_tolerance", "kept", "proofs")
    P, tolerances = root["matrices"].symmetric(None, None, None), read_tolerances(root)
    root["matrices"].require(P.shape[-1] <= MAX_STATES + 1, "are too large to check")
    kept = check_pruning(prover, root, P, tolerances)
    return Claim(
        f"{len(kept):,} of {len(P):,} matrices are kept, and for every x each dropped one has "
        f"½ x'Px ≤ {raised('max(kept)(x)', *tolerances)}"
    )


def raised(function: str, relative: float, absolute: float, lifted: bool = False) -> str:
    """The factor is printed in full: where `function` is negative, rounding it up would claim more."""
    size = "½(1 + |x|²)" if lifted else "½|x|²"
    return f"(1 + {relative}) {function}" + (f" + {up(absolute)} · {size}" if absolute else "")


def title(problem: Field) -> str:
    """The problem's name, which anyone may choose, with a fingerprint of its numbers, which nobody can."""
    name, numbers = problem.get("name", "").text(), {key: problem[key].value for key in NUMBERS if problem.has(key)}
    digest = hashlib.sha256(json.dumps(numbers, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    facts = [f"n = {len(numbers['modes'][0]['A'])}", counted(len(numbers["modes"]), "mode")]
    facts += [f"γ = {numbers['gamma']}" if "gamma" in numbers else "no γ"]
    facts += switching_facts(numbers)
    return f"{name[:80] or 'unnamed'!r} ({', '.join(facts)}, SHA-256 {digest[:16]})"
