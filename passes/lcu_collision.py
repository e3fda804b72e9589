"""The paper's block encoding of the collision."""

import math
from collections.abc import Iterator

import numpy as np

from qlbm_compiler.errors import TooLargeError
from qlbm_compiler.ir.algorithm import Collide, Unitary
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.walks import product_walk, ry_walk

MAX_DENSE_QUBITS = 10


def lcu_collision(program: Program, context: Context) -> Program:
    """Write C = U D V, and D as the mean of the unitaries D +- i sqrt(1 - D^2), chosen by one ancilla."""
    return lower(program, Collide, _svd_and_lcu)


def require_synthesisable(op: Collide) -> None:
    if (width := len(op.operands)) > MAX_DENSE_QUBITS:
        raise TooLargeError(
            f"the paper's collision on this lattice is two dense unitaries on {width} qubits, about "
            f"{dense_cx_estimate(op):,} CX a step, and the limit is {MAX_DENSE_QUBITS} qubits; use --method tuned"
        )


def dense_cx_estimate(op: Collide) -> int:
    """The leading term of the Shannon decomposition of U and V, for refusing work before it is done."""
    return int(2 * 22 / 48 * 4 ** len(op.operands))


def _svd_and_lcu(op: Collide, work: Work) -> Iterator[Operation]:
    require_synthesisable(op)
    left, singular_values, right = np.linalg.svd(op.matrix())
    walk = product_walk(np.zeros((1, 0)), -2 * np.arccos(singular_values.clip(max=1))[None, :])
    close = [gate("cz", op.operands[control], op.herald) for control in walk.open_controls()]
    # Choosing between exp(+-i arccos D) is a multiplexed Rz, which is an Ry between two quarter turns.
    select = [gate("rx", -math.pi / 2, op.herald), *ry_walk(walk, op.operands, op.herald), *close]
    select.append(gate("rx", math.pi / 2, op.herald))
    hadamard = gate("h", op.herald)
    yield from (Unitary(right, op.operands), hadamard, *select, hadamard, Unitary(left, op.operands))
