"""The arrays beside a flow that say where its walls are, or which vectors cannot be trusted."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.grid import Grid
from qlbm_compiler.io.fields.solid_values import advice, described, has_solid_key, levels_of, solid_points, unclear
from qlbm_compiler.io.fields.source import Source, as_toml
from qlbm_compiler.io.fields.vectors import Columns
from qlbm_compiler.io.fields.vocabulary import spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import Array

MAPS = ("solid", "fluid", "material")
"""The meanings that say where the walls are. The keys `solid` and `threshold` are about the first that a file has."""


def read_walls_and_flags(
    source: Source, grid: Grid, values: Columns, moves: Array, walled: Array
) -> tuple[Array, Array]:
    """The points that are solid, and those whose vectors are flagged.

    `moves` is true where the fluid is not still, and `walled` where the case has walls of its own.
    """
    solid = _mapped_solid(source, grid, values, walled)
    flagged = np.zeros(grid.shape, dtype=bool)
    if "mask" in grid.arrays:
        _apply_mask(source, grid, values["mask"], moves, solid, flagged)
    if "flags" in grid.arrays:
        flagged |= _flagged(source, values["flags"], grid.arrays["flags"])
    if "valid" in grid.arrays:
        flagged |= _invalid(source, values["valid"], grid.arrays["valid"])
    return solid, flagged


def _apply_mask(source: Source, grid: Grid, variable: Variable, moves: Array, solid: Array, flagged: Array) -> None:
    """Add the points of an array named `mask` to `solid`, or to `flagged` if the field looks like a measurement."""
    array = grid.arrays["mask"]
    if np.count_nonzero(levels_of(array)) > 1:
        _leave_out(source, variable, array, "mask")
        return
    # Some codes mask what is not fluid, and others what is. The flow shows which.
    is_set = np.isfinite(array) & (array != 0)
    is_inverse = not moves[~is_set].any() and moves[is_set].any()
    masked = array == 0 if is_inverse else is_set
    if "flags" in grid.arrays or "valid" in grid.arrays or moves[masked].any():
        flagged[masked] = True
        source.take(variable, "flags")
    else:
        solid[masked] = True
        source.take(variable, "fluid" if is_inverse else "solid")


def _flagged(source: Source, variable: Variable, array: Array) -> Array:
    """The points that are not 0. Unless the case names the array, it must have 0 and at most one other value."""
    levels = levels_of(array)
    if "flags" in source.names or (0 in levels and len(levels) <= 2) or not levels.size:
        source.take(variable, "flags")
        return np.asarray(np.isfinite(array) & (array != 0))
    _leave_out(source, variable, array, "flags")
    return np.zeros(array.shape, dtype=bool)


def _invalid(source: Source, variable: Variable, array: Array) -> Array:
    """Insight's choice codes are below 1 for a bad vector. PIVlab's type 2 is one that it has replaced."""
    source.take(variable, "flags")
    is_replaced = (array == 2) & ("type" in spelling(variable.name))
    return np.asarray(np.isfinite(array) & ((array <= 0) | is_replaced))


def _mapped_solid(source: Source, grid: Grid, values: Columns, walled: Array) -> Array:
    solid = np.zeros(grid.shape, dtype=bool)
    present = sorted((name for name in MAPS if name in grid.arrays), key=lambda name: name not in source.names)
    for meaning in present[:1] if has_solid_key(source) else present:
        variable, array = values[meaning], grid.arrays[meaning]
        if meaning == "fluid" and "fluid" not in source.names and not np.nan_to_num(array).any():
            continue  # Such as the void fraction of a liquid without bubbles.
        is_plain = meaning != "material" and (meaning in source.names or np.count_nonzero(levels_of(array)) <= 1)
        if is_plain or has_solid_key(source):
            solid |= solid_points(source, variable, array, meaning)
            source.take(variable, meaning)
        elif meaning != "material":
            _leave_out(source, variable, array, meaning)
        elif len(levels_of(array[~(walled | solid)])) > 1:
            _ask_of_materials(source, variable, array, has_walls=bool((walled | solid).any()))
    return solid


def _ask_of_materials(source: Source, variable: Variable, array: Array, has_walls: bool) -> None:
    """Codes number their materials differently. A case with walls may have given those that it wants."""
    ways = f"{advice(source, array, 'material')}; if none is solid, names = {{ material = false }}"
    if not has_walls:
        raise InputError(f"{unclear(variable, array)}; {ways}")
    source.warn(f"{variable.label} has {described(array)}, and is left out; {ways}")


def _leave_out(source: Source, variable: Variable, array: Array, meaning: str) -> None:
    levels = levels_of(array)
    if len(levels) == 1:
        return  # One value everywhere singles out no point.
    names = "" if meaning in MAPS else as_toml({"solid": variable.name})
    way = advice(source, array, meaning, names)
    source.warn(f"{variable.label} has {len(levels):,} values, so it is left out; if it marks walls: {way}")
