"""Choose the weight of the second-order variable."""

import math
from dataclasses import replace

from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.following import follows_meaning
from qlbm_compiler.passes.base import Context, required, update


@follows_meaning
def balance(program: Program, context: Context) -> Program:
    """Store lambda d (x) d, with the lambda that keeps the most shots.

    A larger lambda takes amplitude from f at the start, and a smaller one costs more in every collision. The
    product (1 + beta^2 / lambda^2)^T (|f|^2 + lambda^2 |d|^4) is least at the root of a quadratic in lambda^2.
    """
    prepare = required(program, PrepareMoments, balance, "after moment-collision")
    collide, deviation = program.find(CollideMoments), prepare.deviation.norm()
    if not (collide and collide.coupling and deviation):
        return program
    steps = sum(block.repeat for block in program.blocks for op in block.operations if isinstance(op, CollideMoments))
    beta = collide.coupling * prepare.balance / collide.loss
    middle = (steps - 1) * beta**2 / 2
    f_norm = math.hypot(prepare.rest, deviation)
    best = math.sqrt(middle + math.hypot(middle, math.sqrt(steps) * beta * f_norm / deviation**2))
    program = update(program, PrepareMoments, lambda op: replace(op, balance=best))
    return update(program, CollideMoments, lambda op: replace(op, coupling=op.coupling * prepare.balance / best))
