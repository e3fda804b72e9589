"""The key `size`, or the first file that can stand for it."""

from collections.abc import Mapping

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_AXIS
from qlbm_compiler.io.cases.bodies import BODY_KEYS
from qlbm_compiler.io.cases.qlbm_lattice import is_qlbm_lattice, read_qlbm_lattice
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.fields.flows import size_of_flow
from qlbm_compiler.io.fields.masks import read_mask
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.fields.vocabulary import BODY_FORCE, INITIAL, MASK
from qlbm_compiler.physics.lattice import Lattice, Size

_RULE = f"each axis must be a whole number from 2 to {MAX_AXIS:,}"


def read_size(case: Table, lattice: Lattice) -> Size:
    case.context.states_size = case.has("size")
    if not case.has("size") and (found := _from_files(case, lattice)):
        if len(found) != lattice.dimension or not all(2 <= n <= MAX_AXIS for n in found):
            raise InputError(f"size is left out, and the files give {list(found)}; {_RULE}")
        return found
    lengths = case.numbers("size", [8] * lattice.dimension)
    case.require("size", all(n.is_integer() and 2 <= n <= MAX_AXIS for n in lengths), _RULE)
    return tuple(map(int, lengths))


def _from_files(case: Table, lattice: Lattice) -> Size | None:
    """The initial field comes first, then masks, then forces. A body, or a file to be resampled, gives no size."""
    if isinstance(initial := case.get("initial", "", None), np.ndarray):
        return tuple(initial.shape[:-1])
    for key, purpose in (("initial", INITIAL), ("obstacles", MASK), ("force", BODY_FORCE)):
        data = case.get(key, "", [])
        for number, entry in enumerate(data if isinstance(data, list | tuple) else [data]):
            if not isinstance(entry, Mapping):
                continue
            table = Table(entry, case.context.trial(), f"{key}." if entry is data else f"{key}[{number}].")
            is_body = str(table.get("shape", "", "")).strip().lower() in BODY_KEYS
            if table.has("path") and not (is_body or table.flag("resample")):
                if purpose is MASK and is_qlbm_lattice(table):
                    return read_qlbm_lattice(table, lattice, None).size
                source = Source(table, purpose, lattice, None)
                return read_mask(source).shape if purpose is MASK else size_of_flow(source)
    return None
