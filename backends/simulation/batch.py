"""The states of many shots in one array. Shots share a row until something parts them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qlbm_compiler.physics.lattice import Array


@dataclass(frozen=True)
class ShotStates:
    wires: tuple[int, ...]
    """The qubits that may be entangled, from the highest bit of a state's index to the lowest."""
    states: Array
    """A row of amplitudes over `wires` for each distinct history."""
    lone: Array
    """For each row and each other qubit, its own two amplitudes."""
    shots: Array
    rows: Array
    """The row of each shot."""

    @staticmethod
    def at_rest(qubits: int, shots: int, dtype: type) -> "ShotStates":
        lone: Array = np.tile(np.array([1, 0], dtype), (1, qubits, 1))
        return ShotStates((), np.ones((1, 1), dtype), lone, np.arange(shots), np.zeros(shots, int))

    def only(self, chosen: Array) -> "ShotStates":
        """Some of the shots, and the rows that they use."""
        used, rows = np.unique(self.rows[chosen], return_inverse=True)
        return ShotStates(self.wires, self.states[used], self.lone[used], self.shots[chosen], rows)

    def parted(self, labels: Array) -> tuple["ShotStates", Array]:
        """With rows that only shots of one label share, and the label of each row."""
        count = len(self.states)
        keys, rows = np.unique(labels * count + self.rows, return_inverse=True)
        if len(keys) == count:
            of_row = np.empty(count, int)
            of_row[self.rows] = labels
            return self, of_row
        return ShotStates(
            self.wires, self.states[keys % count], self.lone[keys % count], self.shots, rows
        ), keys // count

    def leading(self, wires: Sequence[int]) -> "ShotStates":
        """With these wires first, in this order."""
        order = (*wires, *(wire for wire in self.wires if wire not in wires))
        if order == self.wires:
            return self
        count, joining = len(self.states), [wire for wire in wires if wire not in self.wires]
        axes = [0, *(self.wires.index(wire) + 1 for wire in order if wire not in joining)]
        states = self.states.reshape(count, *[2] * len(self.wires)).transpose(axes)
        if joining:
            factor = np.ones((count, *[1] * len(order)), states.dtype)
            for wire in joining:
                factor = factor * self.lone[:, wire].reshape(count, *(1 + (other == wire) for other in order))
            states = np.multiply(np.expand_dims(states, [order.index(wire) + 1 for wire in joining]), factor, order="C")
        return replace(self, wires=order, states=np.ascontiguousarray(states).reshape(count, -1))

    def halves(self, wire: int) -> Array:
        """The states, indexed by row, the wires before this one, its value, and the wires after it."""
        return self.states.reshape(len(self.states), 2 ** self.wires.index(wire), 2, -1)

    def density(self, wire: int) -> Array:
        """The wire's own density matrix in each row."""
        halves = self.halves(wire)
        return np.asarray(np.vecdot(halves[:, :, None], halves[:, :, :, None]).sum(axis=1, dtype=complex))

    def without(self, wire: int, density: Array) -> "ShotStates":
        """Take a wire out of the states, given that it is in a pure state of its own in every row."""
        each = np.arange(len(density))
        value = density[:, [0, 1], [0, 1]].real.argmax(axis=1)
        own = density[each, :, value]
        lone = self.lone.copy()
        lone[:, wire] = own / np.linalg.norm(own, axis=1, keepdims=True)
        states = self.halves(wire)[each, :, value].reshape(len(each), -1)
        rescale(states, own[each, value].real)
        return replace(self, wires=tuple(other for other in self.wires if other != wire), states=states, lone=lone)


def rescale(states: Array, squared_norms: Array) -> None:
    """Normalise the rows in place."""
    parts = states.view(states.real.dtype)
    parts *= (squared_norms**-0.5).astype(parts.dtype)[:, None]
