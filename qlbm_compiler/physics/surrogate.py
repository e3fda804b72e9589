"""A surrogate: a smaller case with the same flow, for when the case itself costs too much to solve.

It may have a coarser lattice. It may also be hastened: a higher viscosity takes it as far in fewer steps, and its
quadratic term is scaled up afterwards, as if its flow were faster by the same factor.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import NEGLIGIBLE, DenseField, Field, ModalField, root_mean_square, signed_modes
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.spectral import has_few_modes, spectral_work
from qlbm_compiler.physics.walls import Walls

QUICK_UPDATES = 8 * 10**6
"""The updates of a population that take a fraction of a second. It is a count, so every machine chooses alike."""
PATIENT_UPDATES = 5 * 10**8
"""Those that take about ten seconds."""
_SPECTRAL_WORK = 3e8
_MOST_POPULATIONS = 2**22
"""A solver holds a dozen arrays of this size, which stays well under 1 GB."""
_STEP_OVERHEAD = 2000
_LEADING_MODES = 8
_SHORTEST_SIDE = 8
_CROSSINGS = 8
"""A hastened surrogate runs for at least this many times its side, so that sound stays much faster than the flow."""
_HIGHEST_VISCOSITY = 1 / 3
"""Hastening raises the viscosity no further than this, past which a small lattice stops acting as a fluid."""
_SETTLED = 2
"""After this many times side^2 / viscosity, all that can decay has fallen by exp(-2 pi^2), and a surrogate may stop."""
_LEAST_KEPT = 0.8
"""The share of the flow's norm, and of its fluid sites, that a surrogate must keep."""


class Surrogate(NamedTuple):
    case: Case
    haste: float = 1.0
    """The surrogate has the case's Reynolds number if its flow is this much faster. That multiplies e / d alike."""


def is_solvable(case: Case, updates: int) -> bool:
    """Whether a solver that goes site by site takes at most this many updates of a population, and little memory."""
    populations = math.prod(case.size) * len(case.lattice.channels)
    return populations <= _MOST_POPULATIONS and (populations + _STEP_OVERHEAD) * case.steps <= updates


def cheap_surrogate(case: Case) -> Surrogate | None:
    """The case itself if that is cheap. Otherwise the leading modes of a few-mode flow, or any other flow on a coarser
    lattice. None if too much would be lost.
    """
    if not has_few_modes(case):
        return coarser(case)
    is_cheap = spectral_work(replace(case, quadratic="consistent")) <= _SPECTRAL_WORK
    return Surrogate(case) if is_cheap else _leading_modes(case)


def resized(case: Case, size: Size) -> Case:
    """Much the same flow on a lattice of about the same size, with the same modes if it has few."""

    def fitted(field: Field, unit: float, as_dense: Field) -> Field:
        modal = field.to_modes()
        modal = modal.keeping(np.abs(modal.coefficients) > NEGLIGIBLE * unit)
        if isinstance(field, DenseField) and 4 * len(modal.modes) > math.prod(case.size):
            return DenseField(_cell_means(as_dense.to_array(), size))
        return ModalField.summing(size, signed_modes(modal.modes, modal.size), modal.coefficients)

    initial = fitted(case.initial, case.mean_density, case.populations)
    force = case.force and fitted(case.force, root_mean_square(case.force), case.force)
    return replace(case, initial=initial, force=force, walls=case.walls and _scaled(case.walls, size))


def _leading_modes(case: Case) -> Surrogate | None:
    field = case.initial.to_modes()
    is_mean = ~field.modes.any(axis=1)
    amplitudes = np.linalg.norm(field.coefficients, axis=1) * ~is_mean
    # Opposite modes tie, and must stay or go together.
    cut = np.sort(amplitudes)[::-1][_LEADING_MODES:].max(initial=0) * (1 + 1e-9)
    surrogate = replace(case, initial=field.keeping((is_mean | (amplitudes > cut))[:, None]))
    return Surrogate(surrogate) if _keeps_flow(surrogate, case) else None


