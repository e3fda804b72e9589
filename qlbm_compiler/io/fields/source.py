"""One file of a case, with the keys that say how to read it."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, naming_file
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.fields.vocabulary import KNOWN, MEANINGS, Purpose, spelling
from qlbm_compiler.io.formats import read_contents
from qlbm_compiler.io.formats.contents import Contents, Variable, split_unit
from qlbm_compiler.io.formats.tables import NotTextError
from qlbm_compiler.physics.lattice import AXES, Lattice, Size

FILE_KEYS = ("path", "names", "columns", "group", "axes", "time", "crop", "resample", "dtype", "voxels")
"""The keys that may stand beside the path of any file."""
_USUAL_TYPES: dict[float, str] = {1: "uint8", 2: "uint16", 4: "float32", 8: "float64"}


class Source:
    """A file of a field or a mask, the keys beside its path, and a record of how it is being read."""

    def __init__(self, table: Table, purpose: Purpose, lattice: Lattice, size: Size | None) -> None:
        """`size` is None if the case leaves it to this file."""
        self.table = table
        self.purpose = purpose
        self.lattice = lattice
        self.dimension = lattice.dimension
        self.size = size
        self.path = table.path(purpose.example)
        self.taken: dict[Variable, str] = {}
        """The meaning of each array that is used."""
        self.actions: list[str] = []
        """What was done to the arrays, for the note that the commands print."""
        self.origin: tuple[float, ...] | None = None
        """The position of site 0 in the case's units, if the file gives it."""
        self.names = self._names()
        self.crop = self._crop()
        self.axes_with_time = self._axes()
        """The key `axes`."""
        self.axes = self.axes_with_time.replace("t", "")
        """The same without the letter t, for arrays of one time."""
        self.has_times = False
        """Whether an index or a column of times was found."""
        self.resamples = table.flag("resample")

    @property
    def must_match_size(self) -> bool:
        """Whether the case gives a size, and neither crops nor resamples the file to reach it."""
        return bool(self.size) and not (self.crop or self.resamples)

    def key(self, name: str, value: str) -> str:
        """The words of a message that advise adding this key beside the file's path."""
        return self.keys({name: value})

    def keys(self, values: Mapping[str, str]) -> str:
        entries = " and ".join(f"{name} = {value}" for name, value in values.items())
        return f"add {entries} beside {self.table.prefix}path"

    def warn(self, message: str) -> None:
        self.table.context.warnings.append(f"{self.path.name}: {message}")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Name the file in any error. After a success, add a note to the case that says how the file was read."""
        try:
            yield
        except InputError as error:
            was_opened = "contents" in vars(self)
            remarks = "".join(f" ({remark})" for remark in self.contents.remarks) if was_opened else ""
            raise naming_file(error, self.path, remarks) from None
        self.table.context.notes.append(f"{self.path.name}: {self._note()}")
        self.table.context.sources += self.contents.pieces

    def _note(self) -> str:
        used: dict[str, list[str]] = {}
        for variable, meaning in self.taken.items():
            if meaning != "position" or self.contents.kind != "vtk":
                unit = f" [{variable.unit}]" if variable.unit else ""
                used.setdefault(meaning, []).append(self.full_name(variable) + unit)
        clauses = [f"{meaning} from {listed(sorted(labels))}" for meaning, labels in used.items()]
        if unused := self.unused():
            clauses.append(f"left out {listed(list(map(self.full_name, unused)))}")
        return "; ".join([*clauses, *self.contents.remarks, *dict.fromkeys(self.actions)])

    def take(self, variable: Variable, meaning: str) -> None:
        """Record that the array is used, and as what."""
        self.taken[variable.stored] = meaning

    def unused(self) -> list[Variable]:
        """The arrays that were not taken, apart from the coordinates that a VTK file always has."""
        is_implied = self.contents.kind == "vtk"
        return [v for v in self.variables if v not in self.taken and not (is_implied and v.name in ("x", "y", "z"))]

    def is_named(self, variable: Variable) -> bool:
        """Whether the key `names` gives it a meaning."""
        return any(name and is_called(variable, name) for name in self.names.values())

    def full_name(self, variable: Variable) -> str:
        has_groups = len({one.group for one in self.variables}) > 1
        return f"{variable.group}/{variable.label}" if variable.group and has_groups else variable.label

    @cached_property
    def contents(self) -> Contents:
        mapped = frozenset(spelling(name) for name in self.names.values() if name)
        dtype = self._dtype()
        opened = self.table.context.opened
        request = (self.path, mapped, str(dtype))
        if request not in opened:
            known = KNOWN | mapped
            try:
                opened[request] = read_contents(self.path, self.purpose.role, lambda n: spelling(n) in known, dtype)
            except NotTextError as error:
                raise InputError(f"{error}; if it is raw values, {self._raw_advice()}") from None
        return opened[request]

    def _raw_advice(self) -> str:
        """The length of the file tells how long a value is, if there is one for each site and component."""
        is_flow = bool(self.purpose.vectors)
        keys = {"dtype": '"float64"' if is_flow else '"uint8"'}
        if self.size:
            values = math.prod(self.size) * (self.dimension if is_flow else 1)
            if name := _USUAL_TYPES.get(self.path.stat().st_size / values):
                keys["dtype"] = f'"{name}"'
        if self.axes:
            return f"{self.keys(keys)}, or their true type"
        keys["axes"] = quoted(AXES[: self.dimension][::-1] + ("c" if is_flow else ""))
        return f"{self.keys(keys)}, or their true type and order; the last letter changes fastest"

    def _dtype(self) -> np.dtype[Any] | None:
        if not self.table.has("dtype"):
            return None
        given = self.table.get("dtype", "")
        dtype = None
        with suppress(TypeError, ValueError, SyntaxError):
            dtype = np.dtype(given.strip().lower() if isinstance(given, str) else given)
        # C's float has 32 bits and NumPy's 64, so a name must give the length.
        is_sized = not isinstance(given, str) or given.lower() == "bool" or given.strip()[-1:].isdigit()
        is_valid = dtype is not None and dtype.kind in "biuf" and is_sized
        self.table.require("dtype", is_valid, 'give a type such as "uint8" or "float32", or ">u2" if it is big-endian')
        return dtype

    @cached_property
    def variables(self) -> list[Variable]:
        """The file's arrays, under any names that the key `columns` gives them. Later stages edit this list."""
        variables = self.contents.variables
        if not self.table.has("columns"):
            return list(variables)
        labels = self.table.get("columns", "")
        is_list = isinstance(labels, list | tuple) and all(isinstance(label, str) for label in labels)
        self.table.require("columns", is_list, 'give a name for each column, such as ["x", "y", "ux", "uy"]')
        if len(variables) == 1 and len(variables[0].dims) == 2:
            variables = [Variable.of("", column) for column in variables[0].values.T]
        if len(labels) != len(variables):
            raise InputError(f"it has {len(variables)} columns, and {self.table.prefix}columns names {len(labels)}")
        named = zip(variables, map(split_unit, labels), strict=True)
        return [
            replace(one, name=name or f"column {n}", unit=unit or one.unit)
            for n, (one, (name, unit)) in enumerate(named, 1)
        ]

    def _names(self) -> dict[str, str | None]:
        """For each meaning that the case names, the name in the file; or None to leave it out."""
        table = self.table.child(self.table.get("names", "", {}), f"{self.table.prefix}names")
        table.allow(*(keys := [key for key, meaning in MEANINGS.items() if self.purpose.can_have(meaning)]))
        names: dict[str, str | None] = {}
        for key in filter(table.has, keys):
            name = table.get(key, "")
            table.require(
                key, name is False or (isinstance(name, str) and name != ""), "give a name, or false for none"
            )
            names[MEANINGS[key]] = name or None
        return names

    def _axes(self) -> str:
        axes = str(self.table.get("axes", "", "")).lower().replace(" ", "").replace(",", "")
        letters = axes.replace("-", "")
        is_valid = bool(re.fullmatch("(-?[xyz]|[ct])*", axes)) and len(set(letters)) == len(letters)
        self.table.require("axes", is_valid, 'name the axis of each index, such as "yx", or "-yx" if y runs downwards')
        return axes

    def _crop(self) -> list[tuple[int, int]]:
        spans = self.table.get("crop", "", [])
        is_list = isinstance(spans, list | tuple)
        if is_list and spans and isinstance(spans[0], int) and self.dimension == 1:
            spans = [spans]  # On a line the outer brackets may be left out.
        is_valid = is_list and all(
            isinstance(span, list | tuple) and [type(n) for n in span] == [int, int] and 0 <= span[0] <= span[1]
            for span in spans
        )
        self.table.require("crop", is_valid, "give the first and last point on each axis, such as [[0, 31], [8, 23]]")
        return [(first, last) for first, last in spans]


def is_own_result(source: Source) -> bool:
    """Whether this program wrote the file."""
    names = {one.name for one in source.contents.variables} | set(source.contents.texts)
    return {"format", "acceptance"} <= names


def is_called(variable: Variable, name: str) -> bool:
    """Whether `name` is the array's, with or without its group, in any letter case."""
    return spelling(name) in map(spelling, (variable.name, variable.group + variable.name, variable.stored.name))


def listed(names: list[str], most: int = 8) -> str:
    """The first few names, for a message."""
    shown = ", ".join(name[:60] for name in names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def as_toml(entries: Mapping[str, str]) -> str:
    """As a table in TOML."""
    return "{ " + ", ".join(f'{key} = "{value}"' for key, value in entries.items()) + " }"


def quoted(*choices: str) -> str:
    """As strings in TOML, of which the user is to take one."""
    return " or ".join(f'"{choice}"' for choice in choices)


def as_size(shape: Size) -> str:
    """Such as 8x4."""
    return "x".join(map(str, shape))
