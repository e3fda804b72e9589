"""State preparation, one qubit at a time, by rotations multiplexed on the qubits before it.

A `flagged` loader is an isometry: it takes the state in which only its flag is set to the loaded state, and leaves
|0...0> alone, so the loaded state must have no part along |0...0>. The flag means "no one has been written yet", which
costs two gates a qubit. It needs no qubit of its own: it waits in the last qubit that can be the first one of a
pattern, and where it is still set when that qubit's turn comes, it is that one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import Operation, Qubit
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.reflections import controlled_load
from qlbm_compiler.passes.synthesis.walks import fitted_walk, phase_walk, product_walk, ry_walk
from qlbm_compiler.physics.lattice import Array


class Loader(NamedTuple):
    operations: list[Operation]
    flag: Qubit | None

    def then(self, *operations: Operation) -> "Loader":
        return Loader([*self.operations, *operations], self.flag)


def bits(values: Sequence[int] | Array, width: int) -> Array:
    """The little-endian bits of each value, one row each. The values must fit the width."""
    column = np.asarray(values, dtype=np.int64)[:, None]
    require(not (column >> width).any(), f"a value to load must fit its {width} qubits")
    return column >> np.arange(width) & 1


def load_sparse(
    qubits: Sequence[Qubit], patterns: Array, amplitudes: Array, work: Qubit, flagged: bool = False
) -> Loader:
    """Load complex amplitudes on m distinct bit patterns, for at most about m CX a qubit."""
    _require_state(qubits, patterns, amplitudes[:, None], flagged)
    flag = qubits[_last_first_one(patterns[amplitudes != 0])] if flagged else None
    if flagged:
        patterns, amplitudes = _with_blank_first(patterns, amplitudes)
    # Signs ride on the last rotation, which leaves phases in (-pi/2, pi/2]. The margin only keeps rounding from
    # choosing between the two ends; sign and phase make up the amplitude on either side of it.
    phases = np.angle(amplitudes) - np.pi * np.ceil(np.angle(amplitudes) / np.pi - 0.5 - 1e-9)
    rotations = _load_rows(qubits, patterns, (amplitudes * np.exp(-1j * phases)).real, flag, given=0)
    return Loader([*rotations, *phase_walk(patterns, phases, qubits, work)], flag)


def load_dense(
    head: Sequence[Qubit], patterns: Array, tail: Sequence[Qubit], table: Array, flagged: bool = False, given: int = 0
) -> Loader:
    """Load the real amplitudes `table[i, j]`, with `patterns[i]` on the head and j on the tail, for one CX each.

    The patterns must be distinct. The first `given` qubits of the head are loaded already, and only select what the
    others get; that needs a tail, which takes the signs, and no flag.
    """
    require(np.isrealobj(table) and table.shape[1] == 2 ** len(tail), "a table must be real, and fill its qubits")
    require(not given or (tail and not flagged), "a loader with given qubits must have a tail and no flag")
    _require_state(head, patterns, table, flagged)
    flag = None
    if flagged:
        patterns, table = _with_blank_first(patterns, table)
        if table[0].any():
            flag = tail[_last_first_one(bits(np.flatnonzero(table[0]), len(tail)))]
        else:
            flag = head[_last_first_one(patterns[table.any(axis=1)])]
    levels = [table]
    for _ in tail:
        levels.append(np.hypot(*np.split(levels[-1], 2, axis=1)))
    operations = list(_load_rows(head, patterns, levels.pop()[:, 0], flag, given))
    for place, (qubit, level) in enumerate(zip(tail, reversed(levels), strict=True)):
        zero, one = np.split(level, 2, axis=1)
        angles = 2 * np.arctan2(one, zero)
        if flag:
            # Two zeros still have an angle, by their signs.
            operations += _first_one(flag, qubit, angles[0, 0] if one[0, 0] else 0.0)
            angles[0, 0] = 0
        operations += ry_walk(product_walk(patterns, angles).backwards(), [*head, *tail[:place]], qubit)
    return Loader(operations, flag)


def _require_state(qubits: Sequence[Qubit], patterns: Array, table: Array, flagged: bool) -> None:
    require(patterns.shape == (len(table), len(qubits)), "a loader needs a bit for each qubit in each row")
    require(len(np.unique(patterns, axis=0)) == len(patterns), "the patterns to load must be distinct")
    require(np.isfinite(table).all() and table.any(), "the amplitudes to load must be finite, and not all zero")
    # However small it is, the sign of such an amplitude would become that of the whole state against |0...0>.
    require(not (flagged and table[~patterns.any(axis=1), 0].any()), "a flagged loader must leave |0...0> empty")


def _with_blank_first(patterns: Array, values: Array) -> tuple[Array, Array]:
    """The same state, with the pattern of all zeros as its first row."""
    is_blank = ~patterns.any(axis=1)
    blank = values[is_blank].sum(axis=0, keepdims=True)
    return np.vstack([np.zeros_like(patterns[0]), patterns[~is_blank]]), np.concatenate([blank, values[~is_blank]])


def _last_first_one(patterns: Array) -> int:
    return int(np.argmax(patterns, axis=1).max())


def _load_rows(
    qubits: Sequence[Qubit], patterns: Array, amplitudes: Array, flag: Qubit | None, given: int
) -> Iterator[Operation]:
    # A row's sign goes on its last one, so that a qubit which is always zero needs no gate.
    last_one = np.where(patterns.any(axis=1), patterns.shape[1] - 1 - np.argmax(patterns[:, ::-1], axis=1), -1)
    signs = np.where(amplitudes < 0, -1.0, 1.0)
    signs *= signs[last_one < 0].prod()
    for place in range(given, len(qubits)):
        prefixes, group = np.unique(patterns[:, :place], axis=0, return_inverse=True)
        branch = 2 * group.ravel() + patterns[:, place]
        norms = np.zeros(2 * len(prefixes))
        np.hypot.at(norms, branch, amplitudes)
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
    """Where all is still zero, turn the qubit by the angle, and clear the flag if that writes a one."""
    if qubit == flag:
        return [gate("z", qubit)] if angle < 0 else []
    return [*controlled_load(flag, qubit, angle), gate("cx", qubit, flag)] if angle else []
