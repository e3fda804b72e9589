"""A program that holds one period of a flow between walls is checked as the case of that period alone."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.physics import flows
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.padding import padded_size
from qlbm_compiler.verify.start import Load


class Tile(NamedTuple):
    case: Case
    """The case of one period. Only its scheme counts, since the start is in `load`."""
    load: Load
    layout: Layout
    log_gain: float = 0.0
    """The logarithm of the factor by which the one period is scaled up, to have the norm of them all."""
    outside: float = 0.0
    """The relative norm of the part of the start that does not repeat."""


def tile_of(case: Case, load: Load, layout: Layout) -> Tile:
    """One period, if the layout's registers hold fewer sites and the walls repeat with those. Else the whole case."""
    held = tuple(2 ** len(axis) for axis in layout.factors[0].axes)
    whole = padded_size(case.size)
    walls = case.walls
    if layout.frame == "fourier" or not walls or len(held) != len(whole) or held == whole:
        return Tile(case, load, layout)
    size = tuple(map(min, held, case.size))
    if any(case.size[axis] % sites or sites % walls.period(axis) for axis, sites in enumerate(size)):
        return Tile(case, load, layout)
    repeats = np.floor_divide(case.size, size)
    gain = math.sqrt(math.prod(whole) / math.prod(map(min, held, whole)))
    field = load.deviation.to_modes()
    inside = ~(field.modes % repeats).any(axis=1)
    deviation = ModalField(size, field.modes[inside] // repeats, field.coefficients[inside])
    at_rest = flows.uniform(case.lattice, size, [0.0] * len(size), case.mean_density)
    return Tile(
        replace(case, initial=at_rest, walls=walls.tile(size), force=None),
        load._replace(deviation=deviation, rest=load.rest / math.sqrt(math.prod(repeats.tolist()))),
        replace(layout, balance=layout.balance * gain),
        math.log(gain),
        float(np.linalg.norm(field.coefficients[~inside]) / load.density),
    )
