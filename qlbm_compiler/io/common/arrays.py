"""NumPy arrays in files. The header is checked before anything is loaded, and a pickle never is."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.files import PathLike, read_bytes
from qlbm_compiler.base.limits import readable_bytes, require_memory
from qlbm_compiler.physics.lattice import Array, Size

MAX_FIELD_BYTES = 500 * 10**6
"""Of a file, and of what it unpacks to."""


def read_named(path: PathLike, what: str, names: Collection[str], limit: int) -> dict[str, Array]:
    """Those of the named arrays that an archive has, in any letter case."""
    data = read_bytes(path, what, limit)
    arrays = {}
    with unpacking(str(path)), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            if (name := member.lower().removesuffix(".npy")) in names:
                with archive.open(member) as stream:
                    arrays[name] = load_array(stream, f"{name} in {path}", limit)
    return arrays


@contextmanager
def unpacking(source: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
        raise InputError(f"{source} is not a whole .npz file; save it again with numpy.savez") from None


def real_numbers(array: Array, source: str) -> Array:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {array.dtype} values; give real numbers")
    return np.asarray(array, dtype=float, order="C")


def sample_of(rows: Array, count: int = 20_011) -> Array:
    """About `count` evenly spaced rows. A prime count makes it unlikely that the stride is a side of the grid."""
    return rows[:: max(len(rows) // count, 1)]


def require_fits(values: int, bytes_each: float, source: str, limit: int = MAX_FIELD_BYTES) -> None:
    """Refuse values that would pass the limit or the free memory, before they are unpacked and made doubles."""
    if (size := values * bytes_each) > limit:
        raise TooLargeError(f"{source} unpacks to {readable_bytes(size)}, past the limit of {readable_bytes(limit)}")
    require_memory(values * (bytes_each + 8), f"reading {source}", "use a smaller lattice")


def array_header(stream: IO[bytes], source: str) -> tuple[Size, np.dtype[Any]]:
    formats = np.lib.format
    with _parsing(source):
        is_first = formats.read_magic(stream) < (2, 0)
        shape, _, dtype = (formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(f"{source} holds pickled objects, which are never loaded; save plain numbers")
    return shape, dtype


def load_array(stream: IO[bytes], source: str, limit: int = MAX_FIELD_BYTES) -> Array:
    shape, dtype = array_header(stream, source)
    require_fits(math.prod(shape), dtype.itemsize, source, limit)
    with _parsing(source):
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


@contextmanager
def _parsing(source: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, EOFError, SyntaxError, tokenize.TokenError):
        raise InputError(f"{source} is not a whole NumPy array; save it again with numpy.save") from None
