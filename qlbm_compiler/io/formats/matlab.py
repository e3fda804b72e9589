"""MATLAB's files, through SciPy. The fields of a struct, and the frames of a cell array, become groups."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import require_fits
from qlbm_compiler.io.formats.contents import Contents, Variable
from qlbm_compiler.io.formats.hdf5 import read_hdf5

_HEADER = 128
_COMPRESSED = 15
"""The type of a data element that zlib has packed."""
_CHUNK = 2**14
_HDF5_START = 512


def read_matlab(path: Path) -> Contents:
    from scipy.io import loadmat

    data = path.read_bytes()
    if b"\x89HDF" in (data[:4], data[_HDF5_START : _HDF5_START + 4]):
        return read_hdf5(path)
    if data.startswith(b"# Created by Octave"):
        raise InputError("it is in Octave's text format; save it with -v7")
    try:
        _require_small_inside(data)
        with warnings.catch_warnings(action="ignore"):
            named = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception:  # SciPy raises errors of many kinds for a damaged file.
        raise InputError("it is not a whole MATLAB file; save it again") from None
    texts: dict[str, str] = {}
    variables = [one for name, value in named.items() if name[:2] != "__" for one in _walk("", name, value, texts)]
    return Contents(path, "matlab", variables, texts)


def _require_small_inside(data: bytes) -> None:
    """Inflate it piece by piece, keeping nothing, since a struct does not say how much it holds."""
    if not (order := {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])):
        return
    start, total = _HEADER, 0
    while start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        start += 8 + length
        if kind != _COMPRESSED:
            continue
        inflater = zlib.decompressobj()
        for offset in range(start - length, min(start, len(data)), _CHUNK):
            total += len(inflater.decompress(data[offset : min(offset + _CHUNK, start)]))
            require_fits(1, total, "its data")


def _walk(group: str, name: str, value: Any, texts: dict[str, str]) -> Iterator[Variable]:
    if hasattr(value, "toarray"):
        yield Variable(name, value.shape, value.toarray, group=group)
    elif not isinstance(value, np.ndarray) or not value.size:
        return
    elif value.dtype.kind == "U":
        texts[name] = str(value.flat[0])
    elif not value.dtype.hasobject:
        yield Variable.of(name, value, group=group)
    else:
        for number, entry in enumerate(value.ravel(order="F"), 1):
            frame = [str(number)] if value.size > 1 else []
            for key in value.dtype.names or ():
                yield from _walk("/".join([group, name, *frame]).strip("/"), key, entry[key], texts)
            if not value.dtype.names:
                yield from _walk("/".join([group, *frame]).strip("/"), name, entry, texts)
