"""A simulator that holds only the amplitudes that are not zero, and follows only the shots that pass every herald."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-14
_FUSED_WIRES = 5
_LONG_WALK = 64
_FEW_AMPLITUDES = 300


class Gate(NamedTuple):
    name: str
    wires: tuple
    """Qubits, or the measured bits that the gate depends on."""
    parameters: tuple
    build: Callable

    def matrix(self):
        return self.build(*self.parameters)


class Measure(NamedTuple):
    qubit: object
    bit: object
    guarded: bool = False
    """Whether it is left out when the bit is already 1."""


class Reset(NamedTuple):
    qubit: object


class TooBigError(Exception):
    """The simulation would take more work than it was allowed."""


class Samples(NamedTuple):
    """Outcomes that pass every herald. One may be listed more than once."""

    bits: dict
    """For each measured bit that is not a herald, its value in each outcome."""
    probabilities: np.ndarray


def run(operations, heralds, budget=np.inf):
    """`budget` bounds the work, as the number of amplitudes summed over all sweeps of the state."""
    _check_measurements(operations, heralds)
    state, results = _State(budget), {op.bit: op.qubit for op in operations if type(op) is Measure}
    results = {bit: qubit for bit, qubit in results.items() if bit not in heralds}
    # A qubit is not touched after it gives a result, so it can stand for that bit.
    operations = [
        op._replace(wires=tuple(results.get(wire, wire) for wire in op.wires)) if op.name == "if" else op
        for op in _with_early_heralds(operations, heralds)
    ]
    for op in _fused(_with_walks(operations)):
        op.act(state)
    state.settle(results.values())
    bits = {bit: state.read([qubit]) for bit, qubit in results.items()}
    return Samples(bits, state.passed * np.abs(state.amplitudes) ** 2)


def _check_measurements(operations, heralds):
    """Refuse what following the accepted shots alone would hide."""
    measured, written = {}, set()
    for op in operations:
        if type(op) is Gate:
            if op.name == "if":
                assert op.wires[0] in written - heralds, f"a gate depends on {op.wires[0]}, which holds no result"
            assert measured.keys().isdisjoint(op.wires), f"one of {op.wires} is measured and not reset"
        elif type(op) is Reset:
            assert measured.pop(op.qubit, None) in heralds, f"{op.qubit} is reset, and is not a measured herald"
        else:
            assert op.qubit not in measured, f"{op.qubit} is measured and not reset"
            assert op.bit not in written or (op.guarded and op.bit in heralds), f"{op.bit} is measured twice"
            measured[op.qubit] = op.bit
            written.add(op.bit)


class _Herald(NamedTuple):
    wires: tuple
    name: str = "herald"

    def act(self, state):
        state.keep_zero(*self.wires)


def _with_early_heralds(operations, heralds):
    """The gates, with each herald just after the last gate on its qubit, so that failed shots are not carried along."""
    groups, last = [], {}
    for op in operations:
        if type(op) is Gate:
            groups.append(group := [op])
            for wire in op.wires:
                last[wire] = group
        elif type(op) is Measure and op.bit in heralds and op.qubit in last:
            last.pop(op.qubit).append(_Herald((op.qubit,)))
    return itertools.chain.from_iterable(groups)


class _Walk(NamedTuple):
    """Ry and CX on one target. As X Ry(a) = Ry(-a) X, each value of the controls gives one Ry and perhaps an X."""

    wires: tuple
    gates: list
    name: str = "walk"

    def act(self, state):
        target, *controls = self.wires
        masks = {control: 1 << place for place, control in enumerate(controls)}
        state.spend(2 ** len(controls))
        angles, parity = np.zeros(2 ** len(controls)), 0
        for gate in self.gates:
            if gate.name == "ry":
                angles[parity] += gate.parameters[0]
            else:
                parity ^= masks[gate.wires[0]]
        for place in range(len(controls)):
            even, odd = angles.reshape(-1, 2, 2**place).swapaxes(0, 1)
            even[:], odd[:] = even + odd, even - odd
        state.settle(self.wires)
        state.keys, pairs = state.grouped([target])
        values = state.read(controls)
        cos, sin, (zero, one) = np.cos(angles[values] / 2), np.sin(angles[values] / 2), pairs.T
        turned = np.stack([cos * zero - sin * one, sin * zero + cos * one], axis=1)
        flipped = np.bitwise_count(values & parity)[:, None] & 1
        state.store(state.keys, np.where(flipped, turned[:, ::-1], turned), [target])


def _with_walks(operations):
    def target(op):
        return op.wires[-1] if op.name in ("ry", "cx", "cnot") else None

    for wire, group in itertools.groupby(operations, target):
        gates = list(group)
        if wire is None or len(gates) < _LONG_WALK:
            yield from gates
        else:
            yield _Walk(tuple(dict.fromkeys([wire, *(gate.wires[0] for gate in gates)])), gates)


class _Block(NamedTuple):
    """Gates on a few wires, which are multiplied first because each sweep of the state is slow."""

    wires: list
    gates: list

    def act(self, state):
        product = np.eye(2 ** len(self.wires), dtype=complex)
        for gate in self.gates:
            rows = _rows(len(self.wires), tuple(map(self.wires.index, gate.wires)))
            product[rows] = (gate.matrix() @ product[rows].reshape(2 ** len(gate.wires), -1)).reshape(product.shape)
        state.apply(product, self.wires)


@functools.cache
def _rows(width, places):
    """The indices of `width` bits, sorted by the number that the bits at `places` form."""
    index = np.arange(2**width)
    return np.argsort(sum((index >> place & 1) << rank for rank, place in enumerate(places)), kind="stable")


def _fused(operations):
    """Runs of gates, in the text's order. Holding a gate back would leave its ancilla spread over both values."""
    wires, gates = {}, []
    for op in operations:
        joined = wires | dict.fromkeys(op.wires)
        if gates and (type(op) is not Gate or len(joined) > _FUSED_WIRES):
            yield _Block(list(wires), gates)
            wires, joined, gates = {}, dict.fromkeys(op.wires), []
        if type(op) is Gate:
            wires = joined
            gates.append(op)
        else:
            yield op
    if gates:
        yield _Block(list(wires), gates)


