"""The [sides] table, and the keys that say what any wall does."""

import math
from collections.abc import Mapping

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.lattice_units import read_density, require_subsonic
from qlbm_compiler.io.table import Table
from qlbm_compiler.physics.lattice import Size
from qlbm_compiler.physics.walls import Box, Face

FACE_KEYS = ("velocity", "density", "slip")
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
"""The low and the high end of each axis."""
_NAMED = {"wall": Face(), "slip": Face(slip=True), "periodic": None, "no-slip": Face(), "free-slip": Face(slip=True)}


def read_face(table: Table, dimension: int) -> Face:
    slip = table.flag("slip")
    given = [key for key in FACE_KEYS if table.has(key) and (slip or key != "slip")]
    if given[1:]:
        raise InputError(
            f"{table.prefix[:-1]} has both {given[0]} and {given[1]}; a wall moves, slips or is an outlet, so keep one"
        )
    if table.has("density"):
        return Face(density=read_density(table))
    velocity = table.numbers("velocity", [0.05] + [0.0] * (dimension - 1), [0.0] * dimension)
    require_subsonic(table, "velocity", math.hypot(*velocity))
    return Face(tuple(velocity) if any(velocity) else (), slip=slip)


def read_sides(case: Table, size: Size) -> list[tuple[Box, Face]]:
    """The outermost layer of sites on each side that is not periodic, in the order of `SIDES`."""
    table = case.child(case.get("sides", "", {}), "sides")
    table.allow(*(name for pair in SIDES[: len(size)] for name in pair))
    faces: dict[tuple[int, int], Face] = {}
    for axis, names in enumerate(SIDES[: len(size)]):
        pair = [_side(table, name, len(size)) for name in names]
        if pair.count(None) == 1:
            given, lacking = names if pair[1] is None else names[::-1]
            raise InputError(f'sides.{given} is closed, so {lacking} cannot be periodic; add {lacking} = "wall"')
        faces |= {(axis, end): face for end, face in enumerate(pair) if face is not None}
    return [(_layer(size, *side, faces), face) for side, face in faces.items()]


def _side(table: Table, name: str, dimension: int) -> Face | None:
    if isinstance(data := table.get(name, "", "periodic"), Mapping):
        side = table.child(data, f"sides.{name}")
        side.allow(*FACE_KEYS)
        return read_face(side, dimension)
    is_named = isinstance(data, str) and data.strip().lower() not in ("inlet", "outlet", "lid", "pressure")
    table.require(name, is_named, 'give "wall", "slip", { velocity = [...] } or, for an outlet, { density = 1.0 }')
    return _NAMED[table.choice(name, _NAMED, "periodic")]


def _layer(size: Size, axis: int, end: int, faces: Mapping[tuple[int, int], Face]) -> Box:
    """A later side would take an edge that two share, so it stops short of an earlier one that outranks it."""

    def span(other: int) -> range:
        if other == axis:
            return range(end * (size[axis] - 1), end * (size[axis] - 1) + 1)
        yields = [other < axis and _rank(faces.get((other, n))) > _rank(faces[axis, end]) for n in (0, 1)]
        return range(yields[0], size[other] - yields[1]) or range(size[other])

    return tuple(map(span, range(len(size))))


def _rank(face: Face | None) -> int:
    """With an edge given to the side that drives, a uniform stream between slip walls stays uniform."""
    return 0 if face is None or face.slip else 3 if face.velocity else 2 if face.density else 1
