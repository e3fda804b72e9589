"""Streaming as a permutation of the populations."""

import math

import numpy as np

from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.padding import shifted
from qlbm_compiler.physics.walls import Walls


def bounced(walls: Walls, starts: Array, ends: Array, velocities: Array) -> tuple[Array, Array]:
    """Where populations end that set out along these links, and their velocities then. All are indexed [..., axis]."""
    moves_on = (walls.holds(starts) == walls.holds(ends))[..., None] | walls.sliding(starts, ends)
    return np.where(moves_on, ends, starts), np.where(moves_on, velocities, -velocities)


def channels_of(velocities: Array, listed: Array) -> Array:
    """The row of `listed` that each velocity is."""
    places = 3 ** np.arange(listed.shape[1])
    return np.asarray(np.argsort(listed % 3 @ places)[velocities % 3 @ places])


def stream_sources(grid: Size, rings: Size, moves: Array, walls: Walls | None = None) -> Array:
    """For each amplitude [channel, *site], the flat index of the one that takes its place.

    `moves` is indexed [channel, axis]. With walls, it must list each velocity once.
    """
    sites = np.arange(math.prod(grid)).reshape(grid)
    solid = walls.solid() if walls else None
    sources = np.empty((len(moves), *grid), dtype=np.intp)
    for channel, move in enumerate(moves):
        axes = zip(grid, move, rings, strict=True)
        upstream = np.ix_(*(shifted(np.arange(points), -step, ring, points) for points, step, ring in axes))
        sources[channel] = channel * sites.size + sites[upstream]
        if walls and solid is not None:
            # Streaming runs backwards as it runs forwards, so a population came from where its opposite would go.
            here = np.argwhere(solid[upstream] != solid)
            there, back = bounced(walls, here, shifted(here, -move, np.array(rings), np.array(grid)), -move)
            sources[channel, *here.T] = channels_of(-back, moves) * sites.size + sites[*there.T]
    return sources
