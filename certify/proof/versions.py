"""The header of a certificate, and which version of the format each feature needs.

A file is written in the least version that holds it, and is not valid with an older one. So an old reader refuses
a file that it does not understand, and never takes it for another claim.
"""

from collections.abc import Callable, Iterator
from typing import Any

FORMAT = "certify-certificate"
VERSION = 3  # The newest that this checker reads.
HEADER = ("format", "version", "kind", "problem", "notes")

Data = dict[str, Any]
Feature = Callable[[Data], bool]


def has(path: str, *values: object) -> Feature:
    """Whether a certificate has the keys of a dotted `path`, and there one of the `values`, if any are given.

    A list on the way stands for each of its entries, and ``a|b`` for either key.
    """

    def reached(data: Any, keys: list[str]) -> Iterator[Any]:
        if not keys:
            yield data
        elif isinstance(data, list | tuple):
            for entry in data:
                yield from reached(entry, keys)
        elif isinstance(data, dict):
            for key in data.keys() & keys[0].split("|"):
                yield from reached(data[key], keys[1:])

    return lambda data: any(not values or found in values for found in reached(data, path.split(".")))


# What version 3 adds: the words for each feature, and how to tell that a certificate uses it.
NEW_IN_VERSION_3: dict[str, Feature] = {
    'a gain with a "basis"': lambda data: data["kind"] == "gain" and has("upper.basis")(data),
    "linear terms beside restricted switching": lambda data: (
        any(data.get("problem", {}).get(key) for key in ("dwell", "edges"))
        and any(any([*m.get("l1", ()), *m.get("l2", ()), m.get("c")]) for m in data["problem"]["modes"])
    ),
    'a problem with a "parameter"': has("problem.parameter"),
    'an upper bound with "arcs"': lambda data: has("upper|further.arcs")(data) or has("against.upper.arcs")(data),
    'a problem with "at_most"': has("problem.at_most"),
    'a least dwell time beside "dt"': lambda data: data["kind"] == "least_dwell" and has("problem.dt")(data),
    'steps with "counts"': lambda data: any(
        has(f"{path}.counts")(data)
        for path in ("lower|strategies|witness", "lower.witness|cycle", "witness.lead", "lower.witness.lead")
    ),
    'a cycle with a form "Z"': has("lower.cycle.Z"),
    'a comparison under "against"': has("against"),
    'a "dwell" beside "dt"': lambda data: has("problem.dt")(data) and bool(data["problem"].get("dwell")),
}

# The kinds of version 1, each with its keys.
KINDS_OF_VERSION_1 = {
    "enclosure": "lower upper gap absolute_gap gap_proofs",
    "unbounded": "witness",
    "gain": "lower upper minimal",
    "pruning": "matrices tolerance absolute_tolerance kept proofs",
    "constants": "constants",
    "solution": "tau steps prune_L prune_r tolerance absolute_tolerance initial lower constants "
    "relative_error_bound prunings",
}


def least_version(data: Data) -> tuple[int, str]:
    """The least version that holds a well-formed certificate, and in words a feature that needs it."""
    for feature, is_used in NEW_IN_VERSION_3.items():
        if is_used(data):
            return 3, feature
    for feature in _new_in_version_2(data):
        return 2, feature
    return 1, "any certificate"


def _new_in_version_2(data: Data) -> Iterator[str]:
    """What version 1 lacks of a well-formed certificate, in words."""
    kind, problem = data["kind"], data.get("problem", {})
    if kind not in KINDS_OF_VERSION_1:
        yield f'the kind "{kind}"'
        return
    yield from (f'"{key}"' for key in data if key not in (*HEADER, *KINDS_OF_VERSION_1[kind].split()))
    yield from (f'"{key}"' for key in problem if key not in ("name", "description", "gamma", "modes"))
    for mode in problem.get("modes", ()):
        if (
            {"E", "feedthrough"} & mode.keys()
            or ("C" in mode) == ("D" in mode)
            or ("sigma" in mode) == ("Sigma" in mode)
        ):
            yield "a mode with E or a feedthrough, or with no cost or no input"
        if kind in ("enclosure", "unbounded") and any([*mode.get("l1", ()), *mode.get("l2", ()), mode.get("c")]):
            yield "linear terms"
    if kind == "enclosure" and (upper := data.get("upper")) and ("gain" in upper or data.get("gap") is None):
        yield 'an upper bound with a "gain", or with no "gap"'
    if {"spans", "lyapunov"} & {*(data.get("upper") or ()), *data.get("lower", ())}:
        yield 'bounds with "spans" or "lyapunov"'
    constants = data.get("constants") or {}
    if any("step_loss" in each for each in (constants, *constants.get("sets", {}).values())):
        yield 'constants with a "step_loss"'
    witness = data.get("lower", {}).get("witness") if kind == "gain" else data.get("witness")
    if witness and witness["type"] not in ("forced", "growth"):
        yield f'a witness of the type "{witness["type"]}"'
