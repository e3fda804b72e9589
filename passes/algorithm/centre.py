"""Build the second-order variable from the deviation from rest."""

from dataclasses import replace

from qlbm_compiler.ir.algorithm import Prepare
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, required, update, with_encoding


def centre(program: Program, context: Context) -> Program:
    """Replace h (x) h by d (x) d, where d = h - rho0 w, whose norm is smaller by the Mach number squared.

    B sees only momentum, and the rest state is a fixed point that has none, so f is unchanged.
    """
    h = required(program, Prepare, centre, "before moment-collision").h
    divisors = program.encoding.divisors
    deviation = h.plus(-(h.mean() @ divisors) * program.encoding.lattice.weights / divisors)
    return with_encoding(update(program, Prepare, lambda op: replace(op, h=deviation)), holds_g=False)
