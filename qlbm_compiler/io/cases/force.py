"""The key `force`."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.limits import MAX_AXIS
from qlbm_compiler.io.cases.field_checks import checked_force
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.fields.flows import FORCE_KEYS, read_flow
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.fields.vocabulary import BODY_FORCE
from qlbm_compiler.physics.field import Field, ModalField, superposed
from qlbm_compiler.physics.lattice import SOUND_SPEED, Lattice, Size
from qlbm_compiler.physics.walls import Walls

MAX_TERMS = 32


def read_force(case: Table, lattice: Lattice, size: Size, walls: Walls | None) -> Field | None:
    """A vector, an array, or tables whose terms add up. None if there is no force, or it is zero."""
    if not case.has("force"):
        return None
    data = case.get("force", "")
    terms = [data] if isinstance(data, Mapping) else data
    force: Field
    if isinstance(data, np.ndarray) and data.size > len(size):
        force = checked_force(data, size, walls, "force")
    elif isinstance(terms, list | tuple) and terms and all(isinstance(term, Mapping) for term in terms):
        if len(terms) > MAX_TERMS:
            raise TooLargeError(f"the force has {len(terms):,} terms, and the limit is {MAX_TERMS}; give it as a file")
        names = [f"force[{n}]" for n in range(len(terms))] if terms is data else ["force"]
        force = reduce(
            superposed, (_term(case.child(*term), lattice, size, walls) for term in zip(terms, names, strict=True))
        )
    else:
        force = _wave(size, case.numbers("force", _example(size)), [0] * len(size), 0.0)
    if not force.stays_within(SOUND_SPEED):
        raise InputError(
            "force: it would take the fluid past the speed of sound in one step; "
            "give an acceleration in lattice units, such as 1e-5"
        )
    return force if force.norm() else None


def _example(size: Size) -> list[float]:
    return [1e-5] + [0.0] * (len(size) - 1)


def _term(table: Table, lattice: Lattice, size: Size, walls: Walls | None) -> Field:
    table.allow("amplitude", "modes", "phase", *FORCE_KEYS)
    if table.has("path"):
        table.allow(*FORCE_KEYS)
        source = Source(table, BODY_FORCE, lattice, size)
        return checked_force(read_flow(source, walls).values, size, walls, str(source.path))
    table.allow("amplitude", "modes", "phase")
    amplitude = table.numbers("amplitude", _example(size))
    zeros = [0] * len(size)
    modes = table.numbers("modes", zeros, zeros)
    is_whole = all(mode.is_integer() and abs(mode) <= MAX_AXIS for mode in modes)
    table.require("modes", is_whole, "give the whole number of waves along each axis")
    return _wave(size, amplitude, list(map(int, modes)), math.radians(table.number("phase", -90.0, 0.0) % 360))


def _wave(size: Size, amplitude: list[float], modes: list[int], phase: float) -> ModalField:
    """`amplitude cos(k . x + phase)`."""
    half = np.multiply(amplitude, complex(round(math.cos(phase), 15), round(math.sin(phase), 15)) / 2)
    return ModalField.summing(size, np.array([modes, np.negative(modes)]), np.array([half, half.conj()]))
