"""What passes between the fluid and each obstacle: momentum, and mass.

A link is a fluid site s and a channel i for which s - c_i is solid. The final f[s, i] has just bounced off that site,
and has left it the momentum -2 c_i f[s, i], if the wall is a plain one. Drag is the sum over links, less that of a
fluid at rest.
"""

from functools import lru_cache

import numpy as np

from qlbm_compiler.physics.lattice import Array, Lattice
from qlbm_compiler.physics.walls import Face, Walls


def bounce_forces(lattice: Lattice) -> Array:
    """The momentum that a unit of population gave the wall, indexed [channel after the bounce, axis]."""
    return -2 * lattice.velocities


def link_forces(lattice: Lattice, walls: Walls, sites: Array) -> tuple[Array, Array]:
    """The obstacle that each population of sites [n, axis] has just bounced off, or -1; and `bounce_forces`."""
    behind = walls.owner((sites[:, None] - lattice.velocities) % walls.size)
    return np.where(walls.holds(sites)[:, None], -1, behind), bounce_forces(lattice)


def felt(lattice: Lattice, walls: Walls, sites: Array, channels: Array) -> Array:
    """For links, the axes on which the wall feels `bounce_forces`, indexed [link, axis].

    A slip wall feels nothing along itself. An outlet sends back a constant less what came, so its force is constant.
    """
    behind = (sites - lattice.velocities[channels]) % walls.size
    is_felt = ~walls.sliding(sites, behind)
    return is_felt if walls.outlets is None else np.asarray(is_felt & ~walls.outlets[tuple(behind.T)][:, None])


def link_counts(lattice: Lattice, walls: Walls, obstacle: int) -> Array:
    """The number of an obstacle's links in each channel. Boxes cost nothing per site."""
    if walls.mask is not None:
        _, channels, owners = links(lattice, walls)
        return np.bincount(channels[owners == obstacle], minlength=len(lattice.channels))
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


@lru_cache(maxsize=2)
def links(lattice: Lattice, walls: Walls) -> tuple[Array, Array, Array]:
    """The site, the channel and the obstacle of every link."""
    fluid = walls.owners < 0
    found = []
    for channel, velocity in enumerate(lattice.channels):
        behind = np.roll(walls.owners, velocity, range(lattice.dimension))
        is_link = fluid & (behind >= 0)
        sites = np.argwhere(is_link)
        found.append((sites, np.full(len(sites), channel), behind[is_link]))
    sites, channels, owners = map(np.concatenate, zip(*found, strict=True))
    return sites, channels, owners


def link_sums(lattice: Lattice, walls: Walls, values: Array, power: int = 1) -> Array:
    """The sums over links of values [*site, channel] times a power of their force, indexed [obstacle, axis]."""
    sites, channels, owners = links(lattice, walls)
    forces = bounce_forces(lattice)[channels] * felt(lattice, walls, sites, channels)
    terms = values[*sites.T, channels][:, None] * forces**power
    return np.column_stack([np.bincount(owners, term, minlength=walls.obstacles) for term in terms.T])


def gains(lattice: Lattice, face: Face, density: float) -> Array:
    """What a population gains as it leaves this wall, for each channel. `density` is rho0."""
    if face.density is not None:
        return np.asarray(2 * face.density * lattice.weights)
    return np.asarray(6 * density * lattice.weights * (lattice.velocities @ (face.velocity or [0] * lattice.dimension)))


def link_gains(lattice: Lattice, walls: Walls, density: float) -> Array:
    """The `gains` of each of the `links`. It needs walls whose `faces` are listed."""
    _, channels, owners = links(lattice, walls)
    by_obstacle = np.array([gains(lattice, face, density) for face in walls.faces])
    return np.asarray(by_obstacle[owners, channels] + _corner_gains(lattice, walls, density))


def _corner_gains(lattice: Lattice, walls: Walls, density: float) -> Array:
    """What the corners add to each link's gain."""
    sites, channels, _ = links(lattice, walls)
    added = np.zeros(len(channels))
    for box, velocity in walls.corners:
        is_there = Walls(walls.size, (box,)).holds((sites - lattice.velocities[channels]) % walls.size)
        added += is_there * gains(lattice, Face(velocity), density)[channels]
    return added


def steady_drag(lattice: Lattice, walls: Walls, obstacle: int, density: float) -> Array:
    """The part of the drag that does not depend on the flow. Only a moving wall or an outlet has one."""
    face = walls.faces[obstacle] if walls.faces else Face()
    if not face.velocity and face.density is None:
        return np.zeros(lattice.dimension)
    given = gains(lattice, face, density)
    if face.density is not None:
        given = 2 * density * lattice.weights - given
    drag = (link_counts(lattice, walls, obstacle) * given) @ lattice.velocities
    if walls.corners:
        _, channels, owners = links(lattice, walls)
        drag += (_corner_gains(lattice, walls, density) * (owners == obstacle)) @ lattice.velocities[channels]
    return np.asarray(drag)


def drags(lattice: Lattice, walls: Walls, f: Array, density: float) -> Array:
    """The force on each obstacle in the step that gave f, indexed [obstacle, axis]."""
    steady = [steady_drag(lattice, walls, obstacle, density) for obstacle in range(walls.obstacles)]
    return np.asarray(link_sums(lattice, walls, f - density * lattice.weights) + steady)


def influx(lattice: Lattice, walls: Walls | None, density: float) -> float:
    """The mass that moving walls let into the fluid in each step."""
    if walls is None:
        return 0.0
    moving = [(number, face) for number, face in enumerate(walls.faces) if face.velocity]
    let_in = sum(link_counts(lattice, walls, number) @ gains(lattice, face, density) for number, face in moving)
    if walls.corners:
        let_in += _corner_gains(lattice, walls, density).sum()
    return float(let_in)
