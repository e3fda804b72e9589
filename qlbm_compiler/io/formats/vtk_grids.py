"""What VTK's formats have in common: the coordinates of a grid, and its ghost layers. It needs no VTK.

The arrays on the points and those on the cells are two groups, each with its coordinates. All are indexed [z, y, x].
"""

from collections.abc import Sequence

import numpy as np

from qlbm_compiler.io.formats.contents import Ghosts, Variable
from qlbm_compiler.physics.lattice import AXES, Array, Size

DAMAGED = "it is not a whole VTK file; save it again"
GHOST_ARRAYS = ("vtkGhostType", "vtkGhostLevels", "avtGhostZones")
_DUPLICATE = 1
"""The bit of vtkGhostType that is set for a ghost. The others hide a point or a cell."""
_THICKEST = 3
"""An extent that starts further below 0 is not taken for ghost layers."""


def points_of(extent: Sequence[int]) -> Size:
    return tuple(int(high - low + 1) for low, high in zip(extent[::2], extent[1::2], strict=True))[::-1]


def cells_of(points: Size) -> Size:
    return tuple(max(n - 1, 1) for n in points)


def image_coordinates(
    extent: Sequence[int], origin: Sequence[float], spacing: Sequence[float], direction: Sequence[float]
) -> list[Array]:
    """Of the points: a list for each axis, or whole arrays if the image is turned."""
    spans = zip(extent[::2], extent[1::2], spacing, strict=True)
    along = [np.arange(low, high + 1) * (step or 1.0) for low, high, step in spans]
    turn = np.reshape(direction, (3, 3))
    if not np.array_equal(turn, np.eye(3)):
        along = list(np.tensordot(turn.round(12), np.meshgrid(*along[::-1], indexing="ij")[::-1], 1))
    return [start + values for start, values in zip(origin, along, strict=True)]


def coordinate_variables(of_points: list[Array], group: str, on_cells: bool) -> list[Variable]:
    placed = map(_centres, of_points) if on_cells else of_points
    return [
        Variable.of(axis, values, group=group, axes="zyx" if values.ndim > 1 else axis)
        for axis, values in zip(AXES, placed, strict=True)
    ]


def find_ghosts(arrays: list[Variable], extent: Sequence[int], shape: Size) -> Ghosts | None:
    """From the arrays of one group, or else from the extent."""
    for array in arrays:
        if array.name in GHOST_ARRAYS:
            codes = array.load().reshape(-1, *shape)[0].astype(int)
            is_ghost = (codes & _DUPLICATE if array.name == "vtkGhostType" else codes) != 0
            if is_ghost.any():
                return Ghosts(Variable.of(array.name, is_ghost, axes="zyx"), is_certain=True)
    return _ghosts_of_extent(extent, shape)


def _ghosts_of_extent(extent: Sequence[int], shape: Size) -> Ghosts | None:
    """OpenLB numbers the first site 0, and so its ghost layers start at -1. There are as many at the far end."""
    starts = {low for low, high in zip(extent[::2], extent[1::2], strict=True) if high > low} - {0}
    if len(starts) != 1 or not -_THICKEST <= min(starts) < 0:
        return None
    is_ghost = np.ones(shape, dtype=bool)
    layers = [-low if high > low else 0 for low, high in zip(extent[::2], extent[1::2], strict=True)][::-1]
    is_ghost[*(slice(count, n - count) for count, n in zip(layers, shape, strict=True))] = False
    return None if is_ghost.all() else Ghosts(Variable.of("the extent", is_ghost, axes="zyx"), is_certain=False)


def _centres(values: Array) -> Array:
    for axis in np.flatnonzero(np.array(values.shape) > 1):
        values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    return values
