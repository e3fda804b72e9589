"""Which values of an array stand for solid sites."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import sample_of
from qlbm_compiler.io.fields.source import Source, quoted
from qlbm_compiler.io.fields.vocabulary import SCALARS, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import Array

SOLID_KEYS = ("solid", "threshold")
_OTHER_SIDE = {"above": "below", "below": "above"}
_MOST_NAMED, _MOST_LISTED = 6, 16


def has_solid_key(source: Source) -> bool:
    """Whether the case says which values are solid."""
    return any(map(source.table.has, SOLID_KEYS))


def solid_points(source: Source, variable: Variable, values: Array, meaning: str) -> Array:
    """The points with a value that the case lists or cuts off.

    Without such a key they are those that are not 0, or in an array of the fluid those that are.
    """
    if source.table.has("threshold"):
        return past_the_threshold(source, variable, values, _usual_side(meaning))
    if source.table.has("solid"):
        return _listed(source, variable, values)
    if np.count_nonzero(levels_of(values)) > 1:
        raise InputError(f"{unclear(variable, values)}; {advice(source, values, meaning)}")
    return np.asarray(np.isfinite(values) & ((values == 0) if meaning == "fluid" else (values != 0)))


def past_the_threshold(source: Source, variable: Variable, values: Array, usual_side: str) -> Array:
    """The points on the solid side of the key `threshold`. A value that equals it counts as above it."""
    table = source.table
    threshold = table.number("threshold", 128)
    given = table.get("solid", "", usual_side)
    table.require("solid", isinstance(given, str), 'with a threshold, give "above" or "below"')
    side = table.choice("solid", ("above", "below"), usual_side)
    known = values[np.isfinite(values)]
    if len(known):
        low, high = known.min(), known.max()
        table.require(
            "threshold", low < threshold <= high, f"the values of {variable.label} run from {low:g} to {high:g}"
        )
    name_tells = spelling(variable.name) in SCALARS["solid"] + SCALARS["fluid"] or source.is_named(variable)
    if not (name_tells or table.has("solid")):
        other = _OTHER_SIDE[side]
        source.warn(
            f"values {side} the threshold are taken as solid; if they are the pores, "
            f"{source.key('solid', quoted(other))}; solid = {quoted(side)} confirms it"
        )
    source.actions.append(f"values {side} {threshold:g} are solid")
    return np.asarray(values >= threshold if side == "above" else values < threshold)


def levels_of(values: Array) -> Array:
    """The distinct finite values, in order."""
    return np.unique(values[np.isfinite(values)])


def described(values: Array) -> str:
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(levels) > _MOST_LISTED:
        return f"{len(levels):,} values, from {levels[0]:g} to {levels[-1]:g}"
    pairs = zip(levels[:_MOST_NAMED].tolist(), counts.tolist(), strict=False)
    clauses = [f"{level:g} at {count:,} {'points' if count > 1 else 'point'}" for level, count in pairs]
    if len(levels) > _MOST_NAMED:
        clauses.append(f"and {len(levels) - _MOST_NAMED:,} other values")
    return ", ".join(clauses)


def unclear(variable: Variable, values: Array) -> str:
    return f"{variable.label} has {described(values)}, so it is not clear which are solid"


def advice(source: Source, values: Array, meaning: str, names: str = "") -> str:
    """The keys that would say which values are solid. `names` is a value of that key, if the case needs it too."""
    levels = levels_of(values)
    keys = {"names": names} if names else {}
    if not _are_labels(levels, meaning):
        return threshold_advice(source, values, _usual_side(meaning), keys)
    # Palabos numbers the fluid 0, and OpenLB 1.
    usual = (1, 0) if meaning in ("material", "fluid") else (0, 1)
    fluids = [level for level in usual if level in levels] or [levels[0]]
    lists = ["[" + ", ".join(f"{level:.10g}" for level in levels if level != fluid) + "]" for fluid in fluids]
    text = f"if only {fluids[0]:g} is fluid, {source.keys(keys | {'solid': lists[0]})}"
    if len(fluids) > 1:
        text += f"; if only {fluids[1]:g} is, solid = {lists[1]}"
    return text


def _are_labels(levels: Array, meaning: str) -> bool:
    """Whether the values number a few materials, and are not the grey levels of a scan."""
    if len(levels) > _MOST_LISTED:
        return False
    return meaning == "material" or (not (levels % 1).any() and bool(np.ptp(levels) < 64))


def _usual_side(meaning: str) -> str:
    """The side of a threshold that is solid, unless the case says."""
    return "below" if meaning == "fluid" else "above"


def threshold_advice(source: Source, values: Array, side: str, keys: dict[str, str]) -> str:
    threshold = _between_two_peaks(values[np.isfinite(values)])
    key = source.keys(keys | {"threshold": threshold, "solid": quoted(side)})
    other = _OTHER_SIDE[side]
    return f"to cut it at a level, {key}, or solid = {quoted(other)} if what is {other} it is solid"


def _between_two_peaks(values: Array) -> str:
    """A level half-way between the means of the values below and above it. Fractions from 0 to 1 are cut at 0.5."""
    low, high = float(values.min()), float(values.max())
    if 0 <= low < 0.5 <= high <= 1:
        return "0.5"
    sample = sample_of(values, 100_003)
    level = float(values.mean())
    for _ in range(20):
        if sample.min() < level <= sample.max():
            level = float(sample[sample < level].mean() + sample[sample >= level].mean()) / 2
    digits = max(2 - int(np.floor(np.log10(high - low))), 0)
    return f"{level:.{digits}f}"


def _listed(source: Source, variable: Variable, values: Array) -> Array:
    given = source.table.get("solid", "")
    chosen = list(given) if isinstance(given, list | tuple) else [given]
    is_valid = bool(chosen) and all(isinstance(one, int | float) and abs(one) < 1e300 for one in chosen)
    fix = 'give the values that mark the solid, such as [1, 2]; "above" and "below" need a threshold'
    source.table.require("solid", is_valid, fix)
    found = [
        level for level in levels_of(values).tolist() if any(abs(level - one) <= 1e-6 * abs(one) for one in chosen)
    ]
    source.table.require("solid", bool(found), f"{variable.label} has {described(values)}")
    return np.isin(values, found)
