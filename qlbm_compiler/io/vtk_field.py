"""Density and velocity from VTK image data, through VTK's own readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, missing_extra
from qlbm_compiler.base.files import read_bytes
from qlbm_compiler.io.arrays import MAX_FIELD_BYTES
from qlbm_compiler.io.vectors import VELOCITY, Vector
from qlbm_compiler.physics.lattice import Array, Size


def read_vtk_field(path: Path, size: Size, vector: Vector = VELOCITY) -> tuple[Array, Array]:
    """The vector's array, and optionally `rho` or `density`, on the points or the cells."""
    arrays = _read_arrays(path, (*size, 1, 1)[:3], vector.role)
    components = vector.components(size)
    velocity = arrays.get(vector.letter, arrays.get(vector.name))
    if velocity is None and all(name in arrays for name in components):
        velocity = np.concatenate([arrays[name] for name in components], axis=-1)
    if velocity is None or velocity.shape[-1] < len(size):
        raise InputError(
            f"{path} has no array named {vector.letter} or {vector.name} with {len(size)} components; "
            f"it has {', '.join(arrays) or 'none'}"
        )
    if np.nan_to_num(velocity[..., len(size) :]).any():
        raise InputError(f"{path} has {vector.name} along an axis that this lattice lacks; set that component to 0")
    density = arrays.get("rho", arrays.get("density", np.ones_like(velocity)))
    return density[..., 0].reshape(size), velocity[..., : len(size)].reshape(*size, -1)


def _read_arrays(path: Path, shape: Size, role: str) -> dict[str, Array]:
    try:
        from vtkmodules.util.numpy_support import vtk_to_numpy
        from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
        from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
        from vtkmodules.vtkIOXML import vtkXMLImageDataReader
    except ImportError:
        raise missing_extra("reading VTK files", "vtk") from None

    read_bytes(path, role, MAX_FIELD_BYTES)
    reader: Any = vtkXMLImageDataReader() if path.suffix.lower() == ".vti" else vtkStructuredPointsReader()
    if path.suffix.lower() == ".vtk":
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
    reader.SetFileName(str(path))
    with _complaints_as_errors(path):
        reader.UpdateInformation()
    extent = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()) or ()
    points = tuple(high - low + 1 for low, high in zip(extent[::2], extent[1::2], strict=True))
    if shape not in (points, tuple(max(n - 1, 1) for n in points)):
        raise InputError(f"{path} has shape {points} in points, and the case needs {shape} points or cells")
    with _complaints_as_errors(path):
        reader.Update()
    data = reader.GetOutput().GetPointData() if points == shape else reader.GetOutput().GetCellData()
    arrays = (data.GetArray(index) for index in range(data.GetNumberOfArrays()))
    # VTK stores x fastest.
    return {
        str(array.GetName()).lower(): vtk_to_numpy(array).reshape(*shape[::-1], -1).transpose(2, 1, 0, 3).astype(float)
        for array in arrays
        if array is not None and array.GetNumberOfTuples() == np.prod(shape)
    }


@contextmanager
def _complaints_as_errors(path: Path) -> Iterator[None]:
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
        raise InputError(f"{path} is not whole VTK image data; save it again as .vti")
