"""A state vector that stores only what is there.

A few qubits are dense, and index the columns of a matrix. The values of all others form a key for each row, and
rows of zeros are not kept. So a conserved wave number costs only the values that it takes, an idle ancilla costs
nothing, and arithmetic on wide registers is arithmetic on keys.
"""

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.limits import require_memory
from qlbm_compiler.physics.lattice import Array

Wire = Hashable
Wires = Sequence[Wire]

_NEGLIGIBLE = 1e-13
"""A row is rounding if all of it is below this share of the state's norm."""


class State:
    """Every wire starts at zero. The first wire of any list is the lowest bit of its value."""

    def __init__(self, limit: float = math.inf, negligible: float = _NEGLIGIBLE) -> None:
        """It refuses to hold more than `limit` amplitudes, and until it is read drops rows that are `negligible`."""
        self._limit, self._negligible = limit, negligible
        self._keys: Array = np.zeros(1, dtype=np.int64)
        self._rows: Array = np.ones((1, 1))
        self._dense: list[Wire] = []
        self._slots: dict[Wire, int] = {}
        self._recent: dict[Wire, None] = {}
        self.log_probability = 0.0
        """Of all that was post-selected up to the last `normalise`."""

    def copy(self) -> "State":
        """A branch for `add`. The two share their table of wires."""
        other = copy.copy(self)
        other._dense = list(self._dense)
        return other

    def load(self, wires: Wires, values: Array, amplitudes: Array, dense: Wires) -> None:
        """Replace the empty state by `amplitudes[i, j]`, with `values[i]` on some wires and j on the dense ones."""
        self._reserve([*wires, *dense])
        self._keys, self._rows, self._dense = self._packed(wires, values), amplitudes, list(dense)

    def is_idle(self, wires: Wires) -> bool:
        return self._slots.keys().isdisjoint(wires)

    def apply(self, matrix: Array, wires: Wires) -> None:
        if self.is_idle(wires) and np.array_equal(matrix[:, 0], np.eye(1, len(matrix))[0]):
            return  # It leaves idle wires at zero, as the herald of an operation that ran whole does.
        self.transform(wires, lambda columns: columns @ matrix.T)

    def transform(self, wires: Wires, function: Callable[[Array], Array]) -> None:
        """Apply a linear map that acts on the last axis of an array, as indexed by the wires."""
        spare = max(0, 6 - len(wires)) if set(wires) - set(self._dense) else len(self._dense)
        self._arrange([*wires, *[wire for wire in self._dense if wire not in wires][:spare]])
        self._rows = function(self._rows.reshape(-1, 2 ** len(wires))).reshape(len(self._keys), -1)
        for wire in wires:
            self._recent.pop(wire, None)
            self._recent[wire] = None

    def read(self, *registers: Wires) -> list[Array]:
        """The value of each register in each row. Rows keep their order until another wire is used."""
        wanted = [wire for wires in registers for wire in wires]
        self._reserve(wanted)
        if set(wanted).intersection(self._dense):
            # Other wires that were dense lately take their place, which keeps the rows few.
            others = [wire for wire in (*self._dense, *reversed(self._recent)) if wire not in wanted]
            staying = len(set(self._dense).difference(wanted))
            self._arrange(list(dict.fromkeys(others))[: max(staying, 4)])
        return [self._unpacked(wires) for wires in registers]

    def peek(self, wires: Wires) -> Array:
        """The value of a register at each amplitude, in an array that broadcasts to them. Nothing is rearranged."""
        self._reserve(wires)
        values, columns = np.zeros((1, 1), dtype=np.int64), np.arange(self._rows.shape[1])
        for place, wire in enumerate(wires):
            bit = columns >> self._dense.index(wire) & 1 if wire in self._dense else self._unpacked([wire])[:, None]
            values = values | bit << place
        return values

    def flip(self, wires: Wires, mask: Array) -> None:
        """Xor each row's value of wires that were just read. The caller keeps this one-to-one."""
        self._keys = self._keys ^ self._packed(wires, mask)

    def scale(self, factors: Array) -> None:
        """Multiply by factors that were worked out from `peek`."""
        self._rows = self._rows * factors

    def add(self, other: "State") -> None:
        other._arrange(self._dense)
        keys, row = np.unique(np.concatenate([self._keys, other._keys]), return_inverse=True)
        rows = np.zeros((len(keys), self._rows.shape[1]), np.result_type(self._rows, other._rows))
        rows[row[: len(self._keys)]] = self._rows
        rows[row[len(self._keys) :]] += other._rows
        self._keys, self._rows = keys, rows

    def rename(self, wire: Wire, name: Wire) -> None:
        """Give a wire's contents another name, which leaves the wire itself at zero."""
        if wire in self._slots:
            self._slots[name] = self._slots.pop(wire)
            self._dense = [name if other == wire else other for other in self._dense]
            self._recent.pop(wire, None)

    def normalise(self) -> None:
        """Move the norm into `log_probability`, so that long runs do not underflow."""
        norm = math.sqrt(np.vdot(self._rows, self._rows).real)
        self.log_probability += 2 * math.log(norm) if norm else -math.inf
        self._rows = self._rows / (norm or 1)

    def amplitudes(self, *registers: Wires) -> tuple[list[Array], Array]:
        """The value of each register in every basis state that has an amplitude, and those amplitudes."""
        self._reserve([wire for wires in registers for wire in wires])
        self._negligible = _NEGLIGIBLE
        self._arrange([])
        return [self._unpacked(wires) for wires in registers], self._rows[:, 0]

    def _require_room(self, amplitudes: int) -> None:
        if amplitudes > self._limit:
            raise TooLargeError(f"it spreads over more than {self._limit:,} amplitudes")
        require_memory(48 * amplitudes, "this simulation", "use a smaller lattice")

    def _reserve(self, wires: Iterable[Wire]) -> None:
        for wire in wires:
            if wire not in self._slots:
                self._slots[wire] = min(set(range(len(self._slots) + 1)).difference(self._slots.values()))
        if max(self._slots.values(), default=0) > 62:
            self._keys = self._keys.astype(object)

    def _unpacked(self, wires: Wires, keys: Array | None = None) -> Array:
        keys = self._keys if keys is None else keys
        values = np.zeros(len(keys), dtype=np.int64)
        for place, wire in enumerate(wires):
            values |= (keys >> self._slots[wire] & 1).astype(np.int64, copy=False) << place
        return values

    def _packed(self, wires: Wires, values: Array) -> Array:
        keys = np.zeros(len(values), dtype=self._keys.dtype)
        for place, wire in enumerate(wires):
            keys |= (values >> place & 1).astype(keys.dtype, copy=False) << self._slots[wire]
        return keys

    def _arrange(self, dense: Wires) -> None:
        """Make just these wires dense, in this order."""
        self._reserve(dense)
        if list(dense) == self._dense:
            return
        leaving = [wire for wire in self._dense if wire not in dense]
        staying = [wire for wire in dense if wire in self._dense]
        joining = [wire for wire in dense if wire not in self._dense]
        rows, keys = _reordered(self._rows, self._dense, [*staying, *leaving]), self._keys
        if leaving:
            rows = rows.reshape(-1, 2 ** len(staying))
            parts = np.ascontiguousarray(rows).view(np.float64)
            weights = np.einsum("ij,ij->i", parts, parts)
            present = np.flatnonzero(weights >= self._negligible**2 * weights.sum())
            endings = self._packed(leaving, np.arange(2 ** len(leaving)))
            keys = keys[present >> len(leaving)] | endings[present & len(endings) - 1]
            rows = rows if len(present) == len(rows) else rows[present]
        if joining:
            column = self._unpacked(joining, keys)
            keys, row = np.unique(keys & ~sum(1 << self._slots[wire] for wire in joining), return_inverse=True)
            self._require_room(len(keys) * 2 ** len(dense))
            grown = np.zeros((len(keys), 2 ** len(joining), rows.shape[1]), dtype=rows.dtype)
            grown[row, column] = rows
            rows = grown.reshape(len(keys), -1)
        self._keys, self._rows, self._dense = keys, _reordered(rows, [*staying, *joining], dense), list(dense)


def _reordered(rows: Array, old: Wires, new: Wires) -> Array:
    if list(old) == list(new):
        return rows
    columns = np.arange(rows.shape[1])
    source = sum((columns >> place & 1) << old.index(wire) for place, wire in enumerate(new))
    return np.take(rows, source, axis=1)
