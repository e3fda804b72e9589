"""From a file's grid to the lattice: cropping and resampling."""

from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.edges import without_repeated_edge
from qlbm_compiler.io.fields.ghosts import GHOST, stated_ghosts, without_ghost_layers
from qlbm_compiler.io.fields.grid import Grid, even_step
from qlbm_compiler.io.fields.layout import laid_out
from qlbm_compiler.io.fields.misfits import misfit, spare_index
from qlbm_compiler.io.fields.source import Source, by
from qlbm_compiler.io.fields.times import refuse_an_idle_time
from qlbm_compiler.io.fields.vectors import Columns
from qlbm_compiler.physics.lattice import Array, Size

_ASPECT = 0.02


def fitted(source: Source, values: Columns, positions: Columns) -> Grid:
    """It has the lattice's size, unless it is still to be resampled."""
    main = next(iter(values.values()))
    if ghosts := stated_ghosts(source, main):
        grid = without_ghost_layers(source, laid_out(source, values | {GHOST: ghosts.marks}, positions), ghosts)
    else:
        grid = laid_out(source, values, positions)
    grid = _cropped(source, grid)
    if len(grid.axes) > source.dimension:
        raise spare_index(source, main, grid)
    if len(grid.axes) < source.dimension:
        raise InputError(f"it has shape {by(grid.shape)}, and {source.lattice.name} is {source.dimension}D")
    refuse_an_idle_time(source)
    if grid.axes != "xyz"[: source.dimension]:
        source.steps.append(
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
            raise misfit(source, grid.shape)
    _describe(source, grid)
    return grid


def placement(source: Source, grid: Grid) -> tuple[Array, Array] | None:
    """The position of site 0 and the spacing along each axis, in the file's coordinates."""
    if not grid.positions:
        return None
    ends = np.array([_edges(along)[[0, -1]] for along in grid.positions])
    if grid.shape == (source.size or grid.shape) and not source.resamples:
        return np.array([along[0] for along in grid.positions]), np.array(list(map(even_step, grid.positions)))
    spacing = (ends[:, 1] - ends[:, 0]) / source.size
    return ends[:, 0] + spacing / 2, spacing


def resampled(values: Array, positions: list[Array] | None, size: Size) -> Array:
    """The sites cover the area that the points did. Fewer sites take means, and more are interpolated linearly."""
    for axis, sites in enumerate(size):
        along = positions[axis] if positions else np.arange(float(values.shape[axis]))
        if len(along) == sites and even_step(along):
            continue
        edges, moved = _edges(along), np.moveaxis(values, axis, -1)
        wanted = np.linspace(edges[0], edges[-1], sites + 1)
        if sites < len(along) and even_step(along):
            integral = np.cumsum(np.insert(moved * np.diff(edges), 0, 0, axis=-1), axis=-1)
            moved = np.diff(_interpolated(integral, edges, wanted)) / np.diff(wanted)
        else:
            moved = _interpolated(moved, along, (wanted[1:] + wanted[:-1]) / 2)
        values = np.moveaxis(moved, -1, axis)
    return values


def nearest(values: Array, grid: Grid) -> Array:
    """From the sites to the points of a grid that is to be resampled."""
    for axis, points in enumerate(grid.shape):
        along = grid.positions[axis] if grid.positions else np.arange(float(points))
        low, high = _edges(along)[[0, -1]]
        values = np.take(values, ((along - low) / (high - low) * values.shape[axis]).astype(int), axis)
    return values


def _interpolated(values: Array, known: Array, wanted: Array) -> Array:
    left = (np.searchsorted(known, wanted) - 1).clip(0, len(known) - 2)
    share = (wanted - known[left]) / (known[left + 1] - known[left])
    return np.asarray(values[..., left] * (1 - share) + values[..., left + 1] * share)


def _edges(along: Array) -> Array:
    middles = (along[1:] + along[:-1]) / 2
    return np.concatenate([[2 * along[0] - middles[0]], middles, [2 * along[-1] - middles[-1]]])


def _cropped(source: Source, grid: Grid) -> Grid:
    """An axis of which one point is left is dropped."""
    if not source.crop:
        return grid
    whole = [[0, n - 1] for n in grid.shape]
    fits = len(source.crop) == len(whole) and all(
        last < n for (_, last), n in zip(source.crop, grid.shape, strict=True)
    )
    source.table.require("crop", fits, f"the file's points are {whole}")
    source.steps.append(f"cropped from {by(grid.shape)}")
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
    size = source.size or grid.shape
    if grid.shape != size or source.resamples:
        source.steps.append(f"resampled from {by(grid.shape)}")
    place = placement(source, grid)
    spacing = place[1] if place else np.divide(grid.shape, size)
    if place and (place[0].any() or not np.allclose(spacing, 1)):
        steps = " by ".join(dict.fromkeys(f"{step:.4g}" for step in spacing))
        source.steps.append(f"site 0 is at ({', '.join(f'{x:.6g}' for x in place[0])}), and sites are {steps} apart")
    if (aspect := spacing.max() / spacing.min()) > 1 + _ASPECT:
        square = np.maximum(np.rint(size * spacing / spacing.min()), 2).astype(int).tolist()
        source.warn(
            f"a site stands for a cell {aspect:.3g} times as long as it is wide, so shapes are distorted; "
            f"size = {square} with resample = true keeps them"
        )
