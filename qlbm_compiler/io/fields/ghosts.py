"""Ghost layers: points that a solver keeps round its domain, and that do not belong to it."""

from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.grid import Grid
from qlbm_compiler.io.fields.source import Source, as_size
from qlbm_compiler.io.formats.contents import Ghosts, Variable
from qlbm_compiler.physics.lattice import Array, Size

GHOST = "ghost"
"""The key, among a grid's arrays, of one that is not 0 in the ghost layers."""


def stated_ghosts(source: Source, main: Variable) -> Ghosts | None:
    if source.crop:
        return None  # `crop` counts from the file's lowest point, ghost or not.
    ghosts = source.contents.ghosts.get(main.stored.group)
    if ghosts and ghosts.mask.dims == main.dims:
        return ghosts
    # lbmpy's save_all writes its arrays as it holds them, with one ghost layer.
    saved = next((one for one in source.variables if one.name.endswith("_pdfSrc")), None)
    if saved and saved.dims[:-1] == main.dims and min(main.dims) > 2:
        is_ghost = np.pad(np.zeros([n - 2 for n in main.dims]), 1, constant_values=1)
        return Ghosts(Variable.of(saved.name, is_ghost), is_certain=False)
    return None


def without_ghost_layers(source: Source, grid: Grid, ghosts: Ghosts) -> Grid:
    """They are dropped if the file is certain of them, or if the case's size is that of the points inside them."""
    is_own = grid.arrays[GHOST] == 0
    grid = replace(grid, arrays={name: values for name, values in grid.arrays.items() if name != GHOST})
    spans = [[int(indices.min()), int(indices.max())] for indices in np.nonzero(is_own)] if is_own.any() else []
    inner = tuple(last - first + 1 for first, last in spans)
    if not spans or inner == grid.shape:
        return grid
    size = None if source.resamples else source.size
    if size == grid.shape:
        if ghosts.is_certain:
            source.warn(
                f"its ghost layers are taken as sites, since size includes them; without them it is {list(inner)}"
            )
        return grid
    if ghosts.is_certain or size == inner:
        source.actions.append(f"dropped the ghost layers of its {as_size(grid.shape)} points")
        return grid.cut([slice(first, last + 1) for first, last in spans])
    if size is None:
        raise possible_ghosts_error(source, f"{ghosts.mask.name} suggests ghost layers", spans, grid.shape)
    return grid


def warn_of_a_still_rim(source: Source, moves: Array, fluid: Array) -> None:
    """Some codes write ghost layers at rest, and say nothing of them. A size that comes from the file includes them."""
    if source.table.context.states_size or source.crop or moves.ndim < 2 or min(moves.shape) < 4:
        return
    inner = (slice(1, -1),) * moves.ndim
    if _rim(fluid).all() and not _rim(moves).any() and _rim(moves[inner]).mean() > 0.5:
        key = source.key("crop", str([[1, n - 2] for n in moves.shape]))
        source.warn(
            f"its outer layer is exactly at rest on every side, and is taken as fluid; if it is a ghost layer, {key}; "
            f"if it is walls, give [sides]; size = {list(moves.shape)} confirms it"
        )


def _rim(array: Array) -> Array:
    is_rim = np.ones(array.shape, dtype=bool)
    is_rim[(slice(1, -1),) * array.ndim] = False
    return np.asarray(array[is_rim])


def possible_ghosts_error(source: Source, cause: str, spans: list[list[int]], shape: Size) -> InputError:
    whole = [[0, n - 1] for n in shape]
    return InputError(f"{cause}; to drop them, {source.key('crop', str(spans))}, or to keep them, crop = {whole}")
