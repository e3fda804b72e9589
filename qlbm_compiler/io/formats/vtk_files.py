"""VTK's images, rectilinear grids and structured grids, through VTK's own readers.

The arrays on the points and those on the cells are two groups, each with its coordinates.
"""

import html
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, missing_extra
from qlbm_compiler.base.files import require_file
from qlbm_compiler.io.arrays import MAX_FIELD_BYTES, require_fits
from qlbm_compiler.io.formats.contents import Contents, Variable
from qlbm_compiler.physics.lattice import AXES, Array, Size

_LEGACY = {"STRUCTURED_POINTS": "StructuredPoints", "RECTILINEAR_GRID": "RectilinearGrid"}
_LEGACY |= {"STRUCTURED_GRID": "StructuredGrid"}
_XML = [prefix + kind for prefix in ("", "P") for kind in ("ImageData", "RectilinearGrid", "StructuredGrid")]
_ATTRIBUTE = re.compile(rb"""(\w+)\s*=\s*(["'])(.*?)\2""", re.S)
_DAMAGED = "it is not a whole VTK file; save it again"


def read_vtk(path: Path) -> Contents:
    try:
        from vtkmodules import vtkIOLegacy, vtkIOXML
    except ImportError:
        raise missing_extra("reading VTK files", "vtk") from None

    data = path.read_bytes()
    pieces: tuple[Path, ...] = ()
    if found := re.search(rb"<VTKFile\b[^>]*\btype\s*=\s*[\"'](\w+)", data[:2000]):
        _require_grid(kind := found[1].decode(), kind in _XML)
        pieces = _checked_xml(path, data)
        reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    elif found := re.search(rb"(?im)^\s*DATASET\s+(\w+)\s", data[:2000]):
        _require_grid(kind := found[1].decode().upper(), kind in _LEGACY)
        _check_legacy(data)
        reader = getattr(vtkIOLegacy, f"vtk{_LEGACY[kind]}Reader")()
        for attribute in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{attribute}On")()
    else:
        raise InputError(_DAMAGED)
    reader.SetFileName(str(path))
    with _complaints_as_errors():
        reader.Update()
    grid = reader.GetOutput()
    extent = grid.GetExtent()
    points = tuple(high - low + 1 for low, high in zip(extent[::2], extent[1::2], strict=True))[::-1]
    if min(points) < 1:
        raise InputError(_DAMAGED)
    cells = tuple(max(n - 1, 1) for n in points)
    variables = []
    for group, arrays, shape in (("points", grid.GetPointData(), points), ("cells", grid.GetCellData(), cells)):
        if own := list(_arrays(arrays, shape, group)):
            for axis, values in zip(AXES, _coordinates(grid, points), strict=True):
                placed = _centres(values) if group == "cells" else values
                variables.append(Variable.of(axis, placed, group=group, axes="zyx" if placed.ndim > 1 else axis))
            variables += own
    return Contents(path, "vtk", variables, _texts(grid.GetFieldData()), pieces=pieces)


def _require_grid(kind: str, is_grid: bool) -> None:
    if kind == "Collection":
        raise InputError("it lists the files of a time series; give the one of the time that you want")
    if not is_grid:
        raise InputError(f"it holds VTK's {kind}, which is not one regular grid; apply Resample To Image in ParaView")


def _checked_xml(path: Path, data: bytes, is_piece: bool = False) -> tuple[Path, ...]:
    """Refuse arrays that would unpack past the limit, from what the file declares. Return its pieces."""
    # The three lists of a rectilinear grid are no longer than its sides.
    head = re.sub(rb"(?s)<(P?Coordinates)>.*?</\1>", b"", data.partition(b"<AppendedData")[0])
    tags = [
        (name.decode(), {key.decode(): value.decode(errors="replace") for key, _, value in _ATTRIBUTE.findall(rest)})
        for name, rest in re.findall(rb"<(\w+)\s([^<>]*)>", head)
    ]
    try:
        extents = (list(map(int, keys[key].split())) for _, keys in tags for key in keys if key.endswith("Extent"))
        points = max(math.prod(abs(b - a) + 1 for a, b in zip(e[::2], e[1::2], strict=True)) for e in extents)
        sizes = {
            keys.get("Name"): int(keys.get("NumberOfComponents", 1))
            * int(keys.get("NumberOfTuples", points))
            * int(re.sub(r"\D", "", keys.get("type", "")) or 8)
            for name, keys in tags
            if name.endswith("Array")
        }
    except ValueError:
        raise InputError(_DAMAGED) from None
    require_fits(points, max(sum(map(abs, sizes.values())) / 8 / points, 1), "its data")
    pieces = tuple(path.parent / html.unescape(keys["Source"]) for _, keys in tags if "Source" in keys)
    for piece in () if is_piece else pieces:
        require_file(piece, "piece", MAX_FIELD_BYTES)
        _checked_xml(piece, piece.read_bytes(), is_piece=True)
    return pieces


