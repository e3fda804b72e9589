"""The [initial] table."""

from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_AXIS
from qlbm_compiler.io.cases.field_checks import checked_populations
from qlbm_compiler.io.cases.obstacles import with_mask
from qlbm_compiler.io.common.speed_and_density import read_density, require_subsonic
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.fields.flows import INITIAL_KEYS, read_flow
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.fields.vocabulary import INITIAL
from qlbm_compiler.physics import flows
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.lattice import Lattice, Size
from qlbm_compiler.physics.walls import Walls

_KEYS = {
    "taylor-green": ("u_max", "modes"),
    "kolmogorov": ("u_max", "u_cross", "modes"),
    "sound-wave": ("u_max", "modes"),
    "uniform": ("velocity", "density"),
    "random": ("amplitude", "density", "seed"),
    "file": INITIAL_KEYS,
    "rest": ("density",),
    "double-shear-layer": ("u_max", "sharpness", "perturbation"),
}


class InitialState(NamedTuple):
    populations: Field
    walls: Walls | None
    """With any sites that the file makes solid."""
    origin: tuple[float, ...] | None = None


def read_initial(case: Table, lattice: Lattice, size: Size, walls: Walls | None) -> InitialState:
    data = case.get("initial", '{ kind = "random" }')
    if isinstance(data, np.ndarray):
        return InitialState(checked_populations(data, lattice, size, walls, "initial"), walls)
    table = case.child(data, "initial")
    table.allow("kind", *dict.fromkeys(key for keys in _KEYS.values() for key in keys))
    kind = table.choice("kind", _KEYS)
    table.allow("kind", *_KEYS[kind])
    if kind != "file":
        return InitialState(_built_in(table, kind, lattice, size), walls)
    source = Source(table, INITIAL, lattice, size)
    populations, solid = read_flow(source, walls)
    walls = with_mask(walls, solid)
    return InitialState(checked_populations(populations, lattice, size, walls, str(source.path)), walls, source.origin)


def _built_in(table: Table, kind: str, lattice: Lattice, size: Size) -> Field:
    dimension = lattice.dimension
    if kind in ("uniform", "random", "rest"):
        density = read_density(table)
        if kind == "random":
            amplitude = table.number("amplitude", 0.1, 0.1)
            table.require("amplitude", 0 <= amplitude < 1, "give a share of each population, from 0 up to 1")
            return flows.seeded_random(lattice, size, amplitude, density, table.whole("seed", 0, 2**53, 0))
        velocity = [0.0] * dimension if kind == "rest" else table.numbers("velocity", [0.1] + [0.0] * (dimension - 1))
        require_subsonic(table, "velocity", max(map(abs, velocity)))
        return flows.uniform(lattice, size, velocity, density)

    u_max = table.number("u_max", 0.1)
    require_subsonic(table, "u_max", u_max)
    usual = [1] + [0] * (dimension - 1) if kind == "sound-wave" else [1] * dimension
    modes = table.numbers("modes", usual, usual)
    table.require("modes", all(0 <= mode <= MAX_AXIS for mode in modes), f"give numbers from 0 to {MAX_AXIS:,}")
    table.require("modes", any(modes if kind == "sound-wave" else modes[:2]), "give at least one that is not 0")
    if kind == "sound-wave":
        return flows.sound_wave(lattice, size, u_max, modes)
    if dimension == 1:
        raise InputError(f'initial.kind = "{kind}" needs two axes; on D1Q3 use "sound-wave", "random" or "file"')
    if kind == "double-shear-layer":
        sharpness = table.number("sharpness", 80.0, 80.0)
        perturbation = table.number("perturbation", 0.05, 0.05)
        table.require("sharpness", sharpness > 0, "give the lattice's height over that of a layer, such as 80")
        table.require("perturbation", abs(perturbation) <= 1, "give a share of u_max, such as 0.05")
        return flows.double_shear_layer(lattice, size, u_max, sharpness, perturbation)
    if kind == "taylor-green":
        return flows.taylor_green(lattice, size, u_max, modes)
    u_cross = table.number("u_cross", 0.05, 0.0)
    require_subsonic(table, "u_cross", u_cross)
    return flows.kolmogorov(lattice, size, u_max, u_cross, modes)
