"""A mask from a file."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.io.fields.colours import solid_pixels
from qlbm_compiler.io.fields.fitting import fitted, resampled
from qlbm_compiler.io.fields.layout import ROW, Grid, laid_out
from qlbm_compiler.io.fields.marks import marked
from qlbm_compiler.io.fields.meanings import find_columns
from qlbm_compiler.io.fields.source import FILE_KEYS, Source
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import Array

MASK_KEYS = (*FILE_KEYS, "solid")


def read_mask(source: Source) -> Array:
    """True at solid sites."""
    require_array(int(np.prod(source.size or 1, dtype=float)), "a mask")
    with source.reading():
        if source.contents.kind == "picture":
            solid = Variable.of("the picture", solid_pixels(source, source.variables[0].load()), axes="z-yx")
            source.variables[:] = [solid]
            source.take(solid, "solid")
            grid = fitted(source, laid_out(source, {"solid": solid}, {}))
            points = grid.arrays["solid"] != 0
        else:
            values, positions = find_columns(source)
            ((meaning, variable),) = values.items()
            source.take(variable, "fluid" if meaning == "fluid" else "solid")
            grid = fitted(source, laid_out(source, values, positions))
            points = _of_values(source, grid, meaning, variable)
        sites = on_sites(source, grid, points)
        source.steps.append(f"{sites.sum():,} sites are solid")
        if not sites.any():
            source.warn("no site is solid in this mask")
    return sites


def on_sites(source: Source, grid: Grid, points: Array) -> Array:
    """A site is solid if at least half of it is."""
    if not source.size or (grid.shape == source.size and not source.resamples):
        return points
    shares = resampled(points.astype(float), grid.positions, source.size)
    sites = shares >= 0.5 - 1e-9
    if points.size > sites.size and (partial := (shares > 1e-9) & ~sites).any():
        from scipy.ndimage import binary_dilation

        if lost := np.count_nonzero(partial & ~binary_dilation(sites, np.ones((3,) * sites.ndim))):
            source.warn(f"the solid at {lost:,} sites is thinner than half a site, and vanishes; use a larger size")
    return np.asarray(sites)


def _of_values(source: Source, grid: Grid, meaning: str, variable: Variable) -> Array:
    values = grid.arrays[meaning]
    unlisted = np.isnan(grid.arrays[ROW]) if ROW in grid.arrays else np.zeros(grid.shape, dtype=bool)
    if len(bad := np.argwhere(~np.isfinite(values) & ~unlisted)):
        raise InputError(f"{variable.label} has no number at the point {tuple(bad[0].tolist())}; give 0 for fluid")
    source.steps += [f"{unlisted.sum():,} points have no row, and are fluid"] * bool(unlisted.any())
    return np.asarray((marked(source, variable, values) ^ (meaning == "fluid")) & ~unlisted)
