"""Results as .npz, as .csv, and as .vti for ParaView."""

from collections.abc import Callable
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, replacing
from qlbm_compiler.io.result_csv import write_csv
from qlbm_compiler.io.result_npz import read_result, write_npz
from qlbm_compiler.io.result_vti import write_vti
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

Writer = Callable[[Result | Reading, Path], None]


def save_result(result: Result | Reading, path: PathLike) -> None:
    """Write a result in the format that the file's ending names."""
    write = result_writer(path)
    with replacing(path) as (draft,):
        write(result, draft)


def load_result(path: PathLike) -> Result | Reading:
    """Read a result that was saved as .npz."""
    result = read_result(path)
    result.warn_if_too_few_shots()
    return result


def result_writer(path: PathLike) -> Writer:
    writers = {".npz": write_npz, ".csv": write_csv, ".vti": write_vti}
    if (ending := Path(path).suffix.lower()) not in writers:
        raise InputError(f"cannot tell the format of the output {path}; end its name with .npz, .csv or .vti")
    return writers[ending]
