"""What a force, a moving wall or an outlet adds in each step, worked out site by site from the case.

A step is `d' = stream(A d + source)` for the deviation d from rest. The compiler has its own function for the source,
and this one shares no code with it, so that a mistake in either shows.
"""

import math
from functools import lru_cache

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import DenseField, Field, superposed
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_degrees
from qlbm_compiler.physics.walls import Walls

_SOUND_SPEED_SQUARED = 1 / 3
_ROUNDING = 1e-14


@lru_cache(maxsize=1)
def expected_source(case: Case) -> Field | None:
    """In populations. None if nothing drives the flow."""
    total = None
    for term in (_of_force(case), _of_walls(case)):
        if term and term.norm():
            total = superposed(total, term) if total else term
    return total


def for_each_moment(conserved: float, relaxing: float, dimension: int) -> Array:
    """One value for mass and momentum, and another for the moments that relax."""
    return np.where(moment_degrees(dimension) <= 1, conserved, relaxing)


def _of_force(case: Case) -> Field | None:
    """An acceleration g adds `rho0 w (c . g) / cs^2`."""
    if case.force is None:
        return None
    return case.force.transformed(case.mean_density * _momentum_to_populations(case))


def _of_walls(case: Case) -> DenseField | None:
    """What a wall gives a population is counted just before it arrives there."""
    lattice, walls = case.lattice, case.walls
    if walls is None or not walls.is_driving:
        return None
    require_array(math.prod(case.size) * len(lattice.channels), "a flow with a moving wall or an outlet")
    solid, velocity, excess = walls.solid(), _wall_velocities(walls), _density_above_outlets(case, walls)
    values = np.zeros((*case.size, len(lattice.channels)))
    for channel, row in enumerate(_momentum_to_populations(case)):
        # It leaves a moving wall with 2 rho0 w (c . v) / cs^2 more, for its new velocity c. An outlet negates it.
        at_wall = -2 * case.mean_density * velocity @ row + 2 * lattice.weights[channel] * excess
        values[..., channel] = np.roll(at_wall, -lattice.velocities[channel], axis=range(lattice.dimension))
    values[solid] = 0
    if walls.outlets is None:
        # Solid sites hold no flow, and by convention give up the mass that the fluid gains.
        values[solid] = -values.sum() / solid.sum() * lattice.weights
    return DenseField(values)


def _momentum_to_populations(case: Case) -> Array:
    """Indexed [channel, axis]."""
    return np.asarray(case.lattice.weights[:, None] * case.lattice.velocities / _SOUND_SPEED_SQUARED)


def _wall_velocities(walls: Walls) -> Array:
    """Indexed [*site, axis], and zero in the fluid."""
    velocities = np.zeros((*walls.size, len(walls.size)))
    for obstacle, face in enumerate(walls.faces):
        if face.velocity:
            velocities[walls.owners == obstacle] = face.velocity
    for box, added in walls.corners:
        velocities[np.ix_(*box)] += added
    return velocities


def _density_above_outlets(case: Case, walls: Walls) -> Array:
    """At each site of an outlet, the density of the rest state less the outlet's own. It is zero elsewhere."""
    at_rest = float(case.populations.mean().sum())
    excess = np.zeros(walls.size)
    for obstacle, face in enumerate(walls.faces):
        if face.density is not None and abs(at_rest - face.density) > _ROUNDING * at_rest:
            excess[walls.owners == obstacle] = at_rest - face.density
    return excess
