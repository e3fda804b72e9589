"""Cases, from a TOML file or from the same keys in Python."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike
from qlbm_compiler.base.limits import MAX_STEPS
from qlbm_compiler.io.cases.collision import read_magic, read_tau
from qlbm_compiler.io.cases.force import read_force
from qlbm_compiler.io.cases.initial import read_initial
from qlbm_compiler.io.cases.obstacles import read_obstacles
from qlbm_compiler.io.cases.size import read_size
from qlbm_compiler.io.cases.units import read_units
from qlbm_compiler.io.common.reading_context import ReadingContext
from qlbm_compiler.io.common.speed_and_density import supersonic_message
from qlbm_compiler.io.common.table import CASE_KEYS, Table
from qlbm_compiler.io.common.toml_files import parse_toml, read_toml_text
from qlbm_compiler.physics.case import Case, Quadratic
from qlbm_compiler.physics.lattice import LATTICES, SOUND_SPEED
from qlbm_compiler.physics.trust import fluid_sample, peak_speed


def load_case(path: PathLike) -> Case:
    """Read and check a case file. Paths inside it are relative to the file."""
    text = read_toml_text(path, "case file")
    if text.lstrip().startswith("{") and '"dim"' in text:
        raise InputError(
            f"{path} is a lattice file of qlbm, which has no flow; write a case file with lattice, tau, steps and "
            f'[initial], and obstacles = {{ shape = "mask", path = "{Path(path).name}" }}'
        )
    data = parse_toml(text, path)
    try:
        return _checked(Table(data, ReadingContext(Path(path).parent)), Path(path).stem)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def make_case(**keys: Any) -> Case:
    """Check a case given by the keys of a case file. `initial` may also be an array of populations."""
    return _checked(Table(keys, ReadingContext(Path())), "case")


def _checked(table: Table, name: str) -> Case:
    table.allow(*CASE_KEYS)
    lattice = LATTICES[table.choice("lattice", LATTICES)]
    context = table.context
    units = read_units(table, lattice.dimension)
    context.units = units
    size = read_size(table, lattice)
    tau = read_tau(table)
    magic = read_magic(table, tau)
    steps = table.whole("steps", 6, MAX_STEPS)
    quadratic = cast(Quadratic, table.choice("quadratic", get_args(Quadratic), "consistent"))
    initial, walls, origin = read_initial(table, lattice, size, read_obstacles(table, lattice, size))
    force = read_force(table, lattice, size, walls)
    if units and origin and not table.child(table.get("units", ""), "units").has("origin"):
        units = replace(units, origin=origin)
    name = str(table.get("name", "", name))[:200]
    case = Case(lattice, tau, steps, initial, quadratic, walls, name, tuple(context.sources), force, magic, units)
    case = replace(case, notes=tuple(context.notes), warnings=tuple(dict.fromkeys(context.warnings)))
    _require_physical_start(case)
    return case


def _require_physical_start(case: Case) -> None:
    populations = fluid_sample(case)
    if not np.all((populations.sum(axis=-1) > 1e-9) & (np.abs(populations).max(axis=-1) < 1e9)):
        raise InputError("initial: the density must lie between 1e-9 and 1e9 at every fluid site; lattice units have 1")
    if (speed := peak_speed(case, populations)) >= SOUND_SPEED:
        way = "make units.dt smaller" if case.units else "give the case [units], or scale the velocity to lattice units"
        raise InputError(
            f"initial: {supersonic_message(speed)}; {way}, ideally to a speed of 0.15 or less"
            + "".join(f" ({warning})" for warning in case.warnings if "channel order" in warning)
        )
