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
    is_like_position,
    spelling,
)
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Size

Orders = Callable[[Size], list[str]]
"""For a shape without time or components, the orders of the axes in which it is the grid."""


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
    """Those that fit the lengths of the grid; or if none does, those with the right number of indices."""
    counts = component_counts(source, variable, neighbours)
    grids = _grids(source, neighbours)
    found = _layouts(variable.dims, counts, lambda shape: grids.get(shape, []))
    if found.of_one_time or found.of_many_times:
        return found
    axes = "".join(sorted(letter[-1] for letter in letters_of(source.axes) if letter != "c"))
    axes = axes or AXES[: source.dimension]
    return _layouts(variable.dims, counts, lambda shape: usual_orders(axes)[:2] if len(shape) == len(axes) else [])


def component_counts(source: Source, variable: Variable, neighbours: list[Variable]) -> set[int]:
    """How many components its name allows it. None for a scalar, or for a `u` beside a `v` of its shape."""
    name, vectors = spelling(variable.name), (*source.subject.vectors, POSITION)
    meanings = [meaning for meaning, given in source.names.items() if given and is_called(variable, given)]
    alike = {spelling(one.name) for one in neighbours if one.dims == variable.dims}
    if meanings:
        possible = [vector for vector in vectors if vector.meaning in meanings]
    elif name in ("u", "v") and {"u", "v"} <= alike:
        possible = []
    else:
        possible = [vector for vector in vectors if name in vector.wholes]
        if not possible and name not in KNOWN:
            possible = list(source.subject.vectors)
    if source.dimension == 1:
        possible = [vector for vector in possible if vector is POPULATIONS]
    return {count for vector in possible for count in counts_of(source, vector)}


def _layouts(dims: Size, counts: set[int], orders: Orders) -> Layouts:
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
    """Empty if the time would lie between two axes of space."""
    if index == 0:
        return "t" + layout
    if index == rank - 1:
        return layout + "t"
    if index == 1 and layout[0] == "c":
        return "ct" + layout[1:]
    if index == rank - 2 and layout[-1] == "c":
        return layout[:-1] + "tc"
    return ""


def _grids(source: Source, variables: list[Variable]) -> dict[Size, list[str]]:
    """The shapes that a scalar of one time may have, each with its orders. The file counts before the case."""
    axes = AXES[: source.dimension]
    coordinates = _coordinates(source, variables)
    grids: dict[Size, list[str]] = {}
    if len(coordinates) >= min(len(axes), 2) and all(len(one.dims) == 1 for one in coordinates):
        lengths = tuple(one.dims[0] for one in coordinates)
        for shape in (lengths, tuple(n - 1 for n in lengths)):
            for order in usual_orders(AXES[: len(lengths)]):
                grids.setdefault(in_order(shape, order), []).append(order)
    if len(coordinates) >= len(axes) and len({one.dims for one in coordinates}) == 1:
        grids.setdefault(coordinates[0].dims, [axes])
    for one in variables:
        is_position = is_like_position(one.name) or is_called(one, source.names.get("position") or "position")
        if is_position and not grids and len(one.dims) > 1 and one.dims[-1] in counts_of(source, POSITION):
            grids[one.dims[:-1]] = [axes]
    if source.size and not (grids or source.crop or source.resamples):
        for order in usual_orders(axes):
            grids.setdefault(in_order(source.size, order), []).append(order)
        grids.setdefault((math.prod(source.size),), usual_orders(axes)[:2])
    return grids


def _coordinates(source: Source, variables: list[Variable]) -> list[Variable]:
    by_name = {spelling(one.name): one for one in variables if one.dims}
    named = tuple(spelling(source.names.get(axis) or axis) for axis in AXES)
    for family in (named, *POSITION.families, *GEOGRAPHIC.families):
        if family[0] in by_name:
            return [by_name[name] for name in family if name in by_name]
    return []
