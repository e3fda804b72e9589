"""One file of a case, with the keys that say how to read it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.vocabulary import KNOWN, MEANINGS, Subject, spelling
from qlbm_compiler.io.formats import read_contents
from qlbm_compiler.io.formats.contents import Contents, Variable, split_unit
from qlbm_compiler.io.table import Table
from qlbm_compiler.physics.lattice import Lattice, Size

FILE_KEYS = ("path", "names", "columns", "group", "axes", "crop", "resample")
"""Those of every file."""


class Source:
    def __init__(self, table: Table, subject: Subject, lattice: Lattice, size: Size | None) -> None:
        """With no `size`, the file is to give it."""
        self.table, self.subject, self.lattice, self.size = table, subject, lattice, size
        self.dimension, self.path = lattice.dimension, table.path(subject.example)
        self.taken: dict[Variable, str] = {}
        """What each array that is used was taken as."""
        self.steps: list[str] = []
        """What was done to them."""
        self.origin: tuple[float, ...] | None = None
        """The position of site 0 in the case's units, if the file gives it."""
        self.names, self.axes, self.crop = self._names(), self._axes(), self._crop()
        self.resamples = table.flag("resample")

    def key(self, name: str, value: str) -> str:
        """The advice to add a key."""
        return f"add {name} = {value} beside {self.table.prefix}path"

    def warn(self, message: str) -> None:
        self.table.files.warnings.append(f"{self.path.name}: {message}")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Errors name the file. If there is none, the case's notes say what was taken."""
        try:
            yield
        except InputError as error:
            remarks = "".join(f" ({remark})" for remark in self.contents.remarks) if "contents" in vars(self) else ""
            named = "" if f" {self.path}" in str(error) else f"{self.path}: "
            raise type(error)(f"{named}{error}{remarks}") from None
        used: dict[str, list[str]] = {}
        for variable, meaning in self.taken.items():
            if meaning != "position" or self.contents.kind != "vtk":
                name = self.full_name(variable) + f" [{variable.unit}]" * bool(variable.unit)
                used.setdefault(meaning, []).append(name)
        parts = [f"{meaning} from {listed(sorted(labels))}" for meaning, labels in used.items()]
        if unused := self.unused():
            parts.append(f"left out {listed(list(map(self.full_name, unused)))}")
        note = "; ".join([*parts, *self.contents.remarks, *dict.fromkeys(self.steps)])
        self.table.files.notes.append(f"{self.path.name}: {note}")
        self.table.files.sources += self.contents.pieces

    def take(self, variable: Variable, meaning: str) -> None:
        self.taken[variable.whole or variable] = meaning

    def unused(self) -> list[Variable]:
        """The coordinates that a VTK file always has are not worth a word."""
        is_implied = self.contents.kind == "vtk"
        return [v for v in self.variables if v not in self.taken and not (is_implied and v.name in ("x", "y", "z"))]

    def full_name(self, variable: Variable) -> str:
        has_groups = len({one.group for one in self.variables}) > 1
        return f"{variable.group}/{variable.label}" if variable.group and has_groups else variable.label

    @cached_property
    def contents(self) -> Contents:
        mapped = frozenset(spelling(name) for name in self.names.values() if name)
        opened, request = self.table.files.opened, (self.path, mapped)
        if request not in opened:
            known = KNOWN | mapped
            opened[request] = read_contents(self.path, self.subject.role, lambda name: spelling(name) in known)
        return opened[request]

    @cached_property
    def variables(self) -> list[Variable]:
        """Those of the file, under any names that the key `columns` gives them."""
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
        table.allow(*(keys := [key for key, meaning in MEANINGS.items() if self.subject.can_have(meaning)]))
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
        is_valid = bool(re.fullmatch("(-?[xyz]|c)*", axes)) and len(set(letters)) == len(letters)
        self.table.require("axes", is_valid, 'name the axis of each index, such as "yx", or "-yx" if y runs downwards')
        return axes

    def _crop(self) -> list[tuple[int, int]]:
        spans = self.table.get("crop", "", [])
        is_list = isinstance(spans, list | tuple)
        spans = [spans] if is_list and spans and isinstance(spans[0], int) and self.dimension == 1 else spans
        is_valid = is_list and all(
            isinstance(span, list | tuple) and [type(n) for n in span] == [int, int] and 0 <= span[0] <= span[1]
            for span in spans
        )
        self.table.require("crop", is_valid, "give the first and last point on each axis, such as [[0, 31], [8, 23]]")
        return [(first, last) for first, last in spans]


def listed(names: list[str], most: int = 8) -> str:
    shown = ", ".join(name[:60] for name in names[:most])
    return shown + f" and {len(names) - most:,} more" * (len(names) > most)


def inline(entries: Mapping[str, str]) -> str:
    """As a table in TOML."""
    return "{ " + ", ".join(f'{key} = "{value}"' for key, value in entries.items()) + " }"


def by(shape: Size) -> str:
    return "x".join(map(str, shape))
