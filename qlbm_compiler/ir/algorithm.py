"""The operations in which the front end states the paper's algorithm."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.ir.operation import Controls, Factor, Operation, Qubit, Qubits, control_qubits, show, show_controls
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.physics.walls import Walls


@dataclass(frozen=True, eq=False)
class Prepare(Operation):
    """From all zeros, make `f |0> |order=0> + balance h (x) h |order=1>`, normalised. The paper has h = f."""

    factors: tuple[Factor, Factor]
    order: Qubit
    f: Field
    h: Field
    balance: float = 1.0

    @property
    def qubits(self) -> Qubits:
        return (*self.factors[0].qubits, *self.factors[1].qubits, self.order)

    @property
    def normalisation(self) -> float:
        return math.hypot(self.f.norm(), self.balance * self.h.norm() ** 2)

    def __str__(self) -> str:
        return f"prepare({self.f}, balance={self.balance:.6g}, norm={self.normalisation:.6g}) {show(self.qubits)}"


@dataclass(frozen=True, eq=False)
class Collide(Operation):
    """The paper's collision C, block-encoded: it applies C / normalisation where `herald` stays zero.

    C is [[A, B], [0, A (x) A]] on (f, g) where `diagonal` is set, and lacks B elsewhere.
    """

    factors: tuple[Factor, Factor]
    order: Qubit
    diagonal: Qubit
    herald: Qubit
    linear: Array
    quadratic: Array

    @property
    def operands(self) -> Qubits:
        """The qubits of `matrix`."""
        return (*self.factors[0].channel, *self.factors[1].channel, self.order, self.diagonal)

    @property
    def qubits(self) -> Qubits:
        return (*self.operands, self.herald)

    @cached_property
    def normalisation(self) -> float:
        return float(np.linalg.norm(self._on_diagonal(), 2))

    def matrix(self) -> Array:
        """C / normalisation, zero on unused codes."""
        channels, codes = len(self.linear), 2 ** len(self.factors[0].channel)
        first, second = np.divmod(np.arange(channels**2), channels)
        f, g = np.arange(channels), first + codes * second + codes**2
        matrix = np.zeros((4 * codes**2,) * 2)
        matrix[np.ix_(g, g)] = np.kron(self.linear, self.linear)
        flagged = np.concatenate([f, g]) + 2 * codes**2
        matrix[np.ix_(flagged, flagged)] = self._on_diagonal()
        return matrix / self.normalisation

    def _on_diagonal(self) -> Array:
        channels = len(self.linear)
        return np.block(
            [
                [self.linear, self.quadratic.reshape(channels, -1)],
                [np.zeros((channels**2, channels)), np.kron(self.linear, self.linear)],
            ]
        )

    def __str__(self) -> str:
        return f"collide(normalisation={self.normalisation:.6g}) {show(self.operands)} herald {self.herald}"


@dataclass(frozen=True)
class Shift(Operation):
    """Add a constant to a register, modulo its size."""

    target: Qubits
    amount: int
    controls: Controls = ()

    @property
    def qubits(self) -> Qubits:
        return self.target + control_qubits(self.controls)

    def __str__(self) -> str:
        return f"shift {show(self.target)} by {self.amount:+}{show_controls(self.controls)}"


@dataclass(frozen=True)
class Stream(Operation):
    """Shift a position register by `sign` times the velocity, along `axis`, of the channel that a register holds."""

    target: Qubits
    channel: Qubits
    axis: int
    sign: int = 1
    controls: Controls = ()

    @property
    def qubits(self) -> Qubits:
        return self.target + self.channel + control_qubits(self.controls)

    def __str__(self) -> str:
        velocity = f"{'+' if self.sign > 0 else '-'}c{AXES[self.axis]}({show(self.channel)})"
        return f"shift {show(self.target)} by {velocity}{show_controls(self.controls)}"


@dataclass(frozen=True)
class Reverse(Operation):
    """Replace a channel by its opposite."""

    channel: Qubits
    controls: Controls = ()

    @property
    def qubits(self) -> Qubits:
        return self.channel + control_qubits(self.controls)

    def __str__(self) -> str:
        return f"reverse {show(self.channel)}{show_controls(self.controls)}"


@dataclass(frozen=True)
class FlagSolid(Operation):
    """Flip `target` where the position is a solid site."""

    position: tuple[Qubits, ...]
    target: Qubit
    walls: Walls

    @property
    def qubits(self) -> Qubits:
        return (*(qubit for axis in self.position for qubit in axis), self.target)

    def __str__(self) -> str:
        return f"flip {self.target} if solid({show(self.qubits[:-1])})"


@dataclass(frozen=True)
class Mcx(Operation):
    """The multi-controlled X."""

    controls: Controls
    target: Qubit
    clean: bool = False
    """The target is zero wherever the controls do not hold, which allows a cheaper circuit."""

    @property
    def qubits(self) -> Qubits:
        return (*control_qubits(self.controls), self.target)

    def __str__(self) -> str:
        return f"flip {self.target}{show_controls(self.controls)}"


@dataclass(frozen=True, eq=False)
class Unitary(Operation):
    """A dense matrix that has yet to be synthesised."""

    matrix: Array
    operands: Qubits

    @property
    def qubits(self) -> Qubits:
        return self.operands

    def fault(self) -> str | None:
        return None if self.matrix.shape == (2 ** len(self.operands),) * 2 else "the matrix does not fit the qubits"

    def __str__(self) -> str:
        return f"unitary {show(self.operands)}"
