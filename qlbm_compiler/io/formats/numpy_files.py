"""NumPy's files. An array of an archive is unpacked only if it is used."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import array_header, load_array, unpacking
from qlbm_compiler.io.formats.contents import LONGEST_TEXT, Contents, Variable
from qlbm_compiler.physics.lattice import Array

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def read_npy(path: Path) -> Contents:
    variables = list(_variables("", lambda: path.open("rb"), {}))
    if variables and variables[0].problem:
        raise InputError(variables[0].problem)
    return Contents(path, "numpy", variables)


def read_npz(path: Path) -> Contents:
    with unpacking("it"):
        archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
        members = [name for name in archive.namelist() if not name.endswith("/")]

    @contextmanager
    def opened(member: str) -> Iterator[IO[bytes]]:
        with unpacking("it"), archive.open(member) as stream:
            yield stream

    texts: dict[str, str] = {}
    variables = [one for name in members for one in _variables(name.removesuffix(".npy"), partial(opened, name), texts)]
    return Contents(path, "numpy", variables, texts)


def _variables(name: str, opened: Opener, texts: dict[str, str]) -> Iterator[Variable]:
    """Those of one array, which may have named columns. A string goes to `texts`."""
    label = name or "it"

    @cache
    def load() -> Array:
        with opened() as stream:
            return load_array(stream, label)

    try:
        with opened() as stream:
            shape, dtype = array_header(stream, label)
    except InputError as error:
        yield Variable(name, (), load, problem=str(error))
        return
    if dtype.kind == "U" and not shape and dtype.itemsize <= LONGEST_TEXT:
        texts[name] = str(load())
    elif dtype.names:
        for column in dtype.names:
            yield Variable(column, shape + dtype[column].shape, partial(lambda key: load()[key], column))
    else:
        yield Variable("" if name == "arr_0" else name, shape, load)
