"""An initial state or a force from a file."""

import difflib
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.io.fields.channels import in_our_order
from qlbm_compiler.io.fields.conversion import Conversion
from qlbm_compiler.io.fields.fitting import fitted, nearest, resampled
from qlbm_compiler.io.fields.gaps import mended, read_marks
from qlbm_compiler.io.fields.layout import ROW, Grid, laid_out
from qlbm_compiler.io.fields.masks import on_sites
from qlbm_compiler.io.fields.meanings import find_columns
from qlbm_compiler.io.fields.source import FILE_KEYS, Source, inline
from qlbm_compiler.io.fields.vectors import Columns, component_names
from qlbm_compiler.io.fields.vocabulary import POPULATIONS, SCALARS, Vector, spelling
from qlbm_compiler.physics.lattice import AXES, Array, Size
from qlbm_compiler.physics.walls import Walls

FORCE_KEYS = (*FILE_KEYS, "units", "gaps")
INITIAL_KEYS = (*FORCE_KEYS, "solid", "channels", "reference_pressure")
_PLAUSIBLE = (0.5, 2.0)
"""A density in lattice units."""


class Loaded(NamedTuple):
    values: Array
    """Populations or a force, indexed [*site, component]."""
    solid: Array
    """The sites that the file itself makes solid."""


def size_of_flow(source: Source) -> Size:
    with source.reading():
        return _gridded(source)[0].shape


def read_flow(source: Source, walls: Walls | None) -> Loaded:
    """Density and velocity become equilibrium populations. What the file holds at solid sites is ignored."""
    assert source.size
    require_array(math.prod(source.size) * len(source.lattice.channels), f"the {source.subject.role} from a file")
    with source.reading():
        grid, values, positions = _gridded(source)
        vector = next(one for one in source.subject.vectors if next(iter(values)) in component_names(source, one))
        walled = walls.solid() if walls else np.zeros(source.size, dtype=bool)
        walled = nearest(walled, grid) if source.resamples else walled
        conversion = Conversion(source, grid, values, positions)
        grid = conversion.converted()
        names = (
            component_names(source, vector) if vector is POPULATIONS else _along_the_axes(source, vector, grid, values)
        )
        stacked = np.stack([grid.arrays[name] for name in names], axis=-1)
        for name in names:
            source.take(values[name], vector.meaning)
        moves = np.isfinite(stacked).all(axis=-1) & stacked.any(axis=-1)
        solid, flagged = read_marks(source, grid, values, moves)
        fluid = ~(walled | solid)
        rest = dict.fromkeys(names, 0.0)
        if vector is POPULATIONS:
            stacked = in_our_order(source, stacked, fluid & ~flagged)
            grid.arrays.update(zip(names, np.moveaxis(stacked, -1, 0), strict=True))
            rest = dict(zip(names, _typical(stacked.sum(axis=-1), fluid) * source.lattice.weights, strict=True))
        elif "density" in source.subject.scalars and _find_density(source, grid, values, fluid & ~flagged, conversion):
            rest["density"] = _typical(grid.arrays["density"], fluid)
        _refuse_idle_keys(source, vector, values)
        arrays, gaps = mended(source, grid, values, rest, ~fluid, flagged)
        if source.resamples:
            arrays = {name: resampled(array, grid.positions, source.size) for name, array in arrays.items()}
        field = np.stack([arrays[name] for name in names], axis=-1)
        if vector.meaning == "velocity":
            conversion.require_subsonic(field)
            with np.errstate(over="ignore", invalid="ignore"):
                field = source.lattice.equilibrium(arrays.get("density", np.ones(source.size)), field)
        return Loaded(field, on_sites(source, grid, solid | gaps))


def _gridded(source: Source) -> tuple[Grid, Columns, Columns]:
    values, positions = find_columns(source)
    (first, main), *_ = values.items()
    if main.fault:
        raise InputError(main.fault)
    if first == "f0":
        values = {name: one for name, one in values.items() if name not in ("density", "pressure")}
    elif "density" in values:
        values.pop("pressure", None)
    for name, one in list(values.items()):
        if name == "density" and not one.dims and not one.fault:
            values[name] = replace(one, shape=main.dims, load=partial(np.full, main.dims, one.values), whole=one)
        elif one.dims != main.dims:
            problem = one.fault or f"{source.full_name(one)} has shape {one.dims}, and {main.label} has {main.dims}"
            if name not in SCALARS or name in source.names or (name == "density" and one.group == main.group):
                raise InputError(f"{problem}; give them on one grid")
            source.warn(f"{problem}, so it is left out")
            del values[name]
    return fitted(source, laid_out(source, values, positions)), values, positions


