"""How much of a signal a device's noise leaves, as its calibration programs measure it."""

import math
from typing import NamedTuple

_CLEAR = 2
"""The square of a calibration's signal must be this many standard errors above 0. Noise alone does that in 1 of 500."""


class Damping(NamedTuple):
    """The size of a calibration's signal, over what it would be without noise."""

    value: float
    stderr: float
    is_applied: bool
    """False if it cannot be told from 0. The part is then left as it was measured."""

    @staticmethod
    def of(square: float, variance: float) -> "Damping":
        """From an estimate of its square, which may be negative."""
        error, at_least = math.sqrt(variance), max(square, 0)
        spread = (math.sqrt(at_least + error) - math.sqrt(max(square - error, 0))) / 2
        return Damping(math.sqrt(at_least), spread, square > _CLEAR * error)

    def __str__(self) -> str:
        return f"{self.value:.3f} +- {self.stderr:.3f}"
