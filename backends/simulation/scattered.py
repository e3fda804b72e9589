"""A state with no dense wires, for amplitudes that lie far apart."""

import copy
from collections.abc import Iterable, Mapping

import numpy as np

from qlbm_compiler.backends.simulation.state import State, Wire, Wires
from qlbm_compiler.physics.lattice import Array

Registers = Mapping[tuple[Wire, ...], Array]
"""The value of each register in each of some basis states."""

_ZERO_ENTRY = 5e-15
_ZERO_AMPLITUDE = 3e-14
"""What is left when amplitudes cancel, as a share of the largest."""


class Scattered(State):
    """A gate costs time for each amplitude that is not zero, and for no other."""

    def __init__(self, wires: Iterable[Wire], limit: int) -> None:
        """All zeros. It can use only these wires, and hold up to `limit` amplitudes."""
        super().__init__(limit)
        self._reserve(wires)

    def __len__(self) -> int:
        return len(self._keys)

    def holding(self, registers: Registers, amplitudes: Array) -> "Scattered":
        """Another state on the same wires. Amplitudes of the same basis state add."""
        keys = np.zeros(len(amplitudes), dtype=self._keys.dtype)
        for wires, values in registers.items():
            keys |= self._packed(wires, values)
        return self._of(*_summed(keys, amplitudes))

    def apply(self, matrix: Array, wires: Wires) -> None:
        sources, targets = np.nonzero(np.abs(matrix.T) > _ZERO_ENTRY)
        fan_out, column = np.bincount(sources, minlength=len(matrix)), self._unpacked(wires)
        entry, counts = (np.cumsum(fan_out) - fan_out)[column], fan_out[column]
        keys, amplitudes = self._keys, self._rows[:, 0]
        if (fan_out != 1).any():
            self._require_room(size := int(counts.sum()))
            keys, amplitudes = np.repeat(keys, counts), np.repeat(amplitudes, counts)
            entry = np.repeat(entry - np.cumsum(counts) + counts, counts) + np.arange(size)
        keys = keys ^ self._packed(wires, sources ^ targets)[entry]
        amplitudes = amplitudes * matrix[targets, sources][entry]
        if len(np.unique(targets)) < len(targets):
            keys, amplitudes = _summed(keys, amplitudes)
        self._keys, self._rows = keys, amplitudes[:, None]

    def sparser_basis(self, wire: Wire) -> Array | None:
        """A unitary on this wire that leaves fewer amplitudes, if one is easily found."""
        bit = self._unpacked([wire])
        others, row = np.unique(self._keys & ~(1 << self._slots[wire]), return_inverse=True)
        if len(others) == len(self):
            return None
        table = np.zeros((len(others), 2), dtype=complex)
        table[row, bit] = self._rows[:, 0]
        sizes = np.abs(table)
        # If the wire holds a bit in some basis, then any row that is split shows that basis.
        split = np.argsort(-sizes.min(axis=1))[: len(self) - len(others)]
        best, fewest = None, len(self)
        for zero, one in table[split[:: -(-len(split) // 3)]]:
            basis = np.array([[zero.conjugate(), one.conjugate()], [-one, zero]]) / np.hypot(abs(zero), abs(one))
            if (count := int(np.count_nonzero(np.abs(table @ basis.T) > _ZERO_AMPLITUDE * sizes.max()))) < fewest:
                best, fewest = basis, count
        return best

    def overlap(self, other: "Scattered") -> complex:
        """`<self|other>`"""
        _, mine, theirs = np.intersect1d(self._keys, other._keys, assume_unique=True, return_indices=True)
        return complex(np.vdot(self._rows[mine], other._rows[theirs]))

    def distance(self, other: "Scattered", factor: complex) -> float:
        """The largest amplitude of `self - factor * other`."""
        keys, amplitudes = np.concatenate([self._keys, other._keys]), np.vstack([self._rows, -factor * other._rows])
        return float(np.abs(_summed(keys, amplitudes[:, 0])[1]).max(initial=0))

    def measured(self, wires: Wires) -> "Scattered":
        """The root of the probability of each value of these wires."""
        keys = self._keys & sum(1 << self._slots[wire] for wire in wires)
        keys, probabilities = _summed(keys, np.abs(self._rows[:, 0]) ** 2, zero=0)
        return self._of(keys, np.sqrt(probabilities))

    def _of(self, keys: Array, amplitudes: Array) -> "Scattered":
        other = copy.copy(self)
        other._keys, other._rows = keys, amplitudes[:, None]
        return other


def _summed(keys: Array, amplitudes: Array, zero: float = _ZERO_AMPLITUDE) -> tuple[Array, Array]:
    if not len(keys):
        return keys, amplitudes
    order = np.argsort(keys)
    keys = keys[order]
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    amplitudes = np.add.reduceat(amplitudes[order], starts)
    sizes = np.abs(amplitudes)
    kept = np.flatnonzero(sizes > zero * sizes.max())
    return keys[starts[kept]], amplitudes[kept]
