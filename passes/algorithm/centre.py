"""Build the second-order variable from the deviation from rest."""

from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.algorithm import Collide, Prepare
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.algorithm.needs import MOMENT_COLLISION, follows_meaning, needs
from qlbm_compiler.passes.base import Context, update, with_encoding
from qlbm_compiler.physics.lattice import Array


@follows_meaning
@needs(before=[MOMENT_COLLISION])
def centre(program: Program, context: Context) -> Program:
    """Replace h (x) h by d (x) d, where d = h - rho0 w, whose norm is smaller by the Mach number squared.

    B sees only momentum, and the rest state is a fixed point that has none, so f is unchanged.
    """
    h = program.first(Prepare).h
    divisors = program.encoding.divisors
    rest = program.encoding.lattice.weights / divisors
    for op in program.operations():
        if isinstance(op, Collide) and not _ignores(op, rest):
            raise InputError(f"the pass centre cannot follow `{op}`: it does not leave a fluid at rest alone")
    deviation = h.plus(-(h.mean() @ divisors) * rest)
    return with_encoding(update(program, Prepare, lambda op: replace(op, h=deviation)), holds_g=False)


def _ignores(op: Collide, rest: Array) -> bool:
    seen = max(np.abs(op.quadratic @ rest).max(), np.abs(rest @ op.quadratic).max())
    return bool(np.abs(op.linear @ rest - rest).max() <= 1e-12 and seen <= 1e-12 * np.abs(op.quadratic).max())