def _turned(table, place, matrix):
    """The table times a 2x2 matrix on one bit of its column index."""
    zero, one = table.reshape(-1, 2, 2**place).swapaxes(0, 1)
    columns = [zero * matrix[0, value] + one * matrix[1, value] for value in (0, 1)]
    return np.stack(columns, axis=1).reshape(table.shape)


def _sparse_frames(table):
    """For bits of the column index, a basis in which the table has fewer entries. Any choice leaves the state exact."""
    entries = np.count_nonzero(np.abs(table) > _ROUNDING)
    for place in range(table.shape[1].bit_length() - 1):
        zero, one = table.reshape(-1, 2, 2**place).swapaxes(0, 1).reshape(2, -1)
        largest = np.argmax(np.abs(zero * one))
        if min(abs(a := zero[largest]), abs(b := one[largest])) > _ROUNDING:
            frame = np.array([[a, -b.conjugate()], [b, a.conjugate()]]) / np.hypot(abs(a), abs(b))
            turned = _turned(table, place, frame.conj())
            if (fewer := np.count_nonzero(np.abs(turned) > _ROUNDING)) < 0.7 * entries:
                table, entries = turned, fewer
                yield place, frame


class _State:
    """Amplitudes of norm 1, each with a key whose bits are the wires in use.

    Between CZs, a qubit that holds a plain bit waits in a turned basis, which would double the amplitudes. So a wire
    may have a frame: a one-qubit gate that is still to be applied to it.
    """

    def __init__(self, budget):
        self.keys, self.amplitudes = np.zeros(1, dtype=np.int64), np.ones(1, dtype=complex)
        self.places, self.frames, self.passed, self.budget = {}, {}, 1.0, budget

    def spend(self, work):
        self.budget -= work
        if self.budget < 0:
            raise TooBigError(f"the work ran out at {len(self.keys):,} amplitudes")

    def place(self, wire):
        if wire not in self.places:
            if len(self.places) == 63:
                raise TooBigError("more than 63 qubits are in use")
            self.places[wire] = min(set(range(63)).difference(self.places.values()))
        return self.places[wire]

    def read(self, wires):
        """The number that the wires hold in each key."""
        values = np.zeros_like(self.keys)
        for rank, wire in enumerate(wires):
            values |= (self.keys >> self.place(wire) & 1) << rank
        return values

    def spread(self, wires):
        """The key of each number that the wires can hold."""
        return sum((np.arange(2 ** len(wires)) >> rank & 1) << self.place(wire) for rank, wire in enumerate(wires))

    def grouped(self, wires):
        """The distinct keys of the other wires, and for each a row of amplitudes by the value of these."""
        others, row = np.unique(self.keys & ~self.spread(wires)[-1], return_inverse=True)
        self.spend(len(self.keys) + len(others) * 2 ** len(wires) // 4)
        table = np.zeros((len(others), 2 ** len(wires)), dtype=complex)
        table[row, self.read(wires)] = self.amplitudes
        return others, table

    def store(self, others, table, wires):
        kept = np.flatnonzero(np.abs(table) > _ROUNDING)
        self.keys = others[kept >> len(wires)] | self.spread(wires)[kept & (2 ** len(wires) - 1)]
        self.amplitudes = table.ravel()[kept]

    def settle(self, wires):
        for wire in wires:
            if wire in self.frames:
                self.apply(np.eye(2), [wire], may_turn=False)

    def apply(self, matrix, wires, may_turn=True):
        for place, wire in enumerate(wires):
            if wire in self.frames:
                matrix = _turned(matrix, place, self.frames.pop(wire))
        columns, rows = np.nonzero(np.abs(matrix.T) > _ROUNDING)
        if len(rows) > len(matrix):
            others, table = self.grouped(wires)
            if may_turn and len(self.keys) > _FEW_AMPLITUDES:
                for place, frame in _sparse_frames(table[:: len(table) // 13 + 1] @ matrix.T):
                    self.frames[wires[place]], matrix = frame, _turned(matrix.T, place, frame.conj()).T
            self.store(others, table @ matrix.T, wires)
            return
        # A permutation with phases mixes no amplitudes.
        self.spend(len(self.keys) // 4)
        values, spread = self.read(wires), self.spread(wires)
        self.keys = self.keys ^ (spread[rows] ^ spread)[values]
        self.amplitudes = self.amplitudes * matrix[rows, columns][values]

    def keep_zero(self, wire):
        self.settle([wire])
        kept = self.read([wire]) == 0
        norm = np.linalg.norm(self.amplitudes[kept])
        assert norm, f"no shot passes the herald on {wire}"
        self.keys, self.amplitudes, self.passed = self.keys[kept], self.amplitudes[kept] / norm, self.passed * norm**2
        del self.places[wire]
