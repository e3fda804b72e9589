"""The last Fourier transform without two-qubit gates."""

from collections.abc import Iterator

from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Measure, Operation
from qlbm_compiler.ir.program import READOUT, Block, Program
from qlbm_compiler.ir.tuned import Fourier
from qlbm_compiler.passes.base import Context, map_blocks


def semiclassical_readout(program: Program, context: Context) -> Program:
    """Measure each qubit right after its Hadamard, and feed the bit forward (Griffiths and Niu, 1996)."""
    if not (context.target.feed_forward and context.target.reuses_heralds):
        return program

    def rebuild(block: Block) -> Iterator[Operation]:
        transformed = {qubit for op in block.operations if isinstance(op, Fourier) for qubit in op.operands}
        measures = {op.qubit: op for op in block.operations if isinstance(op, Measure) and op.qubit in transformed}
        for op in block.operations:
            if isinstance(op, Fourier):
                for place, qubit in reversed(list(enumerate(op.operands))):
                    yield from (Gate("p", (qubit,), (angle,), measures[above].bit) for above, angle in op.phases(place))
                    yield from (gate("h", qubit), measures[qubit])
            elif not (isinstance(op, Measure) and op.qubit in measures):
                yield op

    return map_blocks(program, lambda block: rebuild(block) if block.name == READOUT else block.operations)
