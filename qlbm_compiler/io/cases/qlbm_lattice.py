"""The lattice files of QCFD-Lab's qlbm, which give a size and obstacles."""

from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_AXIS, require_array
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.json_files import read_json
from qlbm_compiler.physics.lattice import AXES, Array, Lattice, Size
from qlbm_compiler.physics.walls import Box, Face

_FACES = {"bounceback": Face(), "specular": Face(slip=True)}


class Geometry(NamedTuple):
    size: Size
    shapes: list[tuple[Box | Array, Face]]


def is_qlbm_lattice(table: Table) -> bool:
    return str(table.get("path", "", "")).lower().endswith(".json")


def read_qlbm_lattice(obstacle: Table, lattice: Lattice, size: Size | None) -> Geometry:
    path = obstacle.path("lattice.json")
    data = read_json(path, "lattice file")
    try:
        if not isinstance(data, dict) or "lattice" not in data:
            raise InputError('it is not a lattice file of qlbm, which has "lattice" and "geometry"')
        top = obstacle.child(data, "").child(data["lattice"], "lattice")
        dim = top.child(top.get("dim", '{"x": 8, "y": 8}'), "lattice.dim")
        if (axes := "".join(filter(dim.has, AXES))) != AXES[: lattice.dimension]:
            raise InputError(f"it has the axes {', '.join(axes)}, and {lattice.name} is {lattice.dimension}D")
        found = tuple(dim.whole(axis, 8, MAX_AXIS) for axis in axes)
        if size not in (None, found):
            raise InputError(f"it has the size {list(found)}, and the case {list(size or ())}; leave size out")
        if not isinstance(entries := data.get("geometry") or [], list):
            raise InputError("its geometry must be a list")
        shapes = [_shape(obstacle.child(entry, f"geometry[{n}]"), found) for n, entry in enumerate(entries)]
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    unused = [key for key in (*data["lattice"], *data) if key not in ("dim", "lattice", "geometry")]
    obstacle.context.notes.append(f"{path.name}: {_note(shapes, unused)}")
    return Geometry(found, shapes)


def _note(shapes: list[tuple[Box | Array, Face]], unused: list[str]) -> str:
    slipping = sum(face.slip for _, face in shapes)
    note = f"the size and {len(shapes):,} {'obstacle' if len(shapes) == 1 else 'obstacles'}"
    if slipping:
        note += f", {slipping:,} with slip"
    if unused:
        note += f"; left out {', '.join(unused)}"
    return note


def _shape(table: Table, size: Size) -> tuple[Box | Array, Face]:
    face = _FACES[table.choice("boundary", _FACES, "bounceback")]
    if table.choice("shape", ("cuboid", "sphere"), "cuboid") == "sphere":
        table.allow("shape", "boundary", "center", "radius")
        return _sphere(table, size), face
    table.allow("shape", "boundary", *AXES[: len(size)])
    spans = []
    for axis, sites in zip(AXES, size, strict=False):
        ends = table.get(axis, "[2, 3]")
        is_pair = isinstance(ends, list) and len(ends) == 2 and all(type(end) in (int, float) for end in ends)
        is_valid = is_pair and 0 <= ends[0] <= ends[1] < sites and not (ends[0] % 1 or ends[1] % 1)
        table.require(axis, is_valid, f"give the first and the last site, from 0 to {sites - 1}")
        spans.append(range(int(ends[0]), int(ends[1]) + 1))
    return tuple(spans), face


def _sphere(table: Table, size: Size) -> Array:
    """qlbm counts the rim that the midpoint rule draws, which reaches up to half a site past the radius."""
    table.require("shape", len(size) == 2, "qlbm has spheres only in 2D")
    require_array(size[0] * size[1], "a ball")
    centre = table.numbers("center", [3, 3])
    radius = table.whole("radius", 2, MAX_AXIS)
    table.require("center", all(0 <= x < n for x, n in zip(centre, size, strict=True)), "it must lie on the lattice")
    x, y = (np.abs(position - middle) for position, middle in zip(np.indices(size, sparse=True), centre, strict=True))
    far = np.maximum(x, y)
    return np.asarray((x**2 + y**2 - far <= radius**2) & (far <= radius))
