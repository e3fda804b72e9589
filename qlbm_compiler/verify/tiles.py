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
    """It gives the scheme, and not the start."""
    load: Load
    layout: Layout
    log_gain: float = 0.0
    """Of the factor by which one period is stored larger than it is, to stand for them all."""
    outside: float = 0.0
    """The relative norm of the part of the start that does not repeat."""


def tile_of(case: Case, load: Load, layout: Layout) -> Tile:
    """The whole case, unless its walls repeat with the sites that the layout's registers hold."""
    held, walls, whole = tuple(2 ** len(axis) for axis in layout.factors[0].axes), case.walls, padded_size(case.size)
    if layout.frame == "fourier" or not walls or len(held) != len(whole) or held == whole:
        return Tile(case, load, layout)
    size = tuple(map(min, held, case.size))
    if any(case.size[axis] % sites or sites % walls.period(axis) for axis, sites in enumerate(size)):
        return Tile(case, load, layout)
    repeats, field = np.floor_divide(case.size, size), load.deviation.to_modes()
    gain, inside = math.sqrt(math.prod(whole) / math.prod(map(min, held, whole))), ~(field.modes % repeats).any(axis=1)
    deviation = ModalField(size, field.modes[inside] // repeats, field.coefficients[inside])
    at_rest = flows.uniform(case.lattice, size, [0.0] * len(size), case.mean_density)
    return Tile(
        replace(case, initial=at_rest, walls=walls.tile(size), force=None),
        load._replace(deviation=deviation, rest=load.rest / math.sqrt(math.prod(repeats.tolist()))),
        replace(layout, balance=layout.balance * gain),
        math.log(gain),
        float(np.linalg.norm(field.coefficients[~inside]) / load.density),
    )
