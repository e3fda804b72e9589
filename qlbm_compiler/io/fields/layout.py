"""From arrays as a file stores them to arrays indexed [x, y, z], with each axis ascending."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.arrays import require_fits
from qlbm_compiler.io.fields.source import Source, by
from qlbm_compiler.io.fields.vectors import Columns, index_letters
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Array, Size

ROW = "row"
"""Among the arrays of a list of points: the row that gave each point, or NaN."""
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


def laid_out(source: Source, values: Columns, positions: Columns) -> Grid:
    """All of `values` have one shape."""
    main = next(iter(values.values()))
    if not math.prod(main.dims):
        raise InputError(f"{main.label} is empty")
    full = {axis: one for axis, one in positions.items() if one.dims == main.dims}
    if len(full) >= source.dimension:
        if source.axes and "c" not in source.axes:
            raise InputError(f"{source.table.prefix}axes is only for a file without the position of each point")
        for variable in full.values():
            source.take(variable, "position")
        return _scattered(source, values, full)
    if len(main.dims) == 1 < source.dimension:
        return _from_list(source, values)
    return _ordered(source, values, {axis: one for axis, one in positions.items() if len(one.dims) == 1})


def even_step(along: Array) -> float | None:
    """None if the points are not evenly spaced."""
    step = (along[-1] - along[0]) / (len(along) - 1)
    return (
        float(step)
        if step and np.abs(along - along[0] - step * np.arange(len(along))).max() <= OFF_GRID * step
        else None
    )


def _ordered(source: Source, values: Columns, lists: Columns) -> Grid:
    main = next(iter(values.values()))
    dims, letters = main.dims, index_letters(source, main)
    if source.axes and len(source.axes.replace("-", "").replace("c", "")) not in (len(dims), len(main.shape)):
        raise InputError(
            f'{main.label} has shape {dims} in space, which {source.table.prefix}axes = "{source.axes}" does not fit'
        )
    if not 0 < len(dims) <= len(AXES):
        raise InputError(f"{main.label} has shape {dims}, and a field has an index for each axis; save one time only")
    is_stated = bool(letters)
    letters = letters or _by_lengths(source, dims, lists) or list(AXES[: len(dims)])
    order = sorted(range(len(dims)), key=lambda index: letters[index][-1])
    axes, shape = "".join(letters[index][-1] for index in order), tuple(dims[index] for index in order)
    has_lists = all(axis in lists and lists[axis].dims[0] in (n, n + 1) for axis, n in zip(axes, shape, strict=True))
    if not (is_stated or has_lists):
        _require_x_first(source, main)
        source.steps += ["x is the first index"] * (len(set(dims)) < len(dims))
    grid = Grid(axes, {name: one.values.transpose(order) for name, one in values.items()})
    if not has_lists:
        return grid.cut([slice(None, None, -1 if letters[index][0] == "-" else 1) for index in order])
    positions = []
    for axis, n in zip(axes, shape, strict=True):
        source.take(lists[axis], "position")
        along = lists[axis].values
        if not ((np.diff(along) > 0).all() or (np.diff(along) < 0).all()):
            raise InputError(f"{lists[axis].label} neither rises nor falls all along its axis, so it gives no grid")
        positions.append(along if len(along) == n else (along[1:] + along[:-1]) / 2)
        source.steps += [f"{axis} descends, and was turned round"] * bool(along[0] > along[-1])
    return replace(grid, positions=positions).cut([slice(None, None, 1 if x[0] < x[-1] else -1) for x in positions])


def _by_lengths(source: Source, dims: Size, lists: Columns) -> list[str]:
    """The order of the indices that fits the lengths of the coordinates."""
    axes = [axis for axis in AXES if axis in lists]
    if len(axes) != len(dims):
        return []
    for extra in (0, 1):
        orders = dict.fromkeys(map("".join, (axes, axes[::-1], axes[1::-1] + axes[2:])))
        if fits := [one for one in orders if tuple(lists[axis].dims[0] - extra for axis in one) == dims]:
            if fits[1:] and (source.contents.kind == "matlab" or fits[0] != "".join(axes)):
                key = source.key("axes", " or ".join(f'"{one}"' for one in fits))
                raise InputError(f"its axes are equally long, so its arrays could be indexed either way; {key}")
            return list(fits[0])
    return []


def _require_x_first(source: Source, main: Variable) -> None:
    """Before the array is unpacked."""
    dims, size = main.dims, source.size
    if not size or source.crop or source.resamples or len(dims) != len(size):
        return
    if dims != size and dims == size[::-1]:
        axes = AXES[: len(size)][::-1]
        key = source.key("axes", f'"{axes}"')
        raise InputError(
            f"{main.label} has shape {(main.whole or main).dims}, and the case needs {by(size)} with x as the first "
            f'index. If x is the last, {key}; or "{axes.replace("y", "-y")}" if the first row is the top one'
        )
    if source.subject.vectors and any(n not in (sites, sites + 1) for n, sites in zip(dims, size, strict=True)):
        raise misfit(source, dims)


def misfit(source: Source, shape: Size) -> InputError:
    assert source.size
    has = f"is {by(shape)} pixels" if source.contents.kind == "picture" else f"has shape {by(shape)}"
    ways = [f"set size = {list(shape)}", source.key("resample", "true")]
    if all(n >= sites for n, sites in zip(shape, source.size, strict=True)):
        ways.append(f"crop = {[[0, sites - 1] for sites in source.size]}")
    return InputError(
        f"it {has}{' once cropped' * bool(source.crop)}, and the case needs {by(source.size)}; {', or '.join(ways)}"
    )


def _from_list(source: Source, values: Columns) -> Grid:
    """Values with no positions. In the wrong order a field falls apart, which usually shows the right one."""
    (main, *_), size = values.values(), source.size
    if not size or main.dims[0] != math.prod(size):
        sites = f"the case has {math.prod(size):,} sites" if size else "the case gives no size"
        key = source.key("names", '{ x = "NAME", y = "NAME" }')
        raise InputError(f"it lists {main.dims[0]:,} points without positions, and {sites}; set size, or {key}")

    def arranged(axes: str) -> Grid:
        shape = tuple(size[AXES.index(axis)] for axis in axes if axis in AXES[: len(size)])
        if len(shape) != len(size):
            raise InputError(f"{source.table.prefix}axes must name each axis of {source.lattice.name}")
        shaped = {name: Variable.of(one.name, one.values.reshape(shape), axes=axes) for name, one in values.items()}
        return _ordered(source, shaped, {})

    if source.axes:
        return arranged(source.axes.replace("c", ""))
    orders = AXES[: len(size)], AXES[: len(size)][::-1]
    grids = list(map(arranged, orders))
    roughness = [
        sum(np.nansum(np.abs(np.diff(array, axis=axis))) for array in grid.arrays.values() for axis in range(len(size)))
        for grid in grids
    ]
    best = int(np.argmin(roughness))
    if 2 * roughness[best] > roughness[1 - best]:
        key = source.key("axes", f'"{orders[0]}"')
        raise InputError(
            f"it lists values without positions, in an order that is not clear; {key} if {orders[0][-1]} changes "
            f'fastest, as from Palabos or C, or "{orders[1]}" if x does, as from Fortran or VTK'
        )
    source.steps.append(f"{orders[best][-1]} changes fastest, as the smoothness of the values shows")
    return grids[best]


def _scattered(source: Source, values: Columns, positions: Columns) -> Grid:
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
    row[points[::-1]] = np.arange(rows)[::-1]
    if len(repeats := np.flatnonzero(row[points] != np.arange(rows))):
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
