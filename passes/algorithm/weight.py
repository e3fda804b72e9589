"""Store f / sqrt(w)."""

from dataclasses import replace

import numpy as np

from qlbm_compiler.ir.algorithm import Collide, Prepare
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.sources import AddSource
from qlbm_compiler.passes.algorithm.needs import follows_meaning
from qlbm_compiler.passes.base import Context, update, with_encoding


@follows_meaning
def weight(program: Program, context: Context) -> Program:
    """Divide each population by the root of its weight. A becomes symmetric, so its norm falls to 1."""
    if program.encoding.weighted:
        return program
    root = np.sqrt(program.encoding.lattice.weights)
    scaling = np.diag(1 / root)
    program = update(program, Prepare, lambda op: replace(op, f=op.f.transformed(scaling), h=op.h.transformed(scaling)))
    program = update(program, AddSource, lambda op: AddSource(op.field.transformed(scaling)))
    program = update(
        program,
        Collide,
        lambda op: replace(
            op,
            linear=op.linear * root / root[:, None],
            quadratic=op.quadratic * np.outer(root, root) / root[:, None, None],
        ),
    )
    return with_encoding(program, weighted=True, holds_g=False)
