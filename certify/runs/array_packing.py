"""Writing the matrices of a large problem as the bytes of their doubles: exact, and two to four times as short."""

import base64
from typing import Any

from certify.proof.versions import Data

# Only matrices with at least this many entries are packed.
LEAST_ENTRIES = 64 * 64
# A file with fewer numbers in such matrices, about 5 MB as text, stays plain, so that older programs can read it.
LEAST_NUMBERS = 250_000
# What stands under these keys holds no large matrix, and there may be a million proofs to look through.
NEVER_PACKED = ("notes", "proofs")


def with_arrays_packed(data: Data) -> Data:
    """A certificate as its file holds it: in version 3 with packed arrays if it is large, and otherwise as it is."""
    import numpy as np  # The command line imports this module, and `--help` must start without numpy.

    sizes: list[int] = []

    def packed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: each if key in NEVER_PACKED else packed(each) for key, each in value.items()}
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return list(map(packed, value))
        if (array := _large_and_dense(value)) is None:
            return value
        sizes.append(array.size)
        bits, header = array.view(np.int64), dict[str, Any](shape=list(array.shape))
        if np.array_equal(bits, bits.mT):
            i, j = np.tril_indices(array.shape[-1])
            array, header["symmetric"] = array[..., i, j], True
        return header | {"base64": base64.b64encode(array.tobytes()).decode()}

    shorter = packed(data)
    return shorter | {"version": max(data["version"], 3)} if sum(sizes) >= LEAST_NUMBERS else data


def _large_and_dense(value: Any) -> Any:
    """Nested lists as an array of doubles, if they are a large matrix or a stack of such. Zeros are shorter as text."""
    import numpy as np

    shape, entry = [], value
    while isinstance(entry, list) and entry:
        shape.append(len(entry))
        entry = entry[0]
    if len(shape) not in (2, 3) or shape[-2] * shape[-1] < LEAST_ENTRIES or not isinstance(entry, float):
        return None
    try:
        array = np.array(value, dtype="<f8")
    except ValueError:  # The rows differ in length.
        return None
    return array if 2 * np.count_nonzero(array) > array.size else None
