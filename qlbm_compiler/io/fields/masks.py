"""A mask from a file."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.io.fields.colours import solid_pixels
from qlbm_compiler.io.fields.fitting import fitted, resampled
from qlbm_compiler.io.fields.grid import ROW, Grid
from qlbm_compiler.io.fields.meanings import find_columns
from qlbm_compiler.io.fields.solid_values import SOLID_KEYS, has_solid_key, levels_of, past_the_threshold, solid_points
from qlbm_compiler.io.fields.source import FILE_KEYS, Source, as_toml
from qlbm_compiler.io.fields.times import suggesting_times
from qlbm_compiler.io.fields.vocabulary import SCALARS, spelling, words
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.io.formats.picture import read_grey_levels
from qlbm_compiler.physics.lattice import Array

MASK_KEYS = (*FILE_KEYS, *SOLID_KEYS)
_OF_THE_FLUID = {"pore", "pores", "porespace", "porosity", "void", "voids", "fluid", "open", "wet", "liquid", "water"}
"""Words in a name which suggest that 0 is the solid."""


def read_mask(source: Source) -> Array:
    """True at solid sites."""
    require_array(int(np.prod(source.size or 1, dtype=float)), "a mask")
    with source.reading():
        grid, points = _of_picture(source) if source.contents.kind == "picture" else _of_array(source)
        sites = on_sites(source, grid, points)
        source.actions.append(f"{sites.sum():,} sites are solid")
        if not sites.any():
            source.warn("no site is solid in this mask")
    return sites


def on_sites(source: Source, grid: Grid, points: Array) -> Array:
    """Resample a mask from the file's points to the sites. A site is solid if at least half of it is."""
    if not source.size or (grid.shape == source.size and not source.resamples):
        return points
    shares = resampled(points.astype(float), grid.positions, source.size)
    sites = shares >= 0.5 - 1e-9
    if points.size > sites.size and (partial := (shares > 1e-9) & ~sites).any():
        from scipy.ndimage import binary_dilation

        if lost := np.count_nonzero(partial & ~binary_dilation(sites, np.ones((3,) * sites.ndim))):
            source.warn(f"the solid at {lost:,} sites is thinner than half a site, and vanishes; use a larger size")
    return np.asarray(sites)


def _of_picture(source: Source) -> tuple[Grid, Array]:
    pixels = source.variables[0].load()
    if source.table.has("threshold"):
        is_opaque = pixels[..., 3] >= 128
        levels = Variable.of("the picture", read_grey_levels(source.path))
        is_solid = past_the_threshold(source, levels, levels.load(), "below") & is_opaque
    else:
        is_solid = solid_pixels(source, pixels)
    solid = Variable.of("the picture", is_solid, axes="z-yx")
    source.variables[:] = [solid]
    source.take(solid, "solid")
    grid = fitted(source, {"solid": solid}, {})
    return grid, grid.arrays["solid"] != 0


def _of_array(source: Source) -> tuple[Grid, Array]:
    is_pairs = source.contents.kind == "table" and _column_count(source) == 2 and source.dimension > 1
    try:
        with suggesting_times(source):
            values, positions = find_columns(source)
            ((meaning, variable),) = values.items()
            source.take(variable, "fluid" if meaning == "fluid" else "solid")
            grid = fitted(source, values, positions)
        return grid, _of_values(source, grid, meaning, variable)
    except InputError as error:
        if is_pairs and any((one.values % 1).any() for one in source.contents.variables):
            raise InputError(
                f'if its rows are the points of an outline, set shape = "outline". As a mask, {error}'
            ) from None
        raise


def _column_count(source: Source) -> int:
    return sum(one.shape[-1] if len(one.shape) == 2 else 1 for one in source.contents.variables)


def _of_values(source: Source, grid: Grid, meaning: str, variable: Variable) -> Array:
    values = grid.arrays[meaning]
    unlisted = np.isnan(grid.arrays[ROW]) if ROW in grid.arrays else np.zeros(grid.shape, dtype=bool)
    if len(bad := np.argwhere(~np.isfinite(values) & ~unlisted)):
        fluid = 1 if meaning == "fluid" else 0
        raise InputError(
            f"{variable.label} has no number at the point {tuple(bad[0].tolist())}; give {fluid} for fluid"
        )
    if unlisted.any():
        source.actions.append(f"{unlisted.sum():,} points have no row, and are fluid")
    solid = solid_points(source, variable, values, meaning)
    if not (has_solid_key(source) or source.is_named(variable)):
        _check_for_inverted_mask(source, variable, meaning, levels_of(values))
    return np.asarray(solid & ~unlisted)


def _check_for_inverted_mask(source: Source, variable: Variable, meaning: str, levels: Array) -> None:
    """What is not 0 was taken as solid. The name of the array, or else of the file, may suggest the opposite."""
    name = spelling(variable.name)
    if meaning == "fluid" or name in SCALARS["solid"] or not levels.any():
        return
    if _OF_THE_FLUID.intersection(words(variable.name)):
        key = source.key("names", as_toml({"fluid": variable.name}))
        raise InputError(
            f"its name does not say whether {variable.label} marks the fluid or the solid; "
            f"for the fluid, {key}, and for the solid, names = {as_toml({'solid': variable.name})}"
        )
    # OpenLB numbers the fluid 1. A `geometry` with nothing beside it is more often a plain mask.
    is_numbered = meaning == "material" and (name.startswith("mat") or bool(source.unused()))
    if is_numbered or name in ("porous", "domain") or _OF_THE_FLUID.intersection(words(source.path.stem)):
        value = f"{levels[levels != 0][0]:g}"
        source.warn(
            f"{value} is taken as solid; if it is the fluid, {source.key('solid', '[0]')}; "
            f"solid = [{value}] confirms it"
        )
