"""Finishing a long Toffoli circuit once, when a program uses it many times."""

import numpy as np

from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.operation import WORK, Qubits, register
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.passes.base import Context
from qlbm_compiler.passes.device.allocate_ancillas import allocate_ancillas
from qlbm_compiler.passes.device.native_gates import native_gates
from qlbm_compiler.passes.lowering.cancel_gates import cancel_gates
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.renaming import renamed


def packed(gates: list[Gate], inputs: Qubits, host: Program) -> GateArray:
    """The gates as `cx` and one-qubit gates. Its operands stand for the inputs, then for its clean ancillas.

    The gates must have no condition, and touch only the inputs and virtual ancillas, 256 qubits at most.
    """
    require(not any(op.condition for op in gates), "packed gates must have no condition")
    others = {qubit for op in gates for qubit in op.operands}.difference(inputs)
    require(all(qubit.register == WORK for qubit in others), "packed gates must keep to their inputs and ancillas")
    # An input may itself be a virtual ancilla of the host, which must not be allocated here.
    arguments = register("input", len(inputs))
    block = Block("packed", tuple(renamed(gates, dict(zip(inputs, arguments, strict=True)))))
    program = Program(host.encoding, (("input", len(inputs)),), (block,))
    for function in (allocate_ancillas, lower_to_cz, cancel_gates, native_gates):
        program = function(program, Context(ancillas=1))
    finished = [op for op in program.operations() if isinstance(op, Gate)]
    wire = {qubit: index for index, qubit in enumerate(dict.fromkeys((*arguments, *program.qubits())))}
    require(len(wire) <= 256, "packed gates must keep to 256 qubits")
    names = tuple(sorted({op.name for op in finished}))
    kinds = np.array([names.index(op.name) for op in finished], dtype=np.uint8)
    wires = np.array([(wire[op.operands[0]], wire[op.operands[-1]]) for op in finished], dtype=np.uint8)
    parameters = np.array([(*op.parameters, 0, 0, 0)[:3] for op in finished], dtype=float)
    toffolis = {name: sum(op.name == name for op in gates) for name in ("ccx", "margolus")}
    return GateArray(tuple(wire), names, kinds, wires, parameters, toffolis)
