"""When virtual ancillas fall free."""

from collections.abc import Sequence

from qlbm_compiler.ir.operation import WORK, Measure, Qubit, Reset
from qlbm_compiler.ir.program import Block


def last_uses(blocks: Sequence[Block]) -> list[dict[Qubit, int]]:
    """For each block, the virtual ancillas that it leaves at zero, each with the index of its last operation.

    A deferred herald is not among them: it waits for the measurement in the last block.
    """
    operations = [op for block in blocks for op in block.operations]
    kept = {op.qubit for op in operations if isinstance(op, Measure)}
    kept -= {op.qubit for op in operations if isinstance(op, Reset)}
    freed = {qubit for op in operations for qubit in op.qubits if qubit.register == WORK} - kept
    return [{q: n for n, op in enumerate(block.operations) for q in op.qubits if q in freed} for block in blocks]
