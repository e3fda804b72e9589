"""HDF5 through h5py, and so NetCDF 4 and MATLAB 7.3. A dataset is read only if it is used."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, missing_extra
from qlbm_compiler.io.arrays import require_fits
from qlbm_compiler.io.formats.contents import LONGEST_TEXT, Contents, Variable
from qlbm_compiler.physics.lattice import AXES, Array

_MOST_CELLS = 10_000


def read_hdf5(path: Path) -> Contents:
    variables: list[Variable] = []
    texts: dict[str, str] = {}

    def add(group: str, name: str, item: Any) -> None:
        kind = _text(item.attrs.get("MATLAB_class"))
        if kind == "char" and item.size <= LONGEST_TEXT:
            texts[name] = "".join(map(chr, np.ravel(item[()])))
        elif kind == "cell" and item.dtype.hasobject and item.size <= _MOST_CELLS:
            for number, reference in enumerate(np.ravel(item[()]), 1):
                if hasattr(cell := item.file[reference], "dtype") and not cell.dtype.hasobject:
                    add(f"{group}/{number}".strip("/") if item.size > 1 else group, name, cell)
        elif not _text(item.attrs.get("NAME")).startswith("This is a netCDF dimension but not"):
            unit = _text(item.attrs.get("units", item.attrs.get("unit", item.attrs.get("Units"))))
            shape = item.shape[::-1] if kind else item.shape
            for column in item.dtype.names or (None,):
                load = partial(_load, path, item.name, column)
                full = shape + (item.dtype[column] if column else item.dtype).shape
                variables.append(Variable(column or name, full, load, unit, group, _axes(item)))

    def visit(place: str, item: Any) -> None:
        if getattr(item, "shape", None) is not None and not place.startswith("#"):
            group, _, name = place.rpartition("/")
            add(group, name, item)

    with _opened(path) as file:
        file.visititems(visit)
        is_matlab = file.userblock_size > 0 and path.suffix.lower() == ".mat"
    return Contents(path, "matlab" if is_matlab else "hdf5", variables, texts)


def _load(path: Path, place: str, column: str | None) -> Array:
    with _opened(path) as file:
        item = file[place]
        if item.is_virtual or item.external:
            raise InputError(f"{place} is kept in other files; copy it into one, as h5repack does")
        require_fits(max(item.size, math.prod(item.chunks or ())), item.dtype.itemsize, place)
        values = np.asarray(item[column] if column else item[()])
        if "MATLAB_class" in item.attrs:
            return values.T
        # NetCDF marks gaps by a value, and may pack the rest as integers.
        for mark in ("_FillValue", "missing_value"):
            if mark in item.attrs:
                values = np.where(np.isin(values, item.attrs[mark]), np.nan, values)
        if {"scale_factor", "add_offset"} & set(item.attrs):
            values = values * item.attrs.get("scale_factor", 1.0) + item.attrs.get("add_offset", 0.0)
        return values


def _axes(item: Any) -> str:
    """From the names of its dimensions, if they name every axis in space."""
    names = [(one.label or (one[0].name.rpartition("/")[2] if len(one) else "")).lower() for one in item.dims]
    letters = [
        name if name in tuple(AXES) else "c" if n > 1 else "1" for name, n in zip(names, item.shape, strict=True)
    ]
    return "".join(letters) if letters.count("c") <= 1 < sum(letter in AXES for letter in letters) else ""


def _text(value: Any) -> str:
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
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
