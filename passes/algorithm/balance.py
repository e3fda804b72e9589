"""Choose the weight of the second-order variable."""

import math
from dataclasses import replace

from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import ReadSignal
from qlbm_compiler.ir.tuned import CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.following import follows_meaning
from qlbm_compiler.passes.algorithm.isolate_signal import best_reference
from qlbm_compiler.passes.base import Context, required, update
from qlbm_compiler.physics.padding import padded_size

_ROUNDS = 20


@follows_meaning
def balance(program: Program, context: Context) -> Program:
    """Store lambda d (x) d, with the lambda that keeps the most shots. A signed program's reference is chosen with it.

    A larger lambda takes amplitude from f at the start, and a smaller one costs more in every collision. The
    product (1 + beta^2 / lambda^2)^T (|f|^2 + lambda^2 |d|^4) is least at the root of a quadratic in lambda^2.
    """
    prepare = required(program, PrepareMoments, balance, "after moment-collision")
    collide, (linear, product) = program.find(CollideMoments), prepare.norms
    if not (collide and collide.coupling and product):
        return program
    steps = sum(block.repeat for block in program.blocks for op in block.operations if isinstance(op, CollideMoments))
    beta = collide.coupling * prepare.balance / collide.loss
    middle = (steps - 1) * beta**2 / 2

    def best_for(rest: float) -> float:
        return math.sqrt(middle + math.hypot(middle, math.sqrt(steps) * abs(beta) * math.hypot(rest, linear) / product))

    rest, readout = prepare.rest, program.find(ReadSignal)
    sites = math.prod(padded_size(program.encoding.size) if prepare.padding else program.encoding.size)
    if readout and readout.density and not readout.part.roots:
        for _ in range(_ROUNDS):
            load = math.hypot(linear, best_for(rest) * product)
            rest = math.copysign(best_reference(readout.part, load, sites), rest)
    best = best_for(rest)
    program = update(program, PrepareMoments, lambda op: replace(op, rest=rest, balance=best))
    return update(program, CollideMoments, lambda op: replace(op, coupling=op.coupling * prepare.balance / best))
