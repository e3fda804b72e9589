"""Fields with no symmetry, the ways in which other programs store them, and cases that read them."""

import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkRectilinearGrid, vtkStructuredGrid

from qlbm_compiler import make_case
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


def moments(case):
    f = case.initial.to_array()
    return f.sum(axis=-1), f @ np.array(case.lattice.channels) / f.sum(axis=-1, keepdims=True)


def assert_flow(case, rho=RHO, u=U, atol=1e-13, where=...):
    assert case.size == u.shape[:-1]
    found_rho, found_u = moments(case)
    np.testing.assert_allclose(found_u[where], u[where], rtol=0, atol=atol)
    np.testing.assert_allclose(found_rho[where], np.broadcast_to(rho, case.size)[where], rtol=0, atol=atol)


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
