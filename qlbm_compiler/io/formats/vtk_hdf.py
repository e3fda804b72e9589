"""The grids of VTKHDF, whose layout is fixed: [time, z, y, x, component]. It needs h5py, and no VTK."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import require_fits
from qlbm_compiler.io.formats.contents import Contents, Variable, attribute_text
from qlbm_compiler.io.formats.hdf5_datasets import is_dataset, load_dataset
from qlbm_compiler.io.formats.netcdf import unit_of
from qlbm_compiler.io.formats.vtk_grids import (
    DAMAGED,
    GHOST_ARRAYS,
    cells_of,
    coordinate_variables,
    find_ghosts,
    image_coordinates,
    points_of,
)
from qlbm_compiler.physics.lattice import Array, Size

_GRIDS = ("ImageData", "RectilinearGrid", "StructuredGrid")


def is_vtk_grid(file: Any) -> bool:
    """The first version of the format had no Type."""
    attributes = file["VTKHDF"].attrs if "VTKHDF" in file else {}
    return attribute_text(attributes.get("Type")) in _GRIDS or "WholeExtent" in attributes


def read_vtk_grid(path: Path, file: Any) -> Contents:
    root = file["VTKHDF"]
    extent = _extent(root)
    points = points_of(extent)
    require_fits(math.prod(points), 1, "its grid")
    times = load_dataset(path, "VTKHDF/Steps/Values") if "Steps/Values" in root else np.zeros(1)
    coordinates = _coordinates(path, root, extent)
    variables, ghosts = [], {}
    for section, shape in (("PointData", points), ("CellData", cells_of(points))):
        group = f"VTKHDF/{section}"
        arrays = [_array(path, item, shape, len(times)) for item in root.get(section, {}).values() if is_dataset(item)]
        if own := [array for array in arrays if array.name not in GHOST_ARRAYS]:
            variables += [*coordinate_variables(coordinates, group, on_cells=section == "CellData"), *own]
            ghosts[group] = find_ghosts(arrays, extent, shape)
    if "Steps/Values" in root:
        listed = Variable.of("time", times, group="VTKHDF/Steps", axes="t")
        variables.insert(0, replace(listed, dimensions=("time",), is_coordinate=True))
    return Contents(path, "vtk", variables, ghosts=ghosts)


def _extent(root: Any) -> list[int]:
    if "WholeExtent" in root.attrs:
        extent = list(map(int, root.attrs["WholeExtent"]))
    else:
        extent = [end for n in root.attrs["Dimensions"] for end in (0, int(n) - 1)]
    if len(extent) != 6 or min(points_of(extent)) < 1:
        raise InputError(DAMAGED)
    return extent


def _coordinates(path: Path, root: Any, extent: Sequence[int]) -> list[Array]:
    points = points_of(extent)
    if "XCoordinates" in root:
        stored = (load_dataset(path, f"VTKHDF/{axis}Coordinates") for axis in "XYZ")
        return [_fixed_in_time(values, (n,)) for values, n in zip(stored, points[::-1], strict=True)]
    if "Points" in root:
        return list(np.moveaxis(_fixed_in_time(load_dataset(path, "VTKHDF/Points"), (*points, 3)), -1, 0))
    origin = root.attrs.get("Origin", (0, 0, 0))
    spacing = root.attrs.get("Spacing", (1, 1, 1))
    return image_coordinates(extent, origin, spacing, root.attrs.get("Direction", np.eye(3)))


def _fixed_in_time(values: Array, shape: Size) -> Array:
    """A series may store its coordinates again for each time."""
    copies = values.astype(float).reshape(-1, *shape)
    if not len(copies) or (copies != copies[0]).any():
        raise InputError("its grid moves from one time to the next; save the time that you want by itself")
    return np.asarray(copies[0])


def _array(path: Path, item: Any, shape: Size, times: int) -> Variable:
    """Writers leave out some of the indices of length 1."""
    stored = tuple(n for n in item.shape if n != 1)
    grid = tuple(n for n in shape if n != 1)
    if times > 1 and stored[: len(grid) + 1] == (times, *grid):
        count = times
    elif stored[: len(grid)] == grid or stored[:1] == (math.prod(grid),):
        count = 1
    else:
        raise InputError(f"{item.name} has shape {item.shape}, which does not fit its grid; save the file again")
    full = (count, *shape, item.size // (count * math.prod(shape)))
    place = item.name
    group, _, name = place.lstrip("/").rpartition("/")

    def load() -> Array:
        return load_dataset(path, place).reshape(full)

    return Variable(name, full, load, unit_of(item.attrs), group, "tzyxc", dimensions=("time", "z", "y", "x", ""))
