"""The intermediate representation: one immutable program type from the paper's algorithm down to native gates."""

from qlbm_compiler.ir.algorithm import Collide, FlagSolid, Mcx, Prepare, Reverse, Shift, Stream, Unitary
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.operation import Bit, Measure, Operation, Postselect, Qubit, Reset
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.readout import Readout

__all__ = [
    "Bit",
    "Block",
    "BounceBack",
    "ChangeFrame",
    "Collide",
    "FlagSolid",
    "Gate",
    "GateArray",
    "Mcx",
    "Measure",
    "Operation",
    "Postselect",
    "Prepare",
    "Program",
    "Qubit",
    "Readout",
    "Reset",
    "Reverse",
    "Shift",
    "Stream",
    "Unitary",
]
