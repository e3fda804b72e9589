"""Do no work on the second order that f will never see."""

from dataclasses import replace

from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import LAST_STEP, STEP, Block, Program
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments
from qlbm_compiler.passes.algorithm.drop_second_order import at_rest
from qlbm_compiler.passes.base import Context


def trim_last_step(program: Program, context: Context) -> Program:
    """Peel the last step off the loop. After its collision only f (x) rest counts, so the second factor can idle."""
    *before, step, readout = program.blocks
    collide, *others = step.operations
    if step.name != STEP or not isinstance(collide, CollideMoments):
        return program
    for second in collide.factors[1:]:
        others = [kept for op in others for kept in at_rest(op, second)]
    last: list[Operation] = [replace(collide, final=True), *others]
    # The readout wants populations, so the step need not return to moments.
    to_populations = ChangeBasis(collide.factors[0].channel, collide.codes[0], to_moments=False)
    if last[-1] == replace(to_populations, to_moments=True) and to_populations in readout.operations:
        last.pop()
        readout = replace(readout, operations=tuple(op for op in readout.operations if op != to_populations))
    loop = [replace(step, repeat=step.repeat - 1)] if step.repeat > 1 else []
    return replace(program, blocks=(*before, *loop, Block(LAST_STEP, tuple(last)), readout))
