"""Layers that repeat others: a periodic code may write its first layer again at the end, or a copy at each end."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import sample_of
from qlbm_compiler.io.fields.ghosts import possible_ghosts_error
from qlbm_compiler.io.fields.grid import ROW, Grid
from qlbm_compiler.io.fields.shape_errors import THICKEST_GHOST, wrong_size
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.physics.lattice import Array

_SAME = 1e-5
"""A repeated layer may differ by this share of the field's range, as after rounding to single precision."""
_OUT_OF_RANGE = 1e3
"""A value that is so many times the typical one only fills a solid site, as -9999 does."""


class _LayerComparison:
    """Compares the layers of a grid, in all of its arrays at once."""

    def __init__(self, grid: Grid, ignores_fillers: bool) -> None:
        stored = (values for name, values in grid.arrays.items() if name != ROW)
        self.arrays = [np.nan_to_num(values, posinf=0, neginf=0) for values in stored]
        if ignores_fillers:
            self.arrays = list(map(_without_fillers, self.arrays))
        self._tolerances = [_SAME * array.max() - _SAME * array.min() for array in self.arrays]

    def are_same(self, axis: int, one: int, other: int) -> bool:
        return all(
            np.allclose(array.take(one, axis), array.take(other, axis), rtol=0, atol=tolerance)
            for array, tolerance in zip(self.arrays, self._tolerances, strict=True)
        )


def without_repeated_edge(source: Source, grid: Grid) -> Grid:
    repeated = _edges_past_the_size(source, grid) if source.size else _edges_without_a_size(source, grid)
    if repeated:
        axes = " and ".join(grid.axes[axis] for axis in repeated)
        source.actions.append(f"dropped the last layer in {axes}, which repeats the first")
    return grid.cut([slice(-1 if axis in repeated else None) for axis in range(len(grid.shape))])


def _edges_past_the_size(source: Source, grid: Grid) -> list[int]:
    """The axes with one layer more than the case's size. That layer must repeat the first."""
    assert source.size
    excesses = [n - sites for n, sites in zip(grid.shape, source.size, strict=True)]
    if source.contents.kind == "picture" or not any(excesses) or not set(excesses) <= {0, 1}:
        return []
    layers = _LayerComparison(grid, ignores_fillers=False)
    repeated = np.flatnonzero(excesses).tolist()
    for axis in repeated:
        if not layers.are_same(axis, 0, -1):
            raise InputError(
                f"its last layer in {grid.axes[axis]} does not repeat the first, as a periodic edge would; "
                f"{wrong_size(source, grid.shape)}"
            )
    return list(repeated)


def _edges_without_a_size(source: Source, grid: Grid) -> list[int]:
    """The axes whose last layer repeats the first. Equal ends prove little at walls, or in a symmetric flow."""
    if not source.purpose.vectors:
        return []
    layers = _LayerComparison(grid, ignores_fillers=True)
    if not source.crop:
        _refuse_copied_ghosts(source, grid, layers)
    velocities = layers.arrays[: source.dimension]
    repeated = [
        axis
        for axis, n in enumerate(grid.shape)
        if n > 2 and layers.are_same(axis, 0, -1) and any(one.take(0, axis).any() for one in velocities)
    ]
    if all(layers.are_same(axis, 0, 1) for axis in repeated):
        return []
    if any(layers.are_same(axis, 1, -2) or _is_one_number(velocities, axis) for axis in repeated):
        less = [n - (axis in repeated) for axis, n in enumerate(grid.shape)]
        raise InputError(
            "its last layer equals its first, which may be a repeated periodic edge; "
            f"add size = {less} to drop it, or size = {list(grid.shape)} to keep it"
        )
    return repeated


def _refuse_copied_ghosts(source: Source, grid: Grid, layers: _LayerComparison) -> None:
    """A periodic code fills the ghost layers at each end with the sites at the other."""
    for count in range(1, THICKEST_GHOST + 1):
        copied = [
            axis
            for axis, n in enumerate(grid.shape)
            if n > 2 * count + 1 and all(layers.are_same(axis, k, n - 2 * count + k) for k in range(2 * count))
        ]
        # A flow that has this short a period anyway shows nothing.
        pairs = ((axis, k, (k + 2 * count) % grid.shape[axis]) for axis in copied for k in range(grid.shape[axis]))
        if not all(layers.are_same(*pair) for pair in pairs):
            spans = [[count, n - 1 - count] if axis in copied else [0, n - 1] for axis, n in enumerate(grid.shape)]
            cause = "its outer layers copy the sites at the other end, as ghost layers do"
            raise possible_ghosts_error(source, cause, spans, grid.shape)


def _is_one_number(velocities: list[Array], axis: int) -> bool:
    """Whether every component has one value all over the first layer, as where a code fills its walls."""
    return len(velocities) > 1 and bool(np.ptp([one.take(0, axis) for one in velocities]) == 0)


def _without_fillers(array: Array) -> Array:
    sizes = np.unique(np.abs(sample_of(array.ravel())))
    sizes = sizes[sizes > 1e-12]
    if len(sizes) < 3:
        return array
    return np.where(np.abs(array) / _OUT_OF_RANGE > np.median(sizes), 0.0, array)
