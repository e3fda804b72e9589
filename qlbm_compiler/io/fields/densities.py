"""The density of an initial field: from an array of its own, or from the pressure."""

import difflib
import re

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.gaps import chosen_way
from qlbm_compiler.io.fields.grid import ROW, Grid
from qlbm_compiler.io.fields.source import Source, as_toml, quoted
from qlbm_compiler.io.fields.unit_conversion import Conversion
from qlbm_compiler.io.fields.vectors import Columns, main_of
from qlbm_compiler.io.fields.vocabulary import spelling
from qlbm_compiler.physics.lattice import Array

_PLAUSIBLE = (0.5, 2.0)
"""A density in lattice units."""


def find_density(source: Source, grid: Grid, values: Columns, fluid: Array, conversion: Conversion) -> bool:
    """Put the density among the grid's arrays, from the pressure if need be. False if the file gives neither."""
    if "density" in values:
        variable = values["density"]
        source.take(variable, "density")
        density = grid.arrays["density"]
        is_empty = without_fluid(source, grid, density, fluid, variable.label)
        grid.arrays["density"] = np.where(is_empty, np.nan, density)
        if "density" in conversion.physical and not _is_plausible(typical := typical_density(density, fluid)):
            key = source.key("units", as_toml({"density": "lattice"}))
            raise InputError(f"{variable.label} is {typical:.3g} times units.density; correct that, or {key}")
        return True
    _refuse_a_misspelt_density(source, values, fluid)
    if "pressure" not in values or (reference := _reference_pressure(source, grid, values, fluid, conversion)) is None:
        source.actions.append("the density is 1")
        return False
    source.take(values.setdefault("density", values["pressure"]), "pressure")
    with np.errstate(over="ignore"):
        grid.arrays["density"] = 1 + 3 * (grid.arrays["pressure"] - reference)
    source.actions.append(f"the density is 1 + 3 (p - {reference:.6g}) in lattice units")
    return True


def without_fluid(source: Source, grid: Grid, density: Array, fluid: Array, label: str) -> Array:
    """The points whose density is not positive, as many codes leave it in walls. They are gaps."""
    is_empty = fluid & (density <= 0)
    if is_empty.any() and chosen_way(source) in (None, "keep"):
        site = tuple(np.argwhere(is_empty)[0].tolist())
        place = source.contents.place(int(grid.arrays[ROW][site])) if ROW in grid.arrays else f"site {site}"
        raise InputError(
            f"{place}: {label} is {density[site]:g}; give a positive density, or if the points without one "
            f"({is_empty.sum():,} in all) are walls, {source.key('gaps', quoted('solid'))}"
        )
    return np.asarray(is_empty)


def typical_density(density: Array, fluid: Array) -> float:
    known = density[fluid & np.isfinite(density) & (density > 0)]
    return float(known.mean()) if len(known) else 1.0


def _is_plausible(density: Array | float) -> Array:
    return np.asarray((_PLAUSIBLE[0] < density) & (density < _PLAUSIBLE[1]))


def _reference_pressure(
    source: Source, grid: Grid, values: Columns, fluid: Array, conversion: Conversion
) -> float | None:
    """The pressure at a density of 1, or None if the pressure is unusable. Codes give rho / 3, or (rho - 1) / 3."""
    pressure = grid.arrays["pressure"]
    is_physical = "pressure" in conversion.physical
    known = pressure[fluid & np.isfinite(pressure)]
    mean = float(known.mean()) if len(known) else 0.0
    factor = conversion.physical.get("pressure", 1.0)

    def suits(reference: float) -> bool:
        return bool(len(known) and _is_plausible(1 + 3 * (known - reference)).all())

    if source.table.has("reference_pressure"):
        reference = source.table.number("reference_pressure", 0.0) * factor
    elif abs(mean) < 0.1:
        reference = 0.0
    else:
        reference = mean if is_physical else 1 / 3
    is_flow_physical = next(iter(values)) in conversion.physical
    is_unscaled = is_flow_physical and not is_physical and not values["pressure"].unit
    if suits(reference) and not is_unscaled:
        return reference
    label = values["pressure"].label
    cause = "[units] has no density" if is_unscaled else f"it would not give a density near 1 (its mean is {mean:.4g})"
    if source.table.has("reference_pressure") or "pressure" in source.names:
        raise InputError(f"{label} cannot give the density, since {cause}; check its units and reference_pressure")
    if is_unscaled:
        way = "to use it, add one"
    elif suits(mean):
        way = f"to use it, {source.key('reference_pressure', f'{mean / factor:.10g}')}"
    else:
        way = f"check its units, or to do without it, {source.key('names', '{ pressure = false }')}"
    source.warn(f"{label} is left out, since {cause}; {way}")
    return None


def _refuse_a_misspelt_density(source: Source, values: Columns, fluid: Array) -> None:
    main = main_of(values)
    if "density" in source.names:
        return
    # Of several runs in one file, that of the velocity comes first.
    prefix = re.sub(r"[^\W_]*$", "", main.name)
    for one in sorted(source.unused(), key=lambda one: not one.name.startswith(prefix)):
        is_beside = sorted(one.dims) == sorted(main.dims) and one.group == main.group and not one.problem
        if (
            is_beside
            and _is_like_density(one.name)
            and one not in values.values()
            and _could_be_density(one.values, fluid)
        ):
            key = source.key("names", as_toml({"density": one.name}))
            raise InputError(f"there is no density; is {one.name!r} meant to be it? If so, {key}; if not, give false")


def _is_like_density(name: str) -> bool:
    name = spelling(name)
    is_near = bool(difflib.get_close_matches(name, ["rho", "density"], 1, 0.6))
    return is_near or "rho" in name or "dens" in name or name == "mass"


def _could_be_density(stored: Array, fluid: Array) -> bool:
    """Whether it has a plausible density for all the fluid, or at most points and nothing else."""
    share = _is_plausible(stored).mean()
    is_only = share == (np.isfinite(stored) & (stored != 0)).mean()
    return bool(share >= fluid.mean() > 0 or (is_only and share > 0.5))
