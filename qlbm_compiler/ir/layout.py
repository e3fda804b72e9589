"""The part of the meaning that a program's text states, so that it can be checked piece by piece."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from qlbm_compiler.ir.meaning import FactorMeaning, follow
from qlbm_compiler.ir.operation import NoMeaningError, Qubits
from qlbm_compiler.ir.program import STEP, Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.tuned import CollideMoments, PrepareMoments

Frame = Literal["absolute", "difference", "xor", "fourier"]
"""`fourier` is the difference in modes."""


@dataclass(frozen=True)
class Layout:
    """Between steps, the state is `f (x) rest + balance d (x) d` in moments, or f alone if there is one factor."""

    factors: tuple[FactorMeaning, ...]
    frame: Frame
    balance: float

    @property
    def qubits(self) -> Qubits:
        return tuple(qubit for factor in self.factors for qubit in factor.registers.qubits)


def layout_of(algorithm: Program) -> Layout | None:
    """None unless the program is in moments, and each of its steps is a block that begins with its one collision."""
    for block in algorithm.blocks:
        collisions = [index for index, op in enumerate(block.operations) if isinstance(op, CollideMoments)]
        if collisions != [0] * block.name.endswith(STEP):
            return None
    with suppress(NoMeaningError):
        for op, state in follow(algorithm) if algorithm.find(PrepareMoments) else ():
            if isinstance(op, CollideMoments | Readout):
                return Layout(state.factors, "fourier" if state.space == "modes" else state.frame, state.balance)
    return None
