"""Fields from files. Density and velocity become equilibrium populations."""

import math
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.io.arrays import read_npy, read_npz, real_numbers
from qlbm_compiler.io.csv_field import read_csv_field
from qlbm_compiler.io.vectors import FORCE, VELOCITY, Vector
from qlbm_compiler.io.vtk_field import read_vtk_field
from qlbm_compiler.physics.field import DenseField
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.walls import Walls


def read_populations(path: Path, lattice: Lattice, size: Size, walls: Walls | None) -> DenseField:
    require_array(math.prod(size) * len(lattice.channels), "a field from a file")
    if path.suffix.lower() == ".npy":
        return checked_populations(read_npy(path, "initial field"), lattice, size, walls, str(path))
    if path.suffix.lower() == ".npz":
        arrays = read_npz(path, VELOCITY.role, ["f", *_array_names(VELOCITY, size)])
        if "f" in arrays:
            return checked_populations(arrays["f"], lattice, size, walls, f"f in {path}")
        density, velocity = _from_arrays(arrays, VELOCITY, size, path)
    else:
        density, velocity = _read(path, size, walls, VELOCITY)
    with np.errstate(over="ignore", invalid="ignore"):
        return checked_populations(lattice.equilibrium(density, velocity), lattice, size, walls, str(path))


def read_force_file(path: Path, size: Size, walls: Walls | None) -> DenseField:
    require_array(math.prod(size) * 3 ** len(size), "a force from a file")
    values = read_npy(path, FORCE.role) if path.suffix.lower() == ".npy" else _read(path, size, walls, FORCE)[1]
    return checked_force(values, size, walls, str(path))


def _array_names(vector: Vector, size: Size) -> list[str]:
    return ["rho", "density", vector.letter, vector.name, *vector.components(size)]


def _read(path: Path, size: Size, walls: Walls | None, vector: Vector) -> tuple[Array, Array]:
    """The density and the vector."""
    ending = path.suffix.lower()
    if ending == ".npz":
        return _from_arrays(read_npz(path, vector.role, _array_names(vector, size)), vector, size, path)
    if ending in (".csv", ".tsv", ".txt"):
        return read_csv_field(path, size, walls.solid() if walls else np.zeros(size, dtype=bool), vector)
    if ending in (".vti", ".vtk"):
        return read_vtk_field(path, size, vector)
    key = vector.role.split()[0]
    raise InputError(f"{key}.path: cannot tell the format of {path}; use .npy, .npz, .csv, .vti or .vtk")


def checked_force(values: Array, size: Size, walls: Walls | None, source: str) -> DenseField:
    """What the values hold at solid sites is ignored."""
    values = _shaped(values[:, None] if values.shape == size and len(size) == 1 else values, (*size, len(size)), source)
    return _finite(np.where(walls.solid()[..., None], 0.0, values) if walls else values, source)


def _finite(values: Array, source: str) -> DenseField:
    if len(bad := np.argwhere(~np.isfinite(values).all(axis=-1))):
        raise InputError(
            f"{source} has NaN or infinity at site {tuple(bad[0].tolist())}; give every fluid site a value"
        )
    return DenseField(values.copy())


def checked_populations(values: Array, lattice: Lattice, size: Size, walls: Walls | None, source: str) -> DenseField:
    """The populations as a field. What they hold at solid sites is ignored."""
    values = _shaped(values, (*size, len(lattice.channels)), source)
    if walls:
        values = np.where(walls.solid()[..., None], lattice.weights, values)
    field = _finite(values, source)
    if len(bad := np.argwhere(values.sum(axis=-1) <= 0)):
        raise InputError(f"{source} has no positive density at site {tuple(bad[0].tolist())}; lattice units have 1")
    return field


def _from_arrays(arrays: dict[str, Array], vector: Vector, size: Size, path: Path) -> tuple[Array, Array]:
    def named(*names: str) -> str | None:
        return next((name for name in names if name in arrays), None)

    components = vector.components(size)
    if name := named(vector.letter, vector.name):
        is_scalar = arrays[name].shape == size and len(size) == 1
        velocity = _shaped(
            arrays[name][:, None] if is_scalar else arrays[name], (*size, len(size)), f"{name} in {path}"
        )
    elif all(name in arrays for name in components):
        velocity = np.stack([_shaped(arrays[name], size, f"{name} in {path}") for name in components], axis=-1)
    else:
        other = ", or save populations as f" * (vector == VELOCITY)
        raise InputError(
            f"{path} has no {vector.name}; save it as {vector.letter}, or as {', '.join(components)}{other}"
        )
    name = named("rho", "density")
    if name and arrays[name].ndim:
        return _shaped(arrays[name], size, f"{name} in {path}"), velocity
    return np.full(size, real_numbers(arrays[name], f"{name} in {path}") if name else 1.0), velocity


def _shaped(values: Array, shape: tuple[int, ...], source: str) -> Array:
    if values.shape != shape:
        raise InputError(f"{source} has shape {values.shape}, and the case needs {shape}, with x as the first index")
    return real_numbers(values, source)
