"""Large arrays, which version 3 may hold as the bytes of their doubles and not as nested lists."""

import base64
import math
from typing import Any

import numpy as np

from certify.proof.reader.fields import Field, Invalid
from certify.proof.reader.sizes import MAX_PACKED_NUMBERS
from certify.proof.versions import Data


def with_arrays_unpacked(data: Data) -> Data:
    """The same certificate with lists in place of its packed arrays, if its version has those."""
    allowance = MAX_PACKED_NUMBERS

    def unpacked(field: Field) -> Any:
        nonlocal allowance
        value = field.value
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [unpacked(each) for each in field.items()]
        if not isinstance(value, dict) or field.place == "notes":
            return value
        if "base64" not in value:
            return {key: unpacked(field[key]) if isinstance(each, dict | list) else each for key, each in value.items()}
        shape = field.only("shape", "symmetric", "base64")["shape"].indices(MAX_PACKED_NUMBERS, least=1).tolist()
        field["shape"].require(len(shape) in (2, 3), "must be that of a matrix or of a stack of matrices")
        allowance -= math.prod(shape) + math.prod(shape[:-1])
        field.require(allowance >= 0, "has too many numbers to check")
        return _array(field, shape)

    return unpacked(Field(data)) if type(data.get("version")) is int and data["version"] >= 3 else data


def _array(field: Field, shape: list[int]) -> Any:
    """The doubles are little-endian, row by row. A symmetric matrix has each row only as far as the diagonal."""
    try:
        raw = base64.b64decode(field["base64"].text(), validate=True)
    except ValueError:
        raise Invalid(f"{field.place}.base64: is not base64") from None
    *stack, rows, columns = shape
    symmetric = field.flag("symmetric")
    field["shape"].require(rows == columns or not symmetric, "must be square")
    count = math.prod(stack) * (rows * (rows + 1) // 2 if symmetric else rows * columns)
    field["base64"].require(len(raw) == 8 * count, f"must hold {count} doubles")
    numbers = np.frombuffer(raw, "<f8")
    if not symmetric:
        return numbers.reshape(shape).tolist()
    array, (i, j) = np.empty(shape), np.tril_indices(rows)
    array[..., i, j] = array[..., j, i] = numbers.reshape(*stack, -1)
    return array.tolist()
