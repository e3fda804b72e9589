"""Raw values: a file with no header, as a scanner or a C program writes it."""

import gzip
import io
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.files import read_bytes
from qlbm_compiler.base.limits import readable_bytes
from qlbm_compiler.io.common.arrays import MAX_FIELD_BYTES
from qlbm_compiler.io.formats.contents import Contents, Variable

_GZIP = b"\x1f\x8b\x08"


def read_raw(path: Path, dtype: np.dtype[Any]) -> Contents:
    """One list of values, with no name."""
    data = unpacked_bytes(path, "raw file", MAX_FIELD_BYTES)
    if len(data) % dtype.itemsize:
        raise InputError(f"its {len(data):,} bytes are no whole number of {dtype.name} values; correct dtype")
    return Contents(path, "raw", [Variable.of("", np.frombuffer(data, dtype))])


def unpacked_bytes(path: Path, what: str, limit: int) -> bytes:
    """The contents of a file that may be gzipped."""
    data = read_bytes(path, what, limit)
    if not data.startswith(_GZIP):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            size = 0
            while size <= limit and (chunk := stream.read(2**20)):
                size += len(chunk)
        if size > limit:
            raise TooLargeError(f"it unpacks to more than the limit of {readable_bytes(limit)}")
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error):
        raise InputError("it is not a whole gzip file; pack it again") from None
