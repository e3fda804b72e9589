"""Finding the line that names a table's columns."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from qlbm_compiler.io.formats.contents import split_unit
from qlbm_compiler.io.formats.table_cells import COMMENT_STARTS, DELIMITERS, number, numeric_cells, split_cells

_WORD = re.compile(r""""[^"]*"|'[^']*'|(?:[^\s(\[]+|(?=[(\[]))(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*""")
"""Quotes hold a name together, and what is in brackets belongs to the name before it."""
_STARTS_WITH_NUMBER = re.compile(r'[\s",;]*[+-]?\.?\d')
_DAVIS = re.compile(r'#\s*DaVis\b.*?\b([23])D-vector\b[^"]*((?:"[^"]*"\s*)+)')


class Header(NamedTuple):
    line: int
    """Counted from 0."""
    delimiter: str
    labels: list[str]
    """With any units."""


def find_header(lines: Sequence[str], is_name: Callable[[str], bool]) -> Header | None:
    """The line with the most names that have a meaning, and at least two. Of equals, the last one before any values."""
    best: Header | None = None
    most = 1
    has_values_below = False
    for index, line in enumerate(line[:10_000] for line in lines):
        if found := _DAVIS.match(line):
            return _davis_header(index, int(found[1]), re.findall(r'"([^"]*)"', found[2])[1::2])
        header, names = max(_readings(index, line, is_name), key=lambda reading: reading[1])
        if names > most or (names == most and best and not has_values_below):
            best, most = header, names
            has_values_below = False
        elif best and _STARTS_WITH_NUMBER.match(line):
            has_values_below = True
    return best


def _readings(index: int, line: str, is_name: Callable[[str], bool]) -> Iterator[tuple[Header, int]]:
    """The line as a header with each delimiter, commas first, and how many of its names then have a meaning."""
    text = line.lstrip("".join(COMMENT_STARTS) + " ")
    text = re.sub(r"(?i)^(columns?|variables|fields)\s*[:=]\s*", "", text)
    for delimiter in sorted(DELIMITERS, key=lambda one: one != ","):
        labels = _words(text) if delimiter == " " else split_cells(text, delimiter)
        labels = [re.sub(r"^\d+[:.]\s*(?=[^\W\d])", "", label) for label in labels]  # As in `1:x 2:y`.
        names = {name for label in labels if is_name(name := split_unit(label)[0])}
        yield Header(index, delimiter, labels), len(names)


def matched_to_row(header: Header, line: str, values: int, is_name: Callable[[str], bool]) -> Header | None:
    """Join the words of a header that has more than a row has `values`. None if it is not clear which go together."""
    labels = header.labels
    if header.delimiter != " " or len(labels) <= values:
        return header
    joined: list[str] = []
    for label in labels:
        is_unit = bool(joined) and not is_name(label) and split_unit(f"{joined[-1]} {label}")[1] == label
        if is_unit:
            joined[-1] += f" {label}"
        else:
            joined.append(label)
    for candidate in (joined, re.split(r"\s{2,}", line.lstrip("".join(COMMENT_STARTS)).strip())):
        if len(candidate) == values and any(is_name(split_unit(label)[0]) for label in candidate):
            return header._replace(labels=candidate)
    known = [is_name(split_unit(label)[0]) for label in joined]
    is_remark_last = known == sorted(known, reverse=True) and sum(known) <= values
    return header._replace(labels=joined) if is_remark_last else None


def with_row_of_units(header: Header, line: str) -> Header | None:
    """The header with the units in the line below it. None if that line is not a row of units."""
    if numeric_cells(line):
        return None
    text = line.lstrip("".join(COMMENT_STARTS) + " ")
    cells = re.findall(r"\[.*?\]|\(.*?\)|\S+", text) if header.delimiter == " " else split_cells(text, header.delimiter)
    if not any(cells) or any(number(cell) not in (None, 1) for cell in cells):
        return None
    if header.delimiter == " " and len(cells) != len(header.labels):
        return None
    if line.lstrip().startswith(COMMENT_STARTS) and len(cells) != len(header.labels):
        return None
    units = [cell.strip("[]()") for cell in cells] + [""] * len(header.labels)
    pairs = zip(header.labels, units, strict=False)
    labels = [f"{label} [{unit}]" if unit and not split_unit(label)[1] else label for label, unit in pairs]
    return header._replace(line=header.line + 1, labels=labels)


def _words(text: str) -> list[str]:
    return [word for word in _WORD.findall(text) if word]


def _davis_header(line: int, components: int, units: list[str]) -> Header:
    """DaVis names no columns. It gives the units of the positions, and last that of the vectors."""
    units = units or [""]
    positions = [f"{axis} [{units[0]}]" for axis in "xyz"[:components]]
    return Header(line, " ", positions + [f"{name} [{units[-1]}]" for name in "uvw"[:components]])
