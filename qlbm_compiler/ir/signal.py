"""Signed programs: the rest state is a reference of any size and either sign, against which a signal is read."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.moments import moment_basis, moment_orders
from qlbm_compiler.physics.orders import Mode, Orders

SIGN = "sign"
"""The bit register that is 1 where the reference is negative. It only tells the counts of two programs apart."""

Pattern = tuple[tuple[float, ...], ...]
"""A calibration's signal at each point of the grid, in the moments that `Signal.calibrated_rows` picks."""


@dataclass(frozen=True)
class Part:
    """What one program of an experiment is asked for."""

    orders: Orders
    momenta: bool
    """Whether it reads only density and momentum, and not every population."""
    strength: float
    """An estimate of the signal's size at a site. It sets the reference, so a wrong one costs only shots."""
    mode: Mode | None = None
    """The one mode that is wanted."""
    roots: bool = False
    """Whether the reference is strong enough for the signal to be taken from roots of counts."""
    sign: int = 1
    is_sum: bool = False
    """Whether it is read as one weighted sum. Beside walls its weights are known only site by site."""


@dataclass(frozen=True)
class Signal:
    """How the outcomes of a signed program become a part of the flow."""

    orders: Orders
    momenta: bool
    roots: bool
    reference: float
    """The norm that the rest state is loaded with on the lattice, and its sign."""
    density: float
    """The density of the rest state that d was measured from."""
    grid: Size
    """The number of points that are read along each axis. They divide one period evenly, and need not be sites."""
    periods: Size
    """How often the flow repeats along each axis."""
    modes: tuple[Mode, ...] | None
    """The wave numbers that the signal can have; None for all that the grid resolves."""
    most_passed: float = 1.0
    """A bound, from the norms of the start, on the share of shots that pass the heralds."""
    expected: float | None = None
    """Only for a calibration, which solves another problem: the root mean square of its signal without noise."""
    pattern: Pattern | None = None
    """That signal over `expected`. Some stored manifests lack it, and then no distortion can be measured."""

    @property
    def name(self) -> str:
        return f"{self.orders}{' calibration' if self.expected else ''} {'-' if self.reference < 0 else '+'}"

    @property
    def is_empty(self) -> bool:
        return self.modes == ()

    def calibrated_rows(self, lattice: Lattice) -> Array:
        """The moments that a calibration's signal has: orthonormal rows over the channels, for s / sqrt(w)."""
        if not self.momenta:
            degrees = np.sum(moment_orders(lattice.dimension), axis=1)
            return np.asarray(moment_basis(lattice)[degrees <= 1 if self.orders == "linear" else degrees == 2])
        channels = Channels(lattice, momenta=True)
        rows = np.insert(math.sqrt(3) * channels.velocities.T, 0, 1, axis=0) * np.sqrt(channels.weights)
        return rows if self.orders == "linear" else rows[:1]

    def band(self, size: Size) -> Array | None:
        """The wave numbers to rebuild the signal from; None if it is read site by site."""
        if self.modes is not None:
            return np.array(self.modes, dtype=np.int64).reshape(-1, len(size))
        if self.grid == size:
            return None
        axes = []
        for points, periods, sites in zip(self.grid, self.periods, size, strict=True):
            reach = (min(points, sites // periods) - 1) // 2
            axes.append(periods * (np.arange(points) if points * periods == sites else np.arange(-reach, reach + 1)))
        return np.asarray(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(size)) % size)


@dataclass(frozen=True)
class Channels:
    """What the channel register of a signed program tells apart.

    For density and momentum alone, two velocities of +-1 / sqrt(3) on each axis do the work of the lattice's three.
    """

    lattice: Lattice
    momenta: bool

    @cached_property
    def velocities(self) -> Array:
        if not self.momenta:
            return self.lattice.velocities
        axes = np.arange(self.lattice.dimension)
        return np.asarray((1 - 2 * (np.arange(2 ** len(axes))[:, None] >> axes & 1)) / math.sqrt(3))

    @cached_property
    def weights(self) -> Array:
        return np.full(len(self.velocities), 1 / len(self.velocities)) if self.momenta else self.lattice.weights

    @cached_property
    def from_populations(self) -> Array:
        """Indexed [channel, population]."""
        if not self.momenta:
            return np.eye(len(self.weights))
        return np.asarray(((1 + 3 * self.velocities[:, None] * self.lattice.velocities) / 2).prod(axis=-1))
