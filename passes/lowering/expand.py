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
        fills_registers = all(sites.bit_count() == 1 for sites in program.encoding.size)
        applies = program.encoding.pairs_axes and fills_registers and not op.controls
        return bounce(op.factor, op.walls, work) if applies else [op]

    return lower(program, BounceBack, by_links).expanded()
