"""The paper's block encoding of the collision."""

import math
from collections.abc import Iterator

import numpy as np

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.ir.algorithm import Collide, Unitary
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.lowering.lower_to_cz import MAX_UNPACKED, needs_unpacking
from qlbm_compiler.passes.synthesis.precision import require_resolvable
from qlbm_compiler.passes.synthesis.walks import product_walk, ry_walk

MAX_PAPER_CX = 3_000_000


def lcu_collision(program: Program, context: Context) -> Program:
    """Write C = U D V, and D as the mean of the unitaries D +- i sqrt(1 - D^2), chosen by one ancilla."""
    if collide := program.find(Collide):
        _refuse_if_too_large(program, collide, context)
        require_resolvable(program)
    return lower(program, Collide, _svd_and_lcu)


def _refuse_if_too_large(program: Program, op: Collide, context: Context) -> None:
    """Synthesis takes a minute, so its size is estimated first, by the leading term of the Shannon decomposition."""
    width, encoding = len(op.operands), program.encoding
    collision = int(2 * 22 / 48 * 4**width)
    preparation = 2 * math.prod(encoding.size) * len(encoding.channel_codes)
    limit = MAX_UNPACKED if needs_unpacking(context.target) else MAX_PAPER_CX
    if collision + preparation > limit:
        raise TooLargeError(
            f"the paper's circuit would have about {collision:,} CX in each collision (two dense unitaries on {width} "
            f"qubits) and {preparation:,} in its preparation, and at most {limit:,} are built for "
            f"{context.target.name}; use --method tuned"
        )


def _svd_and_lcu(op: Collide, work: Work) -> Iterator[Operation]:
    left, singular_values, right = np.linalg.svd(op.matrix())
    walk = product_walk(np.zeros((1, 0)), -2 * np.arccos(singular_values.clip(max=1))[None, :])
    close = [gate("cz", op.operands[control], op.herald) for control in walk.open_controls()]
    # Choosing between exp(+-i arccos D) is a multiplexed Rz, which is an Ry between two quarter turns.
    select = [gate("rx", -math.pi / 2, op.herald), *ry_walk(walk, op.operands, op.herald), *close]
    select.append(gate("rx", math.pi / 2, op.herald))
    hadamard = gate("h", op.herald)
    yield from (Unitary(right, op.operands), hadamard, *select, hadamard, Unitary(left, op.operands))
