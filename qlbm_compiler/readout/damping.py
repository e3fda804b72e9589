"""What a device's noise has done to a signal, as its calibration programs measure it.

A calibration's signal is known. The multiple of it that best fits the counts is the *damping*, and what is left over,
beyond shot noise, is the *distortion*. Coherent errors cause most of that, and they do not act on a calibration as they
do on its program. So the more distortion there is, the less the damping says about the flow.
"""

import math
from typing import NamedTuple

import numpy as np

from qlbm_compiler.physics.lattice import Array

NOTABLE_DISTORTION = 0.15
MOST_DISTORTION = 0.4
"""With more than this, dividing by the damping made most simulated results worse."""
_CLEAR = 4
"""A damping must be this many standard errors above 0 to be divided out."""


class Damping(NamedTuple):
    """The size of a calibration's signal, over what it would be without noise."""

    value: float
    stderr: float
    is_applied: bool
    """False if it cannot be told from 0, or the signal is too distorted. The part is then left as it was measured."""

    def __str__(self) -> str:
        return f"{self.value:.3f} +- {self.stderr:.3f}"


class Measured(NamedTuple):
    """A signal and its shot noise, in orthonormal moments, with only the modes that it can have."""

    values: Array
    """Indexed [point, moment]."""
    noise: float
    """What shot noise adds to the sum of their squares, on average."""
    freedom: int
    """How many of them are independent."""

    @property
    def power(self) -> float:
        return float((self.values**2).sum()) - self.noise


def fitted(measured: Measured, expected: Array, variance: float) -> tuple[Damping, float]:
    """The damping, and the distortion as a share of the damped signal.

    `variance` is that of the overlap of the measured signal with the expected one.
    """
    full = float((expected**2).sum())
    overlap = float(np.vdot(expected, measured.values)) / full
    # The counts of a calibration's two signs may be given in either order.
    value, stderr = abs(overlap), math.sqrt(variance) / full
    if not value > _CLEAR * stderr:
        return Damping(value, stderr, is_applied=False), 0.0
    noise = max(measured.noise - variance / full, 0.0)
    excess = float(((measured.values - overlap * expected) ** 2).sum()) - noise
    spread = noise * math.sqrt(2 / max(measured.freedom - 1, 1))

    def beyond(deviations: int) -> float:
        return math.sqrt(max(excess - deviations * spread, 0) / full) / value

    # Shot noise alone should seldom widen the errors, and all but never stop the mitigation.
    return Damping(value, stderr, is_applied=beyond(3) <= MOST_DISTORTION), beyond(1)


def from_norm(measured: Measured, full: float, variance: float) -> Damping:
    """For a manifest that holds only the square `full` of the expected norm.

    `variance` is that of the overlap of the measured signal with itself, held fixed.
    """
    # The measured signal stands in for the true one in `variance`, which counts the square of the noise twice.
    alone = 2 * measured.noise**2 / measured.freedom
    square, error = measured.power / full, math.sqrt(max(4 * variance - alone, alone)) / full
    spread = (math.sqrt(max(square, 0) + error) - math.sqrt(max(square - error, 0))) / 2
    return Damping(math.sqrt(max(square, 0)), spread, is_applied=square > _CLEAR / 2 * error)
