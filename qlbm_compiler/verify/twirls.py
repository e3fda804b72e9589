"""A check that two programs with the same two-qubit gates give the same outcomes, in time linear in their gates.

The state of the second is that of the first, but for a one-qubit unitary on each qubit. That is the qubit's *frame*, as
in a Pauli frame. A two-qubit gate must take frames to frames, and at a measurement the frame must be a phase. Nothing
here knows how a twirl is made.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.gates import GATES, Entries, Gate, unpacked
from qlbm_compiler.ir.operation import Operation, Qubit, Reset
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.synthesis.one_qubit import EPSILON, IDENTITY, then
from qlbm_compiler.physics.lattice import Array

_TOLERANCE = 1e-9
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


class _Event(NamedTuple):
    """A two-qubit gate, a run of gates under one condition, a measurement or a reset."""

    operation: Operation
    matrix: Array | None
    before: dict[Qubit, Array]
    """For each of its qubits, the product of the one-qubit gates since the last event."""


def first_difference(one: Program, other: Program) -> str | None:
    """None if they are equivalent."""
    frames: dict[Qubit, Array] = defaultdict(lambda: np.eye(2))
    for ours, theirs in itertools.zip_longest(_events(one), _events(other)):
        if ours is None or theirs is None or _signature(ours.operation) != _signature(theirs.operation):
            return "they differ in their two-qubit gates, conditions or measurements"
        qubits = ours.operation.qubits
        entering = [theirs.before[qubit] @ frames[qubit] @ ours.before[qubit].conj().T for qubit in qubits]
        if (leaving := _frames_after(ours, theirs, entering)) is None:
            return f"they differ before `{ours.operation}`"
        frames.update(zip(qubits, leaving, strict=True))
    return None


def _signature(op: Operation) -> object:
    """What must be equal in the matching events of two programs."""
    return (frozenset(op.operands), op.condition) if isinstance(op, Gate) else op


def _frames_after(ours: _Event, theirs: _Event, frames: list[Array]) -> list[Array] | None:
    """The frames of the event's qubits after it, or None if the two events are not equivalent."""
    if ours.matrix is None or theirs.matrix is None:
        is_kept = isinstance(ours.operation, Reset) or abs(frames[0][0, 1]) < _TOLERANCE
        return [np.eye(2)] if is_kept else None
    if len(frames) == 1:
        # The frame must be the same whether or not the condition holds, up to a phase.
        change = theirs.matrix @ frames[0] @ ours.matrix.conj().T @ frames[0].conj().T
        return frames if np.abs(change - change[0, 0] * np.eye(2)).max() < _TOLERANCE else None
    matrix = theirs.matrix if theirs.operation.qubits == ours.operation.qubits else theirs.matrix[_SWAPPED]
    first, second = frames
    joint = (second[:, None, :, None] * first[None, :, None, :]).reshape(4, 4)
    return _factors(matrix @ joint @ ours.matrix.conj().T)


def _factors(joint: Array) -> list[Array] | None:
    """The two one-qubit unitaries of which it is the product, if it is one."""
    table = joint.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)  # Indexed [entry of the second, entry of the first].
    row, column = divmod(int(np.abs(table).argmax()), 4)
    first = table[row]
    second = table[:, column] / table[row, column]
    if np.abs(table - second[:, None] * first).max() > _TOLERANCE:
        return None
    return [factor.reshape(2, 2) / np.sqrt(np.vdot(factor, factor).real / 2) for factor in (first, second)]


def _events(program: Program) -> Iterator[_Event]:
    pending: dict[Qubit, Entries] = {}

    def event(op: Operation, matrix: Array | None) -> _Event:
        return _Event(op, matrix, {qubit: _matrix(pending.pop(qubit, IDENTITY)) for qubit in op.qubits})

    def rotate(qubit: Qubit, entries: Entries) -> None:
        pending[qubit] = then(pending.get(qubit, IDENTITY), entries)

    unrolled = (op for block in program.blocks for _ in range(block.repeat) for op in unpacked(block.operations))
    for condition, run in itertools.groupby(unrolled, _condition):
        if condition:
            gates = [op for op in run if isinstance(op, Gate)]
            yield event(gates[0], np.linalg.multi_dot([np.eye(2), *(op.matrix() for op in reversed(gates))]))
            continue
        for op in run:
            if not isinstance(op, Gate):
                yield event(op, None)
            elif len(op.operands) == 1:
                rotate(op.operands[0], op.entries())
            elif op.name == "rzz" and abs(np.sin(op.parameters[0])) < EPSILON:
                # A whole number of half turns entangles nothing, and one program may have left it out.
                for qubit in op.operands:
                    rotate(qubit, GATES["rz"].entries(*op.parameters))
            else:
                yield event(op, op.matrix())


def _condition(op: Operation) -> object:
    return (op.condition, op.operands) if isinstance(op, Gate) and op.condition else None


def _matrix(entries: Entries) -> Array:
    return np.array(entries, dtype=complex).reshape(2, 2)
