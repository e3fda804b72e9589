"""Peephole clean-up."""

from collections import defaultdict
from collections.abc import Iterable

from qlbm_compiler.ir.calibration import Switch
from qlbm_compiler.ir.gates import Entries, Gate, gate
from qlbm_compiler.ir.operation import Operation, Qubit
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, map_blocks
from qlbm_compiler.passes.synthesis.one_qubit import is_diagonal, is_flip, simplest, then

_LOOK_BACK = 64


def cancel_gates(program: Program, context: Context) -> Program:
    """Merge runs of one-qubit gates, and cancel pairs of CZ across everything that commutes with them."""
    return map_blocks(program, lambda block: cancelled(block.operations))


def cancelled(operations: Iterable[Operation]) -> list[Operation]:
    result = list(operations)
    while len(shorter := _Sweep(result).result()) < len(result):
        result = shorter
    return result


class _Sweep:
    """One pass from first gate to last. Each wire keeps a stack of the operations on it."""

    def __init__(self, operations: Iterable[Operation]) -> None:
        self._slots: list[Operation | None] = []
        self._matrices: dict[int, Entries] = {}
        self._wires: dict[Qubit, list[int]] = defaultdict(list)
        for op in operations:
            if type(op) is Gate and not op.condition and len(op.operands) == 1:
                self._add_local(op)
            elif not (isinstance(op, Gate) and not op.condition and op.name == "cz" and self._cancel(op)):
                self._append(op)

    def result(self) -> list[Operation]:
        return [op for op in self._slots if op is not None]

    def _append(self, op: Operation) -> None:
        for qubit in op.qubits:
            self._wires[qubit].append(len(self._slots))
        self._slots.append(op)

    def _add_local(self, op: Gate) -> None:
        qubit, matrix = op.operands[0], op.entries()
        wire = self._wires[qubit]
        merged = bool(wire) and wire[-1] in self._matrices
        if merged:
            self._slots[wire[-1]] = None
            matrix = then(self._matrices.pop(wire.pop()), matrix)
        # A gate that stands alone keeps its form, and only a diagonal one can be the identity.
        for simple in simplest(matrix, qubit) if merged or is_diagonal(matrix) else [op]:
            self._matrices[len(self._slots)] = matrix
            self._append(simple if merged else op)

    def _cancel(self, op: Gate) -> bool:
        """Remove an earlier CZ on the same pair, if only diagonal gates and flips lie between."""
        first, second = op.operands
        # The second qubit is usually a target, on which the search ends at once.
        if not (on_second := self._commuting(second)):
            return False
        passed = [self._commuting(first), on_second]
        for slot in passed[0]:
            earlier = self._slots[slot]
            if slot in passed[1] and isinstance(earlier, Gate) and earlier.name == "cz":
                if switches := [one for one in (earlier, op) if isinstance(one, Switch)]:
                    if switches[1:] or passed[0][slot] or passed[1][slot]:
                        return False
                    # They cancel where the switch is on, and one is left where it is off.
                    self._slots[slot] = Switch.of(earlier, not switches[0].in_calibration)
                    return True
                self._slots[slot] = None
                for qubit in (first, second):
                    wire = self._wires[qubit]
                    del wire[wire.index(slot, -_LOOK_BACK)]
                # Moving an X through a CZ leaves a Z on the other qubit.
                for flipped, other in ((passed[0][slot], second), (passed[1][slot], first)):
                    if flipped:
                        self._add_local(gate("z", other))
                return True
        return False

    def _commuting(self, qubit: Qubit) -> dict[int, bool]:
        """The two-qubit gates that a CZ can reach back to on this wire, and whether the wire flipped since each."""
        reached, flipped = {}, False
        for slot in reversed(self._wires[qubit][-_LOOK_BACK:]):
            op, matrix = self._slots[slot], self._matrices.get(slot)
            if matrix and (is_diagonal(matrix) or is_flip(matrix)):
                flipped ^= is_flip(matrix)
            elif isinstance(op, Gate) and op.name in ("cz", "rzz", "rz", "p") and not op.condition:
                reached[slot] = flipped
            else:
                break
        return reached
