"""Results as .npz, as .csv, and as .vti for ParaView."""

import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from qlbm_compiler.base.errors import InputError, warn_caller
from qlbm_compiler.base.files import PathLike, as_path, begins_with_mark, replacing
from qlbm_compiler.io.results.csv_files import write_csv
from qlbm_compiler.io.results.npz_files import read_result, write_npz
from qlbm_compiler.io.results.vti_files import COLLECTION, write_vti
from qlbm_compiler.readout.observables import require_result
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

Writer = Callable[[Result | Reading, Path], None]

_OUR_COLUMNS = re.compile(rb"(([xyz]|step|time)( \[\w+\])?,)+(rho( \[.*?\])?,ux|f_nonlinear_0,|(mode|mean|drag)_x)")


def save_result(result: Result | Reading, path: PathLike) -> None:
    """Write a result in the format that the file's ending names."""
    require_result(result)
    write = result_writer(path)
    with replacing(path) as (draft,):
        write(result, draft)


def load_result(path: PathLike) -> Result | Reading:
    """Read a result that was saved as .npz."""
    result = read_result(as_path(path, "result"))
    result.warn_if_too_few_shots()
    for concern in result.concerns if isinstance(result, Result) else ():
        warn_caller(concern)
    return result


def result_writer(path: PathLike) -> Writer:
    writers = {".npz": write_npz, ".csv": write_csv, ".vti": write_vti}
    if (ending := as_path(path, "output").suffix.lower()) not in writers:
        raise InputError(f"cannot tell the format of the output {path}; end its name with .npz, .csv or .vti")
    return writers[ending]


def is_result_file(path: Path) -> bool:
    """Whether it looks like a result, a table of results or a collection of them that this program wrote."""
    match path.suffix.lower():
        case ".npz":
            with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
                return {"format.npy", "acceptance.npy"} <= set(archive.namelist())
            return False
        case ".vti":
            return begins_with_mark(path, b'Name="acceptance"')
        case ".pvd":
            return begins_with_mark(path, COLLECTION.encode())
    with path.open("rb") as stream:
        return _OUR_COLUMNS.match(stream.readline(200)) is not None
