"""Valid certificates pass. With any one field falsified they fail, at the rule that guards that field."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from proof.handmade import REMOVED, VALID, changed, places, released

from certify import InputError, verify

CERTIFICATES = {name: build() for name, build in VALID.items()}
EMPTY = {"indices": [], "multipliers": []}


def times(factor):
    return lambda old: np.multiply(old, factor)


def plus(step):
    return lambda old: np.add(old, step)


# The certificate, the field, its false value, and how the reason begins.
FALSIFIED = [
    ("enclosure", "kind", "theorem", "kind: must be one of"),
    ("enclosure", "notes", 3, "notes: must be an object"),
    ("enclosure", "problem.name", 3, "problem.name: must be text"),
    ("enclosure", "problem.gamma", 4.001, "lower.matrices[0]: is not proved"),
    ("enclosure", "problem.gamma", 2.0, "upper.proofs["),
    ("enclosure", "problem.gamma", 0.0, 'problem: "gamma" must be positive'),
    ("enclosure", "problem.gamma", -4.0, "problem.gamma: must be at least 0"),
    ("enclosure", "problem.gamma", REMOVED, 'problem: this claim needs a "gamma"'),
    ("enclosure", "problem.modes", [], "problem: must have from 1 to"),
    ("enclosure", "problem.modes", lambda modes: modes * 501, "problem: must have from 1 to"),
    ("enclosure", "problem.modes", lambda modes: modes[::-1], "lower.matrices[0]: is not proved"),
    ("enclosure", "problem.modes", lambda modes: modes * 2, "lower.times[0]: must have 4 entries"),
    ("enclosure", "problem.modes.0.A", [[]] * 501, "problem: must have from 1 to"),
    ("enclosure", "problem.modes.0.A.0.0", plus(-1e-9), "lower.matrices[0]: is not proved"),
    ("enclosure", "problem.modes.1.D.0.0", plus(-1e-9), "lower.matrices[1]: is not proved"),
    ("enclosure", "problem.modes.1.D.0.1", 0.26, "problem.modes[1].D[0][1]: breaks the matrix's symmetry"),
    ("enclosure", "problem.modes.1.sigma", times(0.999), "lower.matrices[1]: is not proved"),
    ("enclosure", "problem.modes.1.C", [[1.0, 0.0]], "problem.modes[1].D: must have 1 entries"),
    ("enclosure", "problem.modes.1.Sigma", np.eye(2), "problem.modes[1]: must have only one of"),
    ("enclosure", "problem.modes.0.l1", [0.0, 1e-300], "lower.matrices[0]: must have 3 entries"),
    ("gain", "problem.modes.0.l2", [1.0], "problem: has linear terms"),
    ("forced", "problem.modes.0.c", -1.0, "version: must be 2 for linear terms"),
    ("enclosure", "lower.matrices.4.1.1", plus(1e-10), "lower.matrices[4]: is not proved"),
    ("enclosure", "lower.matrices.2", times(0.99), "lower.matrices[4]: is not proved"),
    ("enclosure", "lower.matrices.3.1.0", plus(1e-16), "lower.matrices[3][0][1]: breaks"),
    ("enclosure", "lower.parents.2", -1, "lower.matrices[2]: is not proved"),
    ("enclosure", "lower.parents.2", 2, "lower.parents[2]: must be an earlier matrix"),
    ("enclosure", "lower.parents", [3, -1, 1, 0, 2], "lower.parents[0]: must be an earlier matrix"),
    ("enclosure", "lower.parents.0", -2, "lower.parents[0]: must be from -1 to 4"),
    ("enclosure", "lower.parents.3", 0.0, "lower.parents[3]: must be a whole number"),
    ("enclosure", "lower.steps.0", 1, "lower.matrices[0]: is not proved"),
    ("enclosure", "lower.steps.4", -1, "lower.steps[4]: must be from 0 to 2"),
    ("enclosure", "lower.times.0.0", 1.999, "lower.matrices[0]: is not proved"),
    ("enclosure", "lower.times.0.1", -1e-300, "lower.times[0][1]: must be at least 0"),
    ("enclosure", "lower.times.1.1", 1e300, "lower.times[1]: the flows are too long"),
    ("enclosure", "upper", None, "gap: must be null"),
    ("enclosure", "upper.matrices", times(0.7), "upper.proofs["),
    ("enclosure", "upper.proofs.1", REMOVED, "upper.proofs: must have 2 entries, and has 1"),
    ("enclosure", "upper.proofs.1.1", REMOVED, "upper.proofs[1]: must have 2 entries"),
    ("enclosure", "upper.proofs.1.0", EMPTY, "upper.proofs[1][0]: does not prove"),
    ("enclosure", "upper.proofs.0.1.indices.0", 0, "upper.proofs[0][1]: does not prove"),
    ("enclosure", "upper.proofs.0.1.indices.0", -1, "upper.proofs[0][1].indices[0]: must be from 0 to 1"),
    ("enclosure", "upper.proofs.0.1.indices", [1] * 3, "upper.proofs[0][1].indices: has more entries"),
    ("enclosure", "upper.proofs.0.1.multipliers.0", 1e308, "upper.proofs[0][1]: does not prove"),
    (
        "enclosure",
        "upper.proofs.1.0.multipliers.0",
        -1e-9,
        "upper.proofs[1][0].multipliers[0]: must be at least",
    ),
    ("enclosure", "gap", 0.1, "gap_proofs[0]: does not prove"),
    ("enclosure", "gap", -0.5, "gap: must be at least 0"),
    ("enclosure", "gap", 2**53 + 1, "gap: is an integer that no double equals"),
    ("enclosure", "absolute_gap", -1e-9, "absolute_gap: must be at least 0"),
    ("enclosure", "gap_proofs.1", REMOVED, "gap_proofs: must have 2 entries"),
    ("enclosure", "gap_proofs.0.indices", [1, 1], "gap_proofs[0]: does not prove"),
    ("enclosure", "gap_proofs.0.weights", [0, 0], "gap_proofs[0]: does not prove"),
    ("enclosure", "gap_proofs.0", {"indices": [], "weights": []}, "gap_proofs[0]: does not prove"),
    ("enclosure", "gap_proofs.0.weights.1", -1.0, "gap_proofs[0].weights[1]: must be at least 0"),
    ("enclosure", "gap_proofs.1.indices.0", 0, "gap_proofs[1].indices[0]: does not prove"),
    ("enclosure", "gap_proofs.1.indices.0", -1, "gap_proofs[1].indices[0]: must be from 0 to 4"),
    ("enclosure", "gap_proofs.1.directions.1", [2, 0], "gap_proofs[1].directions[0]: the next direction"),
    ("enclosure", "gap_proofs.1.directions.1", [0, -1], "gap_proofs[1].directions[0]: the next direction"),
    (
        "enclosure",
        "gap_proofs.1",
        {"indices": [], "directions": []},
        "gap_proofs[1].indices: must have at least",
    ),
    ("sectors", "upper.sectors.0.indices", [-1, -1], "upper.sectors[0].indices[0]: Φ(Q_i) ≤ 0 fails"),
    ("sectors", "upper.sectors.1.indices", [-1, -1], "upper.sectors[1].indices[0]: Φ(Q_i) ≤ 0 fails"),
    (
        "sectors",
        "upper.sectors.0.indices",
        [1, 1],
        "upper.sectors[0].indices[1]: that matrix is not strictly",
    ),
    (
        "sectors",
        "upper.sectors.0.indices",
        [0, -1],
        "upper.sectors[0].indices[0]: that matrix is not strictly",
    ),
    ("sectors", "upper.sectors.0.indices.1", -2, "upper.sectors[0].indices[1]: must be from -1 to 1"),
    ("sectors", "upper.sectors.0.directions.0", [0, 0], "upper.sectors[0].directions[0]: the next direction"),
    ("sectors", "upper.proofs", [], "upper: has the unknown key 'proofs'"),
    ("pruning", "matrices", [], "matrices: must not be empty"),
    ("pruning", "proofs.1.dropped", REMOVED, 'proofs[1]: "dropped" is missing'),
    ("pruning", "problem", {}, "the certificate: a pruning is about no problem"),
    ("pruning", "tolerance", math.nextafter(0.25, 0), "proofs[0]: does not prove"),
    ("pruning", "tolerance", -0.25, "tolerance: must be at least 0"),
    ("pruning", "absolute_tolerance", math.nextafter(0.125, 0), "proofs[0]: does not prove"),
    ("pruning", "matrices", [[[1.0, 0.0]]], "matrices: must be square"),
    ("pruning", "matrices", np.zeros((1, 502, 502)), "matrices: are too large"),
    ("pruning", "matrices.3", [[3.5, 0.3], [0.3, 1.5]], "proofs[1].indices[0]: does not prove"),
    ("pruning", "proofs.0.weights", [2.0, 1.0], "proofs[0]: does not prove"),
    ("pruning", "proofs.0.indices", [2, 2], "proofs[0].indices[0]: is not a kept matrix"),
    ("pruning", "proofs.1", REMOVED, "proofs: matrix 3 must be either kept or dropped"),
    ("pruning", "proofs.1.dropped", 2, "proofs: matrix 2 must be either kept or dropped"),
    ("pruning", "kept", [0, 1, 2], "proofs: matrix 2 must be either kept or dropped"),
    ("gain", "lower.gain", 1.25, "lower.witness: its output energy does not exceed"),
    ("gain", "lower.gain", -1.0, "lower.gain: must be at least 0"),
    ("gain", "lower.gain", None, 'lower.witness.type: must be "growth"'),
    ("gain", "lower.witness", None, "lower.witness: must be an object"),
    ("gain", "lower.witness.phase", 0.01, "lower.witness: its output energy does not exceed"),
    ("gain", "lower.witness.modes", [1, 0], "lower.witness: its output energy does not exceed"),
    ("gain", "upper.gain", math.nextafter(1.25, 0), "upper.proofs[0][0]: does not prove"),
    ("gain", "upper.gain", -1.25, "upper.gain: must be positive"),
    ("gain", "upper.gain", 0, "upper.gain: must be positive"),
    ("gain", "upper", {"gain": 2, "matrices": [[[1]]], "sectors": [{}]}, "upper.sectors: sectors need"),
    ("forced", "problem.gamma", 1.25, "witness: its output energy does not exceed"),
    ("forced", "problem.gamma", REMOVED, 'problem: this claim needs a "gamma"'),
    ("forced", "problem.modes.0.sigma", np.ones((1, 501)), "witness: the problem has too many inputs"),
    ("forced", "witness.type", "magic", "witness.type: must be one of forced, "),
    ("forced", "witness.durations", [5.0, 5.0], "witness: its output energy does not exceed"),
    ("forced", "witness.durations", [0.0, 0.0], "witness: its output energy does not exceed"),
    ("forced", "witness.durations.0", -0.01, "witness.durations[0]: must be at least 0"),
    ("forced", "witness.durations.1", 1e300, "witness.durations[1]: the flows are too long"),
    ("forced", "witness.disturbances.0.imag", [-0.5], "witness: its output energy does not exceed"),
    ("forced", "witness.modes.0", -2, "witness.modes[0]: must be from 0 to 1"),
    ("growth", "witness.rate", 12.0, "witness: F'ZF ≥ rate · Z is not proved"),
    ("growth", "witness.rate", 0.999, "witness.rate: must be at least 1"),
    ("growth", "witness.modes", [0, 0], "witness: F'ZF ≥ rate · Z is not proved"),
    ("growth", "witness.Z", times(100), "witness: W ≥ Z is not proved"),
    ("growth", "witness.Z", times(0), "witness.start: does not give x'Zx > 0"),
    ("growth", "witness.start", [1.0, 1.0], "witness.start: does not give x'Zx > 0"),
    ("infinite_gain", "lower.witness.lead.disturbances.0", [0.0], "lower.witness.lead: does not give"),
    ("infinite_gain", "lower.witness.lead.modes.0", 2, "lower.witness.lead.modes[0]: must be from"),
    ("infinite_gain", "lower.witness", VALID["growth"]()["witness"], 'lower.witness: needs a "lead"'),
    ("solution", "tau", -2.0, "tau: must be positive"),
    ("solution", "steps", 3, "prunings: must have 3 entries"),
    ("solution", "prune_L", 1.0, "tolerance: must be L τ^r"),
    ("solution", "prune_r", 1e300, "tolerance: must be L τ^r"),
    ("solution", "initial", times(1.001), "prunings[0].matrices[0]: does not agree"),
    ("solution", "initial", times(0.999), "prunings[0].matrices[0]: does not agree"),
    ("solution", "constants", {}, "constants: must be null"),
    ("solution", "relative_error_bound", 0.1, "constants: must be an object"),
    ("solution", "lower.matrices.0.0.0", plus(1e-15), "lower: is not what the last step kept"),
    ("solution", "prunings.0.kept", [1, 0], "prunings[1].matrices[0]: does not agree"),
    ("solution", "prunings.1.matrices.0", REMOVED, "prunings[1].matrices: must have 4 entries"),
    ("solution", "prunings.1.matrices.1.0.0", plus(-1e-8), "prunings[1].matrices[1]: does not agree"),
    ("solution", "prunings.1.proofs.0.indices", [3], "prunings[1].proofs[0]: does not prove"),
]


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_true_certificate_is_valid_and_left_unchanged(name, exact):
    result = verify(CERTIFICATES[name], exact=exact)
    assert (result.valid, result.reason) == (True, None)
    assert CERTIFICATES[name] == VALID[name]()


@pytest.mark.parametrize(("name", "path", "value", "reason"), FALSIFIED, ids=[f"{c[0]}-{c[1]}" for c in FALSIFIED])
def test_a_false_field_fails_at_its_rule_in_both_arithmetics(name, path, value, reason):
    for exact in False, True:
        result = verify(changed(CERTIFICATES[name], path, value), exact=exact)
        assert (result.valid, result.claim) == (False, None)
        assert result.reason.startswith(reason)


def checked_places(name):
    unchecked = "format", "version", "notes", "problem.name", "problem.description"
    return [(path, value) for path, value in places(CERTIFICATES[name]) if not path.startswith(unchecked)]


@pytest.mark.parametrize("name", CERTIFICATES)
def test_no_number_may_be_anything_else_and_the_reason_names_its_place(name):
    strangers = [math.nan, math.inf, True, "1", [1.0], 10**400, -math.inf, False, {}]
    numbers = [path for path, value in checked_places(name) if isinstance(value, int | float)]
    for k, path in enumerate(numbers):
        for stranger in math.nan, strangers[k % len(strangers)]:
            reason = verify(changed(CERTIFICATES[name], path, stranger)).reason
            assert reason.startswith(re.sub(r"\.(\d+)", r"[\1]", path) + ": "), (path, stranger)


@pytest.mark.parametrize("name", CERTIFICATES)
def test_nothing_may_be_left_out(name):
    for path, _ in checked_places(name):
        assert not verify(changed(CERTIFICATES[name], path, REMOVED)).valid, path


@pytest.mark.parametrize("name", CERTIFICATES)
def test_no_object_may_have_an_unknown_key(name):
    for path in "", *(path + "." for path, value in checked_places(name) if isinstance(value, dict)):
        reason = verify(changed(CERTIFICATES[name], path + "proved", 1.0)).reason
        assert "unknown key" in reason or "may have only" in reason, path


TO_MANGLE = CERTIFICATES | {"constants": released("constants"), "bounded solution": released("solution")}
EXTREMES = st.sampled_from([0, -1, 1e308, -1e308, 5e-324, 1e30, 2**63, 10**400])
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 5) | st.floats() | EXTREMES | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(sorted(TO_MANGLE)), st.data())
def test_a_mangled_certificate_gets_a_verdict(name, data):
    mangled, known = TO_MANGLE[name], dict(places(TO_MANGLE[name]))

    def one_of(items):  # sampled_from would hash every item
        return st.integers(0, len(items) - 1).map(items.__getitem__)

    for _ in range(data.draw(st.integers(1, 3))):
        paths, values = zip(*places(mangled), strict=True)
        path = data.draw(one_of([path for path in paths if path in known]))
        value = data.draw(EXTREMES | JUNK if data.draw(st.booleans()) else one_of(values) | st.just(REMOVED))
        mangled = changed(mangled, path, value)
    try:
        result = verify(mangled)
    except InputError:
        assert (mangled.get("format"), repr(mangled.get("version"))) != ("certify-certificate", "1")
    else:
        assert result.valid == (result.reason is None) == (result.claim is not None)
