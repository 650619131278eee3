"""The quadratics ``½ x'Px + p'x + c`` among the variables of a ``.mat``, ``.npz`` or JSON file.

The stack is the variable ``P``, or the only stack that there is. Its axis comes from the format, never from the shape:
the last in MATLAB, and the first elsewhere.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.matrices import finite_array, shape_in_words
from certify.problem.system import Array
from certify.problem.variables import Unreadable, Variables, listed, printable, structs

# Variables that describe a file, and are passed over without a notice.
LABELS = ("name", "description")


def quadratic_variables(variables: Variables, matlab: bool = False) -> tuple[Variables, list[str]]:
    """``P``, and ``p`` and ``c`` if they are given, with one quadratic at each first index. Then the notices.

    The readers of `matlab` files have moved the pages of a 3-D array to the front already.
    """
    given = {name: value for name, value in _unwrapped(variables).items() if value is not None}
    name = _name_of_stack(given)
    P = _stack(printable(name), given.pop(name), matlab)
    count, n, _ = P.shape
    found = {"P": P}
    if "p" in given:
        found["p"] = _linear_terms(_numbers("p", given.pop("p")), count, n, matlab)
    if "c" in given:
        c = _numbers("c", given.pop("c"))
        if c.size != count or max(c.shape, default=1) != count:
            raise InputError(
                f"c must have one number for each of the {count:,} matrices, but it is {shape_in_words(c.shape)}. "
                "If it is not the constant of ½ x'Px + p'x + c, leave it out."
            )
        found["c"] = c.ravel()
    if passed := {key: value for key, value in given.items() if key not in LABELS}:
        return found, [f"Read {', '.join([printable(name), *list(found)[1:]])}. Passed over: {listed(passed)}."]
    return found, []


def _unwrapped(variables: Variables) -> Variables:
    """Where ``P`` is a field of one struct, its fields. A list of structs has one quadratic in each."""
    holders = [name for name, value in variables.items() if any("P" in fields for fields in structs(value))]
    if not holders or ("P" in variables and "P" not in holders):
        return variables
    if len(holders) > 1:
        raise InputError(f"{listed(dict.fromkeys(holders))} each have a field P. Save only one of them.")
    rest = dict(variables)
    held, holder = rest.pop(holders[0]), printable(holders[0])
    if isinstance(held, list):
        if any(not isinstance(each, dict) or each.keys() != structs(held)[0].keys() for each in held):
            raise InputError(f"the entries of {holder} differ in their fields. Give each of them the same ones.")
        held = {key: [each[key] for each in held] for key in held[0]}
    if twice := sorted(rest.keys() & {"p", "c"}):
        raise InputError(f"{twice[0]} stands outside {holder}, which has P. Move it inside, or leave it out.")
    return dict(rest | held)


def _name_of_stack(variables: Variables) -> str:
    if "P" in variables:
        return "P"
    stacks = [name for name, value in variables.items() if _is_stack(value)]
    others = [name for name in variables if name not in (*LABELS, "p", "c")]
    if len(stacks) == 1 or (not stacks and len(others) == 1):
        return (stacks or others)[0]
    if stacks:
        raise InputError(f"{listed(dict.fromkeys(stacks))} are each a stack of matrices. Name the one to read P.")
    for value in variables.values():  # It may be the stack, and too large.
        if isinstance(value, Unreadable) and not value.kind:
            raise InputError(value.reason)
    found = f" Its variables are {listed(variables)}." if variables else ""
    raise InputError(f"there is no stack of matrices here.{found} Put the matrices into one array, named P.")


def _is_stack(value: Any) -> bool:
    """Whether a value is a 3-D array or a list of matrices, with square pages."""
    with suppress(ValueError):  # from rows of unequal length
        page = np.shape(value[0]) if isinstance(value, list) and value else np.shape(value)[1:]
        return len(page) == 2 and page[0] == page[1]
    return False


def _numbers(name: str, value: Any) -> Array:
    for each in value if isinstance(value, list) else [value]:
        if isinstance(each, Unreadable):
            raise InputError(each.reason)
    with suppress(ValueError):  # numpy is far quicker on long lists, and `finite_array` says what is wrong with others
        if isinstance(value, list) and (array := np.array(value)).dtype.kind in "if":
            value = array
    return finite_array(name, value)


def _stack(name: str, value: Any, matlab: bool) -> Array:
    P = _numbers(name, value)
    stack = P[None] if P.ndim == 2 else P
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        shape = (*P.shape[1:], len(P)) if matlab and P.ndim == 3 else P.shape
        layout = "n×n×N, with P(:,:,k) a matrix" if matlab else "N×n×n, with P[k] a matrix"
        raise InputError(f"{name} is {shape_in_words(shape)}. In this format a stack of N matrices is {layout}.")
    return stack


def _linear_terms(p: Array, count: int, n: int, matlab: bool) -> Array:
    rows = p.T if matlab and p.ndim == 2 else p
    is_one_vector = 1 in (count, n) and p.size == count * n == max(p.shape, default=1)
    if not (is_one_vector or rows.shape in ((count, n), (count, n, 1), (count, 1, n))):
        layout = f"{n}×{count}, one column" if matlab else f"{count}×{n}, one row"
        raise InputError(
            f"p must be {layout} for each matrix, but it is {shape_in_words(p.shape)}. "
            "If it is not the linear term of ½ x'Px + p'x + c, leave it out."
        )
    return rows.reshape(count, n)
