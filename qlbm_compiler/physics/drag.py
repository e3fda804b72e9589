"""The force on each obstacle, by momentum exchange.

A link is a fluid site s and a channel i for which s - c_i is solid. The final f[s, i] has just bounced off that site,
and has left it the momentum -2 c_i f[s, i]. Drag is the sum over links, less that of a fluid at rest.
"""

import numpy as np

from qlbm_compiler.physics.lattice import Array, Lattice
from qlbm_compiler.physics.walls import Walls


def bounce_forces(lattice: Lattice) -> Array:
    """The momentum that a unit of population gave the wall, indexed [channel after the bounce, axis]."""
    return -2 * lattice.velocities


def link_forces(lattice: Lattice, walls: Walls, sites: Array) -> tuple[Array, Array]:
    """The obstacle that each population of sites [n, axis] has just bounced off, or -1; and `bounce_forces`."""
    behind = walls.owner((sites[:, None] - lattice.velocities) % walls.size)
    return np.where(walls.holds(sites)[:, None], -1, behind), bounce_forces(lattice)


def link_counts(lattice: Lattice, walls: Walls, obstacle: int) -> Array:
    """The number of an obstacle's links in each channel. Boxes cost nothing per site."""
    if walls.mask is not None:
        counts = link_sums(lattice, walls, np.broadcast_to(1, (*walls.size, len(lattice.channels))))
        return np.asarray(counts[obstacle], dtype=int)
    # Move the obstacle along each channel, and count the sites that land in no box or periodic image of one.
    images = np.multiply.outer((-1, 0, 1), walls.size)[:, None, None]
    spans = np.array([[(span.start, span.stop) for span in box] for box in walls.disjoint_boxes])
    counts = np.zeros(len(lattice.channels), dtype=int)
    for box in walls.owned_boxes(obstacle):
        low, high = np.array([(span.start, span.stop) for span in box]).T
        moves = images + lattice.velocities[:, None]
        shared = np.minimum(high + moves, spans[..., 1]) - np.maximum(low + moves, spans[..., 0])
        counts += (high - low).prod() - shared.clip(0).sum(axis=0).prod(axis=-1).sum(axis=-1)
    return counts


def link_sums(lattice: Lattice, walls: Walls, values: Array) -> Array:
    """The sums of values [*site, channel] over links, indexed [obstacle, channel]."""
    fluid, sums = walls.owners < 0, []
    for channel, velocity in enumerate(lattice.channels):
        behind = np.roll(walls.owners, velocity, range(lattice.dimension))
        is_link = fluid & (behind >= 0)
        sums.append(np.bincount(behind[is_link], values[..., channel][is_link], minlength=walls.obstacles))
    return np.stack(sums, axis=-1)


def drags(lattice: Lattice, walls: Walls, f: Array, density: float) -> Array:
    """The force on each obstacle in the step that gave f, indexed [obstacle, axis]."""
    return np.asarray(link_sums(lattice, walls, f - density * lattice.weights) @ bounce_forces(lattice))
