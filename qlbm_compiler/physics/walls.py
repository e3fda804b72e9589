"""Solid sites: a union of boxes, which cost nothing per site, and of one mask; and the obstacle that each is in."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qlbm_compiler.base.limits import MAX_ARRAY_VALUES, require_array
from qlbm_compiler.physics.lattice import Array, Size

Box = tuple[range, ...]
"""The sites that a box covers along each axis."""

MAX_OBSTACLES = 1000
MAX_SEPARATE_BOXES = 32


class Face(NamedTuple):
    """What an obstacle does to the fluid, if it is not a plain wall. At most one entry is set."""

    velocity: tuple[float, ...] = ()
    density: float | None = None
    """That of an outlet, which holds the pressure at a third of it."""
    slip: bool = False


class Corner(NamedTuple):
    """Sites that two moving sides share, and that therefore move otherwise than the side that owns them."""

    box: Box
    added_velocity: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Walls:
    size: Size
    boxes: tuple[Box, ...] = ()
    mask: Array | None = None
    """True at solid sites."""
    numbering: tuple[Box | None, ...] = ()
    """Each obstacle in order: its box, or None if it is in `labels`. Where they overlap, the later one counts."""
    labels: Array | None = None
    """At each site, the last obstacle there that is not a box, or -1."""
    faces: tuple[Face, ...] = ()
    """One for each obstacle, or none if all are plain."""
    slip: Array | None = None
    """True at the solid sites that the fluid slips along."""
    outlets: Array | None = None
    """True at the solid sites of pressure outlets, which send a population back negated."""
    corners: tuple[Corner, ...] = ()

    @staticmethod
    def of(
        size: Size,
        numbering: Sequence[Box | None],
        labels: Array | None,
        faces: Sequence[Face] = (),
        corners: Sequence[Corner] = (),
    ) -> "Walls":
        """The union of numbered obstacles."""
        boxes = tuple(box for box in numbering if box is not None)
        walls = Walls(size, boxes, None if labels is None else labels >= 0, tuple(numbering), labels)
        if any(face != Face() for face in faces):
            slip = walls._sites_of([face.slip for face in faces])
            outlets = walls._sites_of([face.density is not None for face in faces])
            walls = replace(walls, faces=tuple(faces), slip=slip, outlets=outlets, corners=tuple(corners))
        if len(boxes) <= MAX_SEPARATE_BOXES:
            return walls
        # Overlaps would cut so many boxes into thousands of pieces.
        require_array(math.prod(size), f"merging more than {MAX_SEPARATE_BOXES} boxes")
        return replace(walls, boxes=(), mask=walls.solid())

    def _sites_of(self, is_chosen: list[bool]) -> Array | None:
        """A map of the sites of the chosen obstacles, or None if they have none."""
        sites = np.array([*is_chosen, False])[self.owners] if any(is_chosen) else None
        return sites if sites is not None and sites.any() else None

    @property
    def is_driving(self) -> bool:
        return self.outlets is not None or any(face.velocity for face in self.faces)

    @property
    def maps(self) -> dict[str, Array]:
        """`mask`, `slip` and `outlets` by name, without those that are None."""
        return {name: sites for name in ("mask", "slip", "outlets") if (sites := getattr(self, name)) is not None}

    @cached_property
    def outlet_walls(self) -> "Walls":
        return Walls(self.size, mask=self.outlets)

    def sliding(self, starts: Array, ends: Array) -> Array:
        """For links between sites [..., axis], the axes along which a population that bounces still moves on.

        They are those along which the cell that the link spans has a flat wall, and nothing but slip walls. Every link
        of a cell gets the same answer, so streaming stays a permutation.
        """
        if self.slip is None:
            return np.zeros(starts.shape, dtype=bool)
        axes = range(len(self.size))
        corners = np.array([np.where(far, ends, starts) for far in itertools.product((0, 1), repeat=len(axes))])
        solid = self.holds(corners)
        slips = (self.slip[*np.moveaxis(corners, -1, 0)] == solid).all(axis=0) & (solid[0] != solid[-1])
        cube = solid.reshape(*[2] * len(axes), *slips.shape)
        return np.stack([slips & (cube == np.flip(cube, axis)).all(axis=tuple(axes)) for axis in axes], axis=-1)

    @property
    def obstacles(self) -> int:
        """The number of obstacles, or 0 if the walls are not numbered."""
        return len(self.numbering)

    @cached_property
    def disjoint_boxes(self) -> tuple[Box, ...]:
        """Boxes with the same union, of which no two share a site."""
        done: list[Box] = []
        for box in sorted(self.boxes, key=_volume, reverse=True):
            done += _without(box, done)
        return tuple(done)

    @cached_property
    def layers_and_boxes(self) -> tuple[tuple[tuple[range, ...], ...], tuple[Box, ...]]:
        """For each axis, the spans of the boxes that fill all other axes; and disjoint boxes for what is left."""
        layers: list[list[range]] = [[] for _ in self.size]
        done: list[Box] = []
        for box in self.boxes:
            partial = [axis for axis, span in enumerate(box) if len(span) < self.size[axis]] or [0]
            if len(partial) == 1:
                layers[partial[0]].append(box[partial[0]])
                done.append(box)
        filled = len(done)
        for box in sorted(self.boxes, key=_volume, reverse=True):
            done += _without(box, done)
        return tuple(map(tuple, layers)), tuple(done[filled:])

    def period(self, axis: int) -> int:
        """The least power of two with which the walls are seen to repeat along an axis, or else its size."""
        sites = self.size[axis]
        if self.mask is None and all(len(box[axis]) == sites for box in self.boxes):
            return 1
        if math.prod(self.size) > MAX_ARRAY_VALUES or (self.mask is None and len(self.boxes) == 1):
            return sites
        solid = np.moveaxis(
            np.stack([self.solid(), *(m for m in self.maps.values() if m is not self.mask)], -1), axis, 0
        )
        divisors = (1 << bit for bit in range((sites & -sites).bit_length()))
        return next((period for period in divisors if np.array_equal(solid[period:], solid[:-period])), sites)

    def tile(self, size: Size) -> "Walls":
        """The walls in the lowest corner of this size, as a lattice of their own."""
        if size == self.size:
            return self
        clipped = (
            tuple(span[: max(n - span.start, 0)] for span, n in zip(box, size, strict=True)) for box in self.boxes
        )
        maps: dict[str, Any] = {name: sites[tuple(map(slice, size))] for name, sites in self.maps.items()}
        return Walls(size, tuple(filter(all, clipped)), **maps)

    def is_mirrored(self, axis: int) -> bool:
        """Whether the boxes and the maps stay as they are when an axis is reversed."""
        end = self.size[axis]
        images = {
            (*box[:axis], range(end - box[axis].stop, end - box[axis].start), *box[axis + 1 :]) for box in self.boxes
        }
        return images == set(self.boxes) and all(np.array_equal(m, np.flip(m, axis)) for m in self.maps.values())

    def is_clear(self, axis: int, layers: Sequence[int]) -> bool:
        """Whether these layers across an axis are all fluid."""
        in_box = any(layer in box[axis] for box in self.boxes for layer in layers)
        return not in_box and (self.mask is None or not self.mask.take(layers, axis).any())

    def solid(self) -> Array:
        require_array(math.prod(self.size), "the map of solid sites")
        solid = np.zeros(self.size, dtype=bool) if self.mask is None else self.mask.copy()
        for box in self.boxes:
            solid[_slices(box)] = True
        return solid

    def holds(self, sites: Array) -> Array:
        """Whether each site, indexed [..., axis], is solid. It needs no map."""
        coordinates = np.moveaxis(sites, -1, 0)
        solid = np.zeros(sites.shape[:-1], dtype=bool) if self.mask is None else self.mask[tuple(coordinates)]
        for box in self.boxes:
            solid = solid | _inside(box, coordinates)
        return solid

    @cached_property
    def owners(self) -> Array:
        """The obstacle that each site of the lattice belongs to, or -1."""
        require_array(math.prod(self.size), "the map of obstacles")
        owners = np.full(self.size, -1, dtype=np.int16) if self.labels is None else self.labels.copy()
        for number, box in enumerate(self.numbering):
            if box is not None:
                np.maximum(owners[_slices(box)], number, out=owners[_slices(box)])
        return owners

    def owner(self, sites: Array) -> Array:
        """The numbered obstacle that each site, indexed [..., axis], belongs to, or -1. Boxes need no map."""
        coordinates = np.moveaxis(sites, -1, 0)
        if self.mask is not None:
            return np.asarray(self.owners[tuple(coordinates)], dtype=int)
        owner = np.full(sites.shape[:-1], -1)
        for number, box in enumerate(self.boxes[: self.obstacles]):
            owner[_inside(box, coordinates)] = number
        return owner

    def owned_boxes(self, obstacle: int) -> tuple[Box, ...]:
        """Disjoint boxes that cover the sites of one obstacle, for walls without a mask."""
        return _without(self.boxes[obstacle], self.boxes[obstacle + 1 :])

    def count(self) -> int:
        """The number of solid sites."""
        return sum(map(_volume, self.disjoint_boxes)) if self.mask is None else int(self.solid().sum())

    def __str__(self) -> str:
        return f"{self.count()} solid sites"


def ball(size: Size, centre: Sequence[float], radius: float) -> Array:
    """The mask of sites within `radius` of `centre`, measured across the periodic edges too."""
    require_array(math.prod(size), "a ball")
    distance_squared = np.zeros(size)
    for sites, position, middle in zip(size, np.indices(size, sparse=True), centre, strict=True):
        distance_squared += ((position - middle + sites / 2) % sites - sites / 2) ** 2
    return distance_squared <= radius**2


def _volume(box: Box) -> int:
    return math.prod(map(len, box))


def _slices(box: Box) -> tuple[slice, ...]:
    return tuple(slice(span.start, span.stop) for span in box)


def _inside(box: Box, coordinates: Array) -> Array:
    within = [(span.start <= x) & (x < span.stop) for span, x in zip(box, coordinates, strict=True)]
    return np.asarray(np.all(within, axis=0))


def _without(box: Box, holes: Sequence[Box]) -> tuple[Box, ...]:
    pieces = [box]
    for hole in holes:
        pieces = [remnant for piece in pieces for remnant in _outside(piece, hole)]
    return tuple(pieces)


def _outside(box: Box, hole: Box) -> Iterator[Box]:
    """Disjoint boxes that cover `box` but not `hole`."""
    overlap = tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, hole, strict=True))
    if not all(overlap):
        yield box
        return
    for axis, (span, cut) in enumerate(zip(box, overlap, strict=True)):
        for side in filter(None, (range(span.start, cut.start), range(cut.stop, span.stop))):
            yield (*overlap[:axis], side, *box[axis + 1 :])
