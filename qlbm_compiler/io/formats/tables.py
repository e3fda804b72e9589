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
from qlbm_compiler.io.formats.contents import Contents, Variable, split_unit
from qlbm_compiler.io.formats.raw import unpacked_bytes
from qlbm_compiler.io.formats.table_cells import (
    COMMENT_STARTS,
    is_unreadable,
    number,
    numeric_cells,
    split_cells,
    value,
)
from qlbm_compiler.io.formats.table_headers import Header, find_header, matched_to_row, with_row_of_units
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
    header = find_header(top[:_HEADER_WITHIN], is_name)
    remarks = []
    if header:
        rows = _Rows(text, header.line + 1, header.delimiter)
        if (first := next(iter(rows), None)) is None:
            raise InputError(f"it has no values below its header, in line {header.line + 1}")
        if header.delimiter == " " and (found := numeric_cells(_line(text, first[0]))):
            rows.delimiter = found[0]
            first = (first[0], found[1])
        elif len(first[1]) == 1:
            rows.delimiter = " "
        if named := matched_to_row(header, top[header.line], len(first[1]), is_name):
            named = named._replace(delimiter=rows.delimiter)
            named = with_row_of_units(named, "".join(top[named.line + 1 : named.line + 2])) or named
            rows.start = named.line + 1
            return _named(path, rows, named, is_name, is_davis="DaVis" in top[header.line])
        remarks.append(f"the words of line {header.line + 1} do not match its columns")
    return _unnamed(path, text, top, tuple(remarks))


class _Rows:
    """The lines that have values, each with its number and its cells."""

    def __init__(self, text: str, start: int, delimiter: str) -> None:
        self.text = text
        self.start = start
        self.delimiter = delimiter
        self.passed_over: list[int] = []
        self.unreadable_rows: dict[int, list[int]] = defaultdict(list)
        """For each column, the rows in which its cell has digits but is not a number."""

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        self.passed_over = []
        for line, content in itertools.islice(enumerate(io.StringIO(self.text), 1), self.start, None):
            if not content.lstrip().startswith(COMMENT_STARTS) and any(cells := split_cells(content, self.delimiter)):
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
        """The table, with `most` columns. A row needs `least` cells. For messages, `against` is what sets the width."""
        delimiter = None if self.delimiter == " " else self.delimiter
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            clean = np.loadtxt(io.StringIO(self.text), delimiter=delimiter, skiprows=self.start, ndmin=2, comments=None)
            if clean.shape[1] == most:
                return clean

        def cells() -> Iterator[float]:
            for index, (line, row) in enumerate(self):
                if any(row[most:]) or len(row) < least:
                    is_split = len(row) > most and self.delimiter == ","
                    hint = "; with decimal commas, separate the columns by semicolons" if is_split else ""
                    raise InputError(f"line {line} has {len(row)} values, and {against} has {most}{hint}")
                for column, cell in enumerate((row + [""] * most)[:most]):
                    if math.isnan(found := value(cell)) and is_unreadable(cell):
                        self.unreadable_rows[column].append(index)
                    yield found

        return np.fromiter(cells(), float).reshape(-1, most)

    @property
    def remarks(self) -> tuple[str, ...]:
        lines = self.passed_over
        if not lines:
            return ()
        others = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
        return (f"passed over line {lines[0]}{others}: no numbers",)


