"""The first step down."""

from collections.abc import Iterable

from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.links import bounce


def expand(program: Program, context: Context) -> Program:
    """Replace the readout, boundaries and changes of frame by their parts. Their meaning is lost from here on."""

    def by_links(op: BounceBack, work: Work) -> Iterable[Operation]:
        if op.controls or not program.encoding.pairs_axes:
            return [op]
        axes = enumerate(op.factor.position)
        padded = [axis for axis, qubits in axes if program.encoding.ring(axis, qubits) < 2 ** len(qubits)]
        return bounce(op.factor, op.walls, padded, work)

    return lower(program, BounceBack, by_links).expanded()
