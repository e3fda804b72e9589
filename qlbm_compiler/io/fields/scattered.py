"""A grid from a list of points, each with its position."""

import math
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import require_fits
from qlbm_compiler.io.fields.grid import OFF_GRID, ROW, Grid, even_step
from qlbm_compiler.io.fields.source import Source, as_size
from qlbm_compiler.io.fields.times import rows_of_one_time
from qlbm_compiler.io.fields.vectors import Columns, main_of
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Array, Size


class _Layers(NamedTuple):
    """How the rows of a table lie along one axis."""

    positions: Array
    """Of the layers of the grid, ascending."""
    of_row: Array
    """The layer that each row is in."""


def scattered(source: Source, values: Columns, positions: Columns) -> Grid:
    """The grid of points that are listed in any order. Where a point is missing, its values are NaN."""
    columns = {axis: _coordinates(source, axis, one) for axis, one in positions.items()}
    rows = len(next(iter(columns.values())))
    axes = _extended_axes(source, columns)
    shape = tuple(len(layers.positions) for layers in axes.values())
    if not shape:
        raise InputError("all of its rows are at one point")
    if math.prod(shape) > max(4 * rows, math.prod(source.size or ())):
        raise InputError(
            f"its {rows:,} points do not lie on a grid along the axes: they have {as_size(shape)} different "
            "coordinates; interpolate them onto one, as ParaView's Resample To Image does"
        )
    require_fits(math.prod(shape) * (len(values) + 1), 8, "its grid")
    points = np.ravel_multi_index([layers.of_row for layers in axes.values()], shape)
    row = _row_of_each_point(source, main_of(values), points, shape)
    listed = {name: one.values.ravel() for name, one in values.items()} | {ROW: np.arange(rows)}
    arrays = {name: np.where(row < 0, np.nan, column[row]).reshape(shape) for name, column in listed.items()}
    return Grid("".join(axes), arrays, [layers.positions for layers in axes.values()])


def _coordinates(source: Source, axis: str, variable: Variable) -> Array:
    """They must be finite, except that an axis which the lattice lacks may be left blank."""
    column = variable.values.ravel()
    bad = np.flatnonzero(~np.isfinite(column))
    if len(bad) and axis in AXES[: source.dimension]:
        raise InputError(f"{source.contents.place(bad[0])}: {cell_says(bad[0], variable)}; give a finite number")
    return np.asarray(np.nan_to_num(column))


def _extended_axes(source: Source, columns: dict[str, Array]) -> dict[str, _Layers]:
    """The layers of each axis along which the points differ by more than rounding."""
    axes = _as_sites(source, columns) or {
        axis: _layers(source, column) for axis, column in columns.items() if column.min() < column.max()
    }
    lengths = {axis: layers.positions[-1] - layers.positions[0] for axis, layers in axes.items()}
    return {axis: layers for axis, layers in axes.items() if lengths[axis] > 1e-9 * max(lengths.values())}


def _row_of_each_point(source: Source, main: Variable, points: Array, shape: Size) -> Array:
    """Invert `points`, the flat index of each row's point, at the chosen time. A point with no row gets -1."""
    row = np.full(math.prod(shape), -1)
    kept = rows_of_one_time(source, main, points)
    row[points[kept][::-1]] = kept[::-1]  # Written backwards, so that the first of any repeats stays.
    repeats = kept[row[points[kept]] != kept]
    if len(repeats):
        again = int(repeats[0])
        first = int(row[points[again]])
        site = tuple(map(int, np.unravel_index(points[again], shape)))
        place = source.contents.place
        raise InputError(f"{place(again)} repeats the site {site} of {place(first)}; give each site once")
    return row


def cell_says(row: int, variable: Variable) -> str:
    text = variable.cell(int(row)) if variable.cell else f"{variable.values.ravel()[int(row)]}"
    return f"{variable.label} is {repr(text[:40]) if text else 'empty'}"


def _as_sites(source: Source, columns: dict[str, Array]) -> dict[str, _Layers]:
    """Whole numbers within the case's size count its sites, from 0 or from 1. Then whole layers may be left out."""
    sides = dict(zip(AXES, source.size or (), strict=False))
    if not source.must_match_size or not set(sides) <= set(columns):
        return {}
    if any((column % 1).any() if axis in sides else np.ptp(column) for axis, column in columns.items()):
        return {}
    for first in (0, 1):
        if all(first <= columns[axis].min() and columns[axis].max() < first + n for axis, n in sides.items()):
            return {
                axis: _Layers(first + np.arange(float(n)), columns[axis].astype(int) - first)
                for axis, n in sides.items()
            }
    _refuse_stray_sites(source, columns, sides)
    return {}


def _refuse_stray_sites(source: Source, columns: dict[str, Array], sides: dict[str, int]) -> None:
    """Less than a layer of rows outside the lattice is a mistake in those rows, and not a larger grid."""
    for axis, sites in sides.items():
        column = columns[axis]
        outside = np.flatnonzero((column < 0) | (column >= sites))
        if 0 < len(outside) < np.count_nonzero(column == 0) and len(column) <= math.prod(sides.values()) + 1:
            raise InputError(
                f"{source.contents.place(int(outside[0]))}: {axis} is {column[outside[0]]:g}; "
                f"sites are whole numbers from 0 to {sites - 1}"
            )


def _layers(source: Source, column: Array) -> _Layers:
    """The different values of a coordinate, apart from rounding, and which of them each row has."""
    distinct, index = np.unique(column, return_inverse=True)
    gaps = np.diff(distinct)
    ranked = np.sort(gaps)
    # Gaps of rounding are many and tiny, so the typical gap is the one that covers the middle of the length.
    typical = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]
    layer = np.concatenate([[0], np.cumsum(gaps > 0.02 * typical)])
    along = np.bincount(layer, distinct) / np.bincount(layer)
    if len(along) > 2 and not source.resamples and even_step(along) is None:
        # The spacing may be even after all, with some whole layers missing.
        steps = np.diff(along)
        places = np.concatenate([[0], np.cumsum(np.rint(steps / steps[steps < 1.5 * steps.min()].mean()))])
        step = (along[-1] - along[0]) / places[-1]
        if places[-1] < 1.5 * len(along) and np.abs(along - along[0] - step * places).max() <= OFF_GRID * step / 2:
            return _Layers(along[0] + step * np.arange(places[-1] + 1), places.astype(int)[layer[index]])
    return _Layers(along, layer[index])
