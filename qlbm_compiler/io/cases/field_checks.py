"""Checks of the populations and the force, from an array or from a file."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import real_numbers
from qlbm_compiler.physics.field import DenseField
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.walls import Walls


def checked_force(values: Array, size: Size, walls: Walls | None, source: str) -> DenseField:
    """What the values hold at solid sites is ignored."""
    if len(size) == 1 and values.shape == size:
        values = values[:, None]
    values = _shaped(values, (*size, len(size)), source)
    return _finite(np.where(walls.solid()[..., None], 0.0, values) if walls else values, source)


def checked_populations(values: Array, lattice: Lattice, size: Size, walls: Walls | None, source: str) -> DenseField:
    """The populations as a field. What they hold at solid sites is ignored."""
    values = _shaped(values, (*size, len(lattice.channels)), source)
    if walls:
        values = np.where(walls.solid()[..., None], lattice.weights, values)
    field = _finite(values, source)
    if len(bad := np.argwhere(values.sum(axis=-1) <= 0)):
        raise InputError(f"{source} has no positive density at site {tuple(bad[0].tolist())}; lattice units have 1")
    return field


def _finite(values: Array, source: str) -> DenseField:
    if len(bad := np.argwhere(~np.isfinite(values).all(axis=-1))):
        raise InputError(
            f"{source} has NaN or infinity at site {tuple(bad[0].tolist())}; give every fluid site a value"
        )
    return DenseField(values.copy())


def _shaped(values: Array, shape: tuple[int, ...], source: str) -> Array:
    if values.shape != shape:
        raise InputError(f"{source} has shape {values.shape}, and the case needs {shape}, with x as the first index")
    return real_numbers(values, source)
