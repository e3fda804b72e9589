"""The shape of raw values, which only the case can give."""

import math

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.source import Source, as_size, quoted
from qlbm_compiler.io.fields.vectors import counts_of, letters_of
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Size


def shape_raw_values(source: Source) -> None:
    """Reshape a list of raw values into an array with an index for each letter of the key `axes`."""
    if source.contents.kind != "raw":
        if source.table.has("voxels"):
            raise InputError(f"{source.table.prefix}voxels is only for raw values, with dtype")
        return
    (listed,) = source.variables
    count = listed.shape[0]
    grid = _grid(source, count)
    components = _components(source, count, grid)
    axes = AXES[: len(grid)]
    lengths = dict(zip(axes, grid, strict=True)) | {"c": components}
    letters = [letter[-1] for letter in letters_of(source.axes_with_time)] or list(axes if len(axes) == 1 else "")
    if set(letters) | {"c"} != set(lengths) or (components > 1 and "c" not in letters):
        end = "c" if components > 1 else ""
        raise InputError(
            f"raw values do not state their order; {source.key('axes', quoted(axes[::-1] + end))} if x changes "
            f"fastest of the axes, as in most scans, or {quoted(axes + end)} if {axes[-1]} does"
        )
    source.variables[0] = Variable.of("", listed.load().reshape([lengths[letter] for letter in letters]))


def _grid(source: Source, count: int) -> Size:
    table = source.table
    if table.has("voxels"):
        given = table.get("voxels", "")
        is_valid = isinstance(given, list | tuple) and all(type(n) is int and n > 0 for n in given)
        is_valid = is_valid and source.dimension <= len(given) <= len(AXES)
        table.require("voxels", is_valid, "give the number of values along x, y and z, such as [500, 500, 200]")
        return tuple(given)
    if not source.size:
        raise InputError(f"its {count:,} raw values have no shape; set size, or {_shape_advice(source, count)}")
    return source.size


def _components(source: Source, count: int, grid: Size) -> int:
    counts = {n for vector in source.purpose.vectors for n in counts_of(source, vector)}
    if not source.purpose.vectors or source.dimension == 1:
        counts.add(1)
    components, remainder = divmod(count, math.prod(grid))
    if remainder or components not in counts:
        raise InputError(
            f"with this dtype it has {count:,} values, and a grid of {as_size(grid)} needs "
            f"{min(counts) * math.prod(grid):,}; correct dtype, or {_shape_advice(source, count)}"
        )
    return components


def _shape_advice(source: Source, count: int) -> str:
    side = round(count ** (1 / source.dimension))
    if side**source.dimension == count and not source.purpose.vectors:
        return f"{source.key('voxels', str([side] * source.dimension))} if its sides are equal"
    return source.key("voxels", f"[{', '.join('N' + axis.upper() for axis in AXES[: source.dimension])}]")
