"""The first step down."""

from collections.abc import Sequence
from dataclasses import replace

from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.cost import two_qubit_gates
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import STEP, Block, Program
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.lowering.cancel_gates import cancel_gates
from qlbm_compiler.passes.lowering.lower_arithmetic import lower_arithmetic
from qlbm_compiler.passes.lowering.lower_mcx import lower_mcx
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from qlbm_compiler.passes.lowering.lower_walls import lower_walls
from qlbm_compiler.passes.synthesis.links import bounce

_FEW_BITS = 5
"""Up to so many position qubits, a test for walls can be so short that four of them are the cheaper way."""


def expand(program: Program, context: Context) -> Program:
    """Replace the readout, boundaries and changes of frame by their parts. Their meaning is lost from here on."""
    encoding = program.encoding

    def price(operations: Sequence[Operation]) -> int:
        alone = replace(program, blocks=(Block(STEP, tuple(operations)),))
        for function in (lower_walls, lower_arithmetic, lower_mcx, lower_to_cz, cancel_gates):
            alone = function(alone, Context())
        return sum(map(two_qubit_gates, alone.operations()))

    def shortest(op: BounceBack, work: Work) -> Sequence[Operation]:
        if op.controls or not (encoding.pairs_axes and op.is_ready(encoding)):
            return [op]
        padded = [n for n, qubits in enumerate(op.factor.position) if encoding.ring(n, qubits) < 2 ** len(qubits)]
        by_links = [*op.slides(encoding), *bounce(op.factor, op.walls, padded, work)]
        return by_links if len(op.factor.site) > _FEW_BITS else min(by_links, list(op.parts(encoding)), key=price)

    return lower(program, BounceBack, shortest).expanded()
