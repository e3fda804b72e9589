"""Results as .npz, as .csv, and as .vti for ParaView."""

import base64
import csv
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, replacing
from qlbm_compiler.base.version import require_format
from qlbm_compiler.io.arrays import read_npz
from qlbm_compiler.physics.lattice import AXES, LATTICES, Array
from qlbm_compiler.readout.observables import Estimate, kinetic_energy, vorticity, vorticity_stderr
from qlbm_compiler.readout.result import Result

FORMAT = 1
MAX_RESULT_BYTES = 16 * 10**9
_DRAGS = ("drags", "drags_stderr")

Writer = Callable[[Result, Path], None]


def save_result(result: Result, path: PathLike) -> None:
    """Write a result in the format that the file's ending names."""
    write = result_writer(path)
    with replacing(path) as (draft,):
        write(result, draft)


def load_result(path: PathLike) -> Result:
    """Read a result that was saved as .npz."""
    names = ["format", "lattice", "steps", "f", "acceptance", "engine", "shots", "dropped", "f_stderr", "solid", "g"]
    energy = ["kinetic_energy", "kinetic_energy_stderr"]
    data = read_npz(path, "result", [*names, *energy, *_DRAGS], MAX_RESULT_BYTES)
    require_format(data["format"].tolist() if "format" in data else None, FORMAT, str(path))
    try:
        result = Result(
            LATTICES[str(data["lattice"])],
            int(data["steps"]),
            data["f"],
            float(data["acceptance"]),
            str(data["engine"]),
            int(data["shots"]) if "shots" in data else None,
            int(data["dropped"]),
            data.get("f_stderr"),
            data.get("solid"),
            data.get("g"),
            (float(data[energy[0]]), float(data[energy[1]])) if set(energy) <= set(data) else None,
            **{name: data[name].astype(float) for name in _DRAGS if name in data},
        )
        if any(array.shape != (len(data["drags"]), len(result.size)) for array in _drags(result).values()):
            raise ValueError("its drags have the wrong shape")
        result.warn_if_too_few_shots()
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"the result {path} is damaged ({error}); decode or run it again") from None
    return result


def result_writer(path: PathLike) -> Writer:
    writers = {".npz": _write_npz, ".csv": _write_csv, ".vti": _write_vti}
    if (ending := Path(path).suffix.lower()) not in writers:
        raise InputError(f"cannot tell the format of the output {path}; end its name with .npz, .csv or .vti")
    return writers[ending]


def write_collection(files: Iterable[tuple[int, Path]], path: Path) -> None:
    """The .pvd file through which ParaView plays a series of .vti files."""
    entries = "".join(f'  <DataSet timestep="{step}" file={quoteattr(file.name)}/>\n' for step, file in files)
    text = f'<VTKFile type="Collection" version="1.0"><Collection>\n{entries}</Collection></VTKFile>\n'
    path.write_text(text, encoding="utf-8")


def _site_arrays(result: Result) -> dict[str, Array]:
    has_curl = len(result.size) > 1
    arrays = {
        "rho": result.rho,
        "u": result.u,
        "vorticity": vorticity(result) if has_curl else None,
        "rho_stderr": result.rho_stderr,
        "u_stderr": result.u_stderr,
        "vorticity_stderr": vorticity_stderr(result) if has_curl else None,
        "solid": result.solid,
    }
    return {name: array for name, array in arrays.items() if array is not None}


def _drags(result: Result) -> dict[str, Array]:
    return {name: array for name in _DRAGS if (array := getattr(result, name)) is not None}


def _reliability(result: Result) -> dict[str, float]:
    if result.acceptance_stderr is None:
        return {}
    return {"acceptance_stderr": result.acceptance_stderr, "too_few_shots": result.too_few_shots}


def _energy(result: Result) -> Estimate:
    """A result that is saved again keeps the energy that it came with, unless that one is biased."""
    energy = kinetic_energy(result)
    if result.stored_energy and energy.stderr and abs(result.stored_energy[0] - energy.value) < energy.stderr / 4:
        return Estimate(*result.stored_energy)
    return energy


def _write_npz(result: Result, path: Path) -> None:
    energy = _energy(result)
    entries: dict[str, Any] = {
        "format": FORMAT,
        "lattice": result.lattice.name,
        **{name: getattr(result, name) for name in ("steps", "f", "acceptance", "engine", "f_stderr", "g")},
        # A total of several counts of 10^18 is past 64 bits, and NumPy would pickle it.
        "shots": float(result.shots) if result.shots and result.shots >= 2**63 else result.shots,
        "dropped": min(result.dropped, 2**63 - 1),
        "kinetic_energy": energy.value,
        "kinetic_energy_stderr": energy.stderr,
        "g_stderr": result.g_stderr,
        "too_few_shots_for_g": None if result.g_stderr is None else result.too_few_shots_for_g,
        **_drags(result),
        **_reliability(result),
        **_site_arrays(result),
    }
    with path.open("wb") as stream:
        np.savez(stream, **{name: value for name, value in entries.items() if value is not None})


def _write_csv(result: Result, path: Path) -> None:
    columns = dict(zip(AXES, np.indices(result.size), strict=False))
    for name, array in _site_arrays(result).items():
        if array.ndim == len(result.size):
            columns[name] = array.astype(int) if array.dtype == bool else array
        else:
            stem, separator, tail = name.partition("_")
            joint = "" if stem == "u" else "_"
            columns |= {f"{stem}{joint}{AXES[n]}{separator}{tail}": array[..., n] for n in range(array.shape[-1])}
    if result.too_few_shots:
        columns["too_few_shots"] = np.ones(result.size, dtype=int)
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(column.ravel().tolist() for column in columns.values()), strict=True))


def _in_space(vectors: Array) -> Array:
    """VTK's vectors have three components."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def _write_vti(result: Result, path: Path) -> None:
    """The format is short enough to write here, which spares users the download of VTK."""
    shape = (*result.size, 1, 1)[:3]
    extent = " ".join(f"0 {sites - 1}" for sites in shape)
    scalars = {"format": FORMAT, "acceptance": result.acceptance, "TimeValue": result.steps}
    scalars |= {name: float(value) for name, value in _reliability(result).items()}
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="1 1 1">',
        "<FieldData>",
        *(
            f'<DataArray type="Float64" Name="{name}" NumberOfTuples="1" format="ascii">{value!r}</DataArray>'
            for name, value in scalars.items()
        ),
        *(
            f'<DataArray type="Float64" Name="{name}" NumberOfTuples="{len(array)}" NumberOfComponents="3" '
            f'format="ascii">{" ".join(map(repr, _in_space(array).ravel().tolist()))}</DataArray>'
            for name, array in _drags(result).items()
        ),
        "</FieldData>",
        f'<Piece Extent="{extent}"><PointData Scalars="rho" Vectors="u">',
    ]
    for name, array in _site_arrays(result).items():
        values = array.reshape(*shape, -1)
        if array.ndim > len(result.size):
            values = _in_space(values)
        data = values.transpose(2, 1, 0, 3).astype("<f8").tobytes()  # VTK stores x fastest.
        lines.append(
            f'<DataArray type="Float64" Name="{name}" NumberOfComponents="{values.shape[-1]}" format="binary">'
            f"{base64.b64encode(len(data).to_bytes(8, 'little') + data).decode()}</DataArray>"
        )
    path.write_text("\n".join([*lines, "</PointData></Piece></ImageData></VTKFile>\n"]), encoding="ascii")
