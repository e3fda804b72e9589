"""Operations that change how the position registers are read, and not the flow."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from qlbm_compiler.ir.algorithm import Mcx, Shift
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.meaning import Meaning
from qlbm_compiler.ir.operation import Controls, OnOperands, Operation, Qubits, control_qubits, show, show_controls
from qlbm_compiler.ir.program import Composite, Encoding
from qlbm_compiler.ir.tuned import Add


@dataclass(frozen=True)
class ChangeFrame(Composite):
    """Replace x2 by x2 - x1, or by x2 xor x1 and back. Either is zero on the diagonal, where f sits beside g(x, x)."""

    first: tuple[Qubits, ...]
    second: tuple[Qubits, ...]
    frame: Literal["difference", "xor"]
    controls: Controls = ()
    space: Literal["sites", "modes"] = "sites"
    """In modes, a difference adds k2 to k1. An axis of `first` may then have one more qubit, for the sum's sign."""
    small: tuple[bool, ...] = (False, False, False)
    """For each axis, whether k1 is known to be within a quarter of its register's size of zero."""

    @property
    def qubits(self) -> Qubits:
        return (*itertools.chain(*self.first, *self.second), *control_qubits(self.controls))

    def takes(self, state: Meaning) -> Meaning:
        return replace(state, space=self.space)

    def gives(self, state: Meaning) -> Meaning:
        narrow = tuple(axis[: len(other)] for axis, other in zip(self.first, self.second, strict=False))
        positions = [factor.registers.position for factor in state.factors]
        state.require(positions == [narrow, self.second], "its registers are not the two positions")
        state.require(self.controls == state.in_g and not state.diagonal, "it must act on all of g, and on g alone")
        state.require_in_step()
        if state.frame == self.frame == "xor":
            return replace(state, frame="absolute")
        state.require(state.frame == "absolute", "the positions are relative already")
        axes = zip(state.factors[0].axes, self.first, strict=True)
        widened = tuple({**held, **{q: 2 * max(held.values()) for q in axis[len(held) :]}} for held, axis in axes)
        return replace(state.with_factor(0, axes=widened), frame=self.frame)

    def parts(self, encoding: Encoding) -> Iterator[Operation]:
        for x1, x2, small in zip(self.first, self.second, self.small, strict=False):
            if self.frame == "xor":
                yield from (Mcx(((one, 1), *self.controls), other) for one, other in zip(x1, x2, strict=True))
            elif self.space == "sites":
                yield from (Shift(x2, -(2**place), ((qubit, 1), *self.controls)) for place, qubit in enumerate(x1))
            elif len(x1) > len(x2):
                # Flipping a sign bit turns two's complement into an unsigned number with an offset, and back.
                flip = gate("x", x2[-1])
                yield from (gate("x", x1[-2]), flip, Add(x1, x2, small), flip, gate("x", x1[-1]))
            elif x2:
                yield Add(x1, x2, small)

    def __str__(self) -> str:
        registers = show(itertools.chain(*self.first, *self.second))
        return f"change_frame({self.frame}, {self.space}) {registers}{show_controls(self.controls)}"


@dataclass(frozen=True)
class GrayCode(OnOperands, Composite):
    """Xor each qubit of a wave number with the one before it."""

    operands: Qubits

    def takes(self, state: Meaning) -> Meaning:
        return replace(state, space="modes")

    def gives(self, state: Meaning) -> Meaning:
        index, below = state.factor_of(self.operands[0]), {q: low for low, q in itertools.pairwise(self.operands)}
        axes = tuple(
            {q: axis[q] ^ axis[below[q]] if q in below else axis[q] for q in axis} for axis in state.factors[index].axes
        )
        return state.with_factor(index, axes=axes)

    def parts(self, encoding: Encoding) -> Iterator[Operation]:
        return (gate("cx", *pair) for pair in reversed(list(itertools.pairwise(self.operands))))

    def __str__(self) -> str:
        return f"gray_code {show(self.operands)}"
