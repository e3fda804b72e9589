"""A smaller case with the same flow, for when the case itself is too dear to solve."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import DenseField, Field, ModalField
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.spectral import has_few_modes
from qlbm_compiler.physics.walls import Walls

_LEADING_MODES = 8
_SHORTEST_SIDE = 8
_CROSSINGS = 8
"""A hastened twin runs for this many times its side, so that sound stays much faster than anything else."""
_THICKEST = 1 / 3
"""Hastening raises the viscosity no further than this, past which a small lattice stops acting as a fluid."""
_FAITHFUL = 0.8
"""The share of the flow's norm, and of its fluid sites, that a twin must keep."""


class Twin(NamedTuple):
    case: Case
    haste: float = 1.0
    """The twin has the case's Reynolds number if its flow is this much faster. That multiplies e / d by as much."""


def site_updates(size: Size, channels: int) -> int:
    """The cost of one step on sites, in populations. The constant stands for the step's overhead."""
    return math.prod(size) * channels + 2000


def smaller_twin(case: Case, updates: int) -> Twin | None:
    """The leading modes of a few-mode flow, or any other on a coarser lattice. None if too much would be lost."""
    twin = _leading_modes(case) if has_few_modes(case) else _coarser(case, updates)
    return twin if twin and _strength(twin.case) >= _FAITHFUL * _strength(case) else None


def _strength(case: Case) -> float:
    weights = case.lattice.weights
    deviation = case.populations.plus(-case.mean_density * weights).transformed(np.diag(weights**-0.5))
    return deviation.norm() / math.sqrt(math.prod(case.size))


def _leading_modes(case: Case) -> Twin:
    field = case.initial.to_modes()
    is_mean = ~field.modes.any(axis=1)
    amplitudes = np.linalg.norm(field.coefficients, axis=1) * ~is_mean
    # Opposite modes tie, and must stay or go together.
    cut = np.sort(amplitudes)[::-1][_LEADING_MODES:].max(initial=0) * (1 + 1e-9)
    return Twin(replace(case, initial=field.keeping((is_mean | (amplitudes > cut))[:, None])))


def _coarser(case: Case, updates: int) -> Twin | None:
    """Lengths shrink by `factor` and times by `factor * haste`, and the viscosity follows."""
    factor = 1
    while True:
        size = tuple(max(side // factor, 1) for side in case.size)
        affordable = updates // site_updates(size, len(case.lattice.channels))
        unhastened, viscosity = math.ceil(case.steps / factor), case.viscosity / factor
        thickest = max(viscosity, _THICKEST)
        needed = min(unhastened, max(_CROSSINGS * max(size), unhastened * viscosity / thickest))
        if affordable >= max(needed, _SHORTEST_SIDE) or max(size) <= _SHORTEST_SIDE:
            break
        factor *= 2
    steps = min(unhastened, affordable)
    haste = case.steps / (factor * steps) if steps else 1.0
    walls = case.walls and _coarse_walls(case.walls, size)
    tau = 0.5 + 3 * min(viscosity * haste, thickest)
    twin = replace(case, tau=tau, steps=steps, initial=_coarse_field(case.populations, size), walls=walls)
    keeps_fluid = twin.fluid_sites / math.prod(size) >= _FAITHFUL * case.fluid_sites / math.prod(case.size)
    return Twin(twin, haste) if keeps_fluid else None


def _coarse_field(field: Field, size: Size) -> Field:
    if isinstance(field, DenseField):
        return DenseField(_cell_means(field.values, size))
    if size == field.size:
        return field
    half = np.array(field.size) // 2
    signed = (field.modes + half) % field.size - half
    resolved = (4 * np.abs(signed) <= size).all(axis=1)
    return ModalField.summing(size, signed[resolved], field.coefficients[resolved])


def _coarse_walls(walls: Walls, size: Size) -> Walls:
    """A cell with any solid site is solid, so that no thin wall is lost."""
    factors = [fine // coarse for fine, coarse in zip(walls.size, size, strict=True)]
    boxes = tuple(
        tuple(range(span.start // n, math.ceil(span.stop / n)) for span, n in zip(box, factors, strict=True))
        for box in walls.boxes
    )
    mask = None if walls.mask is None else _cell_means(walls.mask, size) > 0
    return Walls(size, mask=Walls(size, boxes, mask).solid())


def _cell_means(values: Array, size: Size) -> Array:
    for axis, side in enumerate(size):
        values = values.reshape(*values.shape[:axis], side, -1, *values.shape[axis + 1 :]).mean(axis=axis + 1)
    return values
