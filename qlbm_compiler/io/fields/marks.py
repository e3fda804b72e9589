"""Which values of a map mark the solid."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import Array

_MOST_NAMED = 6


def marked(source: Source, variable: Variable, values: Array) -> Array:
    """Those that the key `solid` lists; or else the one value that is not 0."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    pairs = zip(levels[:_MOST_NAMED].tolist(), counts.tolist(), strict=False)
    has = ", ".join(f"{level:g} at {count:,} point{'s' * (count > 1)}" for level, count in pairs)
    has += f", and {len(levels) - _MOST_NAMED:,} other values" * (len(levels) > _MOST_NAMED)
    if not source.table.has("solid"):
        if np.count_nonzero(levels) > 1:
            key = source.key("solid", str([float(f"{x:g}") if x % 1 else int(x) for x in levels[levels != 0][-2:]]))
            raise InputError(
                f"{variable.label} has {has}, so it is not clear which are solid; to list them, {key}, or others"
            )
        return np.asarray(np.nan_to_num(values) != 0)
    given = source.table.get("solid", "")
    chosen = list(given) if isinstance(given, list | tuple) else [given]
    is_valid = bool(chosen) and all(isinstance(one, int | float) and abs(one) < 1e300 for one in chosen)
    source.table.require("solid", is_valid, "give the values that mark the solid, such as [1, 2]")
    found = [level for level in levels.tolist() if any(abs(level - one) <= 1e-6 * abs(one) for one in chosen)]
    source.table.require("solid", bool(found), f"{variable.label} has {has}")
    return np.isin(values, found)
