"""Gates that add a carried source to the flow."""

import math
from collections.abc import Iterator

import numpy as np

from qlbm_compiler.ir.gates import Gate, adjoint, gate
from qlbm_compiler.ir.operation import Operation, Postselect, Qubit
from qlbm_compiler.ir.sources import Inject, by_moment
from qlbm_compiler.ir.tuned import moment_codes
from qlbm_compiler.passes.base import Work
from qlbm_compiler.passes.synthesis.loading import bits
from qlbm_compiler.passes.synthesis.reflections import controlled_load
from qlbm_compiler.passes.synthesis.walks import fitted_walk, ry_walk
from qlbm_compiler.physics.lattice import Array


def inject(op: Inject, work: Work) -> Iterator[Operation]:
    """A 2x2 matrix of norm 1 is a turn, a loss in one state, and a turn. Each kind of moment has its own angles."""
    before, loss, after = zip(*(_angles(matrix / op.normalisation) for matrix in op.feed.matrices()), strict=True)
    lost, dimension = next(work), len(op.channel) // 2
    if op.feed.kept == 1:
        yield gate("ry", before[0], op.source)
        yield from (*controlled_load(op.source, lost, loss[0]), Postselect(lost), gate("ry", after[0], op.source))
        return
    patterns, relaxes = bits(moment_codes(op.code, dimension), len(op.channel)), next(work)
    walk = ry_walk(fitted_walk(patterns, by_moment((0, math.pi), dimension)), op.channel, relaxes)
    flag = [part for part in walk if isinstance(part, Gate)]
    yield from (*flag, *_chosen(before, relaxes, op.source))
    yield from ry_walk(fitted_walk(bits(range(4), 2), np.array([0, loss[0], 0, loss[1]])), (op.source, relaxes), lost)
    yield from (Postselect(lost), *_chosen(after, relaxes, op.source), *adjoint(flag))


def _angles(matrix: Array) -> tuple[float, float, float]:
    """Of the three Ry. The determinant is positive, so the first rows of the singular vectors fix both rotations."""
    left, values, right = np.linalg.svd(matrix)
    return (
        -2 * math.atan2(right[0, 1], right[0, 0]),
        2 * math.acos(min(values[1] / values[0], 1)),
        2 * math.atan2(left[1, 0], left[0, 0]),
    )


def _chosen(angles: tuple[float, ...], control: Qubit, target: Qubit) -> list[Gate]:
    mean, flip = sum(angles) / 2, gate("cz", control, target)
    return [gate("ry", mean, target), flip, gate("ry", angles[0] - mean, target), flip]
