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
    return [way for way in _WAYS if source.purpose is INITIAL or way in ("fill", "rest")]


def without_gaps(
    source: Source, grid: Grid, values: Columns, rest: dict[str, float], solid: Array, flagged: Array
) -> tuple[dict[str, Array], Array]:
    """Treat the gaps as the key `gaps` says. `rest` names the arrays to treat, and gives their values at rest.

    Return those arrays, at rest where `solid`, and the gaps that are to become solid too.
    """
    way = chosen_way(source)
    used = {name: values[name] for name in rest}
    empty = ~np.all([np.isfinite(grid.arrays[name]) for name in rest], axis=0) & ~solid
    _refuse_unreadable_cells(source, grid, used, empty)
    flagged = flagged & ~solid & ~empty
    if way == "keep" and flagged.any() and not empty.any():
        source.actions.append(f"{flagged.sum():,} flagged vectors kept")
        flagged = np.zeros_like(flagged)
    gaps = empty | flagged
    if gaps.any():
        if way in (None, "keep"):
            raise _refusal(source, grid, used, empty, flagged, solid)
        if (gaps | solid).all():
            raise InputError("none of its points has a usable value")
        source.actions.append(f"{gaps.sum():,} of its {gaps.size:,} points had no usable value, and were {_DONE[way]}")
    arrays = {name: np.where(gaps | solid, rest[name], grid.arrays[name]) for name in rest}
    if way == "fill" and gaps.any():
        arrays = dict(zip(arrays, _filled(list(arrays.values()), gaps), strict=True))
    return arrays, gaps & (way == "solid")


def _refuse_unreadable_cells(source: Source, grid: Grid, values: Columns, empty: Array) -> None:
    """A table's cell such as (0.5) is read as NaN, but it holds a value, so it must not pass for a gap."""
    if ROW not in grid.arrays or not empty.any():
        return
    for variable in values.values():
        rows = np.intersect1d(grid.arrays[ROW][empty], variable.unreadable_rows)
        if len(rows):
            row = int(rows[0])
            raise InputError(f"{source.contents.place(row)}: {cell_says(row, variable)}; give a plain number")


def _refusal(source: Source, grid: Grid, values: Columns, empty: Array, flagged: Array, solid: Array) -> InputError:
    missing = empty & np.isnan(grid.arrays[ROW]) if ROW in grid.arrays else np.zeros_like(empty)
    kinds = {"missing": missing, "not finite": empty & ~missing, "flagged": flagged}
    kinds = {kind: points for kind, points in kinds.items() if points.any()}
    counts = ", ".join(f"{points.sum():,} {kind}" for kind, points in kinds.items())
    kind = next(iter(kinds))
    first = _describe_gap(source, grid, values, kind, tuple(np.argwhere(kinds[kind])[0].tolist()))
    offers = ", ".join(f'"{way}" {_WAYS[way]}' for way in _ways(source) if way != "keep" or not empty.any())
    return InputError(
        f"{(empty | flagged).sum():,} of its {(~solid).sum():,} fluid points cannot be used ({counts}; {first}). "
        f"To go on, {source.key('gaps', 'WAY')}: {offers}"
    )


def _describe_gap(source: Source, grid: Grid, values: Columns, kind: str, site: tuple[int, ...]) -> str:
    if kind == "flagged":
        return f"the first is at site {site}"
    if kind == "missing":
        text = f"there is no row for the site {site}"
        span = (np.ptp(np.argwhere(~np.isnan(grid.arrays[ROW])), axis=0) + 1).tolist()
        return text if span == list(grid.shape) else f"{text}, and the rows span only {span} sites"
    variable = next(one for name, one in values.items() if not np.isfinite(grid.arrays[name][site]))
    if ROW in grid.arrays and source.contents.line_of:
        row = int(grid.arrays[ROW][site])
        return f"{source.contents.place(row)}: {cell_says(row, variable)}"
    return f"{variable.label} has NaN or infinity at site {site}"


def _filled(arrays: list[Array], gaps: Array) -> list[Array]:
    """Each gap becomes the mean of its neighbours, so the patch is smooth and has no peak of its own."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import cg

    points = np.argwhere(gaps)
    number = np.full(gaps.shape, -1)
    count = len(points)
    number[gaps] = np.arange(count)
    links = []
    for axis, step in itertools.product(range(gaps.ndim), (1, -1)):
        moved = points + step * np.eye(gaps.ndim, dtype=int)[axis]
        inside = np.flatnonzero((moved[:, axis] >= 0) & (moved[:, axis] < gaps.shape[axis]))
        links.append((inside, np.ravel_multi_index(tuple(moved[inside].T), gaps.shape)))
    gap, neighbour = map(np.concatenate, zip(*links, strict=True))
    other = number.ravel()[neighbour]
    inner = other >= 0
    coupling = coo_array((np.ones(inner.sum()), (gap[inner], other[inner])), shape=(count, count))
    laplacian = (diags_array(np.bincount(gap, minlength=count).astype(float)) - coupling).tocsr()
    filled = [array.copy() for array in arrays]
    for array in filled:
        array[gaps] = cg(laplacian, np.bincount(gap[~inner], array.ravel()[neighbour[~inner]], count), rtol=1e-13)[0]
    return filled
