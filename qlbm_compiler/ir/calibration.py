"""Calibration programs: the gates of a signed program, set to solve a problem whose answer has a closed form."""

from dataclasses import dataclass

from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Qubit
from qlbm_compiler.ir.signal import Pattern
from qlbm_compiler.physics.orders import Mode


@dataclass(frozen=True, slots=True)
class Switch(Gate):
    """A gate that acts only in the program for the flow, or only in its calibration.

    The two are lowered and routed as one, so that they meet the same noise. Until then no pass may merge this gate
    with its neighbours, and one that moves it must keep its class.
    """

    in_calibration: bool = False

    @staticmethod
    def of(op: Gate, in_calibration: bool) -> "Switch":
        return Switch(op.name, op.operands, op.parameters, op.condition, in_calibration)

    def __str__(self) -> str:
        return f"{Gate.__str__(self)} in the {'calibration' if self.in_calibration else 'flow'} only"


@dataclass(frozen=True)
class Calibration:
    """How a calibration differs from its program, besides that nothing streams, and what it then gives."""

    phases: tuple[tuple[Qubit, float], ...]
    """On qubits of the second factor, so that d meets another field than itself."""
    mixed: Qubit | None
    """A qubit of order 2 that is mixed into the density before it is read, if only momenta are."""
    modes: tuple[Mode, ...] | None
    """The wave numbers that its signal can have."""
    expected: float
    """The root mean square of its signal without noise, in the moments that `Signal.calibrated_rows` picks."""
    pattern: Pattern
    """That signal over `expected`."""
    peak: float
    """The mean of (s / w)^2 where the signal s is, weighted by s^2 / w. A signal with high peaks is noisier."""
