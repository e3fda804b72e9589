"""Readers of users' fields and masks. Each gives `Contents`, and `io.fields` finds their meaning."""

from collections.abc import Callable
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import require_file
from qlbm_compiler.io.arrays import MAX_FIELD_BYTES
from qlbm_compiler.io.formats.contents import Contents, with_units
from qlbm_compiler.io.formats.hdf5 import read_hdf5
from qlbm_compiler.io.formats.matlab import read_matlab
from qlbm_compiler.io.formats.numpy_files import read_npy, read_npz
from qlbm_compiler.io.formats.picture import read_picture
from qlbm_compiler.io.formats.text import read_table
from qlbm_compiler.io.formats.vtk_files import read_vtk

_READERS: list[tuple[Callable[[Path], Contents], str, tuple[bytes, ...]]] = [
    (read_npy, "npy", (b"\x93NUMPY",)),
    (read_npz, "npz", (b"PK\x03\x04",)),
    (read_matlab, "mat", (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")),
    (read_hdf5, "h5 hdf5 hdf he5 nc", (b"\x89HDF",)),
    (read_vtk, "vtk vti vtr vts pvti pvtr pvts vtu vtp pvtu vtm pvd", (b"# vtk DataFile", b"<VTKFile")),
    (read_picture, "png bmp gif jpg jpeg tif tiff webp pbm pgm ppm pnm tga", (b"\x89PNG", b"\xff\xd8\xff")),
]
"""Each with its endings, and what its files begin with."""
_TO_EXPORT = {
    **dict.fromkeys(("xlsx", "xls", "ods"), "a workbook; save the sheet as CSV"),
    **dict.fromkeys(("vc7", "im7"), "in DaVis's own format; export it as text"),
    **dict.fromkeys(("xmf", "xdmf"), "a description of other files; give the HDF5 file that it names"),
    **dict.fromkeys(("stl", "obj", "svg", "pdf"), "a drawing or a surface; give a picture or an array of the sites"),
}


def read_contents(path: Path, what: str, is_name: Callable[[str], bool]) -> Contents:
    """The file's first bytes choose the reader, and then its ending. Anything else is a table.

    `is_name` tells a table's header from its title.
    """
    start, ending = require_file(path, what, MAX_FIELD_BYTES), path.suffix.lower()[1:]
    if ending in _TO_EXPORT:
        raise InputError(f"it is {_TO_EXPORT[ending]}")
    readers = [read for read, _, marks in _READERS if start.startswith(marks)]
    readers += [read for read, endings, _ in _READERS if ending in endings.split()]
    return with_units(readers[0](path) if readers else read_table(path, is_name))
