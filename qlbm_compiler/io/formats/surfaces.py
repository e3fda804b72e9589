"""Surfaces in STL or OBJ, through VTK's readers."""

import re
import struct
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError, missing_extra
from qlbm_compiler.base.files import decoded
from qlbm_compiler.io.common.arrays import MAX_FIELD_BYTES
from qlbm_compiler.io.formats.raw import unpacked_bytes
from qlbm_compiler.io.formats.vtk_files import complaints_as_errors
from qlbm_compiler.physics.lattice import Array

_STL_HEADER, _STL_TRIANGLE = 84, 50
_SOLID_LINE = re.compile(r"(?m)^[ \t]*(?:(?:end)?solid|color).*")
_STL_TEXT = re.compile(
    r"(?:\s*facet[^\n]*\s+outer\s+loop(?:\s+vertex(?:[ \t]+[-+\d.e]+){3}){3}\s+endloop\s+endfacet)*+"
)
_SAME_VERTEX = 1e-6
"""As a share of the surface's size. STL stores a vertex again for each triangle, in single precision."""


class Surface(NamedTuple):
    vertices: Array
    """Indexed [vertex, axis]."""
    triangles: Array
    """Indexed [triangle, corner]: numbers of vertices."""


def read_surface(path: Path) -> Surface:
    """Triangles that meet have the same vertices."""
    try:
        from vtkmodules.vtkIOGeometry import vtkOBJReader, vtkSTLReader
    except ImportError:
        raise missing_extra("reading surfaces", "vtk") from None

    kind, data = _recognised(unpacked_bytes(path, "surface", MAX_FIELD_BYTES))
    reader = vtkSTLReader() if kind == "STL" else vtkOBJReader()
    damaged = f"it is not a whole {kind} file; export it again"
    with tempfile.TemporaryDirectory() as folder, complaints_as_errors(damaged):
        plain = Path(folder, f"surface.{kind.lower()}")
        plain.write_bytes(data)
        reader.SetFileName(str(plain))
        reader.Update()
        surface = _as_arrays(reader.GetOutput(), damaged)
    if not np.isfinite(surface.vertices).all():
        raise InputError("it has a vertex at NaN or infinity; export it again")
    return _welded(surface)


def _recognised(data: bytes) -> tuple[str, bytes]:
    """The format, and the file as VTK can read it: any text plain, and only the geometry of an OBJ."""
    triangles = struct.unpack_from("<I", data, _STL_HEADER - 4)[0] if len(data) >= _STL_HEADER else 0
    length = _STL_HEADER + _STL_TRIANGLE * triangles
    if triangles and length <= len(data):
        # The title may begin with "solid", as a text file does.
        return "STL", bytes(_STL_HEADER - 4) + data[_STL_HEADER - 4 : length]
    text = (decoded(data) or "").lower().replace("\\\n", " ").rstrip("\x1a")
    if facets := re.search(r"(?ms)^[ \t]*facet\b.*endfacet", text):
        # VTK reads a text that it cannot parse as if it were binary.
        if "facet" in text[facets.end() :] or not _STL_TEXT.fullmatch(body := _SOLID_LINE.sub("", facets[0])):
            raise InputError("it is not a whole STL file; export it again")
        return "STL", ("solid\n" + re.sub(r"\s*\n\s*", "\n", body.strip()) + "\nendsolid\n").encode()
    if lines := re.findall(r"(?m)^[ \t]*([vf][ \t][^#\n]*)", text):
        return "OBJ", re.sub(r"/\S*", "", "\n".join(lines)).encode() + b"\n"
    raise InputError('it is not a whole STL or OBJ file; for a list of points in a plane, set shape = "outline"')


def _as_arrays(polygons: Any, damaged: str) -> Surface:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter

    if not polygons.GetNumberOfPolys():
        raise InputError("it has no faces, or is cut short; export it again as a closed surface")
    corners = vtk_to_numpy(polygons.GetPolys().GetConnectivityArray())
    if corners.min() < 0 or corners.max() >= polygons.GetNumberOfPoints():
        raise InputError(damaged)
    triangulation = vtkTriangleFilter()
    triangulation.SetInputData(polygons)
    triangulation.Update()
    mesh = triangulation.GetOutput()
    triangles = vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return Surface(vtk_to_numpy(mesh.GetPoints().GetData()).astype(float), triangles.astype(int))


def _welded(surface: Surface) -> Surface:
    from scipy.spatial import KDTree

    vertices, numbers = np.unique(surface.vertices, axis=0, return_inverse=True)
    reach = _SAME_VERTEX * np.ptp(vertices, axis=0).max()
    labels = connected_labels(KDTree(vertices).query_pairs(reach, output_type="ndarray"), len(vertices))
    triangles = labels[numbers.ravel()][surface.triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    if not len(triangles):
        raise InputError("none of its faces has an area; export it again")
    return without_unused_vertices(Surface(vertices[np.unique(labels, return_index=True)[1]], triangles))


def without_unused_vertices(surface: Surface) -> Surface:
    used, numbers = np.unique(surface.triangles, return_inverse=True)
    return Surface(surface.vertices[used], numbers.reshape(-1, 3))


def connected_labels(pairs: Array, count: int) -> Array:
    """For each of `count` things, a number that it shares with those to which `pairs` join it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(pairs), dtype=bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1], dtype=int)
