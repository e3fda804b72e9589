"""Arrays indexed [x, y, z], with each axis ascending."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qlbm_compiler.physics.lattice import Array, Size

ROW = "row"
"""The key, among the arrays of a grid made from a table, of one with the row that gave each point, or NaN."""
OFF_GRID = 0.1
"""Coordinates are often rounded, so a point may miss its place by this share of the spacing."""


@dataclass(frozen=True)
class Grid:
    axes: str
    """The file's axes, in order."""
    arrays: dict[str, Array]
    positions: list[Array] | None = None
    """Along each axis, if the file gives them."""

    @property
    def shape(self) -> Size:
        return tuple(next(iter(self.arrays.values())).shape)

    def mapped(self, change: Callable[[Array], Array]) -> "Grid":
        return replace(self, arrays={name: change(values) for name, values in self.arrays.items()})

    def cut(self, spans: list[slice]) -> "Grid":
        positions = self.positions and [along[span] for along, span in zip(self.positions, spans, strict=True)]
        return replace(self.mapped(lambda values: values[*spans]), positions=positions)


def even_step(along: Array) -> float | None:
    """The spacing of the points, or None if it is not even."""
    step = (along[-1] - along[0]) / (len(along) - 1)
    if step and np.abs(along - along[0] - step * np.arange(len(along))).max() <= OFF_GRID * step:
        return float(step)
    return None
