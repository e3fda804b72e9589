"""Do no work on the second order that f will never see."""

from dataclasses import replace

from qlbm_compiler.ir.program import LAST_STEP, Block, Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.sources import without_holds
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments
from qlbm_compiler.passes.algorithm.drop_second_order import at_rest
from qlbm_compiler.passes.algorithm.needs import follows_meaning
from qlbm_compiler.passes.base import Context


@follows_meaning
def trim_last_step(program: Program, context: Context) -> Program:
    """Peel the last step off the loop. After its collision only f (x) rest counts, so the second factor can idle."""
    *before, step, ending = program.blocks if program.blocks[1:] else (Block("", ()), *program.blocks)
    collisions = [(index, op) for index, op in enumerate(step.operations) if isinstance(op, CollideMoments)]
    readout = next(iter(ending.operations), None)
    if not (collisions and isinstance(readout, Readout) and readout.reads_only_f) or collisions[-1][1].final:
        return program
    index, collide = collisions[-1]
    # The readout drops a source, wherever it has streamed to.
    after = list(without_holds(step.operations[index + 1 :]))
    for second in collide.factors[1:]:
        after = [kept for op in after for kept in at_rest(op, second)]
    # A readout takes either basis, so the step need not return to moments.
    if after[-1:] == [ChangeBasis(collide.factors[0].channel, collide.codes[0], to_moments=True)]:
        after.pop()
    loop = [replace(step, repeat=step.repeat - 1)] if step.repeat > 1 else []
    last = Block(LAST_STEP, (*step.operations[:index], replace(collide, final=True), *after))
    return replace(program, blocks=(*before, *loop, last, ending))
