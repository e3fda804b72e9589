"""Lower a signed program and its calibration as one, and separate them once their qubits and couplers are settled."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qlbm_compiler.ir.calibration import Switch
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Measure, Operation
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.signal import SIGN
from qlbm_compiler.passes.base import Context, map_blocks, rewrite, update


def add_switches(program: Program, context: Context) -> Program:
    """Add the gates that only a calibration has. `lower-phases` marks the streaming, which it lacks."""
    calibration = context.calibration
    if calibration is None:
        return program
    marker = next(op.qubits[0] for op in program.operations() if _shows_sign(op))

    def switched(op: Operation) -> Iterator[Operation]:
        if isinstance(op, Measure) and op.qubit == calibration.mixed:
            yield Switch.of(gate("ry", -math.pi / 2, op.qubit), in_calibration=True)
        yield Switch.of(op, in_calibration=False) if isinstance(op, Gate) and op.operands == (marker,) else op

    prepare, *later = rewrite(program, switched).blocks
    turns = (Switch.of(gate("p", angle, qubit), in_calibration=True) for qubit, angle in calibration.phases)
    return replace(program, blocks=(replace(prepare, operations=(*prepare.operations, *turns)), *later))


def set_switches(program: Program, context: Context) -> Program:
    """Keep the gates of the flow."""
    if context.calibration is None:
        return program
    return update(rewrite(program, lambda op: [] if _is_only_in_calibration(op) else [op]), Switch, _plain)


def set_for_calibration(program: Program, context: Context) -> Program:
    """Keep the gates of the calibration instead.

    Only the size of its signal counts, so it need not show its sign. Without that bit, its counts cannot be taken
    for those of the flow.
    """
    return update(map_blocks(program, _of_calibration), Switch, _plain)


def _of_calibration(block: Block) -> Iterator[Operation]:
    """Two-qubit gates that are off would take their noise along, so every other one stays, with its inverse."""
    owed = 0
    for op in block.operations:
        if _is_only_in_calibration(op):
            owed -= len(op.qubits) == 2
            yield op
        elif not isinstance(op, Switch):
            yield from () if _shows_sign(op) else [op]
        elif len(op.qubits) == 2 and (owed := owed + 1) > 1:
            owed -= 2
            yield from (op, op.adjoint())


def _is_only_in_calibration(op: Operation) -> bool:
    return isinstance(op, Switch) and op.in_calibration


def _plain(op: Switch) -> Gate:
    return Gate(op.name, op.operands, op.parameters, op.condition)


def _shows_sign(op: Operation) -> bool:
    return isinstance(op, Measure) and op.bit is not None and op.bit.register == SIGN
