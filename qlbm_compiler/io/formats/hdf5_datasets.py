"""Opening an HDF5 file through h5py, and loading one of its datasets."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, missing_extra
from qlbm_compiler.io.common.arrays import require_fits
from qlbm_compiler.io.formats.netcdf import unpacked
from qlbm_compiler.physics.lattice import Array


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise missing_extra(f"reading {path}", "hdf5") from None
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"it is not a whole HDF5 file ({cause}); save it again as HDF5 or NetCDF 4") from None


def is_dataset(item: Any) -> bool:
    return getattr(item, "shape", None) is not None


def load_dataset(path: Path, place: str, column: str | None = None) -> Array:
    with opened(path) as file:
        item = file[place]
        if item.is_virtual or item.external:
            raise InputError(f"{place} is kept in other files; copy it into one, as h5repack does")
        require_fits(max(item.size, math.prod(item.chunks or ())), item.dtype.itemsize, place)
        values = np.asarray(item[column] if column else item[()])
        return values.T if "MATLAB_class" in item.attrs else unpacked(values, item.attrs)
