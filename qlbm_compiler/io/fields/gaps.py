"""Points of a file that have no usable value."""

import itertools

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.grid import ROW, Grid
from qlbm_compiler.io.fields.scattered import cell_says
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.fields.vectors import Columns
from qlbm_compiler.io.fields.vocabulary import INITIAL
from qlbm_compiler.physics.lattice import Array

_WAYS = {
    "fill": "interpolates them",
    "rest": "puts fluid at rest there",
    "solid": "makes them walls",
    "keep": "uses flagged values as they are",
}
_DONE = {"fill": "interpolated", "rest": "set to rest", "solid": "made solid", "keep": "kept"}


def chosen_way(source: Source) -> str | None:
    """The key `gaps`."""
    return source.table.choice("gaps", _ways(source)) if source.table.has("gaps") else None


def _ways(source: Source) -> list[str]:
    return [way for way in _WAYS if source.subject is INITIAL or way in ("fill", "rest")]


def mended(
    source: Source, grid: Grid, values: Columns, rest: dict[str, float], solid: Array, flagged: Array
) -> tuple[dict[str, Array], Array]:
    """The arrays named in `rest`, which are at rest where `solid`; and any gaps that are to be solid too."""
    way = chosen_way(source)
    arrays = {name: grid.arrays[name] for name in rest}
    empty = ~np.all([np.isfinite(array) for array in arrays.values()], axis=0) & ~solid
    for name in rest if empty.any() and ROW in grid.arrays else ():
        for row in np.intersect1d(grid.arrays[ROW][empty], values[name].misspelt).astype(int):
            raise InputError(f"{source.contents.place(row)}: {cell_says(row, values[name])}; give a plain number")
    flagged = flagged & ~solid & ~empty
    if way == "keep" and not empty.any():
        source.steps += [f"{flagged.sum():,} flagged vectors kept"] * bool(flagged.any())
        flagged = np.zeros_like(flagged)
    if (gaps := empty | flagged).any():
        if way in (None, "keep"):
            raise _refusal(source, grid, {name: values[name] for name in rest}, empty, flagged, solid)
        if (gaps | solid).all():
            raise InputError("none of its points has a usable value")
        source.steps.append(f"{gaps.sum():,} of its {gaps.size:,} points had no usable value, and were {_DONE[way]}")
    arrays = {name: np.where(gaps | solid, rest[name], array) for name, array in arrays.items()}
    if way == "fill" and gaps.any():
        arrays = dict(zip(arrays, _filled(list(arrays.values()), gaps), strict=True))
    return arrays, gaps & (way == "solid")


def _refusal(source: Source, grid: Grid, values: Columns, empty: Array, flagged: Array, solid: Array) -> InputError:
    missing = empty & np.isnan(grid.arrays[ROW]) if ROW in grid.arrays else np.zeros_like(empty)
    kinds = {"missing": missing, "not finite": empty & ~missing, "flagged": flagged}
    counts = ", ".join(f"{points.sum():,} {kind}" for kind, points in kinds.items() if points.any())
    site = tuple(np.argwhere(next(points for points in kinds.values() if points.any()))[0].tolist())
    if missing[site]:
        first = f"there is no row for the site {site}"
        rows = np.argwhere(~np.isnan(grid.arrays[ROW]))
        if (span := (np.ptp(rows, axis=0) + 1).tolist()) != list(grid.shape):
            first += f", and the rows span only {span} sites"
    elif flagged[site]:
        first = f"the first is at site {site}"
    else:
        name = next(name for name in values if not np.isfinite(grid.arrays[name][site]))
        first = f"{values[name].label} has NaN or infinity at site {site}"
        if ROW in grid.arrays and source.contents.line_of:
            row = int(grid.arrays[ROW][site])
            first = f"{source.contents.place(row)}: {cell_says(row, values[name])}"
    offers = ", ".join(f'"{way}" {_WAYS[way]}' for way in _ways(source) if way != "keep" or not empty.any())
    return InputError(
        f"{(empty | flagged).sum():,} of its {(~solid).sum():,} fluid points cannot be used ({counts}; {first}). "
        f"To go on, {source.key('gaps', 'WAY')}: {offers}"
    )


def _filled(arrays: list[Array], gaps: Array) -> list[Array]:
    """Each gap becomes the mean of its neighbours, so the patch is smooth and has no peak of its own."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import cg

    points = np.argwhere(gaps)
    number = np.full(gaps.shape, -1)
    number[gaps] = np.arange(count := len(points))
    links = []
    for axis, step in itertools.product(range(gaps.ndim), (1, -1)):
        moved = points + step * np.eye(gaps.ndim, dtype=int)[axis]
        inside = np.flatnonzero((moved[:, axis] >= 0) & (moved[:, axis] < gaps.shape[axis]))
        links.append((inside, np.ravel_multi_index(tuple(moved[inside].T), gaps.shape)))
    gap, neighbour = map(np.concatenate, zip(*links, strict=True))
    inner = (other := number.ravel()[neighbour]) >= 0
    coupling = coo_array((np.ones(inner.sum()), (gap[inner], other[inner])), shape=(count, count))
    laplacian = (diags_array(np.bincount(gap, minlength=count).astype(float)) - coupling).tocsr()
    filled = [array.copy() for array in arrays]
    for array in filled:
        array[gaps] = cg(laplacian, np.bincount(gap[~inner], array.ravel()[neighbour[~inner]], count), rtol=1e-13)[0]
    return filled
