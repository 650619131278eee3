"""`Record`: an immutable object that is written as JSON data, and read back, by its fields and their types."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self, dataclass_transform, get_args, get_origin

import numpy as np

from certify.problem.system import Array, Complex, Indices

Data = dict[str, Any]
INLINE = ""  # In place of a key: the field is a record whose keys stand beside its owner's.


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """Each subclass is a frozen dataclass. A field is written under its name, or under what `KEYS` gives for that.

    A field that has its default of ``None``, ``False`` or ``()`` is left out. One with no default may be null.
    """

    KEYS: ClassVar[dict[str, str]] = {}
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def to_dict(self) -> Data:
        data: Data = {}
        for field in fields(self):
            if (value := getattr(self, field.name)) is not field.default:
                key, value = self.KEYS.get(field.name, field.name), _plain(value, field.type)
                data |= {key: value} if key else value
        return data

    @classmethod
    def from_dict(cls, data: Data) -> Self:
        """The record in `data`, which is not checked here: `verify` must have accepted it."""
        given = data | {INLINE: data}
        keys = {field: cls.KEYS.get(field.name, field.name) for field in fields(cls)}
        return cls(**{field.name: _typed(given[key], field.type) for field, key in keys.items() if key in given})


def present(**values: Any) -> Data:
    """The values that are not ``None``, as JSON data."""
    return {key: _plain(value) for key, value in values.items() if value is not None}


def _plain(value: Any, kind: Any = None) -> Any:
    if kind == Complex:
        return present(real=value.real, imag=value.imag)
    if isinstance(value, list | tuple):
        return [_plain(each, *get_args(kind)[:1]) for each in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value.to_dict() if hasattr(value, "to_dict") else value


def _typed(data: Any, kind: Any) -> Any:
    if kind == Complex:
        return np.array(data["real"]) + 1j * np.array(data["imag"])
    if kind in (Array, Indices):
        return np.array(data, float if kind == Array else np.int64)
    if get_origin(kind) is Sequence:
        return [_typed(each, *get_args(kind)) for each in data]
    if type(None) in get_args(kind):
        return None if data is None else _typed(data, get_args(kind)[0])
    return kind.from_dict(data) if hasattr(kind, "from_dict") else data
