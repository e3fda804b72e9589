"""The arrays beside a flow that mark its walls, or the vectors that cannot be trusted."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.grid import Grid
from qlbm_compiler.io.fields.marks import advice, described, is_explained, levels_of, solid_points, unclear
from qlbm_compiler.io.fields.source import Source, inline
from qlbm_compiler.io.fields.vectors import Columns
from qlbm_compiler.io.fields.vocabulary import spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import Array

_FLAGS: tuple[str, ...] = ("mask", "flags", "valid")
MAPS = ("solid", "fluid", "material")
"""The meanings that say where the walls are. The keys `solid` and `threshold` are about the first that a file has."""


def read_marks(source: Source, grid: Grid, values: Columns, moves: Array, walled: Array) -> tuple[Array, Array]:
    """The points that are solid, and those whose vectors are flagged.

    `moves` is where the fluid does, and `walled` is where the case has walls of its own.
    """
    solid, flagged = _mapped_solid(source, grid, values, walled), np.zeros(grid.shape, dtype=bool)
    for meaning in (name for name in _FLAGS if name in grid.arrays):
        variable, array = values[meaning], grid.arrays[meaning]
        known = np.isfinite(array)
        levels, is_set = levels_of(array), known & (array != 0)
        if meaning == "valid":
            # Insight's choice codes are below 1 for a bad vector. PIVlab's type 2 is one that it has replaced.
            flagged |= known & ((array <= 0) | ((array == 2) & ("type" in spelling(variable.name))))
        elif meaning == "flags" and ("flags" in source.names or (0 in levels and len(levels) <= 2) or not levels.size):
            flagged |= is_set
        elif meaning == "mask" and np.count_nonzero(levels) <= 1:
            # Some codes mask what is not fluid, and others what is. The flow shows which.
            is_inverse = not moves[~is_set].any() and moves[is_set].any()
            masked = known & ~is_set if is_inverse else is_set
            is_measured = "flags" in grid.arrays or "valid" in grid.arrays or moves[masked].any()
            (flagged if is_measured else solid)[masked] = True
            meaning = "flags" if is_measured else "fluid" if is_inverse else "solid"
        else:
            _leave_out(source, variable, array, meaning)
            continue
        source.take(variable, "flags" if meaning == "valid" else meaning)
    return solid, flagged


def _mapped_solid(source: Source, grid: Grid, values: Columns, walled: Array) -> Array:
    solid = np.zeros(grid.shape, dtype=bool)
    present = sorted((name for name in MAPS if name in grid.arrays), key=lambda name: name not in source.names)
    for meaning in present[:1] if is_explained(source) else present:
        variable, array = values[meaning], grid.arrays[meaning]
        if meaning == "fluid" and "fluid" not in source.names and not np.nan_to_num(array).any():
            continue  # Such as the void fraction of a liquid without bubbles.
        is_plain = meaning != "material" and (meaning in source.names or np.count_nonzero(levels_of(array)) <= 1)
        if is_plain or is_explained(source):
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
        return  # It marks every point alike, and so none.
    names = "" if meaning in MAPS else inline({"solid": variable.name})
    way = advice(source, array, meaning, names)
    source.warn(f"{variable.label} has {len(levels):,} values, so it is left out; if it marks walls: {way}")