def _check_legacy(data: bytes) -> None:
    """These files are not compressed, so none can hold more values than it has bits."""
    counts = re.findall(
        rb"(?im)^\s*(?:DIMENSIONS|POINT_DATA|CELL_DATA|POINTS|[XYZ]_COORDINATES)((?:[ \t]+\d{1,18})+)", data
    )
    most = max((math.prod(map(int, count.split())) for count in counts), default=0)
    require_fits(most, 4, "its data")
    if most > 8 * len(data):
        raise InputError(_DAMAGED)


def _arrays(arrays: Any, shape: Size, group: str) -> Iterator[Variable]:
    for index in range(arrays.GetNumberOfArrays()):
        if (array := arrays.GetArray(index)) is not None and array.GetName() != "vtkGhostType":
            if array.GetNumberOfTuples() != math.prod(shape):
                raise InputError(_DAMAGED)
            unit = array.GetInformation().Get(array.UNITS_LABEL()) if array.HasInformation() else None
            yield Variable.of(
                str(array.GetName() or ""), _numbers(array).reshape(*shape, -1), unit or "", group, "zyxc"
            )


def _numbers(array: Any) -> Array:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if array.GetDataTypeAsString() == "bit":
        return np.array([array.GetValue(n) for n in range(array.GetNumberOfValues())])
    return np.asarray(vtk_to_numpy(array))  # type: ignore[no-untyped-call, unused-ignore]


def _coordinates(grid: Any, points: Size) -> list[Array]:
    """Of the points: a list for each axis, or arrays indexed [z, y, x]."""
    if grid.IsA("vtkRectilinearGrid"):
        lists = [_numbers(getattr(grid, f"Get{axis}Coordinates")()).astype(float) for axis in "XYZ"]
        if tuple(map(len, lists)) != points[::-1]:
            raise InputError(_DAMAGED)
        return lists
    if grid.IsA("vtkStructuredGrid"):
        if grid.GetPoints() is None or grid.GetPoints().GetNumberOfPoints() != math.prod(points):
            raise InputError(_DAMAGED)
        return list(np.moveaxis(_numbers(grid.GetPoints().GetData()).astype(float).reshape(*points, 3), -1, 0))
    starts, spacing = grid.GetExtent()[::2], [step or 1.0 for step in grid.GetSpacing()]
    along = [(start + np.arange(n)) * step for start, n, step in zip(starts, points[::-1], spacing, strict=True)]
    turn = np.reshape(grid.GetDirectionMatrix().GetData(), (3, 3))
    if np.array_equal(turn, np.eye(3)):
        return [origin + values for origin, values in zip(grid.GetOrigin(), along, strict=True)]
    turned = np.tensordot(turn.round(12), np.meshgrid(*along[::-1], indexing="ij")[::-1], 1)
    return [origin + values for origin, values in zip(grid.GetOrigin(), turned, strict=True)]


def _centres(values: Array) -> Array:
    for axis in np.flatnonzero(np.array(values.shape) > 1):
        values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    return values


def _texts(arrays: Any) -> dict[str, str]:
    found = (arrays.GetAbstractArray(index) for index in range(arrays.GetNumberOfArrays()))
    return {str(one.GetName()): one.GetVariantValue(0).ToString() for one in found if one.GetNumberOfValues() == 1}


@contextmanager
def _complaints_as_errors() -> Iterator[None]:
    """VTK's readers raise nothing. They print a warning, and return whatever was in memory."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    usual, complaints = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(complaints)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkLogger.SetStderrVerbosity(verbosity)
    if complaints.GetOutput():
        raise InputError(_DAMAGED)
