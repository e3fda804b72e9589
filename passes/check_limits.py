"""Refuse what the target cannot take."""

from qlbm_compiler.ir.cost import gates, total, two_qubit_gates
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import WORK, Operation
from qlbm_compiler.ir.program import STEP, Program
from qlbm_compiler.passes.base import Context


def check_limits(program: Program, context: Context) -> Program:
    """Compare the program with the target's limits. It runs before routing too, so that refusal comes early."""
    target = context.target
    step = [block for block in program.blocks if block.name == STEP][:1]
    if target.capacity is not None:
        target.require("qubits", sum(qubit.register != WORK for qubit in program.qubits()), target.capacity, 0)
    for what, count, limit in (
        ("gates", gates, target.max_gates),
        ("two-qubit gates", two_qubit_gates, target.max_two_qubit_gates),
        ("bytes", _text_bytes, target.max_payload_bytes),
    ):
        if limit is not None:
            per_step = sum(count(op) for block in step for op in block.operations)
            target.require(what, total(program.blocks, count), limit, per_step)
    return program


def _text_bytes(op: Operation) -> int:
    """A little more than the operation takes as a line of OpenQASM in a JSON request."""
    return 12 + 7 * len(op.operands) + 22 * len(op.parameters) if isinstance(op, Gate) else 100
