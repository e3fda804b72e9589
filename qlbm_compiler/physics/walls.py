"""Solid sites: a union of boxes, which cost nothing per site, and of one mask."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.physics.lattice import Array, Size

Box = tuple[range, ...]
"""The sites that a box covers along each axis."""


@dataclass(frozen=True, eq=False)
class Walls:
    size: Size
    boxes: tuple[Box, ...] = ()
    mask: Array | None = None
    """True at solid sites."""

    @cached_property
    def disjoint_boxes(self) -> tuple[Box, ...]:
        """Boxes with the same union, of which no two share a site."""
        done: list[Box] = []
        for box in sorted(self.boxes, key=_volume, reverse=True):
            pieces = [box]
            for earlier in done:
                pieces = [part for piece in pieces for part in _outside(piece, earlier)]
            done += pieces
        return tuple(done)

    def solid(self) -> Array:
        require_array(math.prod(self.size), "the map of solid sites")
        solid = np.zeros(self.size, dtype=bool) if self.mask is None else self.mask.copy()
        for box in self.boxes:
            solid[tuple(slice(span.start, span.stop) for span in box)] = True
        return solid

    def holds(self, sites: Array) -> Array:
        """Whether each site, indexed [..., axis], is solid. It needs no map."""
        coordinates = np.moveaxis(sites, -1, 0)
        solid = np.zeros(sites.shape[:-1], dtype=bool) if self.mask is None else self.mask[tuple(coordinates)]
        for box in self.boxes:
            inside = [(span.start <= x) & (x < span.stop) for span, x in zip(box, coordinates, strict=True)]
            solid = solid | np.all(inside, axis=0)
        return solid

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


def _outside(box: Box, hole: Box) -> Iterator[Box]:
    """Disjoint boxes that cover `box` but not `hole`."""
    overlap = tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, hole, strict=True))
    if not all(overlap):
        yield box
        return
    for axis, (span, cut) in enumerate(zip(box, overlap, strict=True)):
        for side in filter(None, (range(span.start, cut.start), range(cut.stop, span.stop))):
            yield (*overlap[:axis], side, *box[axis + 1 :])
