"""A grid from a list of points, each with its position."""

import math

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import require_fits
from qlbm_compiler.io.fields.grid import OFF_GRID, ROW, Grid, even_step
from qlbm_compiler.io.fields.source import Source, by
from qlbm_compiler.io.fields.times import rows_of_one_time
from qlbm_compiler.io.fields.vectors import Columns
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Array


def scattered(source: Source, values: Columns, positions: Columns) -> Grid:
    """Points in any order, of which some may be missing."""
    columns = {axis: one.values.ravel() for axis, one in positions.items()}
    contents = source.contents
    for axis, column in columns.items():
        # An unused axis may be left blank.
        if len(bad := np.flatnonzero(~np.isfinite(column))) and axis in AXES[: source.dimension]:
            raise InputError(f"{contents.place(bad[0])}: {cell_says(bad[0], positions[axis])}; give a finite number")
        columns[axis] = np.nan_to_num(column)
    placed = _as_sites(source, columns) or {
        axis: _layers(source, axis, column) for axis, column in columns.items() if column.min() < column.max()
    }
    largest = max((along[-1] - along[0] for along, _ in placed.values()), default=0.0)
    placed = {axis: one for axis, one in placed.items() if one[0][-1] - one[0][0] > 1e-9 * largest}
    shape, rows = tuple(len(along) for along, _ in placed.values()), len(columns[next(iter(columns))])
    if not shape:
        raise InputError("all of its rows are at one point")
    if math.prod(shape) > max(4 * rows, math.prod(source.size or ())):
        raise InputError(
            f"its {rows:,} points do not lie on a grid along the axes: they have {by(shape)} different coordinates; "
            "interpolate them onto one, as ParaView's Resample To Image does"
        )
    require_fits(math.prod(shape) * (len(values) + 1), 8, "its grid")
    points = np.ravel_multi_index([index for _, index in placed.values()], shape)
    row = np.full(math.prod(shape), -1)
    kept = rows_of_one_time(source, next(iter(values.values())), points)
    row[points[kept][::-1]] = kept[::-1]
    if len(repeats := kept[row[points[kept]] != kept]):
        again, first = int(repeats[0]), int(row[points[repeats[0]]])
        site = tuple(map(int, np.unravel_index(points[again], shape)))
        raise InputError(
            f"{contents.place(again)} repeats the site {site} of {contents.place(first)}; give each site once"
        )
    listed = {name: one.values.ravel() for name, one in values.items()} | {ROW: np.arange(rows)}
    arrays = {name: np.where(row < 0, np.nan, column[row]).reshape(shape) for name, column in listed.items()}
    return Grid("".join(placed), arrays, [along for along, _ in placed.values()])


def cell_says(row: int, variable: Variable) -> str:
    text = variable.cell(int(row)) if variable.cell else f"{variable.values.ravel()[int(row)]}"
    return f"{variable.label} is {repr(text[:40]) if text else 'empty'}"


def _as_sites(source: Source, columns: dict[str, Array]) -> dict[str, tuple[Array, Array]]:
    """Whole numbers within the case's size count its sites, from 0 or from 1. Then whole layers may be left out."""
    size, axes = source.size, AXES[: source.dimension]
    if not size or source.crop or source.resamples or not set(axes) <= set(columns):
        return {}
    if any(np.ptp(column) if axis not in axes else (column % 1).any() for axis, column in columns.items()):
        return {}
    for first in (0, 1):
        pairs = list(zip(axes, size, strict=True))
        if all(first <= columns[axis].min() and columns[axis].max() < first + sites for axis, sites in pairs):
            return {axis: (first + np.arange(float(sites)), columns[axis].astype(int) - first) for axis, sites in pairs}
    for axis, sites in zip(axes, size, strict=True):
        outside = np.flatnonzero((columns[axis] < 0) | (columns[axis] >= sites))
        if 0 < len(outside) < np.count_nonzero(columns[axis] == 0) and len(columns[axis]) <= math.prod(size) + 1:
            raise InputError(
                f"{source.contents.place(int(outside[0]))}: {axis} is {columns[axis][outside[0]]:g}; "
                f"sites are whole numbers from 0 to {sites - 1}"
            )
    return {}


def _layers(source: Source, axis: str, column: Array) -> tuple[Array, Array]:
    """The different values of a coordinate, apart from rounding, and which of them each row has."""
    distinct, index = np.unique(column, return_inverse=True)
    gaps = np.diff(distinct)
    ranked = np.sort(gaps)
    # Gaps of rounding are many and tiny, so the typical gap is the one that covers the middle of the length.
    typical = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]
    layer = np.concatenate([[0], np.cumsum(gaps > 0.02 * typical)])
    along = np.bincount(layer, distinct) / np.bincount(layer)
    if len(along) > 2 and not source.resamples and even_step(along) is None:
        steps = np.diff(along)
        places = np.concatenate([[0], np.cumsum(np.rint(steps / steps[steps < 1.5 * steps.min()].mean()))])
        step = (along[-1] - along[0]) / places[-1]
        if places[-1] < 1.5 * len(along) and np.abs(along - along[0] - step * places).max() <= OFF_GRID * step / 2:
            return along[0] + step * np.arange(places[-1] + 1), places.astype(int)[layer[index]]
    return along, layer[index]