def _along_the_axes(source: Source, vector: Vector, grid: Grid, values: Columns) -> list[str]:
    """The components in the plane of the grid. Any other must be zero, unless the case has cut that axis away."""
    present = [name for name in component_names(source, vector) if name in values]
    names = [vector.prefix + axis for axis in grid.axes]
    if not set(names) <= set(present):
        if present != [vector.prefix + axis for axis in AXES[: source.dimension]]:
            raise InputError(
                f"it lies along {' and '.join(grid.axes)}, and has only the components {', '.join(present)}"
            )
        return present
    sizes = {name: np.abs(np.nan_to_num(grid.arrays[name])).max() for name in present}
    for name in (name for name in present if name not in names):
        if sizes[name] <= 1e-9 * max(sizes.values()):
            source.take(values[name], vector.meaning)
        elif len(source.crop) > source.dimension:
            source.warn(f"{name} reaches {sizes[name]:.3g} across the cut, and is left out")
        else:
            raise InputError(
                f"its {vector.meaning} along {name[-1]} is not 0, and this lattice has no such axis; "
                f"to leave that out, {source.key('names', f'{{ {name} = false }}')}"
            )
    return names


def _find_density(source: Source, grid: Grid, values: Columns, fluid: Array, conversion: Conversion) -> bool:
    """Whether there is one. It may come from the pressure, and is then put among the arrays."""
    if "density" in values:
        source.take(variable := values["density"], "density")
        density = grid.arrays["density"]
        if len(bad := np.argwhere(fluid & (density <= 0))):
            site = tuple(bad[0].tolist())
            place = source.contents.place(int(grid.arrays[ROW][site])) if ROW in grid.arrays else f"site {site}"
            raise InputError(f"{place}: {variable.label} is {density[site]:g}; give a positive density")
        if (
            "density" in conversion.physical
            and not _PLAUSIBLE[0] < (typical := _typical(density, fluid)) < _PLAUSIBLE[1]
        ):
            key = source.key("units", inline({"density": "lattice"}))
            raise InputError(f"{variable.label} is {typical:.3g} times units.density; correct that, or {key}")
        return True
    _refuse_a_misspelt_density(source, values)
    if "pressure" not in values or (reference := _reference(source, grid, values, fluid, conversion)) is None:
        source.steps.append("the density is 1")
        return False
    source.take(values.setdefault("density", values["pressure"]), "pressure")
    grid.arrays["density"] = 1 + 3 * (grid.arrays["pressure"] - reference)
    source.steps.append(f"the density is 1 + 3 (p - {reference:.6g}) in lattice units")
    return True


def _reference(source: Source, grid: Grid, values: Columns, fluid: Array, conversion: Conversion) -> float | None:
    """The pressure at a density of 1. Codes give rho / 3, or its difference from 1/3."""
    pressure, is_physical = grid.arrays["pressure"], "pressure" in conversion.physical
    known = pressure[fluid & np.isfinite(pressure)]
    mean = float(known.mean()) if len(known) else 0.0
    if source.table.has("reference_pressure"):
        reference = source.table.number("reference_pressure", 0.0) * conversion.physical.get("pressure", 1.0)
    elif abs(mean) < 0.1:
        reference = 0.0
    else:
        reference = mean if is_physical else 1 / 3
    densities = 1 + 3 * (known - reference)
    is_unscaled = "ux" in conversion.physical and not is_physical and not values["pressure"].unit
    if len(known) and not is_unscaled and _PLAUSIBLE[0] < densities.min() and densities.max() < _PLAUSIBLE[1]:
        return reference
    label = values["pressure"].label
    cause = "[units] has no density" if is_unscaled else f"it would not give a density near 1 (its mean is {mean:.4g})"
    if source.table.has("reference_pressure") or "pressure" in source.names:
        raise InputError(f"{label} cannot give the density, since {cause}; check its units and reference_pressure")
    way = "add one" if is_unscaled else source.key("reference_pressure", f"{mean:.6g}")
    source.warn(f"{label} is left out, since {cause}; to use it, {way}")
    return None


def _refuse_a_misspelt_density(source: Source, values: Columns) -> None:
    main = next(iter(values.values()))
    for one in () if "density" in source.names else source.unused():
        name = spelling(one.name)
        is_like = "rho" in name or "dens" in name or difflib.get_close_matches(name, ["rho", "density"], 1, 0.6)
        if is_like and one.dims == main.dims and one.group == main.group and one not in values.values():
            levels = one.values[np.isfinite(one.values) & (one.values != 0)]
            if (
                len(levels)
                and _PLAUSIBLE[0] < levels.min()
                and levels.max() < _PLAUSIBLE[1]
                and len(levels) > one.values.size / 2
            ):
                key = source.key("names", inline({"density": one.name}))
                raise InputError(
                    f"there is no density; is {one.name!r} meant to be it? If so, {key}; if not, give false"
                )


def _refuse_idle_keys(source: Source, vector: Vector, values: Columns) -> None:
    needs = {
        "channels": (vector is POPULATIONS, "populations"),
        "reference_pressure": ("pressure" in values, "a pressure and no density"),
        "solid": (bool({"solid", "fluid"} & set(values)), "an array that marks the solid, which names can choose"),
    }
    for key, (is_used, what) in needs.items():
        if source.table.has(key) and not is_used:
            raise InputError(f"{source.table.prefix}{key} is only for a file with {what}")


def _typical(density: Array, fluid: Array) -> float:
    known = density[fluid & np.isfinite(density) & (density > 0)]
    return float(known.mean()) if len(known) else 1.0
