"""Tables of text, as spreadsheets, scripts and instruments save them."""

import io
import itertools
import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import decoded
from qlbm_compiler.io.formats.cells import COMMENT_MARKS, is_misspelt, number, numeric_cells, split_cells, value
from qlbm_compiler.io.formats.contents import Contents, Variable, split_unit
from qlbm_compiler.io.formats.headers import Header, find_header, fitted, with_row_of_units
from qlbm_compiler.io.formats.raw import unpacked_bytes
from qlbm_compiler.io.formats.tecplot import is_tecplot, read_tecplot
from qlbm_compiler.physics.lattice import Array

MAX_TABLE_BYTES = 250 * 10**6
_HEADER_WITHIN = 100
_CONTROL_CHARACTER = re.compile("[\x01-\x06]")


class NotTextError(InputError):
    """A file of no known format, which may be raw values."""


def read_table(path: Path, is_name: Callable[[str], bool]) -> Contents:
    """A variable for each column. With no header, the whole table is one, and has no name."""
    text = _text(path)
    if is_tecplot(text):
        return read_tecplot(path, text)
    top = [line.rstrip("\n") for line in itertools.islice(io.StringIO(text), _HEADER_WITHIN + 1)]
    header, remarks = find_header(top[:_HEADER_WITHIN], is_name), []
    if header:
        rows = _Rows(text, header.line + 1, header.delimiter)
        if (first := next(iter(rows), None)) is None:
            raise InputError(f"it has no values below its header, in line {header.line + 1}")
        if header.delimiter == " " and (found := numeric_cells(_line(text, first[0]))):
            rows.delimiter, first = found[0], (first[0], found[1])
        elif len(first[1]) == 1:
            rows.delimiter = " "
        if named := fitted(header, top[header.line], len(first[1]), is_name):
            named = named._replace(delimiter=rows.delimiter)
            named = with_row_of_units(named, "".join(top[named.line + 1 : named.line + 2])) or named
            rows.start = named.line + 1
            return _named(path, rows, named, is_name, is_davis="DaVis" in top[header.line])
        remarks.append(f"the words of line {header.line + 1} do not match its columns")
    return _unnamed(path, text, top, tuple(remarks))


class _Rows:
    """The lines that have values, each with its number and its cells."""

    def __init__(self, text: str, start: int, delimiter: str) -> None:
        self.text, self.start, self.delimiter = text, start, delimiter
        self.passed_over: list[int] = []
        self.misspelt: dict[int, list[int]] = defaultdict(list)
        """For each column, the rows."""

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        self.passed_over = []
        for line, content in itertools.islice(enumerate(io.StringIO(self.text), 1), self.start, None):
            if not content.lstrip().startswith(COMMENT_MARKS) and any(cells := split_cells(content, self.delimiter)):
                if any(number(cell) is not None or value(cell) >= 0 for cell in cells):
                    yield line, cells
                elif "," in content and self.delimiter == " " and (found := numeric_cells(content)):
                    yield line, found[1]
                elif self.delimiter != " " and len(cells) == 1 and numeric_cells(content):
                    yield line, cells
                else:
                    self.passed_over.append(line)

    def row(self, index: int) -> tuple[int, list[str]]:
        return next(itertools.islice(self, index, None))

    def cell(self, column: int, index: int) -> str:
        return "".join(self.row(index)[1][column:][:1])

    def numbers(self, least: int, most: int, against: str) -> Array:
        """Rows of `most` numbers. Each must have `least` cells."""
        delimiter = None if self.delimiter == " " else self.delimiter
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            clean = np.loadtxt(io.StringIO(self.text), delimiter=delimiter, skiprows=self.start, ndmin=2, comments=None)
            if clean.shape[1] == most:
                return clean

        def cells() -> Iterator[float]:
            for index, (line, row) in enumerate(self):
                if any(row[most:]) or len(row) < least:
                    is_split = len(row) > most and self.delimiter == ","
                    hint = "; with decimal commas, separate the columns by semicolons" * is_split
                    raise InputError(f"line {line} has {len(row)} values, and {against} has {most}{hint}")
                for column, cell in enumerate((row + [""] * most)[:most]):
                    if math.isnan(found := value(cell)) and is_misspelt(cell):
                        self.misspelt[column].append(index)
                    yield found

        return np.fromiter(cells(), float).reshape(-1, most)

    @property
    def remarks(self) -> tuple[str, ...]:
        lines = self.passed_over
        return (
            (f"passed over line {lines[0]}{f' and {len(lines) - 1:,} more' * bool(lines[1:])}: no numbers",)
            if lines
            else ()
        )


