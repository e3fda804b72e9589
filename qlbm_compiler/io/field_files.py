"""Initial fields from files. Density and velocity become equilibrium populations."""

import math
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.io.arrays import read_npy, read_npz, real_numbers
from qlbm_compiler.io.csv_field import read_csv_field
from qlbm_compiler.io.vtk_field import read_vtk_field
from qlbm_compiler.physics.field import DenseField
from qlbm_compiler.physics.lattice import AXES, Array, Lattice, Size
from qlbm_compiler.physics.walls import Walls


def read_populations(path: Path, lattice: Lattice, size: Size, walls: Walls | None) -> DenseField:
    require_array(math.prod(size) * len(lattice.channels), "a field from a file")
    ending, components = path.suffix.lower(), [f"u{axis}" for axis in AXES[: len(size)]]
    if ending == ".npy":
        return checked_populations(read_npy(path, "initial field"), lattice, size, walls, str(path))
    if ending == ".npz":
        arrays = read_npz(path, "initial field", ["f", "rho", "density", "u", "velocity", *components])
        if "f" in arrays:
            return checked_populations(arrays["f"], lattice, size, walls, f"f in {path}")
        density, velocity = _from_arrays(arrays, components, size, path)
    elif ending in (".csv", ".tsv", ".txt"):
        density, velocity = read_csv_field(path, size, walls.solid() if walls else np.zeros(size, dtype=bool))
    elif ending in (".vti", ".vtk"):
        density, velocity = read_vtk_field(path, size)
    else:
        raise InputError(f"initial.path: cannot tell the format of {path}; use .npy, .npz, .csv, .vti or .vtk")
    with np.errstate(over="ignore", invalid="ignore"):
        return checked_populations(lattice.equilibrium(density, velocity), lattice, size, walls, str(path))


def checked_populations(values: Array, lattice: Lattice, size: Size, walls: Walls | None, source: str) -> DenseField:
    """The populations as a field. What they hold at solid sites is ignored."""
    values = _shaped(values, (*size, len(lattice.channels)), source)
    if walls:
        values = np.where(walls.solid()[..., None], lattice.weights, values)
    if len(bad := np.argwhere(~np.isfinite(values).all(axis=-1))):
        raise InputError(
            f"{source} has NaN or infinity at site {tuple(bad[0].tolist())}; give every fluid site a value"
        )
    if len(bad := np.argwhere(values.sum(axis=-1) <= 0)):
        raise InputError(f"{source} has no positive density at site {tuple(bad[0].tolist())}; lattice units have 1")
    return DenseField(values.copy())


def _from_arrays(arrays: dict[str, Array], components: list[str], size: Size, path: Path) -> tuple[Array, Array]:
    def named(*names: str) -> str | None:
        return next((name for name in names if name in arrays), None)

    if name := named("u", "velocity"):
        is_scalar = arrays[name].shape == size and len(size) == 1
        velocity = _shaped(
            arrays[name][:, None] if is_scalar else arrays[name], (*size, len(size)), f"{name} in {path}"
        )
    elif all(name in arrays for name in components):
        velocity = np.stack([_shaped(arrays[name], size, f"{name} in {path}") for name in components], axis=-1)
    else:
        raise InputError(
            f"{path} has no velocity; save it as u, or as {', '.join(components)}, or save populations as f"
        )
    name = named("rho", "density")
    if name and arrays[name].ndim:
        return _shaped(arrays[name], size, f"{name} in {path}"), velocity
    return np.full(size, real_numbers(arrays[name], f"{name} in {path}") if name else 1.0), velocity


def _shaped(values: Array, shape: tuple[int, ...], source: str) -> Array:
    if values.shape != shape:
        raise InputError(f"{source} has shape {values.shape}, and the case needs {shape}, with x as the first index")
    return real_numbers(values, source)
