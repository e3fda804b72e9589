"""From arrays as a file stores them to arrays indexed [x, y, z], with each axis ascending."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.ghosts import GHOST
from qlbm_compiler.io.fields.grid import Grid
from qlbm_compiler.io.fields.index_orders import usual_orders
from qlbm_compiler.io.fields.scattered import scattered
from qlbm_compiler.io.fields.shape_errors import require_x_first, spare_index, warn_of_an_open_order
from qlbm_compiler.io.fields.source import Source, as_toml, quoted
from qlbm_compiler.io.fields.vectors import Columns, index_letters, main_of
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Array, Size


def in_one_order(source: Source, values: Columns) -> Columns:
    """A file that names its dimensions may store each array in an order of its own. All get the first one's."""
    main = main_of(values)
    wanted = index_letters(source, main)
    ordered = dict(values)
    for meaning, variable in values.items():
        letters = index_letters(source, variable)
        if _is_staggered(main, variable):
            source.warn(
                f"{variable.label} and {main.label} lie on different dimensions, as on a staggered grid, "
                "and are taken as if at the same points; interpolate them onto one grid"
            )
        if letters != wanted and sorted(letters) == sorted(set(wanted)):
            order = [letters.index(letter) for letter in wanted]
            shape = tuple(variable.dims[index] for index in order)
            load = partial(_transposed, variable, order)
            ordered[meaning] = replace(variable, shape=shape, load=load, axes="".join(wanted), whole=variable.stored)
    return ordered


def _is_staggered(one: Variable, other: Variable) -> bool:
    """Whether each has a named dimension that the other lacks, apart from those of components."""
    is_comparable = len(one.dimensions) == len(other.dimensions) and one.axes != "" and one.axes == other.axes
    return is_comparable and set(one.dimensions) != set(other.dimensions) and not (one.whole or other.whole)


def _transposed(variable: Variable, order: list[int]) -> Array:
    return variable.values.transpose(order)


def laid_out(source: Source, values: Columns, positions: Columns) -> Grid:
    """The grid of arrays that all have one shape: with a position for each point, as a plain list, or by axes."""
    main = main_of(values)
    if not math.prod(main.dims):
        raise InputError(f"{main.label} is empty")
    full = {axis: one for axis, one in positions.items() if one.dims == main.dims}
    if len(full) >= source.dimension:
        if source.axes and {"c", "t"}.isdisjoint(source.axes_with_time):
            raise InputError(f"{source.table.prefix}axes is only for a file without the position of each point")
        for variable in full.values():
            source.take(variable, "position")
        return scattered(source, values, full)
    if len(main.dims) == 1 < source.dimension:
        return _from_list(source, values)
    return _ordered(source, values, {axis: one for axis, one in positions.items() if len(one.dims) == 1})


def _ordered(source: Source, values: Columns, listed: Columns) -> Grid:
    """The grid of arrays with an index for each axis. `listed` are the coordinates that have one index."""
    main = main_of(values)
    dims = main.dims
    _require_indices_of_space(source, main)
    stated = _stated_letters(source, main)
    letters = stated or _by_lengths(source, dims, listed) or list(AXES[: len(dims)])
    order = sorted(range(len(dims)), key=lambda index: letters[index][-1])
    lengths = {letters[index][-1]: dims[index] for index in order}
    coordinates = _matching_lists(listed, lengths, allow_some=bool(stated) and not source.axes)
    if not (stated or coordinates):
        _refuse_a_list_of_points(source, main, listed)
        if GHOST not in values:
            require_x_first(source, main)
    grid = Grid("".join(lengths), {name: one.values.transpose(order) for name, one in values.items()})
    if not stated:
        warn_of_an_open_order(source, "".join(letters), grid)
    positions = {axis: _positions_along(source, axis, one, lengths[axis]) for axis, one in coordinates.items()}
    return _ascending(grid, letters, positions)


def _require_indices_of_space(source: Source, main: Variable) -> None:
    """It must have one to three indices, and as many as the key `axes` names."""
    dims = main.dims
    if source.axes and len(source.axes.replace("-", "").replace("c", "")) not in (len(dims), len(main.shape)):
        raise InputError(
            f"{main.label} has shape {dims} in space, which {source.table.prefix}axes = "
            f"{quoted(source.axes_with_time)} does not fit; name each index, with t for one that counts times"
        )
    if not dims:
        raise InputError(f"{main.label} is one number, and a field has an index for each axis")
    if len(dims) > len(AXES):
        raise spare_index(source, main, None)


