"""The walls and the force, as a manifest stores them. A fault in them raises `ValueError` or its like."""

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
    def box(corners: Any) -> Box:
        spans = tuple(range(low, high + 1) for low, high in corners)
        if not all(0 <= span.start < span.stop <= sites for span, sites in zip(spans, size, strict=True)):
            raise ValueError("a box is not within the lattice")
        return spans

    boxes, mask, labels = tuple(map(box, data["boxes"])), None, None
    if data["mask"] is not None:
        require_array(sites := math.prod(size), "the mask of solid sites")
        bits = np.unpackbits(np.frombuffer(_unpacked(data["mask"], sites // 8), np.uint8))
        mask = bits[:sites].reshape(size).astype(bool)
    obstacles, faces = data.get("obstacles", []), [_face(face, len(size)) for face in data.get("faces", [])]
    if faces and len(faces) != len(obstacles):
        raise ValueError("its faces are not those of its obstacles")
    if obstacles == []:
        return Walls(size, boxes, mask)
    if len(obstacles) > MAX_OBSTACLES:
        raise ValueError(f"it has more than {MAX_OBSTACLES:,} obstacles")
    numbering = [None if corners is None else box(corners) for corners in obstacles]
    numbers = [number for number, shape in enumerate(numbering) if shape is None]
    if mask is not None and numbers:
        values = np.frombuffer(_unpacked(data["labels"], 2 * int(mask.sum())), "<i2")
        if len(values) != mask.sum() or not np.isin(values, [-1, *numbers]).all():
            raise ValueError("its labels are not those of its obstacles")
        labels = np.full(size, -1, dtype=np.int16)
        labels[mask] = values
    shared = [Corner(box(one["box"]), tuple(map(float, one["added_velocity"]))) for one in data.get("corners", [])]
    if not all(len(added) == len(size) and math.hypot(*added) < 1 for _, added in shared):
        raise ValueError("the velocity of a corner is impossible")
    walls = Walls.of(size, numbering, labels, faces, shared) if mask is not None or tuple(numbering) == boxes else None
    if walls is None or walls.boxes != boxes or not np.array_equal(np.asarray(walls.mask), np.asarray(mask)):
        raise ValueError("its obstacles are not its walls")
    return walls


def force_to_dict(force: Field) -> dict[str, Any]:
    if isinstance(force, DenseField):
        return {"values": _packed(force.values.astype("<f8"))}
    terms = force.coefficients
    return {"modes": force.modes.tolist(), "real": terms.real.tolist(), "imag": terms.imag.tolist()}


def force_from_dict(data: dict[str, Any], size: Size) -> Field:
    force: Field
    if "values" in data:
        require_array(count := math.prod(size) * len(size), "the force")
        force = DenseField(np.frombuffer(_unpacked(data["values"], 8 * count), "<f8").reshape(*size, len(size)))
    else:
        modes, terms = np.array(data["modes"], dtype=np.int64), np.array(data["real"]) + 1j * np.array(data["imag"])
        if not modes.shape == terms.shape == (len(modes), len(size)):
            raise ValueError("its force does not fit its lattice")
        force = ModalField.summing(size, modes, terms)
    if not force.stays_within(1):
        raise ValueError("its force is impossible")
    return force


def _face(data: dict[str, Any], axes: int) -> Face:
    density = None if data["density"] is None else float(data["density"])
    face = Face(tuple(map(float, data["velocity"])), density, bool(data["slip"]))
    is_sound = len(face.velocity) in (0, axes) and math.hypot(*face.velocity) < 1 and 0 < (density or 1) < math.inf
    if not is_sound or density == 0 or sum(map(bool, face)) > 1:
        raise ValueError("one of its walls is impossible")
    return face


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.tobytes())).decode()


def _unpacked(text: str, length: int) -> bytes:
    return zlib.decompressobj().decompress(base64.b64decode(text), length + 1)
