"""Cases, from a TOML file or from the same keys in Python."""

import re
import tomllib
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, read_text
from qlbm_compiler.base.limits import MAX_AXIS, MAX_STEPS
from qlbm_compiler.io.collision import read_magic, read_tau
from qlbm_compiler.io.force import read_force
from qlbm_compiler.io.initial import read_initial
from qlbm_compiler.io.obstacles import read_obstacles
from qlbm_compiler.io.table import CASE_KEYS, Table
from qlbm_compiler.physics.case import Case, Quadratic
from qlbm_compiler.physics.lattice import LATTICES, SOUND_SPEED
from qlbm_compiler.physics.trust import fluid_sample, peak_speed

MAX_CASE_BYTES = 10**6
_PASTED_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
"""A no-break space, as from a web page, outside quotes."""


def load_case(path: PathLike) -> Case:
    """Read and check a case file. Paths inside it are relative to the file."""
    text = read_text(path, "case file", MAX_CASE_BYTES)
    try:
        data = tomllib.loads(_PASTED_SPACE.sub(lambda found: found[1] or " ", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    try:
        return _checked(Table(data, Path(path).parent), Path(path).stem)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def make_case(**keys: Any) -> Case:
    """Check a case given by the keys of a case file. `initial` may also be an array of populations."""
    return _checked(Table(keys, Path()), "case")


def _checked(table: Table, name: str) -> Case:
    table.allow(*CASE_KEYS)
    lattice = LATTICES[table.choice("lattice", LATTICES)]
    lengths = table.numbers("size", [8] * lattice.dimension)
    table.require(
        "size",
        all(n.is_integer() and 2 <= n <= MAX_AXIS for n in lengths),
        f"each axis must be a whole number from 2 to {MAX_AXIS:,}",
    )
    size = tuple(map(int, lengths))
    tau = read_tau(table)
    magic = read_magic(table, tau)
    steps = table.whole("steps", 6, MAX_STEPS)
    quadratic = cast(Quadratic, table.choice("quadratic", get_args(Quadratic), "consistent"))
    walls = read_obstacles(table, size)
    initial = read_initial(table, lattice, size, walls)
    force = read_force(table, size, walls)
    name = str(table.get("name", "", name))[:200]
    case = Case(lattice, tau, steps, initial, quadratic, walls, name, tuple(table.sources), force, magic)

    populations = fluid_sample(case)
    if not np.all((populations.sum(axis=-1) > 1e-9) & (np.abs(populations).max(axis=-1) < 1e9)):
        raise InputError("initial: the density must lie between 1e-9 and 1e9 at every fluid site; lattice units have 1")
    if (speed := peak_speed(case, populations)) >= SOUND_SPEED:
        raise InputError(
            f"initial: the speed reaches {speed:.3g}, and the lattice carries flow only below its speed of sound, "
            f"{SOUND_SPEED:.3f}; scale the velocity to lattice units, ideally 0.15 or less"
        )
    return case
