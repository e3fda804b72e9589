"""VTK's images, rectilinear grids and structured grids, through VTK's own readers."""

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
from qlbm_compiler.io.common.arrays import MAX_FIELD_BYTES, require_fits
from qlbm_compiler.io.formats.contents import Contents, Variable
from qlbm_compiler.io.formats.vtk_blocks import joined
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

_LEGACY = {"STRUCTURED_POINTS": "StructuredPoints", "RECTILINEAR_GRID": "RectilinearGrid"}
_LEGACY |= {"STRUCTURED_GRID": "StructuredGrid"}
_XML = [prefix + kind for prefix in ("", "P") for kind in ("ImageData", "RectilinearGrid", "StructuredGrid")]
_OF_BLOCKS = ("vtkMultiBlockDataSet", "vtkPartitionedDataSet", "vtkPartitionedDataSetCollection")
_ATTRIBUTE = re.compile(rb"""(\w+)\s*=\s*(["'])(.*?)\2""", re.S)


def read_vtk(path: Path) -> Contents:
    data = path.read_bytes()
    if _xml_kind(data) not in _OF_BLOCKS:
        return _read_grid(path, data)
    names = [keys["file"] for tag, keys in _tags(data) if tag == "DataSet" and keys.get("file")]
    if not names:
        raise InputError("it lists no blocks; save it again")
    blocks, values = [], 0
    for name in dict.fromkeys(names):
        piece = path.parent / html.unescape(name)
        require_file(piece, "block", MAX_FIELD_BYTES)
        blocks.append(_read_grid(piece, piece.read_bytes()))
        values += sum(math.prod(one.shape) for one in blocks[-1].variables)
        require_fits(values, 4, "its data")
    return joined(path, blocks)


def _read_grid(path: Path, data: bytes) -> Contents:
    reader, pieces = _reader(path, data)
    reader.SetFileName(str(path))
    with complaints_as_errors(DAMAGED):
        reader.Update()
    if _xml_kind(data) and reader.GetNumberOfTimeSteps() > 1:
        raise InputError(f"it holds {reader.GetNumberOfTimeSteps()} times; save the one that you want by itself")
    grid = reader.GetOutput()
    points = points_of(grid.GetExtent())
    if min(points) < 1:
        raise InputError(DAMAGED)
    variables, ghosts = [], {}
    groups = (("points", grid.GetPointData(), points), ("cells", grid.GetCellData(), cells_of(points)))
    for group, stored, shape in groups:
        arrays = list(_arrays(stored, shape, group))
        if own := [array for array in arrays if array.name not in GHOST_ARRAYS]:
            variables += [*coordinate_variables(_coordinates(grid, points), group, on_cells=group == "cells"), *own]
            ghosts[group] = find_ghosts(arrays, grid.GetExtent(), shape)
    return Contents(path, "vtk", variables, _texts(grid.GetFieldData()), pieces=pieces, ghosts=ghosts)


def _reader(path: Path, data: bytes) -> tuple[Any, tuple[Path, ...]]:
    """VTK's reader for the file, and the other files that it will open."""
    try:
        from vtkmodules import vtkIOLegacy, vtkIOXML
    except ImportError:
        raise missing_extra("reading VTK files", "vtk") from None

    if kind := _xml_kind(data):
        _require_grid(kind, kind in _XML)
        return getattr(vtkIOXML, f"vtkXML{kind}Reader")(), _checked_xml(path, data)
    if not (found := re.search(rb"(?im)^\s*DATASET\s+(\w+)\s", data[:2000])):
        raise InputError(DAMAGED)
    kind = found[1].decode().upper()
    _require_grid(kind, kind in _LEGACY)
    _check_legacy(data)
    reader = getattr(vtkIOLegacy, f"vtk{_LEGACY[kind]}Reader")()
    for attribute in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
        getattr(reader, f"ReadAll{attribute}On")()
    return reader, ()


def _xml_kind(data: bytes) -> str:
    found = re.search(rb"<VTKFile\b[^>]*\btype\s*=\s*[\"'](\w+)", data[:2000])
    return found[1].decode() if found else ""


def _tags(xml: bytes) -> list[tuple[str, dict[str, str]]]:
    return [
        (name.decode(), {key.decode(): value.decode(errors="replace") for key, _, value in _ATTRIBUTE.findall(rest)})
        for name, rest in re.findall(rb"<(\w+)\s([^<>]*)>", xml)
    ]


def _require_grid(kind: str, is_grid: bool) -> None:
    if kind == "Collection":
        raise InputError("it lists the files of a time series; give the one of the time that you want")
    if not is_grid:
        raise InputError(f"it holds VTK's {kind}, which is not one regular grid; apply Resample To Image in ParaView")


def _checked_xml(path: Path, data: bytes, is_piece: bool = False) -> tuple[Path, ...]:
    """Refuse arrays that would unpack past the limit, from what the file declares. Return its pieces."""
    # The three lists of a rectilinear grid are no longer than its sides.
    tags = _tags(re.sub(rb"(?s)<(P?Coordinates)>.*?</\1>", b"", data.partition(b"<AppendedData")[0]))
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
        raise InputError(DAMAGED) from None
    require_fits(points, max(sum(map(abs, sizes.values())) / 8 / points, 1), "its data")
    pieces = tuple(path.parent / html.unescape(keys["Source"]) for _, keys in tags if "Source" in keys)
    if is_piece:
        return pieces
    for piece in pieces:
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
        raise InputError(DAMAGED)


def _arrays(arrays: Any, shape: Size, group: str) -> Iterator[Variable]:
    for index in range(arrays.GetNumberOfArrays()):
        if (array := arrays.GetArray(index)) is not None:
            if array.GetNumberOfTuples() != math.prod(shape):
                raise InputError(DAMAGED)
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
            raise InputError(DAMAGED)
        return lists
    if grid.IsA("vtkStructuredGrid"):
        if grid.GetPoints() is None or grid.GetPoints().GetNumberOfPoints() != math.prod(points):
            raise InputError(DAMAGED)
        return list(np.moveaxis(_numbers(grid.GetPoints().GetData()).astype(float).reshape(*points, 3), -1, 0))
    direction = grid.GetDirectionMatrix().GetData()
    return image_coordinates(grid.GetExtent(), grid.GetOrigin(), grid.GetSpacing(), direction)


def _texts(arrays: Any) -> dict[str, str]:
    found = (arrays.GetAbstractArray(index) for index in range(arrays.GetNumberOfArrays()))
    return {str(one.GetName()): one.GetVariantValue(0).ToString() for one in found if one.GetNumberOfValues() == 1}


@contextmanager
def complaints_as_errors(message: str) -> Iterator[None]:
    """VTK's readers raise nothing. They print a warning, and return whatever was in memory."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    usual = vtkOutputWindow.GetInstance()
    complaints = vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(complaints)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkLogger.SetStderrVerbosity(verbosity)
    if complaints.GetOutput():
        raise InputError(message)
