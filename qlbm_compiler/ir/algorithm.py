"""The operations in which the front end states the paper's algorithm."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qlbm_compiler.ir.meaning import POPULATIONS, FactorMeaning, Meaning
from qlbm_compiler.ir.operation import (
    WORK,
    Controls,
    Factor,
    OnOperands,
    Operation,
    Qubit,
    Qubits,
    control_qubits,
    show,
    show_controls,
)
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

    def takes(self, state: Meaning) -> Meaning:
        return Meaning()

    def gives(self, state: Meaning) -> Meaning:
        return Meaning(tuple(map(FactorMeaning.of, self.factors)), order=self.order, balance=self.balance)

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

    def takes(self, state: Meaning) -> Meaning:
        return replace(state, factors=tuple(map(FactorMeaning.of, self.factors)), space="sites", order=self.order)

    def gives(self, state: Meaning) -> Meaning:
        state.require(state.diagonal == self.diagonal, "the diagonal is not flagged before it")
        return state.collided(self.herald)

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

    def takes(self, state: Meaning) -> Meaning:
        return replace(state, space="sites")

    def gives(self, state: Meaning) -> Meaning:
        index, axis = _moved_axis(state, self.target, self.controls)
        if state.frame == "difference":
            state.require(not index, "it moves the second factor alone")
            return state.moved(None)  # With the difference kept, both factors move.
        return state.moved((axis, self.amount), *((1,) if index else (0, 2)))

    def adjoint(self) -> "Shift":
        return replace(self, amount=-self.amount)

    def __str__(self) -> str:
        return f"shift {show(self.target)} by {self.amount:+}{show_controls(self.controls)}"


@dataclass(frozen=True)
class Stream(Operation):
    """Shift a position register by `sign` times the velocity, along `axis`, of the channel that a register holds.

    It wraps round where the lattice does, by `Encoding.ring`.
    """

    target: Qubits
    channel: Qubits
    axis: int
    sign: int = 1
    controls: Controls = ()

    @property
    def qubits(self) -> Qubits:
        return self.target + self.channel + control_qubits(self.controls)

    def takes(self, state: Meaning) -> Meaning:
        return replace(state.with_factor(state.factor_of(self.channel[0]), code=POPULATIONS), space="sites")

    def gives(self, state: Meaning) -> Meaning:
        (index, axis), source = _moved_axis(state, self.target, self.controls), state.factor_of(self.channel[0])
        channel = state.factors[source].channel
        velocity = channel if state.order else channel[2 * axis : 2 * axis + 2]
        state.require((self.channel, self.axis, abs(self.sign)) == (velocity, axis, 1), "it is not one lattice link")
        is_difference = state.frame == "difference"
        if index == source:
            return state.moved((axis, "c", self.sign), *((1,) if index else (0,) if is_difference else (0, 2)))
        state.require(index and is_difference, "it moves one factor by the velocity of the other")
        return state.moved((axis, "c", -self.sign), 2)

    def adjoint(self) -> "Stream":
        return replace(self, sign=-self.sign)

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

    def adjoint(self) -> "Reverse":
        return self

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

    def adjoint(self) -> "FlagSolid":
        return self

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

    def gives(self, state: Meaning) -> Meaning:
        """The one use that has a meaning is to flag the diagonal, and to clear that flag."""
        zeros = {(qubit, 0) for factor in state.factors[1:] for qubit in factor.registers.site}
        taken = {state.order, *(qubit for factor in state.factors for qubit in factor.registers.qubits)}
        is_flag = state.order and state.frame != "absolute" and set(self.controls) == zeros
        is_spare = self.target not in taken and self.target.register != WORK and state.diagonal in (None, self.target)
        state.require(is_flag and is_spare, "it is not the flag of the diagonal")
        return replace(state, diagonal=None if state.diagonal else self.target)

    def adjoint(self) -> "Mcx":
        return self

    def __str__(self) -> str:
        return f"flip {self.target}{show_controls(self.controls)}"


@dataclass(frozen=True, eq=False)
class Unitary(OnOperands):
    """A dense matrix that has yet to be synthesised."""

    matrix: Array
    operands: Qubits

    def validation_error(self) -> str | None:
        return None if self.matrix.shape == (2 ** len(self.operands),) * 2 else "the matrix does not fit the qubits"

    def adjoint(self) -> "Unitary":
        return Unitary(self.matrix.conj().T, self.operands)

    def __str__(self) -> str:
        return f"unitary {show(self.operands)}"


def _moved_axis(state: Meaning, target: Qubits, controls: Controls) -> tuple[int, int]:
    """The factor and the axis that a shift moves."""
    index = state.factor_of(target[0])
    axes = state.factors[index].registers.position
    state.require(target in axes, "it does not move a whole coordinate")
    state.require(state.frame != "xor", "the second position is an xor there; move both factors in the absolute frame")
    state.require(controls == state.in_g * index, "it must act on f and g alike, under no other control")
    return index, axes.index(target)
