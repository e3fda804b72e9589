"""Density and velocity from a table, as spreadsheets and scripts save one."""

import csv
import difflib
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import read_text
from qlbm_compiler.io.vectors import VELOCITY, Vector
from qlbm_compiler.physics.lattice import AXES, Array, Size

MAX_CSV_BYTES = 250 * 10**6
_HEADER_WITHIN = 100
_ALIASES = {"density": "rho", "\N{GREEK SMALL LETTER RHO}": "rho"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_csv_field(path: Path, size: Size, solid: Array, vector: Vector = VELOCITY) -> tuple[Array, Array]:
    """One row for each site, in any order. Solid sites may be left out."""
    text, letter = read_text(path, vector.role, MAX_CSV_BYTES), vector.letter
    axes = list(AXES[: len(size)])
    needed = [*axes, *vector.components(size)]
    header_line, delimiter, header = _find_header(text, needed, path)
    column = _columns(header, needed, letter, f"{path}, line {header_line}")
    quantities = [name for name in (*needed[len(size) :], "rho") if name in column]
    unused = [name for axis in AXES[len(size) :] for name in (axis, letter + axis) if name in column]

    values, line_of = np.zeros((*size, len(size) + 1)), np.zeros(size, dtype=int)
    values[..., -1] = 1
    for line, cells in _rows(text, delimiter, header_line, path):
        if any(cells[len(header) :]) or len(cells) <= max(column.values()):
            hint = "; with decimal commas, separate the columns by semicolons" * (len(cells) > len(header))
            raise InputError(f"{path}, line {line} has {len(cells)} values, and the header has {len(header)}{hint}")
        if line == header_line + 1 and not any(_NUMBER.match(cell) for cell in cells):
            continue  # A row of units.
        where = f"{path}, line {line}"
        position = [_number(cells[column[axis]], axis, where) for axis in axes]
        for axis, x, sites in zip(axes, position, size, strict=True):
            if not (x.is_integer() and 0 <= x < sites):
                raise InputError(f"{where}: {axis} is {x:g}; sites are whole numbers from 0 to {sites - 1}")
        for name in unused:
            if cells[column[name]] and _number(cells[column[name]], name, where):
                raise InputError(f"{where}: {name} is not 0, and this lattice has no {name[-1]} axis")
        site = tuple(map(int, position))
        if line_of[site]:
            raise InputError(f"{where} repeats the site {site} of line {line_of[site]}; give each site once")
        line_of[site] = line
        if not solid[site]:
            values[site][: len(quantities)] = [_number(cells[column[name]], name, where) for name in quantities]
            if values[site][-1] <= 0:
                raise InputError(f"{where}: rho is {values[site][-1]:g}; give a positive density")
    if len(missing := np.argwhere((line_of == 0) & ~solid)):
        raise InputError(
            f"{path} has no row for the site {tuple(missing[0].tolist())}; {len(missing):,} of the "
            f"{'x'.join(map(str, size))} sites {'is' if len(missing) == 1 else 'are'} missing"
        )
    return values[..., -1], values[..., :-1]


def _name(cell: str) -> str:
    """A column's name without case, units, a comment mark or separators."""
    name = re.sub(r"[(\[].*|[\s_#%\"'-]", "", unicodedata.normalize("NFKC", cell).lower())
    return _ALIASES.get(name, name)


def _split(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        return (line.lstrip("#% ").split() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(text: str, needed: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The line that names the most columns, with its delimiter and those names."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    for number, line in enumerate(itertools.islice(io.StringIO(text), _HEADER_WITHIN), start=1):
        for delimiter in ",;\t| ":
            names = [_name(cell) for cell in next(_split(iter([line[:10_000].rstrip("\n")]), delimiter), [])]
            if len(set(needed).intersection(names)) > len(set(needed).intersection(best[2])):
                best = (number, delimiter, names)
    if not best[2]:
        raise InputError(f"{path} has no header row; name the columns {', '.join(needed)} and, if you like, rho")
    return best


def _columns(header: list[str], needed: list[str], letter: str, where: str) -> dict[str, int]:
    known = ["rho", *AXES, *(letter + axis for axis in AXES)]
    strangers = [name for name in header if name not in known]
    for name in (*needed, "rho"):
        similar = difflib.get_close_matches(name, strangers, n=1, cutoff=0.6)
        if header.count(name) > 1:
            raise InputError(f"{where}: the column {name} appears twice; keep one")
        if name not in header and (name != "rho" or similar):
            hint = f"is {similar[0]!r} meant to be it?" if similar else f"this lattice needs {', '.join(needed)}"
            raise InputError(f"{where}: there is no column {name}; {hint}")
    return {name: header.index(name) for name in known if name in header}


def _rows(text: str, delimiter: str, header_line: int, path: Path) -> Iterator[tuple[int, list[str]]]:
    line = header_line

    def lines() -> Iterator[str]:
        nonlocal line
        for content in itertools.islice(io.StringIO(text.rstrip("\x1a")), header_line, None):
            line += 1
            if not content.lstrip().startswith("#"):
                yield content

    try:
        for row in _split(lines(), delimiter):
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {line} cannot be read ({error}); check its quotes") from None


def _number(cell: str, name: str, where: str) -> float:
    # Values in lattice units have no thousands, so a comma can only be a decimal one.
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
        raise InputError(f"{where}: {name} is {repr(cell[:40]) if cell else 'empty'}; give a finite number")
    return value
