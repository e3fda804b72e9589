"""The walls and the force, as a manifest stores them. Invalid data raises `ValueError` or the like."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.physics.field import DenseField, Field, ModalField
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.walls import MAX_OBSTACLES, Box, Corner, Face, Walls


def walls_to_dict(walls: Walls) -> dict[str, Any]:
    def ends(box: Box | None) -> list[list[int]] | None:
        return None if box is None else [[span.start, span.stop - 1] for span in box]

    data: dict[str, Any] = {
        "boxes": list(map(ends, walls.boxes)),
        "mask": None if walls.mask is None else _packed(np.packbits(walls.mask)),
        "obstacles": list(map(ends, walls.numbering)),
        "labels": None if walls.labels is None else _packed(walls.labels[walls.mask].astype("<i2")),
    }
    if walls.faces:
        data["faces"] = [face._asdict() | {"velocity": list(face.velocity)} for face in walls.faces]
    if walls.corners:
        data["corners"] = [{"box": ends(box), "added_velocity": list(added)} for box, added in walls.corners]
    return data


def walls_from_dict(data: dict[str, Any], size: Size) -> Walls:
    boxes = tuple(_box(ends, size) for ends in data["boxes"])
    mask = None if data["mask"] is None else _mask(data["mask"], size)
    obstacles = data.get("obstacles", [])
    faces = [_face(face, len(size)) for face in data.get("faces", [])]
    if faces and len(faces) != len(obstacles):
        raise ValueError("its faces are not those of its obstacles")
    if obstacles == []:
        return Walls(size, boxes, mask)
    numbering = _numbering(obstacles, size)
    labels = None if mask is None else _labels(data, mask, numbering)
    corners = _corners(data.get("corners", []), size)
    # The walls are stored twice, as one shape and obstacle by obstacle, and the two must agree.
    if mask is not None or tuple(numbering) == boxes:
        walls = Walls.of(size, numbering, labels, faces, corners)
        if walls is not None and walls.boxes == boxes and np.array_equal(np.asarray(walls.mask), np.asarray(mask)):
            return walls
    raise ValueError("its obstacles are not its walls")


def _box(ends: Any, size: Size) -> Box:
    spans = tuple(range(low, high + 1) for low, high in ends)
    if not all(0 <= span.start < span.stop <= sites for span, sites in zip(spans, size, strict=True)):
        raise ValueError("a box is not within the lattice")
    return spans


def _mask(text: str, size: Size) -> Array:
    sites = math.prod(size)
    require_array(sites, "the mask of solid sites")
    bits = np.unpackbits(np.frombuffer(_unpacked(text, sites // 8), np.uint8))
    return bits[:sites].reshape(size).astype(bool)


def _numbering(obstacles: Any, size: Size) -> list[Box | None]:
    """The box of each obstacle, or None for one that is a part of the mask."""
    if len(obstacles) > MAX_OBSTACLES:
        raise ValueError(f"it has more than {MAX_OBSTACLES:,} obstacles")
    return [None if ends is None else _box(ends, size) for ends in obstacles]


def _labels(data: dict[str, Any], mask: Array, numbering: list[Box | None]) -> Array | None:
    """The number of the obstacle at each site of the mask, and -1 elsewhere. None if all obstacles are boxes."""
    numbers = [number for number, box in enumerate(numbering) if box is None]
    if not numbers:
        return None
    values = np.frombuffer(_unpacked(data["labels"], 2 * int(mask.sum())), "<i2")
    if len(values) != mask.sum() or not np.isin(values, [-1, *numbers]).all():
        raise ValueError("its labels are not those of its obstacles")
    labels = np.full(mask.shape, -1, dtype=np.int16)
    labels[mask] = values
    return labels


def _corners(entries: Any, size: Size) -> list[Corner]:
    corners = [Corner(_box(entry["box"], size), tuple(map(float, entry["added_velocity"]))) for entry in entries]
    if not all(len(added) == len(size) and math.hypot(*added) < 1 for _, added in corners):
        raise ValueError("the velocity of a corner is impossible")
    return corners


def force_to_dict(force: Field) -> dict[str, Any]:
    if isinstance(force, DenseField):
        return {"values": _packed(force.values.astype("<f8"))}
    terms = force.coefficients
    return {"modes": force.modes.tolist(), "real": terms.real.tolist(), "imag": terms.imag.tolist()}


def force_from_dict(data: dict[str, Any], size: Size) -> Field:
    force: Field
    if "values" in data:
        count = math.prod(size) * len(size)
        require_array(count, "the force")
        force = DenseField(np.frombuffer(_unpacked(data["values"], 8 * count), "<f8").reshape(*size, len(size)))
    else:
        modes = np.array(data["modes"], dtype=np.int64)
        terms = np.array(data["real"]) + 1j * np.array(data["imag"])
        if not modes.shape == terms.shape == (len(modes), len(size)):
            raise ValueError("its force does not fit its lattice")
        force = ModalField.summing(size, modes, terms)
    if not force.stays_within(1):
        raise ValueError("its force is impossible")
    return force


def _face(data: dict[str, Any], axes: int) -> Face:
    density = None if data["density"] is None else float(data["density"])
    face = Face(tuple(map(float, data["velocity"])), density, bool(data["slip"]))
    has_valid_velocity = len(face.velocity) in (0, axes) and math.hypot(*face.velocity) < 1
    has_valid_density = density is None or 0 < density < math.inf
    kinds = sum(map(bool, face))  # A wall may move, be an outlet or slip, but only one of these.
    if not (has_valid_velocity and has_valid_density and kinds <= 1):
        raise ValueError("one of its walls is impossible")
    return face


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.tobytes())).decode()


def _unpacked(text: str, length: int) -> bytes:
    return zlib.decompressobj().decompress(base64.b64decode(text), length + 1)
