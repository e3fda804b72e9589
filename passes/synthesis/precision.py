"""Whether angles in double precision can hold f beside g."""

import math

from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.ir.algorithm import Collide, Prepare
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import MomentCollision, PrepareMoments

MAX_MAGNIFICATION = 1e8
"""A gate is right to about 1e-15 of the whole state, so this leaves f about seven digits."""


def require_resolvable(program: Program) -> None:
    """Refuse a program in which the rounding of its gates would swamp f.

    g grows with the square of the density, and B with its inverse. The pass `balance` evens that out. Without it, a
    high density leaves f a sliver of the state. A low one makes B so large that it magnifies the rounding of a
    collision, and magnifies it again in the next.
    """
    prepare = program.find(Prepare) or program.find(PrepareMoments)
    if prepare is None or (prepare if isinstance(prepare, Prepare) else prepare.product).balance != 1:
        return
    if isinstance(prepare, Prepare):
        f_norm, has_g = prepare.f.norm(), bool(prepare.h.norm())
    else:
        f_norm, has_g = math.hypot(prepare.rest, prepare.deviation.norm()), bool(prepare.deviation.norm())
    couplings = [
        abs(op.quadratic).max() if isinstance(op, Collide) else abs(op.coupling.strength)
        for block in program.blocks
        for op in block.operations
        if isinstance(op, Collide | MomentCollision)
        for _ in range(min(block.repeat, 2))
    ]
    magnification = max(prepare.normalisation / f_norm, math.prod(couplings[:2]))
    if has_g and couplings and magnification > MAX_MAGNIFICATION:
        raise QlbmError(
            f"f and g differ so much in size that the rounding of each gate would grow {magnification:.0e} times; "
            "scale the density to about 1, or use the tuned method with its pass balance"
        )
