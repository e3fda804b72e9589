"""Velocity sets, and the moments and equilibrium that they define."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Size = tuple[int, ...]

AXES = "xyz"
SOUND_SPEED = 3**-0.5


@dataclass(frozen=True)
class Lattice:
    """A product of D1Q3 velocity sets, one for each axis."""

    name: str
    channels: tuple[tuple[int, ...], ...]

    @property
    def dimension(self) -> int:
        return len(self.channels[0])

    @cached_property
    def velocities(self) -> Array:
        """The paper's c, indexed [channel, axis]."""
        return np.array(self.channels)

    @cached_property
    def weights(self) -> Array:
        """The paper's w."""
        return np.asarray(np.where(self.velocities == 0, 2 / 3, 1 / 6).prod(axis=1))

    @cached_property
    def opposite(self) -> Array:
        """For each channel, the channel that moves the other way."""
        return np.array([self.channels.index(tuple(-c for c in channel)) for channel in self.channels])

    def equilibrium(self, density: Array, velocity: Array) -> Array:
        along = velocity @ self.velocities.T
        speed_squared = (velocity**2).sum(axis=-1, keepdims=True)
        return np.asarray(self.weights * density[..., None] * (1 + 3 * along + 4.5 * along**2 - 1.5 * speed_squared))

    def macroscopic(self, populations: Array, added: Array | float = 0.0) -> tuple[Array, Array]:
        """Density and velocity, with some momentum `added`. The velocity is NaN where there is no mass."""
        density = populations.sum(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return density, (populations @ self.velocities + added) / density[..., None]


D1Q3 = Lattice("D1Q3", ((0,), (1,), (-1,)))
D2Q9 = Lattice("D2Q9", ((0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)))
D3Q27 = Lattice("D3Q27", tuple(itertools.product((0, 1, -1), repeat=3)))
LATTICES = {lattice.name: lattice for lattice in (D1Q3, D2Q9, D3Q27)}
