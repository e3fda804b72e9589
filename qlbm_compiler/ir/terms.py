"""The terms of which the tuned collision and preparation are made. Each is a small value that states its own action."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.ir.meaning import PAIR_VELOCITY, ModeWeights, mode_weights_at
from qlbm_compiler.ir.operation import Factor, Qubit
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.physics.field import Field, ModalField
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.moments import damping
from qlbm_compiler.physics.padding import shifted
from qlbm_compiler.physics.walls import Walls


@dataclass(frozen=True)
class Relaxation:
    """The linear term A. It keeps mass and momentum, and multiplies every other moment by 1 - omega."""

    even: float
    """1 - omega."""
    odd: float | None = None
    """For TRT, 1 - omega of the moments of odd order."""
    spares_source: bool = False
    """Whether a carried source is left as it is. That matters only if the source has non-equilibrium moments."""

    @property
    def slowest(self) -> float:
        """The largest size of 1 - omega."""
        return max(abs(self.even), abs(self.odd or 0))

    @property
    def headroom(self) -> float:
        """sqrt(1 - (1 - omega)^2): the amplitude that relaxing frees in a second-order moment, which B can use."""
        return math.sqrt((1 - self.even) * (1 + self.even))  # 1 - even^2 would cancel near tau = 1/2.

    def diagonal(self, factor: Factor) -> Array:
        """That of A, for each sector of the factor in turn."""
        kept = damping(len(factor.position), self.even, self.odd)
        spared = [self.spares_source and factor.source and sector % 2 for sector in range(2 ** len(factor.sector))]
        return np.concatenate([np.ones_like(kept) if is_spared else kept for is_spared in spared])

    def divided_by(self, divisor: float) -> "Relaxation":
        return replace(self, even=self.even / divisor, odd=self.odd and self.odd / divisor)

    def __str__(self) -> str:
        return f"1-omega={self.even:.6g}" + ("" if self.odd is None else f", odd={self.odd:.6g}")


@dataclass(frozen=True)
class Coupling:
    """The quadratic term B. It takes two momenta at x1 = x2 to their second-order moment in f, times `strength`.

    In modes, x1 = x2 is a sum over the second wave number, which is a projection of its qubits on |+>. If the second
    factor is stored divided by mode weights, the projection multiplies them back. B never sees a carried source.
    """

    strength: float
    angles: tuple[float, ...] = ()
    """With mode weights, position qubit n of the second factor is projected on cos(angles[n]) |0> + sin(...) |1>."""

    def projection(self, second: Factor) -> dict[Qubit, float]:
        """That angle for each position qubit."""
        return dict(zip(second.site, self.angles or [math.pi / 4] * len(second.site), strict=True))


@dataclass(frozen=True)
class BoundaryTerm(ABC):
    """Some populations beside `walls` get their part of the coupling's term once more, times `ratio`.

    A subclass says which populations. The lowering and the simulators need to know nothing else of it.
    """

    walls: Walls
    ratio: float

    @abstractmethod
    def populations(self, first: Factor, encoding: Encoding) -> Array:
        """A mask, indexed by the site and then by the value of each axis's two channel qubits."""

    def tiled(self, period: Size) -> "BoundaryTerm":
        """The term on one period of the walls."""
        return replace(self, walls=self.walls.tile(period))


@dataclass(frozen=True)
class OutletTerm(BoundaryTerm):
    """Anti-bounce-back returns twice the even equilibrium. This adds its quadratic part to what enters an outlet."""

    def populations(self, first: Factor, encoding: Encoding) -> Array:
        size, solid = self.walls.size, self.walls.solid()
        require_array(solid.size * 4 ** len(size), "the quadratic term at an outlet")
        rings = [encoding.ring(axis, qubits) for axis, qubits in enumerate(first.position)]
        ahead = [
            shifted(np.arange(n)[:, None], np.array(PAIR_VELOCITY), ring, n)
            for n, ring in zip(size, rings, strict=True)
        ]
        index = np.indices((*size, *[4] * len(size)), sparse=True)
        return np.asarray(solid[*(table[index[axis], index[len(size) + axis]] for axis, table in enumerate(ahead))])


class Padding(NamedTuple):
    """How an initial field was fitted to registers that hold more sites than its lattice."""

    unpadded: Field
    filled: tuple[int, ...]
    """The axes along which d carries on into the padding."""


@dataclass(frozen=True)
class Positions:
    """What the position registers hold at the start."""

    fourier: bool = False
    """Whether they hold wave numbers, rather than sites."""
    skipped: tuple[int, ...] = (0, 0, 0)
    """For each axis, how many low bits of the wave numbers are zero. In sites, as many high bits are not held."""
    padding: Padding | None = None
    """If set, the deviation and the rest state include the padding."""

    def wave_numbers(self, field: ModalField) -> Array:
        """The modes of a field in these registers, with the skipped bits put back."""
        return np.asarray(field.modes << self.skipped[: len(field.size)])


@dataclass(frozen=True)
class ProductTerm:
    """The second-order term of the initial state: `balance d (x) (d / v)`, where v(k) are the mode weights."""

    balance: float
    mode_weights: ModeWeights = ()

    def second(self, deviation: Field, positions: Positions) -> Field:
        """d / v, which need not be a real field."""
        if not self.mode_weights:
            return deviation
        field = deviation.to_modes()
        weights = mode_weights_at(self.mode_weights, positions.wave_numbers(field))
        return ModalField(field.size, field.modes, field.coefficients / weights[:, None])
