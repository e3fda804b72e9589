"""The first step down."""

from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context


def expand(program: Program, context: Context) -> Program:
    """Replace the readout, boundaries and changes of frame by their parts. Their meaning is lost from here on."""
    return program.expanded()
