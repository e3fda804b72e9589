"""Whatever drives a flow, as one field: a step is `d' = stream(A d + source)` for the deviation d from rest.

A wall adds a constant to each population that leaves it. The source adds that constant before streaming instead, to
the population that is about to hit the wall.
"""

import math
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.drag import link_gains, links
from qlbm_compiler.physics.field import DenseField, Field, ModalField, signed_modes, superposed
from qlbm_compiler.physics.lattice import SOUND_SPEED, Array

_sources: WeakKeyDictionary[Case, Field | None] = WeakKeyDictionary()


def force_source(case: Case) -> Field | None:
    """What the force adds to the populations in a collision."""
    lattice = case.lattice
    return case.force and case.force.transformed(3 * case.mean_density * lattice.weights[:, None] * lattice.velocities)


def wall_gains(case: Case) -> Array | None:
    """What each population gains as it leaves a moving wall or an outlet, indexed [*site, channel]."""
    lattice, walls = case.lattice, case.walls
    if not (walls and walls.is_driving):
        return None
    require_array(math.prod(case.size) * len(lattice.channels), "a flow with a moving wall or an outlet")
    sites, channels, _ = links(lattice, walls)
    values = np.zeros((*case.size, len(lattice.channels)))
    values[*sites.T, channels] = link_gains(lattice, walls, case.mean_density)
    return values


def outlet_links(case: Case) -> tuple[Array, ...] | None:
    """The index into [*site, channel] of the populations that have just left an outlet; None if there is no outlet."""
    if case.walls is None or case.walls.outlets is None:
        return None
    sites, channels, owners = links(case.lattice, case.walls)
    is_outlet = np.array([face.density is not None for face in case.walls.faces])[owners]
    return (*sites[is_outlet].T, channels[is_outlet])


def source(case: Case) -> Field | None:
    """What the force and the walls add in each step, or None. The rest state is that of `case.populations`."""
    if case not in _sources:
        terms = [term for term in (force_source(case), _wall_source(case)) if term and term.norm()]
        _sources[case] = reduce(superposed, terms) if terms else None
    return _sources[case]


def _wall_source(case: Case) -> DenseField | None:
    lattice, walls = case.lattice, case.walls
    if (leaving := wall_gains(case)) is None or walls is None:
        return None
    if outlets := outlet_links(case):
        at_rest = 2 * float(case.populations.mean().sum()) * lattice.weights[outlets[-1]]
        excess = at_rest - leaving[outlets]
        leaving[outlets] = np.where(np.abs(excess) > 1e-14 * at_rest, excess, 0)
        return DenseField(leaving[..., lattice.opposite])
    # The solid sites give up what the fluid gains, so that d never gets a component along the rest state.
    arriving = leaving[..., lattice.opposite]
    arriving[walls.solid()] -= arriving.sum() / walls.count() * lattice.weights
    return DenseField(arriving)


def wall_speed(case: Case) -> float:
    """The speed of the fastest wall."""
    return max((math.hypot(*face.velocity) for face in (case.walls.faces if case.walls else ())), default=0.0)


def driven_speed(case: Case) -> float:
    """Roughly the speed that the driving gives a fluid at rest, with nothing solved."""
    if not case.steps:
        return 0.0
    faces = case.walls.faces if case.walls else ()
    # A channel is as wide as the shortest side that its walls cut.
    widths = [n for axis, n in enumerate(case.size) if case.walls and case.walls.period(axis) > 1]
    # The flow speeds up until viscosity balances the driving, or the run ends.
    settling = min(case.steps, min(widths, default=math.inf) ** 2 / (8 * case.viscosity))
    densities = [case.mean_density, *(face.density for face in faces if face.density is not None)]
    pressure_drop = (max(densities) - min(densities)) / case.mean_density
    speed = max(wall_speed(case), pressure_drop * max(SOUND_SPEED, settling / (3 * max(case.size))))
    if isinstance(force := case.force, ModalField):
        squares = ((2 * np.pi * signed_modes(force.modes, case.size) / case.size) ** 2).sum(axis=1)
        times = 1 / np.maximum(case.viscosity * squares, 1 / settling)
        return float(speed + np.linalg.norm(force.coefficients, axis=1) @ times)
    return speed + (float(np.linalg.norm(force.values, axis=-1).max()) * settling if force else 0.0)


def flow_scale(case: Case) -> float:
    """The size of the deviation from rest that the start and the driving suggest, like `distance_from_rest`."""
    return case.distance_from_rest(case.populations) + case.mean_density * driven_speed(case) / SOUND_SPEED


def half_force(force: Field | None, density: float) -> Array | float:
    """rho0 g / 2, which is added to the momentum to give the velocity. It broadcasts against [*site, axis]."""
    if isinstance(force, ModalField) and not force.modes.any():
        return np.asarray(density / 2 * force.mean())
    return density / 2 * force.to_array() if force else 0.0


def macroscopic(case: Case, populations: Array) -> tuple[Array, Array]:
    """The density, and the velocity as results report it."""
    return case.lattice.macroscopic(populations, half_force(case.force, case.mean_density))
