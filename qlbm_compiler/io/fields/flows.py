"""An initial state or a force from a file."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.io.fields.channels import in_our_order
from qlbm_compiler.io.fields.densities import find_density, typical_density, without_fluid
from qlbm_compiler.io.fields.fitting import fitted, nearest, resampled
from qlbm_compiler.io.fields.gaps import without_gaps
from qlbm_compiler.io.fields.ghosts import warn_of_a_still_rim
from qlbm_compiler.io.fields.grid import Grid
from qlbm_compiler.io.fields.layout import in_one_order
from qlbm_compiler.io.fields.masks import on_sites
from qlbm_compiler.io.fields.meanings import find_columns
from qlbm_compiler.io.fields.solid_values import SOLID_KEYS
from qlbm_compiler.io.fields.source import FILE_KEYS, Source, as_toml
from qlbm_compiler.io.fields.times import suggesting_times
from qlbm_compiler.io.fields.unit_conversion import Conversion
from qlbm_compiler.io.fields.vectors import Columns, component_names, main_of
from qlbm_compiler.io.fields.vocabulary import FORCE, MOMENTUM, POPULATIONS, SCALARS, VELOCITY, Vector, spelling
from qlbm_compiler.io.fields.walls_and_flags import MAPS, read_walls_and_flags
from qlbm_compiler.physics.lattice import AXES, Array, Size
from qlbm_compiler.physics.walls import Walls

FORCE_KEYS = (*FILE_KEYS, "units", "gaps")
INITIAL_KEYS = (*FORCE_KEYS, *SOLID_KEYS, "channels", "reference_pressure")


class LoadedField(NamedTuple):
    values: Array
    """Populations or a force, indexed [*site, component]."""
    solid: Array
    """The sites that the file itself makes solid."""


def size_of_flow(source: Source) -> Size:
    with source.reading():
        return _read_grid(source)[0].shape


def read_flow(source: Source, walls: Walls | None) -> LoadedField:
    """Density and velocity become equilibrium populations. What the file holds at solid sites is ignored."""
    assert source.size
    require_array(math.prod(source.size) * len(source.lattice.channels), f"the {source.purpose.role} from a file")
    with source.reading():
        grid, values, positions = _read_grid(source)
        vector = next(one for one in source.purpose.vectors if next(iter(values)) in component_names(source, one))
        names = _components_in_use(source, vector, grid, values)
        walled = walls.solid() if walls else np.zeros(source.size, dtype=bool)
        if source.resamples:
            walled = nearest(walled, grid)
        stored = _stacked(grid.arrays, names)
        is_finite = np.isfinite(stored).all(axis=-1)
        moves = np.asarray(is_finite & stored.any(axis=-1))
        solid, flagged = read_walls_and_flags(source, grid, values, moves, walled)
        fluid = ~(walled | solid)
        trusted = fluid & ~flagged & is_finite
        if vector is not FORCE:
            warn_of_a_still_rim(source, moves, trusted)

        conversion = Conversion(source, grid, values, positions, trusted)
        grid = conversion.converted()
        if vector is POPULATIONS:
            rest = _prepare_populations(source, grid, names, trusted)
        else:
            rest = _prepare_moments(source, vector, grid, values, names, trusted, conversion)
        _refuse_unused_keys(source, vector, values)
        arrays, gaps = without_gaps(source, grid, values, rest, ~fluid, flagged)
        if source.resamples:
            arrays = {name: resampled(array, grid.positions, source.size) for name, array in arrays.items()}

        field = _stacked(arrays, names)
        if vector not in (POPULATIONS, FORCE):
            conversion.require_subsonic(field)
            with np.errstate(over="ignore", invalid="ignore"):
                field = source.lattice.equilibrium(arrays.get("density", np.ones(source.size)), field)
        return LoadedField(field, on_sites(source, grid, solid | gaps))


def _stacked(arrays: dict[str, Array], names: list[str]) -> Array:
    return np.stack([arrays[name] for name in names], axis=-1)


def _read_grid(source: Source) -> tuple[Grid, Columns, Columns]:
    with suggesting_times(source):
        values, positions = find_columns(source)
        values = _on_one_grid(source, _without_redundant(in_one_order(source, values)))
        return fitted(source, values, positions), values, positions


def _without_redundant(values: Columns) -> Columns:
    """Populations need no density or pressure, and a density needs no pressure."""
    redundant: tuple[str, ...] = ()
    if next(iter(values)) == "f0":
        redundant = ("density", "pressure")
    elif "density" in values:
        redundant = ("pressure",)
    return {name: one for name, one in values.items() if name not in redundant}


def _on_one_grid(source: Source, values: Columns) -> Columns:
    """The arrays that have the main one's shape. Any other is refused, or left out if the flow can do without it."""
    main = main_of(values)
    if main.problem:
        raise InputError(main.problem)
    kept = {}
    for name, one in values.items():
        if name == "density" and not one.dims and not one.problem:
            kept[name] = replace(one, shape=main.dims, load=partial(np.full, main.dims, one.values), whole=one)
        elif one.dims == main.dims:
            kept[name] = one
        else:
            problem = one.problem or f"{source.full_name(one)} has shape {one.dims}, and {main.label} has {main.dims}"
            if name not in SCALARS or name in source.names or (name == "density" and one.group == main.group):
                raise InputError(f"{problem}; give them on one grid")
            source.warn(f"{problem}, so it is left out")
    return kept


