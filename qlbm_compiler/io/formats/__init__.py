"""Readers of users' fields and masks. Each gives `Contents`, and `io.fields` finds their meaning."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import require_file
from qlbm_compiler.io.common.arrays import MAX_FIELD_BYTES
from qlbm_compiler.io.formats.contents import Contents, with_units
from qlbm_compiler.io.formats.hdf5 import read_hdf5
from qlbm_compiler.io.formats.matlab import read_matlab
from qlbm_compiler.io.formats.netcdf import read_netcdf3
from qlbm_compiler.io.formats.numpy_files import read_npy, read_npz
from qlbm_compiler.io.formats.picture import read_picture
from qlbm_compiler.io.formats.raw import read_raw
from qlbm_compiler.io.formats.tables import NotTextError, read_table
from qlbm_compiler.io.formats.vtk_files import read_vtk

_READERS: list[tuple[Callable[[Path], Contents], str, tuple[bytes, ...]]] = [
    (read_npy, "npy", (b"\x93NUMPY",)),
    (read_npz, "npz", (b"PK\x03\x04",)),
    (read_matlab, "mat", (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")),
    (read_hdf5, "h5 hdf5 hdf he5 nc4 vtkhdf", (b"\x89HDF",)),
    (read_netcdf3, "nc", (b"CDF\x01", b"CDF\x02", b"CDF\x05")),
    (read_vtk, "vtk vti vtr vts pvti pvtr pvts vtu vtp pvtu vtm vtpd vtpc pvd", (b"# vtk DataFile", b"<VTKFile")),
    (read_picture, "png bmp gif jpg jpeg tif tiff webp pbm pgm ppm pnm tga", (b"\x89PNG", b"\xff\xd8\xff")),
]
"""Each with its endings, and what its files begin with."""
_TO_EXPORT = {
    **dict.fromkeys(("xlsx", "xls", "ods"), "a workbook; save the sheet as CSV"),
    **dict.fromkeys(("vc7", "im7"), "in DaVis's own format; export it as text"),
    **dict.fromkeys(("xmf", "xdmf"), "a description of other files; give the HDF5 file that it names"),
    **dict.fromkeys(("svg", "pdf", "dxf"), "a drawing; give a picture, or the points of an outline"),
    **dict.fromkeys(("stl", "obj"), 'a surface; give it as an obstacle with shape = "surface"'),
    **dict.fromkeys(("step", "stp", "iges", "igs", "ply", "3mf"), "a model in a format that is not read; export STL"),
    "foam": "a case of OpenFOAM; open it in ParaView, apply Resample To Image, and save that as .vti",
    **dict.fromkeys(("mhd", "nhdr"), "the header of a scan; give the raw file that it names, with dtype and voxels"),
}


def read_contents(path: Path, what: str, is_name: Callable[[str], bool], dtype: np.dtype[Any] | None) -> Contents:
    """The file's first bytes choose the reader, and then its ending. Anything else is a table.

    `is_name` tells a table's header from its title. With a `dtype`, the file is raw values.
    """
    start = require_file(path, what, MAX_FIELD_BYTES)
    ending = path.suffix.lower()[1:]
    if ending in _TO_EXPORT:
        raise InputError(f"it is {_TO_EXPORT[ending]}")
    readers = [read for read, _, signatures in _READERS if start.startswith(signatures)]
    readers += [read for read, endings, _ in _READERS if ending in endings.split()]
    if dtype is not None:
        if any(ending in endings.split() for _, endings, _ in _READERS):
            raise InputError(f"a .{ending} file says what its values are; dtype is only for raw values")
        return read_raw(path, dtype)
    if readers:
        return with_units(readers[0](path))
    try:
        return read_table(path, is_name)
    except InputError as error:
        # Some programs give a table such an ending, and some scans happen to be letters.
        if ending in ("raw", "bin", "vol") and type(error) is InputError:
            raise NotTextError(str(error)) from None
        raise
