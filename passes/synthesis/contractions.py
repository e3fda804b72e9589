"""Block encodings of small real matrices. Every angle is exact, where a general synthesis would round some away."""

import numpy as np

from qlbm_compiler.ir.operation import Operation, Qubit, Qubits
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.walks import Walk, product_walk, ry_walk
from qlbm_compiler.physics.lattice import Array


def contraction(blocks: Array, qubits: Qubits, herald: Qubit) -> list[Operation]:
    """Where the herald stays zero, apply `blocks[n]` over the largest of their norms. The highest qubits hold n."""
    require(np.isrealobj(blocks) and len(blocks) * blocks.shape[1] == 2 ** len(qubits), "blocks must fill their qubits")
    left, singular, right = np.linalg.svd(blocks)
    (before, signs), (after, more_signs) = _rotations(right, qubits), _rotations(left.swapaxes(1, 2), qubits)
    cosines = signs * more_signs * singular.ravel() / singular.max()
    # An open control leaves a Z on the herald, which does nothing where that is zero.
    operations = [op for walk in before for op in ry_walk(*walk)]
    operations += ry_walk(_walk(2 * np.arccos(cosines)), qubits, herald)
    for walk, controls, target in reversed(after):
        operations += ry_walk(walk._replace(angles=-walk.angles).backwards(), controls, target)
    return operations


def _rotations(blocks: Array, qubits: Qubits) -> tuple[list[tuple[Walk, Qubits, Qubit]], Array]:
    """Walks for orthogonal blocks, by the cosine-sine decomposition, and the sign that each basis state then lacks."""
    from scipy.linalg import cossin

    if not (half := blocks.shape[1] // 2):
        return [], np.sign(blocks.ravel())
    parts = zip(*(cossin(block, half, half, separate=True) for block in blocks), strict=True)
    left, angles, right = map(np.array, parts)
    walks, signs = _rotations(right.reshape(-1, half, half), qubits)
    # Signs pass through a rotation by reversing it, and so gather at the end.
    signs, place = signs.reshape(-1, 2, half), half.bit_length() - 1
    walk = _walk((2 * angles * signs.prod(axis=1)).ravel())
    left_open = np.arange(angles.size) & sum(1 << control for control in walk.open_controls())
    signs[:, 1] *= np.where(np.bitwise_count(left_open) & 1, -1, 1).reshape(-1, half)
    later, signs = _rotations(left.reshape(-1, half, half) * signs.reshape(-1, 1, half), qubits)
    return [*walks, (walk, qubits[:place] + qubits[place + 1 :], qubits[place]), *later], signs


def _walk(angles: Array) -> Walk:
    return product_walk(np.zeros((1, 0)), angles[None])