def coarser(case: Case) -> Surrogate | None:
    """A surrogate that is quick to solve site by site.

    Lengths shrink by `factor` and times by `factor * haste`, and the viscosity follows.
    """
    factor = 1
    while True:
        size = tuple(max(side // factor, 1) for side in case.size)
        affordable = QUICK_UPDATES // (math.prod(size) * len(case.lattice.channels) + _STEP_OVERHEAD)
        unhastened = math.ceil(case.steps / factor)
        viscosity = case.viscosity / factor
        highest_viscosity = max(viscosity, _HIGHEST_VISCOSITY)
        diffusing = min(unhastened * viscosity, _SETTLED * max(size) ** 2) / highest_viscosity
        needed = min(unhastened, max(_CROSSINGS * max(size), diffusing))
        if affordable >= max(needed, _SHORTEST_SIDE) or max(size) <= _SHORTEST_SIDE:
            break
        factor *= 2
    steps = min(unhastened, affordable)
    haste = min(case.steps / (factor * steps), highest_viscosity / viscosity) if steps else 1.0
    surrogate = _with_scaled_driving(replace(case, tau=0.5 + 3 * viscosity * haste, steps=steps), factor, haste)
    if factor == 1:
        return Surrogate(case) if steps == case.steps else Surrogate(surrogate, haste)

    surrogate = replace(
        surrogate,
        initial=_coarse_field(case.populations, size),
        walls=surrogate.walls and _scaled(surrogate.walls, size),
    )
    surrogate = replace(surrogate, force=surrogate.force and _coarse_field(surrogate.force, size))
    if surrogate.fluid_sites / math.prod(size) < _LEAST_KEPT * case.fluid_sites / math.prod(case.size):
        return None
    if case.force and surrogate.force:
        least_force = _LEAST_KEPT * factor * haste * root_mean_square(case.force)
        if root_mean_square(surrogate.force) < least_force:
            return None
    # What the surrogate cannot resolve is shorter than four of its cells, and does not matter once it has decayed.
    viscous = math.exp(-case.viscosity * (math.pi / (2 * factor)) ** 2 * case.steps)
    undecayed = max(viscous, abs(1 - case.relaxation_rate) ** case.steps)
    return Surrogate(_without_staggered_momentum(surrogate), haste) if _keeps_flow(surrogate, case, undecayed) else None


def _with_scaled_driving(surrogate: Case, factor: int, haste: float) -> Case:
    """Scale the force and the outlets' pressures so that a surrogate reaches the speeds of its case."""
    walls, rest = surrogate.walls, surrogate.mean_density
    if walls and walls.outlets is not None:
        faces = (f._replace(density=f.density and rest + haste * (f.density - rest)) for f in walls.faces)
        walls = replace(walls, faces=tuple(faces))
    force = surrogate.force and surrogate.force.transformed(factor * haste * np.eye(len(surrogate.size)))
    return replace(surrogate, walls=walls, force=force)


def _keeps_flow(surrogate: Case, case: Case, undecayed: float = 1.0) -> bool:
    """Whether the surrogate has most of the flow. Of what it lacks, only the share `undecayed` lasts to the end."""
    kept, whole = (one.distance_from_rest(one.populations) ** 2 for one in (surrogate, case))
    return kept >= _LEAST_KEPT**2 * (kept + undecayed**2 * (whole - kept)) - 1e-24


def _without_staggered_momentum(case: Case) -> Case:
    """Remove the sum of (-1)^x j_x. The scheme conserves it, and coarse walls add much that the case lacks."""
    lattice, f = case.lattice, case.populations.to_array()
    fluid = ~case.walls.solid() if case.walls else True
    for axis, position in enumerate(np.indices(case.size)):
        if case.size[axis] % 2 == 0:
            pattern = ((-1) ** position * fluid)[..., None] * lattice.velocities[:, axis]
            f = f - 3 * (f * pattern).sum() / case.fluid_sites * lattice.weights * pattern
    return replace(case, initial=DenseField(f))


def _coarse_field(field: Field, size: Size) -> Field:
    if isinstance(field, DenseField):
        return DenseField(_cell_means(field.values, size))
    signed = signed_modes(field.modes, field.size)
    resolved = (4 * np.abs(signed) <= size).all(axis=1)
    return ModalField.summing(size, signed[resolved], field.coefficients[resolved])


def _scaled(walls: Walls, size: Size) -> Walls:
    """A cell with any solid site is solid, so that no thin wall is lost."""

    def cells(span: range, old: int, new: int) -> range:
        start = span.start * new // old
        return range(start, max(math.ceil(span.stop * new / old) if new < old else span.stop * new // old, start + 1))

    if walls.obstacles:
        labels = walls.labels
        if labels is not None:
            for axis, side in enumerate(size):
                labels = np.maximum.reduceat(labels, np.arange(side) * walls.size[axis] // side, axis)
        numbering = [box and tuple(map(cells, box, walls.size, size)) for box in walls.numbering]
        corners = [corner._replace(box=tuple(map(cells, corner.box, walls.size, size))) for corner in walls.corners]
        return Walls.of(size, numbering, labels, walls.faces, corners)
    boxes = tuple(tuple(map(cells, box, walls.size, size)) for box in walls.boxes)
    return Walls(size, boxes, None if walls.mask is None else _cell_means(walls.mask.astype(float), size) > 0)


def _cell_means(values: Array, size: Size) -> Array:
    """Cells may differ by one site. On a finer lattice, each has the value of the site that it begins in."""
    for axis, side in enumerate(size):
        edges = np.arange(side + 1) * values.shape[axis] // side
        counts = np.diff(edges).clip(1).reshape(-1, *[1] * (values.ndim - axis - 1))
        values = np.add.reduceat(values, edges[:-1], axis) / counts
    return values
