"""The [sides] table, and the keys that say what any wall does."""

import itertools
import math
from collections.abc import Mapping

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.speed_and_density import read_density, require_subsonic
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.physics.lattice import Size
from qlbm_compiler.physics.walls import Box, Corner, Face

FACE_KEYS = ("velocity", "density", "slip")
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
"""The low and the high end of each axis."""
_NAMED = {"wall": Face(), "slip": Face(slip=True), "periodic": None, "no-slip": Face(), "free-slip": Face(slip=True)}


def read_face(table: Table, dimension: int) -> Face:
    slip = table.flag("slip")
    given = [key for key in FACE_KEYS if table.has(key) and (slip or key != "slip")]
    if len(given) > 1:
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
    faces = _faces(case, size)
    return [(_layer(size, *side, faces), face) for side, face in faces.items()]


def read_corners(case: Table, size: Size) -> tuple[Corner, ...]:
    """Where moving sides meet, each component of the velocity is that of the last side that has one.

    A side that slides then gives each fluid site as much mass on one diagonal as it takes on the other. With only the
    owner's velocity, the other side would lack a diagonal at one end, and a closed box would leak.
    """
    moving = {side: face.velocity for side, face in _faces(case, size).items() if face.velocity}
    corners = []
    for ends in itertools.product((None, 0, 1), repeat=len(size)):
        meeting = [(axis, end) for axis, end in enumerate(ends) if end is not None]
        if len(meeting) < 2 or not all(side in moving for side in meeting):
            continue
        added = _added_velocity([moving[side] for side in meeting])
        box = tuple(
            _corner_span(size[axis], end, [(axis, n) in moving for n in (0, 1)]) for axis, end in enumerate(ends)
        )
        if any(added) and all(box):
            corners.append(Corner(box, added))
    return tuple(corners)


def _added_velocity(velocities: list[tuple[float, ...]]) -> tuple[float, ...]:
    """What a corner has beyond the velocity of its owner, the last of the sides that meet there."""
    *others, owner = velocities
    borrowed = [next((other[axis] for other in reversed(others) if other[axis]), 0.0) for axis in range(len(owner))]
    return tuple(0.0 if own else value for own, value in zip(owner, borrowed, strict=True))


def _corner_span(sites: int, end: int | None, is_moving: list[bool]) -> range:
    """A corner's sites along an axis: the one at this end, or with no end, all that are not in a moving side."""
    if end is None:
        return range(int(is_moving[0]), sites - int(is_moving[1]))
    return range(sites - 1, sites) if end else range(1)


def _faces(case: Table, size: Size) -> dict[tuple[int, int], Face]:
    """Of each closed side, by its axis and its end."""
    table = case.child(case.get("sides", "", {}), "sides")
    table.allow(*(name for pair in SIDES[: len(size)] for name in pair))
    faces: dict[tuple[int, int], Face] = {}
    for axis, names in enumerate(SIDES[: len(size)]):
        pair = [_side(table, name, len(size)) for name in names]
        if pair.count(None) == 1:
            given, lacking = names if pair[1] is None else names[::-1]
            raise InputError(f'sides.{given} is closed, so {lacking} cannot be periodic; add {lacking} = "wall"')
        faces |= {(axis, end): face for end, face in enumerate(pair) if face is not None}
    return faces


def _side(table: Table, name: str, dimension: int) -> Face | None:
    if isinstance(data := table.get(name, "", "periodic"), Mapping):
        side = table.child(data, f"sides.{name}")
        side.allow(*FACE_KEYS)
        return read_face(side, dimension)
    is_named = isinstance(data, str) and data.strip().lower() not in ("inlet", "outlet", "lid", "pressure")
    table.require(name, is_named, 'give "wall", "slip", { velocity = [...] } or, for an outlet, { density = 1.0 }')
    return _NAMED[table.choice(name, _NAMED, "periodic")]


def _layer(size: Size, axis: int, end: int, faces: Mapping[tuple[int, int], Face]) -> Box:
    """The sites of one side. Later obstacles own shared sites, so it stops short of an earlier side of higher rank."""

    def span(other: int) -> range:
        if other == axis:
            return range(end * (size[axis] - 1), end * (size[axis] - 1) + 1)
        yields = [other < axis and _rank(faces.get((other, n))) > _rank(faces[axis, end]) for n in (0, 1)]
        return range(yields[0], size[other] - yields[1]) or range(size[other])

    return tuple(map(span, range(len(size))))


def _rank(face: Face | None) -> int:
    """Who owns an edge. Giving it to the side that drives keeps a uniform stream between slip walls uniform."""
    if face is None or face.slip:
        return 0
    if face.velocity:
        return 3
    return 2 if face.density else 1