def _named(path: Path, rows: _Rows, header: Header, is_name: Callable[[str], bool], is_davis: bool) -> Contents:
    names = list(map(split_unit, header.labels))
    needed = max(index for index, (name, _) in enumerate(names, 1) if is_name(name))
    numbers = rows.numbers(needed, len(names), "the header")
    variables = [
        replace(
            Variable.of(name or f"column {index + 1}", numbers[:, index], unit),
            cell=partial(rows.cell, index),
            misspelt=rows.misspelt[index],
        )
        for index, (name, unit) in enumerate(names)
        if name or not np.isnan(numbers[:, index]).all()
    ]
    if is_davis:
        # DaVis writes zeros for a vector that it has disabled.
        variables.append(Variable.of("valid", np.abs(numbers[:, len(names) // 2 :]).sum(axis=1) > 0))
    return Contents(path, "table", variables, {}, lambda row: rows.row(row)[0], rows.remarks)


def _unnamed(path: Path, text: str, top: list[str], remarks: tuple[str, ...]) -> Contents:
    """The values start at the first line of the commonest width, so that a line of sizes may come before them."""
    found = {
        n: cells
        for n, line in enumerate(top)
        if not line.lstrip().startswith(COMMENT_MARKS) and (cells := numeric_cells(line))
    }
    if not found:
        lack = "it has no header that names its columns, and no rows of numbers"
        raise InputError(lack if text.strip() else "it is empty")
    widths = {n: max(index for index, cell in enumerate(cells, 1) if cell) for n, (_, cells) in found.items()}
    width = max((totals := Counter(widths.values())), key=lambda one: (one * totals[one], one))
    start = next(n for n in found if widths[n] == width)
    if len(found) > 1 and min(found) < start:
        remarks += (f"passed over the numbers before line {start + 1}",)
    rows = _Rows(text, start, found[start][0])
    if width == 1 and all(len(cells[0]) > 1 and set(cells[0]) <= set("012") for _, cells in found.values()):
        rows = _Rows(text := " ".join(text), start, " ")  # A mask with no blanks between its digits.
        width = len(found[start][1][0])
    # Lines may break anywhere in a plain list of values, and then its last one is short.
    last = numeric_cells(text.rstrip().rpartition("\n")[2])
    if last and rows.delimiter == " " and len(last[1]) < width:
        short = text.rstrip().count("\n") + 1
        remarks += (f"line {short} has {len(last[1])} values and line {start + 1} has {width}, so they are one list",)
        head = _Rows(text.rstrip().rpartition("\n")[0], start, " ").numbers(width, width, f"line {start + 1}")
        return Contents(path, "table", [Variable.of("", np.append(head, list(map(value, last[1]))))], remarks=remarks)
    numbers = rows.numbers(width, width, f"line {start + 1}")
    # Names with no known meaning still serve in messages.
    above = split_cells(top[start - 1].lstrip("".join(COMMENT_MARKS)), rows.delimiter) if start else []
    if len(above) == width and width > 1 and start - 1 not in found and not top[start - 1].startswith(COMMENT_MARKS):
        return _named(path, rows, Header(start - 1, rows.delimiter, above), lambda _: True, is_davis=False)
    for column, indices in rows.misspelt.items():
        line, row = rows.row(indices[0])
        raise InputError(f"line {line} has {row[column][:40]!r}; give a plain number")
    return Contents(path, "table", [Variable.of("", numbers)], {}, lambda row: rows.row(row)[0], remarks + rows.remarks)


def _line(text: str, number: int) -> str:
    return next(itertools.islice(io.StringIO(text), number - 1, None))


def _text(path: Path) -> str:
    data = unpacked_bytes(path, "table", MAX_TABLE_BYTES)
    if data.startswith(b"#!TDV"):
        raise InputError("it is in Tecplot's binary format; export it as ASCII")
    if re.search(rb"(?m)^\s*FoamFile\s*\{", data[:5000]):
        raise InputError(
            "it is a file of OpenFOAM, which keeps the positions of its cells elsewhere; "
            "open the case in ParaView, apply Resample To Image, and save that as .vti"
        )
    if (text := decoded(data)) is None or _CONTROL_CHARACTER.search(text, 0, 5000):
        raise NotTextError("it is not text, or is cut short")
    return text.rstrip("\x1a")