def _named(path: Path, rows: _Rows, header: Header, is_name: Callable[[str], bool], is_davis: bool) -> Contents:
    names = list(map(split_unit, header.labels))
    needed = max(index for index, (name, _) in enumerate(names, 1) if is_name(name))
    numbers = rows.numbers(needed, len(names), "the header")
    variables = [
        replace(
            Variable.of(name or f"column {index + 1}", numbers[:, index], unit),
            cell=partial(rows.cell, index),
            unreadable_rows=rows.unreadable_rows[index],
        )
        for index, (name, unit) in enumerate(names)
        if name or not np.isnan(numbers[:, index]).all()
    ]
    if is_davis:
        # DaVis writes zeros for a vector that it has disabled.
        variables.append(Variable.of("valid", np.abs(numbers[:, len(names) // 2 :]).sum(axis=1) > 0))
    return Contents(path, "table", variables, {}, lambda row: rows.row(row)[0], rows.remarks)


def _unnamed(path: Path, text: str, top: list[str], remarks: tuple[str, ...]) -> Contents:
    """A table with no header that is understood. `top` are its first lines."""
    numeric = _numeric_lines(top)
    if not numeric:
        lack = "it has no header that names its columns, and no rows of numbers"
        raise InputError(lack if text.strip() else "it is empty")
    start, width = _first_row(numeric)
    if min(numeric) < start:
        remarks += (f"passed over the numbers before line {start + 1}",)
    delimiter, first_cells = numeric[start]
    if width == 1 and all(len(cells[0]) > 1 and set(cells[0]) <= set("012") for _, cells in numeric.values()):
        # A mask with no blanks between its digits.
        text = " ".join(text)
        delimiter = " "
        width = len(first_cells[0])
    rows = _Rows(text, start, delimiter)
    if wrapped := _as_one_list(path, rows, width, remarks):
        return wrapped
    numbers = rows.numbers(width, width, f"line {start + 1}")
    if start - 1 not in numeric and (header := _unknown_header(top, rows, width)):
        return _named(path, rows, header, lambda _: True, is_davis=False)
    for column, indices in rows.unreadable_rows.items():
        line, row = rows.row(indices[0])
        raise InputError(f"line {line} has {row[column][:40]!r}; give a plain number")
    return Contents(path, "table", [Variable.of("", numbers)], {}, lambda row: rows.row(row)[0], remarks + rows.remarks)


def _numeric_lines(lines: list[str]) -> dict[int, tuple[str, list[str]]]:
    """The delimiter and the cells of each line that has nothing but numbers, by its index."""
    return {
        index: found
        for index, line in enumerate(lines)
        if not line.lstrip().startswith(COMMENT_STARTS) and (found := numeric_cells(line))
    }


def _first_row(numeric: dict[int, tuple[str, list[str]]]) -> tuple[int, int]:
    """The first line of the width that holds the most values, and that width. A line of sizes may come before it."""
    widths = {n: max(index for index, cell in enumerate(cells, 1) if cell) for n, (_, cells) in numeric.items()}
    totals = Counter(widths.values())
    width = max(totals, key=lambda one: (one * totals[one], one))
    return next(n for n in widths if widths[n] == width), width


def _as_one_list(path: Path, rows: _Rows, width: int, remarks: tuple[str, ...]) -> Contents | None:
    """Lines may break anywhere in a plain list of values, and then the last is short. None if it is not."""
    text = rows.text.rstrip()
    head, _, last_line = text.rpartition("\n")
    last = numeric_cells(last_line)
    if not (last and rows.delimiter == " " and len(last[1]) < width):
        return None
    first, short = rows.start + 1, text.count("\n") + 1
    remarks += (f"line {short} has {len(last[1])} values and line {first} has {width}, so they are one list",)
    numbers = _Rows(head, rows.start, " ").numbers(width, width, f"line {first}")
    return Contents(path, "table", [Variable.of("", np.append(numbers, list(map(value, last[1]))))], remarks=remarks)


def _unknown_header(top: list[str], rows: _Rows, width: int) -> Header | None:
    """The line above the values, if it has a word for each column. Names with no meaning still serve in messages."""
    if not rows.start:
        return None
    line = top[rows.start - 1]
    labels = split_cells(line.lstrip("".join(COMMENT_STARTS)), rows.delimiter)
    if len(labels) == width > 1 and not line.startswith(COMMENT_STARTS):
        return Header(rows.start - 1, rows.delimiter, labels)
    return None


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
