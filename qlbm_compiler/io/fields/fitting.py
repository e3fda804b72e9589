"""From a file's grid to the lattice: cropping and resampling."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.ghosts import GHOST, stated_ghosts, without_ghost_layers
from qlbm_compiler.io.fields.grid import Grid, even_step
from qlbm_compiler.io.fields.layout import laid_out
from qlbm_compiler.io.fields.repeated_layers import without_repeated_edge
from qlbm_compiler.io.fields.shape_errors import spare_index, wrong_size
from qlbm_compiler.io.fields.source import Source, as_size
from qlbm_compiler.io.fields.times import refuse_unused_time_key
from qlbm_compiler.io.fields.vectors import Columns, main_of
from qlbm_compiler.physics.lattice import Array, Size

_ASPECT = 0.02
"""The sides of a cell may differ by this share without a warning."""


class Placement(NamedTuple):
    """Where the lattice lies in the file's coordinates. Each array has an entry for each axis."""

    origin: Array
    """The position of site 0."""
    spacing: Array


def fitted(source: Source, values: Columns, positions: Columns) -> Grid:
    """Lay the values out as a grid of the lattice's size, or of any size if it is still to be resampled."""
    main = main_of(values)
    if ghosts := stated_ghosts(source, main):
        grid = without_ghost_layers(source, laid_out(source, values | {GHOST: ghosts.mask}, positions), ghosts)
    else:
        grid = laid_out(source, values, positions)
    grid = _cropped(source, grid)
    if len(grid.axes) > source.dimension:
        raise spare_index(source, main, grid)
    if len(grid.axes) < source.dimension:
        raise InputError(f"it has shape {as_size(grid.shape)}, and {source.lattice.name} is {source.dimension}D")
    refuse_unused_time_key(source)
    if grid.axes != "xyz"[: source.dimension]:
        source.actions.append(
            f"its {' and '.join(grid.axes)} are the lattice's {' and '.join('xyz'[: source.dimension])}"
        )
    for axis, along in zip(grid.axes, grid.positions or (), strict=False):
        if even_step(along) is None and not source.resamples:
            steps = np.diff(along)
            raise InputError(
                f"its {axis} is not evenly spaced: the steps run from {steps.min():.4g} to {steps.max():.4g}; "
                f"to interpolate, {'' if source.size else 'set size and '}{source.key('resample', 'true')}"
            )
    if not source.resamples:
        grid = without_repeated_edge(source, grid)
        if source.size and grid.shape != source.size and not _is_multiple(source, grid.shape):
            raise wrong_size(source, grid.shape)
    _describe(source, grid)
    return grid


def placement(source: Source, grid: Grid) -> Placement | None:
    """None if the file gives no positions."""
    if not grid.positions:
        return None
    if grid.shape == (source.size or grid.shape) and not source.resamples:
        origin = np.array([along[0] for along in grid.positions])
        return Placement(origin, np.array(list(map(even_step, grid.positions))))
    ends = np.array([_cell_edges(along)[[0, -1]] for along in grid.positions])
    spacing = (ends[:, 1] - ends[:, 0]) / source.size
    return Placement(ends[:, 0] + spacing / 2, spacing)


def resampled(values: Array, positions: list[Array] | None, size: Size) -> Array:
    """The sites cover the area that the points did. Fewer sites take means, and more are interpolated linearly."""
    for axis, sites in enumerate(size):
        along = positions[axis] if positions else np.arange(float(values.shape[axis]))
        if len(along) == sites and even_step(along):
            continue
        edges = _cell_edges(along)
        moved = np.moveaxis(values, axis, -1)
        wanted = np.linspace(edges[0], edges[-1], sites + 1)
        if sites < len(along) and even_step(along):
            integral = np.cumsum(np.insert(moved * np.diff(edges), 0, 0, axis=-1), axis=-1)
            moved = np.diff(_interpolated(integral, edges, wanted)) / np.diff(wanted)
        else:
            moved = _interpolated(moved, along, (wanted[1:] + wanted[:-1]) / 2)
        values = np.moveaxis(moved, -1, axis)
    return values


def nearest(values: Array, grid: Grid) -> Array:
    """For each point of a grid that is to be resampled, the value at the site that it falls in."""
    for axis, points in enumerate(grid.shape):
        along = grid.positions[axis] if grid.positions else np.arange(float(points))
        low, high = _cell_edges(along)[[0, -1]]
        values = np.take(values, ((along - low) / (high - low) * values.shape[axis]).astype(int), axis)
    return values


def _interpolated(values: Array, known: Array, wanted: Array) -> Array:
    left = (np.searchsorted(known, wanted) - 1).clip(0, len(known) - 2)
    share = (wanted - known[left]) / (known[left + 1] - known[left])
    return np.asarray(values[..., left] * (1 - share) + values[..., left + 1] * share)


def _cell_edges(along: Array) -> Array:
    middles = (along[1:] + along[:-1]) / 2
    return np.concatenate([[2 * along[0] - middles[0]], middles, [2 * along[-1] - middles[-1]]])


def _cropped(source: Source, grid: Grid) -> Grid:
    """Apply the key `crop`. An axis of which one point is left is dropped."""
    if not source.crop:
        return grid
    whole = [[0, n - 1] for n in grid.shape]
    fits = len(source.crop) == len(whole) and all(
        last < n for (_, last), n in zip(source.crop, grid.shape, strict=True)
    )
    source.table.require("crop", fits, f"the file's points are {whole}")
    source.actions.append(f"cropped from {as_size(grid.shape)}")
    grid = grid.cut([slice(first, last + 1) for first, last in source.crop])
    kept = [axis for axis, n in enumerate(grid.shape) if n > 1]
    positions = grid.positions and [grid.positions[axis] for axis in kept]
    return replace(grid.mapped(np.squeeze), axes="".join(grid.axes[axis] for axis in kept), positions=positions)


def _is_multiple(source: Source, shape: Size) -> bool:
    """Whether it is a picture with a square of pixels for each site."""
    assert source.size
    ratios = {n / sites for n, sites in zip(shape[:2], source.size, strict=False)}
    return (
        source.contents.kind == "picture"
        and len(ratios) == 1
        and ratios.pop().is_integer()
        and shape[2:] == source.size[2:]
    )


def _describe(source: Source, grid: Grid) -> None:
    """Note any resampling and where site 0 is, and warn of cells that are not square."""
    size = source.size or grid.shape
    if grid.shape != size or source.resamples:
        source.actions.append(f"resampled from {as_size(grid.shape)}")
    place = placement(source, grid)
    spacing = place.spacing if place else np.divide(grid.shape, size)
    if place and (place.origin.any() or not np.allclose(spacing, 1)):
        steps = " by ".join(dict.fromkeys(f"{step:.4g}" for step in spacing))
        source.actions.append(
            f"site 0 is at ({', '.join(f'{x:.6g}' for x in place.origin)}), and sites are {steps} apart"
        )
    if (aspect := spacing.max() / spacing.min()) > 1 + _ASPECT:
        square = np.maximum(np.rint(size * spacing / spacing.min()), 2).astype(int).tolist()
        source.warn(
            f"a site stands for a cell {aspect:.3g} times as long as it is wide, so shapes are distorted; "
            f"size = {square} with resample = true keeps them"
        )
