"""Tecplot's text format, which Fortran codes and PIV programs write too. Each zone is a group."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import require_fits
from qlbm_compiler.io.formats.contents import Contents, Variable, split_unit
from qlbm_compiler.io.formats.table_cells import number, split_cells
from qlbm_compiler.physics.lattice import Array

_QUOTED = re.compile(r'"[^"\n]*"')
_VARIABLES = re.compile(r"(?i)(?:^|(?<=[\s,]))VARIABLES\s*=")
_RECORD = (
    r"\b(?:(?:ZONE|DATASETAUXDATA|VARAUXDATA|CUSTOMLABELS)\b"
    r"|(?:TITLE|FILETYPE|VARIABLES)\s*=|(?:TEXT|GEOMETRY)(?=[\s,]+\w+\s*=)(?![\s,]+(?:TITLE|FILETYPE)\b))"
)
"""The word that starts a record. Without a key after it, TEXT or GEOMETRY is the name of a variable."""
_KEY = r"(?:[TIJKNEFC]|DT|ET|NODES|ELEMENTS|ZONETYPE|DATAPACKING|VARLOCATION|STRANDID|SOLUTIONTIME|AUXDATA\s+\w+)\s*="
_VALUES = r"^[ \t]*(?:[+-]?\.?\d|[+-]?nan\b)"
_FULL_LINE = re.compile(r"(?m)^(?=.{79,80}$)(?![ \t]*[+-]?\.?\d[^=\n]*$)(.*)\n ?(?=(.*))")
"""A line of a header that fills Fortran's 80 columns, and the line after it."""


def is_tecplot(text: str) -> bool:
    return bool(_VARIABLES.search(_without_comments(text[:20_000])))


def read_tecplot(path: Path, text: str) -> Contents:
    text = _unwrapped(_without_comments(text))
    # Words in quotes are blanked, so that a title or a name is never taken for a keyword.
    bare = _QUOTED.sub(lambda found: '"' + " " * (len(found[0]) - 2) + '"', text)
    if not (listed := _VARIABLES.search(bare)):
        raise InputError("it has no list of VARIABLES outside quotes")
    end = re.compile(rf"(?im){_RECORD}|{_VALUES}|\Z").search(bare, listed.end())
    assert end
    words = re.findall(r""""[^"]*"|'[^']*'|[^\s,"(\[]+(?:\s*[(\[][^)\]]*[)\]])?""", text[listed.end() : end.start()])
    names = list(map(split_unit, words))
    zones = _zones(bare[end.start() :])
    if not (names and zones):
        raise InputError("it has no values after its list of VARIABLES")
    variables = []
    for count, zone in enumerate(zones, 1):
        group = f"zone {count}" if len(zones) > 1 else ""
        for (name, unit), values in zip(names, _columns(zone, len(names), f"zone {count}"), strict=True):
            variables.append(Variable.of(name, values, unit, group, "zyx" if values.ndim > 1 else ""))
    return Contents(path, "table", variables)


def _without_comments(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*#.*", "", text)


def _unwrapped(text: str) -> str:
    """Fortran's list-directed output breaks a line at 80 columns: between a key and its value, or inside a word."""

    def mended(found: re.Match[str]) -> str:
        line, rest = found[1], found[2]
        is_values = re.match(f"(?i){_VALUES}", rest) and not re.search('[="]', rest)
        if is_values or re.match(rf"(?i)\s*(?:{_RECORD}|{_KEY})", rest):
            return found[0]
        return line

    return re.sub(r"=[ \t]*\n\s*", "= ", _FULL_LINE.sub(mended, text))


def _zones(text: str) -> list[str]:
    """The header and the values of each. The numbers of a GEOMETRY record are a drawing, and no zone."""
    starts = [0, *(found.start() for found in re.finditer(f"(?i){_RECORD}", text)), len(text)]
    zones, header = [], ""
    for start, end in itertools.pairwise(starts):
        record = text[start:end]
        word = record[:8].upper()
        if word.startswith("ZONE"):
            header = ""
        if word == "GEOMETRY":
            continue
        if re.search(f"(?im){_VALUES}", record):
            zones.append(header + record)
            header = ""
        elif word.startswith("ZONE"):
            header = record
    return zones


def _columns(zone: str, count: int, label: str) -> Array:
    """The values of a zone of `count` variables, indexed [variable, *point]."""
    keys, body = _split_zone(zone, label)
    shape = [int(keys[key]) if keys.get(key, "").isdigit() else 1 for key in "KJI"]
    nodes = keys.get("N", keys.get("NODES", ""))
    points = int(nodes) if nodes.isdigit() else math.prod(shape)
    require_fits(points * count, 8, label)
    values = np.fromiter(_numbers(body, label), float)
    if nodes:
        values = values[: points * count]  # The elements follow.
        shape = [points]
    if packing := keys.get("DATAPACKING", keys.get("F")):
        is_block = packing.endswith("BLOCK")
    else:
        is_block = points > 1 and not _is_by_point(body, values, count, shape)
    if is_block and len(values) == points * count:
        return values.reshape(count, *shape)
    if is_block or len(values) % count or len(values) < points * count:
        each = f"each of its {points:,} points" if points > 1 else "each of its points"
        raise InputError(f"{label} has {len(values):,} values, which is not {count} for {each}; it may be cut short")
    columns = values.reshape(-1, count).T
    return columns.reshape(count, *shape) if columns.shape[1] == math.prod(shape) else columns


def _split_zone(zone: str, label: str) -> tuple[dict[str, str], str]:
    """The keys of its header, in capitals, and the text of its values."""
    start = re.search(f"(?im){_VALUES}", zone)
    assert start
    head = zone[: start.start()].upper()
    if unknown := re.search("CELLCENTERED|VARSHARELIST|PASSIVEVARLIST", head):
        raise InputError(f"{label} uses {unknown[0]}, which is not read; write every variable at the nodes")
    return dict(re.findall(r"(\w+)\s*=\s*(\w+)", head)), zone[start.start() :]


def _is_by_point(body: str, values: Array, count: int, shape: list[int]) -> bool:
    """For a zone that does not state its packing. Written by point, each point starts a line, and may take several."""
    widths = [len(split_cells(line.replace(",", " "), " ")) for line in body[:100_000].splitlines()[:-1] or [body]]
    widths = [width for width in widths if width]
    ends = set(itertools.accumulate(widths))
    if len(values) != count * math.prod(shape):
        return widths[0] == count
    if widths[0] != count and not ends.issuperset(range(count, max(ends) + 1, count)):
        return False
    # The lines may suit both packings, but only one of them gives the grid that the header states.
    if _is_coordinate(values[::count].reshape(shape)):
        return True
    if _is_coordinate(values[: len(values) // count].reshape(shape)):
        return False
    return widths[0] == count or len(set(widths)) > 1


def _is_coordinate(values: Array) -> bool:
    """Whether it rises or falls all along one index, and is the same along any other."""
    steps = [np.diff(values, axis=axis) for axis in range(values.ndim)]
    varying = [step for step in steps if step.any()]
    return len(varying) == 1 and bool((varying[0] > 0).all() or (varying[0] < 0).all())


def _numbers(body: str, label: str) -> Iterator[float]:
    """`3*0.5` stands for three of them."""
    total = 0
    for cell in split_cells(body.replace(",", " "), " "):
        times, _, single = cell.rpartition("*")
        if (found := number(single)) is None or (times and not times.isdigit()):
            raise InputError(f"{label} has {cell[:40]!r} among its values; give numbers")
        if times:
            total += int(times[:18])
            require_fits(total, 8, label)
        yield from [found] * int(times or 1)
