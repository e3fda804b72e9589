"""Results for ParaView. The format is short enough to write here, which spares users the download of VTK."""

import base64
import html
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from qlbm_compiler.io.results.entries import is_by_channel, real_vectors, reliability, site_arrays, time_of, unit_names
from qlbm_compiler.io.results.npz_files import format_of
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

COLLECTION = '<VTKFile type="Collection" version="1.0"><Collection>'


def write_vti(result: Result | Reading, path: Path) -> None:
    """Fields are point data, and the rest is field data. Without fields the image is one point."""
    fields = site_arrays(result)
    shape = (*result.size, 1, 1)[:3] if fields else (1, 1, 1)
    extent = " ".join(f"0 {sites - 1}" for sites in shape)
    scalars = {"format": format_of(result), "acceptance": result.acceptance, "TimeValue": time_of(result)}
    scalars |= {name: float(value) for name, value in reliability(result).items()}
    origin = "0 0 0"
    spacing = "1 1 1"
    texts = unit_names(result, [*fields, *real_vectors(result)])
    if units := result.units:
        origin = " ".join(map(repr, (*units.origin, 0, 0)[:3]))
        spacing = " ".join([repr(units.dx)] * 3)
        texts |= {f"{axis}_units": units.length for axis in AXES}
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">',
        "<FieldData>",
        *(
            f'<DataArray type="Float64" Name="{name}" NumberOfTuples="1" format="ascii">{value!r}</DataArray>'
            for name, value in scalars.items()
        ),
        *(
            f'<DataArray type="Float64" Name="{name}" NumberOfTuples="{len(np.atleast_2d(array))}" '
            'NumberOfComponents="3" format="ascii">'
            f"{' '.join(map(repr, _with_three_components(array).ravel().tolist()))}</DataArray>"
            for name, array in real_vectors(result).items()
        ),
        *(
            f'<Array type="String" Name="{name}" NumberOfTuples="1" format="ascii">'
            f"{' '.join(map(str, text.encode()))} 0</Array>"
            for name, text in texts.items()
        ),
        "</FieldData>",
        f'<Piece Extent="{extent}"><PointData{_shown_first(fields)}>',
    ]
    for name, array in fields.items():
        values = array.reshape(*shape, -1)
        if array.ndim > len(result.size) and not is_by_channel(name):
            values = _with_three_components(values)
        data = values.transpose(2, 1, 0, 3).astype("<f8").tobytes()  # VTK stores x fastest.
        lines.append(
            f'<DataArray type="Float64" Name="{name}" NumberOfComponents="{values.shape[-1]}" format="binary">'
            f"{base64.b64encode(len(data).to_bytes(8, 'little') + data).decode()}</DataArray>"
        )
    path.write_text("\n".join([*lines, "</PointData></Piece></ImageData></VTKFile>\n"]), encoding="ascii")


def write_collection(files: Iterable[tuple[float, Path]], path: Path) -> None:
    """The .pvd file through which ParaView plays a series of .vti files."""
    entries = "".join(f'  <DataSet timestep="{step}" file="{html.escape(file.name)}"/>\n' for step, file in files)
    text = f"{COLLECTION}\n{entries}</Collection></VTKFile>\n"
    path.write_text(text, encoding="utf-8", errors="surrogateescape")


def _shown_first(fields: dict[str, Array]) -> str:
    """The attributes that tell ParaView which arrays to show when it opens the file."""
    if "u" in fields:
        return ' Scalars="rho" Vectors="u"'
    return ' Vectors="u_nonlinear"' if fields else ""


def _with_three_components(vectors: Array) -> Array:
    """VTK's vectors have three components."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])
