"""The intermediate representation: one immutable program type from the paper's algorithm down to native gates."""

from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.operation import Bit, Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import Block, Program

__all__ = ["Bit", "Block", "Gate", "GateArray", "Measure", "Operation", "Program", "Qubit", "Reset"]
