"""From wave numbers to the sites of an axis whose length is not a power of two."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.ir.operation import OnOperands, Qubits, show
from qlbm_compiler.physics.lattice import Array


@dataclass(frozen=True)
class Interpolate(OnOperands):
    """Take |K> to the sum of `exp(2 pi i K x / sites) |x> / sqrt(sites)` over all x of the register, block-encoded.

    K is a signed number on the lowest `width` operands, and the others are zero.
    """

    operands: Qubits
    sites: int
    reach: int
    """The largest size of K."""

    @property
    def width(self) -> int:
        return self.reach.bit_length() + bool(self.reach)

    @property
    def result(self) -> Qubits:
        """The bits of x, from the lowest. The qubits of K end as the highest."""
        return self.operands[self.width :] + self.operands[: self.width]

    @property
    def stride(self) -> int:
        """The sites between two values of those highest bits."""
        return 1 << len(self.operands) - self.width

    @cached_property
    def waves(self) -> Array:
        """All that is not unitary: even and odd waves about the middle, indexed [parity, distance, |K + 1/2|]."""
        halves = np.arange(2**self.width // 2) + 0.5
        angles = 2 * np.pi * self.stride / self.sites * np.outer(halves, halves)
        return np.asarray(2 * np.array([np.cos(angles), np.sin(angles)]) * (halves < self.reach + 1))

    @cached_property
    def normalisation(self) -> float:
        largest = np.linalg.norm(self.waves, 2, axis=(1, 2)).max() if self.reach else 1
        return float(largest * math.sqrt(self.stride / self.sites))

    def validation_error(self) -> str | None:
        return None if 2 * self.reach < self.sites <= 2 ** len(self.operands) else "the register does not fit the axis"

    def __str__(self) -> str:
        return f"interpolate({self.sites} sites, normalisation={self.normalisation:.6g}) {show(self.operands)}"
