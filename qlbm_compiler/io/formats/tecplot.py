"""Tecplot's text format, which Fortran codes and PIV programs write too. Each zone is a group."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.arrays import require_fits
from qlbm_compiler.io.formats.cells import number, split_cells
from qlbm_compiler.io.formats.contents import Contents, Variable, split_unit
from qlbm_compiler.physics.lattice import Array

_QUOTED = re.compile(r'"[^"\n]*"')
_VARIABLES = re.compile(r"(?i)(?:^|(?<=[\s,]))VARIABLES\s*=")
_RECORD = r"(?:ZONE|DATASETAUXDATA|VARAUXDATA|TITLE\s*=|TEXT|GEOMETRY|FILETYPE)\b"
_VALUES = r"^[ \t]*(?:[+-]?\.?\d|[+-]?nan\b)"


def is_tecplot(text: str) -> bool:
    return bool(_VARIABLES.search(_without_comments(text[:20_000])))


def read_tecplot(path: Path, text: str) -> Contents:
    text = _without_comments(text)
    # Words in quotes are blanked, so that a title or a name is never taken for a keyword.
    bare = _QUOTED.sub(lambda found: '"' + " " * (len(found[0]) - 2) + '"', text)
    if not (listed := _VARIABLES.search(bare)):
        raise InputError("it has no list of VARIABLES outside quotes")
    end = re.compile(rf"(?im)\b{_RECORD}|{_VALUES}|\Z").search(bare, listed.end())
    assert end
    words = re.findall(r""""[^"]*"|'[^']*'|[^\s,"(\[]+(?:\s*[(\[][^)\]]*[)\]])?""", text[listed.end() : end.start()])
    names = list(map(split_unit, words))
    zones = [zone for zone in re.split(r"(?i)\bZONE\b", bare[end.start() :]) if re.search(f"(?im){_VALUES}", zone[1:])]
    if not (names and zones):
        raise InputError("it has no values after its list of VARIABLES")
    variables = []
    for count, zone in enumerate(zones, 1):
        group = f"zone {count}" if zones[1:] else ""
        for (name, unit), values in zip(names, _columns(zone, len(names), f"zone {count}"), strict=True):
            variables.append(Variable.of(name, values, unit, group, "zyx" * (values.ndim > 1)))
    return Contents(path, "table", variables)


def _without_comments(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*#.*", "", text)


def _columns(zone: str, count: int, label: str) -> Array:
    start = re.search(f"(?im){_VALUES}", zone)
    assert start
    head, body = zone[: start.start()].upper(), re.split(rf"(?im)^\s*(?:{_RECORD}|VARIABLES)", zone[start.start() :])[0]
    if unknown := re.search("CELLCENTERED|VARSHARELIST|PASSIVEVARLIST", head):
        raise InputError(f"{label} uses {unknown[0]}, which is not read; write every variable at the nodes")
    keys = dict(re.findall(r"(\w+)\s*=\s*(\w+)", head))
    shape = [int(keys[key]) if keys.get(key, "").isdigit() else 1 for key in "KJI"]
    nodes = keys.get("N", keys.get("NODES", ""))
    points = int(nodes) if nodes.isdigit() else math.prod(shape)
    require_fits(points * count, 8, label)
    values = np.fromiter(_numbers(body, label), float)
    widths = {len(line.replace(",", " ").split()) for line in body[:10_000].splitlines()[:1]}
    packing = keys.get("DATAPACKING", keys.get("F", "POINT" if widths == {count} or points == 1 else "BLOCK"))
    if nodes:
        values = values[: points * count]  # The elements follow.
    if packing.endswith("BLOCK") and len(values) == points * count:
        return values.reshape(count, *([points] if nodes else shape))
    if packing.endswith("BLOCK") or len(values) % count or len(values) < points * count:
        raise InputError(
            f"{label} has {len(values):,} values, which is not {count} for each of its "
            f"{f'{points:,} ' * (points > 1)}points; it may be cut short"
        )
    columns = values.reshape(-1, count).T
    return columns.reshape(count, *shape) if columns.shape[1] == math.prod(shape) else columns


def _numbers(body: str, label: str) -> Iterator[float]:
    """`3*0.5` stands for three of them."""
    total = 0
    for cell in split_cells(body.replace(",", " "), " "):
        times, _, single = cell.rpartition("*")
        if (found := number(single)) is None or (times and not times.isdigit()):
            raise InputError(f"{label} has {cell[:40]!r} among its values; give numbers")
        if times:
            require_fits(total := total + int(times[:18]), 8, label)
        yield from [found] * int(times or 1)
