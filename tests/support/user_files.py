"""Fields with no symmetry, the ways in which other programs store them, and cases that read them."""

import re
import tomllib

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkRectilinearGrid, vtkStructuredGrid

from qlbm_compiler import InputError, make_case
from tests.support.cases import LATTICE

SIZE = (7, 5)


def flow(size=SIZE):
    generator = np.random.default_rng(size)
    return generator.uniform(0.9, 1.1, size).round(6), generator.uniform(-0.08, 0.08, (*size, len(size))).round(6)


RHO, U = flow()
X, Y = np.indices(SIZE)
UX, UY = U[..., 0], U[..., 1]


def rows(*columns, separator=",", form="{}"):
    """With x changing fastest."""
    table = zip(*(np.broadcast_to(one, np.shape(columns[0])).ravel("F").tolist() for one in columns), strict=True)
    return "".join(separator.join(map(form.format, row)) + "\n" for row in table)


def table(header, *columns, **style):
    return f"{header}\n{rows(*columns, **style)}"


def read(path, size=SIZE, dimension=2, case=None, **keys):
    """`keys` stand beside the path, and `case` has those of the case itself."""
    common = {"lattice": LATTICE[len(size) if size else dimension], "tau": 0.8, "steps": 1}
    initial = {"kind": "file", "path": path, **keys}
    return make_case(**common | ({"size": size} if size else {}) | (case or {}), initial=initial)


def read_mask(path, size=SIZE, dimension=2, **keys):
    common = {"lattice": LATTICE[len(size) if size else dimension], "tau": 0.8, "steps": 1, "initial": {"kind": "rest"}}
    return make_case(**common | ({"size": size} if size else {}), obstacles={"shape": "mask", "path": path, **keys})


_VALUE = r'"[^"]*"|\{.*?\}|\[\[.*?\]\]|\[.*?\]|[-+\w.]*\w'


def advised(message, choice=0):
    """The keys that a message says to add first. `choice` is among values that it joins by "or"."""
    advice = re.search(r"add (\w+ = .*?) beside", str(message))[1]
    keys = {}
    for key, values in re.findall(rf"(\w+) = ((?:{_VALUE})(?: or (?:{_VALUE}))*)", advice):
        values = values.split(" or ")
        keys |= tomllib.loads(f"{key} = {values[min(choice, len(values) - 1)]}")
    return keys


def offered(message, key):
    """Every value that a message gives for one key."""
    values = re.findall(rf"\b{key} = ({_VALUE})", str(message))
    return [tomllib.loads(f"a = {value}")["a"] for value in values]


def moments(case):
    f = case.initial.to_array()
    return f.sum(axis=-1), f @ np.array(case.lattice.channels) / f.sum(axis=-1, keepdims=True)


def assert_flow(case, rho=RHO, u=U, atol=1e-13, where=...):
    assert case.size == u.shape[:-1]
    found_rho, found_u = moments(case)
    np.testing.assert_allclose(found_u[where], u[where], rtol=0, atol=atol)
    np.testing.assert_allclose(found_rho[where], np.broadcast_to(rho, case.size)[where], rtol=0, atol=atol)


def save(path, arrays):
    if path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    elif path.name == "a.mat":
        savemat(path, arrays, do_compression=True)
    else:
        is_matlab = path.suffix == ".mat"
        with h5py.File(path, "w", userblock_size=512 * is_matlab) as file:
            for name, values in arrays.items():
                file[name] = np.atleast_2d(values).T if is_matlab else values
                file[name].attrs.update({"MATLAB_class": np.bytes_("double")} if is_matlab else {})
    return path


def vtk_grid(kind, axes, arrays, on_cells=False):
    """`axes` has the points along x, y and z, and `arrays` are indexed [x, y, z, component]."""
    grid = {"image": vtkImageData, "rectilinear": vtkRectilinearGrid, "structured": vtkStructuredGrid}[kind]()
    grid.SetDimensions(*map(len, axes))
    if kind == "image":
        grid.SetOrigin([along[0] for along in axes])
        grid.SetSpacing([along[1] - along[0] if len(along) > 1 else 1 for along in axes])
    elif kind == "rectilinear":
        for name, along in zip("XYZ", axes, strict=True):
            getattr(grid, f"Set{name}Coordinates")(numpy_to_vtk(np.array(along, dtype=float), deep=True))
    else:
        points = vtkPoints()
        points.SetData(numpy_to_vtk(np.array([(x, y, z) for z in axes[2] for y in axes[1] for x in axes[0]], "f4"), 1))
        grid.SetPoints(points)
    count = grid.GetNumberOfCells() if on_cells else grid.GetNumberOfPoints()
    for name, values in arrays.items():
        array = numpy_to_vtk(np.ascontiguousarray(values.reshape(count, -1, order="F")), deep=True)
        array.SetName(name)
        (grid.GetCellData() if on_cells else grid.GetPointData()).AddArray(array)
    return grid


def write_vtk(path, grid):
    kind = grid.GetClassName().removeprefix("vtk")
    writer = vtkIOLegacy.vtkDataSetWriter() if path.suffix == ".vtk" else getattr(vtkIOXML, f"vtkXML{kind}Writer")()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    writer.Write()
    return path


def in_space(u):
    return np.pad(u, [(0, 0)] * (u.ndim - 1) + [(0, 3 - u.shape[-1])])


def write_netcdf(path, arrays, attributes=None):
    """`arrays` has the dimensions and the values of each name. The file is NetCDF 3 if it ends in 3.nc."""
    arrays = {name: (dimensions.split(), np.asarray(values)) for name, (dimensions, values) in arrays.items()}
    lengths = {name: n for names, values in arrays.values() for name, n in zip(names, values.shape, strict=True)}
    attributes = attributes or {}
    if path.name.endswith("3.nc"):
        with netcdf_file(path, "w") as file:
            for name, length in lengths.items():
                file.createDimension(name, length)
            for name, (names, values) in arrays.items():
                variable = file.createVariable(name, "d" if values.dtype.char in "lq?" else values.dtype, names)
                variable[:] = values
                for key, value in attributes.get(name, {}).items():
                    setattr(variable, key, value)
        return path
    with h5py.File(path, "w") as file:
        for name, (_, values) in arrays.items():
            file[name] = values
            file[name].attrs.update(attributes.get(name, {}))
        for name, length in lengths.items():
            if name not in arrays:
                file[name] = np.zeros(length)
            file[name].make_scale(name if name in arrays else "This is a netCDF dimension but not a netCDF variable.")
        for name in arrays.keys() - lengths.keys():
            for dimension, scale in zip(file[name].dims, arrays[name][0], strict=True):
                dimension.attach_scale(file[scale])
    return path


def named_parts(rho, u, stored=lambda values: values, names="uvw"):
    """The density and each component, as `stored` lays them out."""
    return {"rho": stored(rho)} | {names[axis]: stored(u[..., axis]) for axis in range(u.shape[-1])}


def refusal(reader, *arguments, **keys):
    with pytest.raises(InputError) as error:
        reader(*arguments, **keys)
    return str(error.value)
