"""NumPy files. The header is checked before anything is loaded, and a pickle never is."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import IO

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, read_bytes
from qlbm_compiler.base.limits import require_memory
from qlbm_compiler.physics.lattice import Array

MAX_FIELD_BYTES = 500 * 10**6


def read_npy(path: Path, what: str) -> Array:
    return real_numbers(_array(io.BytesIO(read_bytes(path, what, MAX_FIELD_BYTES)), str(path)), str(path))


def read_npz(path: PathLike, what: str, names: Collection[str], limit: int = MAX_FIELD_BYTES) -> dict[str, Array]:
    """Those of the named arrays that the archive has, in any letter case."""
    data, arrays = read_bytes(path, what, limit), {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.namelist():
                if (name := member.lower().removesuffix(".npy")) in names:
                    with archive.open(member) as stream:
                        arrays[name] = _array(stream, f"{name} in {path}", limit)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
        raise InputError(f"{path} is not a whole .npz file; save it again with numpy.savez") from None
    return arrays


def real_numbers(array: Array, source: str) -> Array:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {array.dtype} values; give real numbers")
    return np.ascontiguousarray(array, dtype=float)


def _array(stream: IO[bytes], source: str, limit: int = MAX_FIELD_BYTES) -> Array:
    formats = np.lib.format
    try:
        read_header = (
            formats.read_array_header_1_0 if formats.read_magic(stream) < (2, 0) else formats.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(f"{source} holds pickled objects, which are never loaded; save plain numbers")
        if math.prod(shape) * dtype.itemsize > limit:
            raise InputError(f"{source} has shape {shape}, which is past the limit of {limit // 10**6} MB")
        require_memory(math.prod(shape) * (dtype.itemsize + 8), f"reading {source}", "use a smaller lattice")
        stream.seek(0)
        return formats.read_array(stream, allow_pickle=False)
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError, tokenize.TokenError):
        raise InputError(f"{source} is not a whole NumPy array; save it again with numpy.save") from None