def _components_in_use(source: Source, vector: Vector, grid: Grid, values: Columns) -> list[str]:
    """All the populations, or the components in the plane of the grid."""
    present = [name for name in component_names(source, vector) if name in values]
    names = present if vector is POPULATIONS else [vector.prefix + axis for axis in grid.axes]
    if not set(names) <= set(present):
        if present != [vector.prefix + axis for axis in AXES[: source.dimension]]:
            raise InputError(
                f"it lies along {' and '.join(grid.axes)}, and has only the components {', '.join(present)}"
            )
        names = present
    for name in names:
        source.take(values[name], vector.meaning)
    return names


def _prepare_populations(source: Source, grid: Grid, names: list[str], trusted: Array) -> dict[str, float]:
    """Put them in our order, with NaN where there is no fluid. Return their values at rest."""
    with np.errstate(over="ignore", invalid="ignore"):
        populations = in_our_order(source, _stacked(grid.arrays, names), trusted)
        density = populations.sum(axis=-1)
    is_empty = without_fluid(source, grid, density, trusted, "the sum of the populations")
    populations = np.where(is_empty[..., None], np.nan, populations)
    grid.arrays.update(zip(names, np.moveaxis(populations, -1, 0), strict=True))
    return dict(zip(names, typical_density(density, trusted) * source.lattice.weights, strict=True))


def _prepare_moments(
    source: Source, vector: Vector, grid: Grid, values: Columns, names: list[str], trusted: Array, units: Conversion
) -> dict[str, float]:
    """Find any density, and divide a momentum by it. Return the values at rest."""
    rest = dict.fromkeys(names, 0.0)
    if vector is not FORCE and find_density(source, grid, values, trusted, units):
        density = grid.arrays["density"]
        rest["density"] = typical_density(density, trusted)
        trusted = trusted & np.isfinite(density)
    _require_no_flow_across(source, vector, grid, values, names, trusted)
    if vector is MOMENTUM and "density" in rest:
        with np.errstate(all="ignore"):
            grid.arrays.update({name: grid.arrays[name] / grid.arrays["density"] for name in names})
        source.actions.append("the velocity is the momentum over the density")
    elif vector is VELOCITY:
        _warn_of_a_momentum(source, values, names)
    return rest


def _require_no_flow_across(
    source: Source, vector: Vector, grid: Grid, values: Columns, names: list[str], fluid: Array
) -> None:
    """A component that the lattice lacks must be zero, unless the case has cut that axis away."""
    present = [name for name in component_names(source, vector) if name in values]
    sizes = {name: np.abs(np.nan_to_num(grid.arrays[name][fluid])).max(initial=0) for name in present}
    others = [name for name in present if name not in names]
    across = [name for name in others if sizes[name] > 1e-9 * max(sizes.values())]
    if across and len(source.crop) <= source.dimension:
        key = source.key("names", "{ " + ", ".join(f"{name} = false" for name in across) + " }")
        raise InputError(
            f"its {vector.meaning} along {' and '.join(name[-1] for name in across)} is not 0, "
            f"and this lattice has no such axis; to leave that out, {key}"
        )
    for name in others:
        if name in across:
            source.warn(f"{name} reaches {sizes[name]:.3g} across the cut, and is left out")
        else:
            source.take(values[name], vector.meaning)


def _warn_of_a_momentum(source: Source, values: Columns, names: list[str]) -> None:
    """Warn if the key `names` gives as the velocity an array that is named like a momentum."""
    first = values[names[0]]
    if "density" in values and spelling(first.name) in (*MOMENTUM.wholes, *(one[0] for one in MOMENTUM.families)):
        if "velocity" in source.names:
            meant = {"momentum": first.name}
        else:
            meant = {MOMENTUM.prefix + name[-1]: values[name].name for name in names}
        source.warn(
            f"{first.label} is taken as the velocity, though its name is that of rho u; "
            f"to divide it by the density, make it names = {as_toml(meant)}"
        )


def _refuse_unused_keys(source: Source, vector: Vector, values: Columns) -> None:
    """Refuse keys that have no effect on this file."""
    of_a_map = (not set(MAPS).isdisjoint(values), "an array that marks the solid, which names can choose")
    needs = {
        "channels": (vector is POPULATIONS, "populations"),
        "reference_pressure": ("pressure" in values, "a pressure and no density"),
        **dict.fromkeys(SOLID_KEYS, of_a_map),
    }
    for key, (is_used, what) in needs.items():
        if source.table.has(key) and not is_used:
            raise InputError(f"{source.table.prefix}{key} is only for a file with {what}")
