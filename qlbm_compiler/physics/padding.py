"""A register holds a power of two of sites. Those past the end of an axis are padding, and never meet the fluid."""

import math
from collections.abc import Collection
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.physics.field import DenseField, Field, ModalField
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.walls import Box, Walls

_padded: WeakKeyDictionary[Walls, Walls] = WeakKeyDictionary()


def padded_size(size: Size) -> Size:
    return tuple(1 << (sites - 1).bit_length() for sites in size)


def padded_axes(size: Size) -> list[int]:
    return [axis for axis, sites in enumerate(size) if sites.bit_count() > 1]


def rest_gain(size: Size) -> float:
    """The norm of a rest state that fills the padding too, over that of one on the lattice alone."""
    return math.sqrt(math.prod(padded_size(size)) / math.prod(size))


def ring_sizes(size: Size, walls: Walls | None) -> Size:
    """After how many sites each axis wraps round. Padding beyond that wraps round by itself, as a second ring.

    No fluid crosses the ends of an axis that a wall closes, so there the whole register can be one ring.
    """
    closed = [axis for axis in padded_axes(size) if walls and _is_closed(walls, axis)]
    return tuple(held if axis in closed else size[axis] for axis, held in enumerate(padded_size(size)))


def shifted(sites: Array, by: Array, rings: Array | int, held: Array | int) -> Array:
    """Move each site on its own ring: the lattice's, of `rings` sites, or the padding's, up to `held`."""
    return np.where(sites < rings, (sites + by) % rings, rings + (sites - rings + by) % np.maximum(held - rings, 1))


def padded_walls(walls: Walls) -> Walls:
    """The walls on the padded lattice. The padding of an axis that a wall closes is solid.

    Any other padding never meets the fluid, so a box that reaches the edge runs on through it, which takes fewer gates.
    """
    size = walls.size
    held = padded_size(walls.size)
    if held != size and walls not in _padded:
        boxes = [
            tuple(range(s.start, end if s.stop == n else s.stop) for s, n, end in zip(box, size, held, strict=True))
            for box in walls.boxes
        ]
        boxes += [_slab(held, n, range(size[n], held[n])) for n in padded_axes(size) if _is_closed(walls, n)]
        mask = None if walls.mask is None else _extended(walls.mask, held, ())
        slip, outlets = (None if m is None else _continued(m, walls) for m in (walls.slip, walls.outlets))
        solid = Walls(held, tuple(boxes), mask)
        slip, outlets = (None if m is None else m & solid.solid() for m in (slip, outlets))
        _padded[walls] = replace(solid, slip=slip, outlets=outlets)
    return _padded.get(walls, walls)


def _continued(sites: Array, walls: Walls) -> Array:
    """Pad a map of slip walls or outlets with copies of the solid layer that closes each axis."""
    for axis, (length, held) in enumerate(zip(walls.size, padded_size(walls.size), strict=True)):
        face = 0 if walls.solid().take(0, axis).all() else length - 1
        sites = sites.take([*range(length), *[face] * (held - length)], axis)
    return sites


def padded_field(field: Field, filled: Collection[int]) -> Field:
    """The field with zeros in the padding, or along the `filled` axes with each row's mean. A zero sum stays zero."""
    held = padded_size(field.size)
    axes = padded_axes(field.size)
    if isinstance(field, ModalField):
        # Along an axis on which the padded field is uniform, one site stands for all, and only mode 0 is needed.
        is_uniform = [not numbers.any() and (n in filled or n not in axes) for n, numbers in enumerate(field.modes.T)]
        if all(is_uniform[axis] for axis in axes):
            return replace(field, size=held)
        if any(is_uniform):
            thin = replace(field, size=tuple(np.where(is_uniform, 1, field.size).tolist()))
            return replace(DenseField(_extended(thin.to_array(), padded_size(thin.size), filled)).to_modes(), size=held)
    _require_room(held, field.components)
    return DenseField(_extended(field.to_array(), held, filled))


def _extended(values: Array, held: Size, filled: Collection[int]) -> Array:
    _require_room(held, math.prod(values.shape[len(held) :]))
    for axis, sites in enumerate(held):
        widths = [(0, sites - length if n == axis else 0) for n, length in enumerate(values.shape)]
        values = np.pad(values, widths, "mean" if axis in filled else "constant")
    return values


def _require_room(held: Size, components: int) -> None:
    require_array(math.prod(held) * components, f"padding each side to a power of two, {'x'.join(map(str, held))},")


def _is_closed(walls: Walls, axis: int) -> bool:
    """Whether either face is all solid, so that no fluid crosses from one to the other."""
    faces = (0, walls.size[axis] - 1)
    if walls.mask is not None:
        return any(walls.solid().take(face, axis).all() for face in faces)
    slabs = (_slab(walls.size, axis, range(face, face + 1)) for face in faces)
    return any(Walls(walls.size, (*walls.boxes, slab)).count() == walls.count() for slab in slabs)


def _slab(size: Size, axis: int, span: range) -> Box:
    return tuple(span if n == axis else range(sites) for n, sites in enumerate(size))
