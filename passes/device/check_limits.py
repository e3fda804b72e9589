"""Refuse what the target cannot take."""

import math

from qlbm_compiler.ir.cost import gates, total, two_qubit_gates
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import WORK, Operation, Reset
from qlbm_compiler.ir.program import STEP, Program
from qlbm_compiler.ir.target import DoesNotFitError, Target
from qlbm_compiler.passes.base import Context


def check_limits(program: Program, context: Context) -> Program:
    """Compare the program with the target's limits. It runs before routing too, so that refusal comes early."""
    target = context.target
    check_data_qubits(program, target)
    step = [block for block in program.blocks if block.role == STEP][:1]
    refusals = []
    for what, count, limit in (
        ("gates", gates, target.max_gates),
        ("two-qubit gates", two_qubit_gates, target.max_two_qubit_gates),
        ("bytes", lambda op: _text_bytes(op, target), target.max_payload_bytes),
    ):
        if limit is not None:
            per_step = sum(count(op) for block in step for op in block.operations)
            try:
                target.require(what, total(program.blocks, count), limit, per_step)
            except DoesNotFitError as error:
                refusals.append(error)
    if refusals:
        # The tightest limit is the one that says how many steps must go.
        raise max(refusals, key=lambda error: error.excess_steps or math.inf)
    return program


def check_data_qubits(program: Program, target: Target) -> None:
    """No lowering frees a qubit that holds data, so this can refuse a program before it has any gates."""
    if target.capacity is not None:
        target.require("qubits", sum(qubit.register != WORK for qubit in program.qubits()), target.capacity, 0)


def _text_bytes(op: Operation, target: Target) -> int:
    """A little more than the operation takes as a line of OpenQASM in a JSON request."""
    if isinstance(op, Reset) and not target.reuses_heralds:
        return 0  # Deferring the heralds removes it.
    return 12 + 7 * len(op.operands) + 22 * len(op.parameters) if isinstance(op, Gate) else 100
