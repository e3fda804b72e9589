"""State preparation, one qubit at a time, by rotations multiplexed on the qubits before it.

Given a `flag`, a loader is an isometry: it takes |flag=1, 0...0> to |flag=0, state> and leaves |flag=0, 0...0>
alone. The flag means "no one has been written yet", so this costs two gates a qubit more than a plain load. The state
must have no part along |0...0>.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Operation, Qubit
from qlbm_compiler.passes.synthesis.reflections import controlled_load
from qlbm_compiler.passes.synthesis.renaming import renamed
from qlbm_compiler.passes.synthesis.walks import fitted_walk, phase_walk, product_walk, ry_walk
from qlbm_compiler.physics.lattice import Array


def bits(values: Sequence[int] | Array, width: int) -> Array:
    """The little-endian bits of each value, one row each."""
    return np.asarray(values, dtype=np.int64)[:, None] >> np.arange(width) & 1


def load_sparse(
    qubits: Sequence[Qubit], patterns: Array, amplitudes: Array, work: Qubit, flag: Qubit | None = None
) -> list[Operation]:
    """Load complex amplitudes on m bit patterns, for at most about m CX a qubit."""
    # Signs ride on the last rotation, which leaves phases in (-pi/2, pi/2].
    phases = np.angle(amplitudes) - np.pi * np.ceil(np.angle(amplitudes) / np.pi - 0.5 - 1e-9)
    operations = list(_load_rows(qubits, patterns, (amplitudes * np.exp(-1j * phases)).real, flag, given=0))
    if flag:
        patterns, phases = np.vstack([patterns, np.zeros_like(patterns[0])]), np.append(phases, 0)
    return operations + list(phase_walk(patterns, phases, qubits, work))


def load_dense(
    head: Sequence[Qubit],
    patterns: Array,
    tail: Sequence[Qubit],
    table: Array,
    flag: Qubit | None = None,
    given: int = 0,
) -> Iterator[Operation]:
    """Load the real amplitudes `table[i, j]`, with `patterns[i]` on the head and j on the tail, for one CX each.

    The first `given` qubits of the head are loaded already, and only select what the others get.
    """
    if flag and patterns.any(axis=1).all():
        patterns, table = np.vstack([np.zeros_like(patterns[0]), patterns]), np.vstack([np.zeros_like(table[0]), table])
    levels = [table]
    for _ in tail:
        levels.append(np.hypot(*np.split(levels[-1], 2, axis=1)))
    yield from _load_rows(head, patterns, levels.pop()[:, 0], flag, given)
    blank = int(np.argmin(patterns.sum(axis=1)))
    for place, (qubit, level) in enumerate(zip(tail, reversed(levels), strict=True)):
        zero, one = np.split(level, 2, axis=1)
        angles = 2 * np.arctan2(one, zero)
        if flag:
            yield from _first_one(flag, qubit, angles[blank, 0] if one[blank, 0] else 0.0)
            angles[blank, 0] = 0
        yield from ry_walk(product_walk(patterns, angles).backwards(), [*head, *tail[:place]], qubit)


def _load_rows(
    qubits: Sequence[Qubit], patterns: Array, amplitudes: Array, flag: Qubit | None, given: int
) -> Iterator[Operation]:
    if flag and patterns.any(axis=1).all():
        patterns, amplitudes = np.vstack([np.zeros_like(patterns[0]), patterns]), np.append(0, amplitudes)
    # A row's sign goes on its last one, so that a qubit which is always zero needs no gate.
    last_one = np.where(patterns.any(axis=1), patterns.shape[1] - 1 - np.argmax(patterns[:, ::-1], axis=1), -1)
    signs = np.where(amplitudes < 0, -1.0, 1.0)
    signs *= signs[last_one < 0].prod()
    for place in range(given, len(qubits)):
        prefixes, group = np.unique(patterns[:, :place], axis=0, return_inverse=True)
        branch = 2 * group.ravel() + patterns[:, place]
        norms = np.sqrt(np.bincount(branch, amplitudes**2, minlength=2 * len(prefixes)))
        # Each branch takes the sign of its row that has only zeros left, and its other rows correct for that later.
        branch_signs = np.ones(len(norms))
        ends_here = last_one == place
        branch_signs[branch[ends_here]] = signs[ends_here]
        signs = signs * branch_signs[branch]
        angles = 2 * np.arctan2((norms * branch_signs)[1::2], norms[::2])
        if flag:
            yield from _first_one(flag, qubits[place], angles[0])
            angles[0] = 0
        if angles.any():
            yield from ry_walk(fitted_walk(prefixes, angles).backwards(), qubits[:place], qubits[place])


def _first_one(flag: Qubit, qubit: Qubit, angle: float) -> list[Operation]:
    return [*controlled_load(flag, qubit, angle), gate("cx", qubit, flag)] if angle else []


def with_flag_inside(loader: list[Operation], flag: Qubit) -> tuple[list[Operation], Qubit]:
    """The flag ends by moving whole into a qubit that nothing has touched, so that qubit can be the flag all along."""
    end = max(index for index, op in enumerate(loader) if flag in op.qubits)
    turn = loader[end - 1]
    assert isinstance(turn, Gate)
    qubit = turn.operands[0]
    sign = [gate("z", qubit)] if turn.parameters[0] < 0 else []
    return [*renamed(loader[: end - 3], {flag: qubit}), *sign, *loader[end + 1 :]], qubit
