"""Arrays whose shape does not fit the lattice, or fits it in several orders; and the keys that would settle that."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.grid import Grid
from qlbm_compiler.io.fields.index_orders import in_order, usual_orders
from qlbm_compiler.io.fields.source import Source, as_size, as_toml, is_own_result, quoted
from qlbm_compiler.io.fields.vectors import counts_of, without
from qlbm_compiler.io.fields.vocabulary import VELOCITY, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Size

THICKEST_GHOST = 3
"""The most ghost layers that are looked for on a side."""


def wrong_size(source: Source, shape: Size) -> InputError:
    """The error for a grid that does not have the case's size."""
    assert source.size
    has = f"is {as_size(shape)} pixels" if source.contents.kind == "picture" else f"has shape {as_size(shape)}"
    if source.crop:
        has += " once cropped"
    ways = f"set size = {list(shape)}, or to interpolate, {source.key('resample', 'true')}"
    if not source.crop and (inner := _inside_ghost_layers(shape, source.size)):
        ways = f"if its outer layers are ghosts, {source.key('crop', str(inner))}; otherwise {ways}"
    elif not source.crop and all(n >= sites for n, sites in zip(shape, source.size, strict=True)):
        ways += f", or to keep only its lowest corner, crop = {[[0, sites - 1] for sites in source.size]}"
    return InputError(f"it {has}, and the case needs {as_size(source.size)}; {ways}")


def require_x_first(source: Source, main: Variable) -> None:
    """Before unpacking an array whose order nothing states, refuse it if its shape does not fit with x first."""
    dims, size = main.dims, source.size or ()
    if not source.must_match_size or len(dims) != len(size):
        return
    axes = AXES[: len(size)]
    # The shape of the grid, if the array is in each of the usual orders.
    shapes = {order: tuple(dims[order.index(axis)] for axis in axes) for order in usual_orders(axes)}
    orders = _fitting_orders(shapes, size)
    if axes in orders:
        return
    problem = f"{main.label} has shape {main.stored.dims}, and the case needs {as_size(size)} with x as the first index"
    if orders:
        turned = quoted(orders[0].replace("y", "-y"))
        key = source.key("axes", quoted(*orders))
        raise InputError(f"{problem}. If it is not, {key}; or {turned} if the first row is the top one")
    inner = {order: spans for order, shape in shapes.items() if (spans := _inside_ghost_layers(shape, size))}
    order = max(inner, key=lambda one: sum(first > 0 for first, _ in inner[one]), default=axes)
    if order != axes:
        key = source.keys({"axes": quoted(order), "crop": str(inner[order])})
        raise InputError(f"{problem}. If it is not, and the outer layers are ghosts, {key}")
    if source.purpose.vectors:
        raise wrong_size(source, dims)


def _fitting_orders(shapes: dict[str, Size], size: Size) -> list[str]:
    """The orders that give the case's size, or failing that, give it with a repeated edge."""
    exact = [order for order, shape in shapes.items() if shape == size]
    return exact or [order for order, shape in shapes.items() if _has_edge(shape, size)]


def warn_of_an_open_order(source: Source, order: str, grid: Grid) -> None:
    """With equal sides, an array that was taken to be in this order would fit in another too."""
    stored = in_order(grid.shape, order)
    others = [one for one in usual_orders(grid.axes) if one != order and in_order(grid.shape, one) == stored]
    others = [one for one in others if _matters(grid, order, one)]
    if others and not is_own_result(source):
        source.warn(
            f"its sides are equally long, and it does not say which index is x; it was read as {quoted(order)}. "
            f"If it is stored by rows, as by pylbm, meshgrid or an image, {source.key('axes', quoted(*others))}; "
            f"axes = {quoted(order)} confirms it"
        )


def spare_index(source: Source, main: Variable, grid: Grid | None) -> InputError:
    """The error for more indices than the lattice has axes. There is no grid if they are more than three."""
    stored = main.stored
    ways = []
    if grid and not source.crop:
        ways.append(f"to take a part, {source.key('crop', str(_first_layer(source, grid)))}, or other points")
    has_count = not counts_of(source, VELOCITY).isdisjoint((main.dims[0], main.dims[-1]))
    if spelling(main.name) == "u" and main.whole is None and has_count:
        ways.append(f"if {main.label} is the whole velocity, {source.key('names', as_toml({'velocity': main.name}))}")
    if grid is None:
        ways.append("save one time only")
    if grid and source.crop:
        problem = f"it has shape {as_size(grid.shape)} once cropped"
    else:
        problem = f"{stored.label} has shape {stored.dims}"
    return InputError("; ".join([f"{problem}, and {source.lattice.name} is {source.dimension}D", *ways]))


def _first_layer(source: Source, grid: Grid) -> list[list[int]]:
    """The spans that drop an axis that the file does not name, or one without which the grid has the case's size."""
    dropped = list(range(source.dimension, len(grid.shape)))
    if len(dropped) == 1:
        fitting = [axis for axis in range(len(grid.shape)) if without(grid.shape, axis) == source.size]
        dropped = [grid.axes.index("c")] if "c" in grid.axes else fitting[-1:] or dropped
    return [[0, 0 if axis in dropped else n - 1] for axis, n in enumerate(grid.shape)]


def _matters(grid: Grid, order: str, other: str) -> bool:
    """Whether reading the arrays in the other order would change any."""
    turn = [grid.axes.index(order[other.index(axis)]) for axis in grid.axes]
    return not all(np.array_equal(array, array.transpose(turn), equal_nan=True) for array in grid.arrays.values())


def _has_edge(shape: Size, size: Size) -> bool:
    """Whether a repeated edge would explain the difference."""
    return all(n in (sites, sites + 1) for n, sites in zip(shape, size, strict=True))


def _inside_ghost_layers(shape: Size, size: Size) -> list[list[int]]:
    """The spans of the sites, if equally many layers at both ends of some axes would explain the difference."""
    excesses = {n - sites for n, sites in zip(shape, size, strict=True)} - {0}
    if len(excesses) != 1 or excesses.pop() not in range(2, 2 * THICKEST_GHOST + 1, 2):
        return []
    return [[(n - sites) // 2, (n + sites) // 2 - 1] for n, sites in zip(shape, size, strict=True)]
