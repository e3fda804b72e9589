"""What the qubits of a tuned program hold between its steps, and where they are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from qlbm_compiler.ir.algorithm import Mcx
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Qubit, Qubits
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import Add, Code, PrepareMoments

Frame = Literal["difference", "xor", "fourier"]
"""The two position registers hold x1 and x2 - x1, or x1 and x2 xor x1, or the wave numbers k1 + k2 and k2."""


class FactorLayout(NamedTuple):
    axes: tuple[Mapping[Qubit, int], ...]
    """For each axis, its qubits. Each holds the parity of the bits of the coordinate that its mask selects."""
    channel: Qubits
    code: Code


@dataclass(frozen=True)
class Layout:
    """The state is `f (x) rest + balance d (x) d` in moments, or f alone if there is one factor."""

    factors: tuple[FactorLayout, ...]
    frame: Frame
    balance: float

    @property
    def qubits(self) -> Qubits:
        return tuple(qubit for factor in self.factors for part in (*factor.axes, factor.channel) for qubit in part)


def layout_of(algorithm: Program) -> Layout | None:
    """The layout that the preparation sets up, if the program is in moments."""
    prepare, *framing = algorithm.blocks[0].operations or (None,)
    if not isinstance(prepare, PrepareMoments):
        return None
    first, *others = prepare.factors
    # The sum of two wave numbers may take a qubit more than either.
    widened = {op.target[0]: op.target for op in framing if isinstance(op, Add)}
    leading = [widened.get(axis[0], axis) if axis else axis for axis in first.position]
    masks = {qubit: 1 << qubit.place for axis in leading for qubit in axis}
    for second in others:
        for axis, beside in zip(second.position, leading, strict=True):
            masks |= {qubit: masks[other] for qubit, other in zip(axis, beside, strict=False)}
    for op in framing:
        if isinstance(op, Gate) and op.name == "cx" and masks.keys() >= set(op.operands):
            masks[op.operands[1]] ^= masks[op.operands[0]]

    positions = (leading, *(second.position for second in others))
    factors = tuple(
        FactorLayout(tuple({qubit: masks[qubit] for qubit in axis} for axis in axes), factor.channel, code)
        for axes, factor, code in zip(positions, prepare.factors, prepare.codes, strict=True)
    )
    is_xor = any(isinstance(op, Mcx) for op in framing)
    return Layout(factors, "fourier" if prepare.fourier else "xor" if is_xor else "difference", prepare.balance)
