"""What the indices of an array could be, to judge by its shape, the file's coordinates and the case's size.

A layout is a value of the key `axes`, such as "tyxc". A list of points has one index for all the axes of space.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from qlbm_compiler.io.fields.source import Source, is_called
from qlbm_compiler.io.fields.vectors import counts_of, letters_of, without
from qlbm_compiler.io.fields.vocabulary import (
    GEOGRAPHIC,
    KNOWN,
    POPULATIONS,
    POSITION,
    Vector,
    is_like_position,
    spelling,
)
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Size

_Grids = dict[Size, list[str]]
"""For each shape without time or components, the orders of the axes in which it would be the grid."""


class Layouts(NamedTuple):
    of_one_time: list[str]
    of_many_times: dict[int, list[str]]
    """By the index of `dims` that would count the times."""


def usual_orders(axes: str) -> list[str]:
    """With x first; with x last; and as MATLAB's meshgrid has them."""
    return list(dict.fromkeys((axes, axes[::-1], axes[1::-1] + axes[2:])))


def in_order(shape: Size, order: str) -> Size:
    """The shape of an array of that grid, stored in this order."""
    return tuple(shape[sorted(order).index(axis)] for axis in order)


def layouts(source: Source, variable: Variable, neighbours: list[Variable]) -> Layouts:
    """The layouts that fit the lengths of the grid; or if none does, those with the right number of indices."""
    counts = component_counts(source, variable, neighbours)
    grids = _grids(source, neighbours)
    found = _layouts(variable.dims, counts, lambda shape: grids.get(shape, []))
    if found.of_one_time or found.of_many_times:
        return found
    axes = "".join(sorted(letter[-1] for letter in letters_of(source.axes) if letter != "c"))
    axes = axes or AXES[: source.dimension]
    return _layouts(variable.dims, counts, lambda shape: usual_orders(axes)[:2] if len(shape) == len(axes) else [])


def component_counts(source: Source, variable: Variable, neighbours: list[Variable]) -> set[int]:
    """How many components its name allows it. Empty for a scalar."""
    possible = _possible_vectors(source, variable, neighbours)
    if source.dimension == 1:
        possible = [vector for vector in possible if vector is POPULATIONS]
    return {count for vector in possible for count in counts_of(source, vector)}


def _possible_vectors(source: Source, variable: Variable, neighbours: list[Variable]) -> list[Vector]:
    """What the array could be the whole of. A `u` beside a `v` of its shape is only a component."""
    vectors = (*source.purpose.vectors, POSITION)
    if meanings := [meaning for meaning, given in source.names.items() if given and is_called(variable, given)]:
        return [vector for vector in vectors if vector.meaning in meanings]
    name = spelling(variable.name)
    alike = {spelling(one.name) for one in neighbours if one.dims == variable.dims}
    if name in ("u", "v") and {"u", "v"} <= alike:
        return []
    by_name = [vector for vector in vectors if name in vector.wholes]
    return by_name if by_name or name in KNOWN else list(source.purpose.vectors)


def _layouts(dims: Size, counts: set[int], orders: Callable[[Size], list[str]]) -> Layouts:
    def of_one_time(shape: Size) -> list[str]:
        found = list(orders(shape))
        if shape and shape[-1] in counts:
            found += [order + "c" for order in orders(shape[:-1])]
        if shape and shape[0] in counts:
            found += ["c" + order for order in orders(shape[1:])]
        return found

    timed: dict[int, list[str]] = {}
    for index in range(len(dims)):
        for layout in of_one_time(without(dims, index)):
            if with_time := _with_time(layout, index, len(dims)):
                timed.setdefault(index, []).append(with_time)
    return Layouts(of_one_time(dims), timed)


def _with_time(layout: str, index: int, rank: int) -> str:
    """The layout with a t for this index. Empty if the time would lie between two axes of space."""
    if index == 0:
        return "t" + layout
    if index == rank - 1:
        return layout + "t"
    if index == 1 and layout[0] == "c":
        return "ct" + layout[1:]
    if index == rank - 2 and layout[-1] == "c":
        return layout[:-1] + "tc"
    return ""


def _grids(source: Source, variables: list[Variable]) -> _Grids:
    """The shapes that a scalar of one time may have. The file's positions count before the case's size."""
    return _of_coordinates(source, variables) or _of_position_array(source, variables) or _of_size(source)


def _of_coordinates(source: Source, variables: list[Variable]) -> _Grids:
    """Coordinates may list the points or the cell edges along each axis, or give the position of every point."""
    axes = AXES[: source.dimension]
    coordinates = _coordinates(source, variables)
    grids: _Grids = {}
    if len(coordinates) >= min(len(axes), 2) and all(len(one.dims) == 1 for one in coordinates):
        lengths = tuple(one.dims[0] for one in coordinates)
        grids = _in_usual_orders(lengths, tuple(n - 1 for n in lengths))
    if len(coordinates) >= len(axes) and len({one.dims for one in coordinates}) == 1:
        grids.setdefault(coordinates[0].dims, [axes])
    return grids


def _of_position_array(source: Source, variables: list[Variable]) -> _Grids:
    for one in variables:
        is_position = is_like_position(one.name) or is_called(one, source.names.get("position") or "position")
        if is_position and len(one.dims) > 1 and one.dims[-1] in counts_of(source, POSITION):
            return {one.dims[:-1]: [AXES[: source.dimension]]}
    return {}


def _of_size(source: Source) -> _Grids:
    if not (source.size and source.must_match_size):
        return {}
    grids = _in_usual_orders(source.size)
    grids.setdefault((math.prod(source.size),), usual_orders(AXES[: source.dimension])[:2])
    return grids


def _in_usual_orders(*shapes: Size) -> _Grids:
    grids: _Grids = {}
    for shape in shapes:
        for order in usual_orders(AXES[: len(shape)]):
            grids.setdefault(in_order(shape, order), []).append(order)
    return grids


def _coordinates(source: Source, variables: list[Variable]) -> list[Variable]:
    by_name = {spelling(one.name): one for one in variables if one.dims}
    named = tuple(spelling(source.names.get(axis) or axis) for axis in AXES)
    for family in (named, *POSITION.families, *GEOGRAPHIC.families):
        if family[0] in by_name:
            return [by_name[name] for name in family if name in by_name]
    return []
