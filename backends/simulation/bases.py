"""Keep each wire in the basis in which it holds a plain bit.

One-qubit gates have been merged, so between its uses an ancilla often waits in a turned basis, and would double the
state. Any choice of basis leaves the result exact, so a few rows are enough to choose by.
"""

from collections.abc import Iterable

import numpy as np

from qlbm_compiler.backends.simulation.state import State, Wire, Wires
from qlbm_compiler.physics.lattice import Array

_FEW_AMPLITUDES = 2**14
_SAMPLED_ROWS = 13
_ROUNDING = 1e-12


class Bases:
    """The one-qubit gates that a state is still owed."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._owed: dict[Wire, Array] = {}

    def apply(self, matrix: Array, wires: Wires) -> None:
        if self._owed.keys().isdisjoint(wires) and self._state.is_idle(wires):
            self._state.apply(matrix, wires)
            return
        for place, wire in enumerate(wires):
            if wire in self._owed:
                matrix = _turned(matrix, place, self._owed.pop(wire))
        self._state.transform(wires, lambda columns: columns @ self._sparsest(columns, matrix.T, wires))

    def settle(self, wires: Iterable[Wire] | None = None) -> None:
        """Apply what is owed to these wires, or to all."""
        for wire in list(self._owed) if wires is None else wires:
            if wire in self._owed:
                self._state.apply(self._owed.pop(wire), [wire])

    def _sparsest(self, columns: Array, product: Array, wires: Wires) -> Array:
        if columns.size < _FEW_AMPLITUDES:
            return product
        sample = columns[:: len(columns) // _SAMPLED_ROWS + 1 | 1] @ product
        rounding = _ROUNDING * np.abs(sample).max()
        entries = np.count_nonzero(np.abs(sample) > rounding)
        for place, wire in enumerate(wires):
            zero, one = sample.reshape(-1, 2, 2**place).swapaxes(0, 1).reshape(2, -1)
            split = np.argmax(np.abs(zero * one))
            if min(abs(a := zero[split]), abs(b := one[split])) > rounding:
                basis = np.array([[a, -b.conjugate()], [b, a.conjugate()]]) / np.hypot(abs(a), abs(b))
                turned = _turned(sample, place, basis.conj())
                if (fewer := np.count_nonzero(np.abs(turned) > rounding)) < 0.7 * entries:
                    sample, entries, product = turned, fewer, _turned(product, place, basis.conj())
                    self._owed[wire] = basis
        return product


def _turned(table: Array, place: int, matrix: Array) -> Array:
    """The table times a 2x2 matrix on one bit of its column index."""
    return np.asarray((matrix.T @ table.reshape(-1, 2, 2**place)).reshape(table.shape))
