"""Checked access to one table of a case file."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, unknown
from qlbm_compiler.base.limits import is_number
from qlbm_compiler.io.common.reading_context import ReadingContext
from qlbm_compiler.io.common.unit_names import parse_quantity, to_lattice

REQUIRED: Any = object()
CASE_KEYS = (
    *("name", "lattice", "size", "tau", "viscosity", "omega", "reynolds", "length", "speed", "collision", "magic"),
    *("steps", "quadratic", "force", "initial", "obstacles", "sides", "units"),
)
_MEASURES = {
    **dict.fromkeys(("velocity", "speed", "u_max", "u_cross"), "velocity"),
    **dict.fromkeys(("force", "force.amplitude"), "acceleration"),
    **{key: key for key in ("viscosity", "length", "density")},
    "scale": "length",
}
"""The keys that may be given with a physical unit, as a string."""


class Table:
    """Keys and named values may be in any letter case. Every error names the key in full."""

    def __init__(self, data: object, context: ReadingContext, prefix: str = "") -> None:
        if not isinstance(data, Mapping):
            raise InputError(f"{prefix.rstrip('.')} must be a table of keys and values, not {data!r}")
        self._data = {str(key).lower(): value for key, value in data.items()}
        self.prefix = prefix
        if len(self._data) < len(data):
            raise InputError(f"{prefix.rstrip('.') or 'the case'} has one key twice, in different letter case")
        self.context = context

    def child(self, data: object, name: str) -> "Table":
        return Table(data, self.context, f"{name}.")

    def path(self, example: str) -> Path:
        """The file that the key `path` names, relative to the case file."""
        value = self.get("path", f'"{example}"')
        self.require("path", isinstance(value, str | PathLike) and "\0" not in str(value), "give a file name in quotes")
        path = self.context.folder / str(value).replace("\\", "/")
        self.context.sources.append(path)
        return path

    def allow(self, *keys: str) -> None:
        """Refuse any other key."""
        for key in self._data:
            if key not in keys and self.prefix and key in CASE_KEYS:
                raise InputError(f"{key} is inside the table {self.prefix[:-1]}; move it above the first [table]")
            if key not in keys:
                raise unknown(f"key {f'in {self.prefix[:-1]}' if self.prefix else ''}".strip(), key, keys)

    def has(self, key: str) -> bool:
        return key in self._data

    def get(self, key: str, example: str, default: Any = REQUIRED) -> Any:
        """The value as it was given. The `example` is for the message if a required key is missing."""
        if key not in self._data and default is REQUIRED:
            raise InputError(f"{self.prefix}{key} is missing; add a line such as {key} = {example}")
        return self._data.get(key, default)

    def choice(self, key: str, choices: Iterable[str], default: Any = REQUIRED) -> str:
        names = {name.lower(): name for name in choices}
        value = self.get(key, f'"{next(iter(names.values()))}"', default)
        name = str(value).strip().lower().replace("_", "-").replace(" ", "-")
        if name not in names:
            raise unknown(self.prefix + key, value, names.values())
        return names[name]

    def flag(self, key: str) -> bool:
        value = self.get(key, "true", False)
        self.require(key, value is True or value is False, "give true or false, without quotes")
        return bool(value)

    def number(self, key: str, example: float, default: Any = REQUIRED) -> float:
        return self._finite(key, self.get(key, str(example), default), str(example))

    def whole(self, key: str, example: int, most: int, default: Any = REQUIRED) -> int:
        value = self.number(key, example, default)
        self.require(key, value.is_integer() and 0 <= value <= most, f"give a whole number from 0 to {most:,}")
        return int(value)

    def numbers(self, key: str, example: list[Any], default: Any = REQUIRED) -> list[float]:
        """One number for each axis. In one dimension the brackets may be left out."""
        values = self.get(key, str(example), default)
        values = list(values) if isinstance(values, list | tuple | np.ndarray) else [values]
        self.require(key, len(values) == len(example), f"give one number for each axis, such as {example}")
        return [self._finite(key, value, str(example)) for value in values]

    def require(self, key: str, holds: bool, fix: str) -> None:
        """Refuse the key's value unless the condition holds, and say how to `fix` it."""
        if not holds:
            raise InputError(f"{self.prefix}{key} = {repr(self._data.get(key))[:80]} is not allowed; {fix}")

    def _finite(self, key: str, value: Any, example: str) -> float:
        kind = _MEASURES.get(f"force.{key}" if self.prefix.startswith("force") else key)
        if kind and isinstance(value, str) and (quantity := parse_quantity(value)):
            self.require(key, self.context.units is not None, "a physical unit needs the table [units], with dx and dt")
            assert self.context.units
            value = quantity[0] * to_lattice(quantity[1], kind, self.context.units, f"{self.prefix}{key} = {value!r}")
        self.require(
            key,
            is_number(value) and abs(value.item() if isinstance(value, np.generic) else value) < 1e300,
            f"give finite numbers of ordinary size, unquoted, such as {example}",
        )
        return float(value)
