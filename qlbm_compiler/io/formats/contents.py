"""What every reader gives: named arrays, among them any coordinates. Nothing here knows what they mean."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import real_numbers, require_fits
from qlbm_compiler.physics.lattice import Array, Size

LONGEST_TEXT = 1000
_BRACKETED = re.compile(r"(.+?)\s*[(\[{]\s*(?![\dijkxyz][)\]])([^\[\]]*?)\s*[)\]}]\s*")
_TRAILING = re.compile(
    r"(.+?)(?:\s+in\s+|\s*/\s*|[\s_,]+)((?:[mcuµμn]?m|px|pix|pixels?|lu|[kh]?Pa|kg)(?:[/_ ][\w/^ -]+)?)", re.I
)


@dataclass(frozen=True, eq=False)
class Variable:
    """One array or column of a file. Its values are loaded when they are first needed."""

    name: str
    """Empty if the file gives none."""
    shape: Size
    load: Callable[[], Array]
    unit: str = ""
    group: str = ""
    """Such as a zone, a time or a struct."""
    axes: str = ""
    """What each index runs along, if the file says: x, y, z, t for time, or c for anything else, as a component is.

    A minus sign means that the axis descends.
    """
    problem: str = ""
    """Why it cannot be used. That is an error only if it is needed."""
    whole: "Variable | None" = None
    """The file's own array that it stands for, such as the vector of which it is a component."""
    cell: Callable[[int], str] | None = None
    """In a table, the text that a row has for it."""
    unreadable_rows: Sequence[int] = ()
    """In a table, the rows in which it is NaN though the cell has digits."""
    dimensions: tuple[str, ...] = ()
    """The file's own names for the indices of the stored array."""
    is_coordinate: bool = False
    """Whether the file says that it lists the positions or the times along its one dimension."""

    @staticmethod
    def of(name: str, values: Array, unit: str = "", group: str = "", axes: str = "") -> "Variable":
        return Variable(name, values.shape, lambda: values, unit, group, axes)

    @property
    def dims(self) -> Size:
        """Its shape without the axes of length 1."""
        return tuple(n for n in self.shape if n != 1)

    @property
    def stored(self) -> "Variable":
        """The array as the file has it: itself, or the one that it was taken from."""
        return self.whole or self

    @property
    def label(self) -> str:
        return self.name or "the array"

    @cached_property
    def values(self) -> Array:
        if self.problem:
            raise InputError(self.problem)
        require_fits(math.prod(self.shape), 1, self.label)
        return real_numbers(np.asarray(self.load()), self.label).reshape(self.dims)


class Ghosts(NamedTuple):
    """The layers that a solver keeps round its domain."""

    mask: Variable
    """Not 0 at the ghost points."""
    is_certain: bool
    """False if the file only numbers these points below 0, which a grid without ghost layers may do too."""


@dataclass(frozen=True, eq=False)
class Contents:
    """All that a reader found in one file."""

    path: Path
    kind: Literal["table", "numpy", "matlab", "hdf5", "netcdf", "vtk", "picture", "raw"]
    variables: list[Variable]
    texts: Mapping[str, str] = field(default_factory=dict)
    """Its short strings, by name."""
    line_of: Callable[[int], int] | None = None
    """In a table, the line that has a row."""
    remarks: tuple[str, ...] = ()
    pieces: tuple[Path, ...] = ()
    """The other files that it was read from."""
    ghosts: Mapping[str, Ghosts | None] = field(default_factory=dict)
    """By group."""

    def place(self, row: int) -> str:
        return f"line {self.line_of(row)}" if self.line_of else f"entry {row}"


def attribute_text(value: object) -> str:
    """Empty unless the attribute is one string."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def split_unit(label: str) -> tuple[str, str]:
    """A name and its unit, as in `u (m/s)`, `U m/s` or `x_mm`. A component, as in `U[0]`, is part of the name."""
    label = label.strip().strip("\"'").strip()[:200]
    if found := _BRACKETED.fullmatch(label):
        return found[1], found[2]
    if found := _TRAILING.fullmatch(label):
        return found[1], found[2].replace("_per_", "/").replace("_", "/")
    return label, ""


def with_units(contents: Contents) -> Contents:
    """Give each array any unit that is in its name, or in a string beside it such as `u_units`."""
    texts = {name.lower(): text for name, text in contents.texts.items()}
    # PIVlab has one string, with the unit of the positions and then that of the rest.
    shared = re.findall(r"\[(.*?)\]", texts.get("units", ""))

    def declared(variable: Variable) -> Variable:
        name, unit = split_unit(variable.name)
        unit = variable.unit or unit or texts.get(f"{name.lower()}_units", "")
        if len(shared) == 2 and not unit:
            unit = shared[0] if name.lower() in ("x", "y") else shared[1]
        return replace(variable, name=name, unit=unit)

    return replace(contents, variables=list(map(declared, contents.variables)))