def _matching_lists(listed: Columns, lengths: dict[str, int], allow_some: bool) -> Columns:
    """The coordinates that list the points along an axis, or the edges of its cells.

    Lists for only some axes may belong to another array. `allow_some` is for a file whose dimensions show otherwise.
    """
    found = {axis: listed[axis] for axis, n in lengths.items() if axis in listed and listed[axis].dims[0] in (n, n + 1)}
    return found if allow_some or len(found) == len(lengths) else {}


def _ascending(grid: Grid, letters: list[str], positions: dict[str, Array]) -> Grid:
    """Reverse each axis whose positions descend, or without positions, whose letter has a minus sign."""
    descends = {letter[-1]: letter[0] == "-" for letter in letters}
    descends |= {axis: bool(along[0] > along[-1]) for axis, along in positions.items()}
    if len(positions) == len(grid.axes):
        grid = replace(grid, positions=list(positions.values()))
    return grid.cut([slice(None, None, -1 if descends[axis] else 1) for axis in grid.axes])


def _refuse_a_list_of_points(source: Source, main: Variable, listed: Columns) -> None:
    """Refuse an array that has several values for each point in a list of points, which is no grid."""
    lengths = {one.dims[0] for one in listed.values()}
    if len(listed) > 1 and len(lengths) == 1 and lengths <= set(main.dims):
        first = next(iter(listed.values()))
        if len(np.unique(first.values)) < first.dims[0]:
            raise InputError(
                f"{main.label} has shape {main.dims}, and {first.label} lists {first.dims[0]:,} points; "
                "give one value for each"
            )


def _stated_letters(source: Source, main: Variable) -> list[str]:
    """The axis of each index, if the case or the file says. One unnamed index is the axis that is still missing."""
    letters = index_letters(source, main)
    missing = [axis for axis in AXES[: source.dimension] if axis not in (letter[-1] for letter in letters)]
    if "c" not in letters or len(letters) > source.dimension:
        return letters if letters.count("c") <= 1 else []
    if letters.count("c") == len(missing) == 1:
        return [missing[0] if letter == "c" else letter for letter in letters]
    return []


def _positions_along(source: Source, axis: str, coordinate: Variable, points: int) -> Array:
    """The positions of the points along an axis. A list that is one longer gives the edges of their cells."""
    source.take(coordinate, "position")
    along = coordinate.values
    if not ((np.diff(along) > 0).all() or (np.diff(along) < 0).all()):
        raise InputError(f"{coordinate.label} neither rises nor falls all along its axis, so it gives no grid")
    if along[0] > along[-1]:
        source.actions.append(f"{axis} descends, and was turned round")
    return along if len(along) == points else np.asarray((along[1:] + along[:-1]) / 2)


def _by_lengths(source: Source, dims: Size, lists: Columns) -> list[str]:
    """The order of the indices that fits the lengths of the coordinates."""
    axes = "".join(axis for axis in AXES if axis in lists)
    if len(axes) != len(dims):
        return []
    for extra in (0, 1):
        if fits := [one for one in usual_orders(axes) if tuple(lists[axis].dims[0] - extra for axis in one) == dims]:
            if len(fits) > 1 and (source.contents.kind == "matlab" or fits[0] != axes):
                key = source.key("axes", quoted(*fits))
                raise InputError(f"its axes are equally long, so its arrays could be indexed either way; {key}")
            return list(fits[0])
    return []


def _from_list(source: Source, values: Columns) -> Grid:
    """The grid of a plain list of values. Of the two usual orders, the one that gives a smooth field is right."""
    main = main_of(values)
    size = source.size
    if not size or main.dims[0] != math.prod(size):
        sites = f"the case has {math.prod(size):,} sites" if size else "the case gives no size"
        key = source.key("names", as_toml(dict.fromkeys(AXES[: source.dimension], "NAME")))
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
    source.actions.append(f"{orders[best][-1]} changes fastest, as the smoothness of the values shows")
    return grids[best]
