"""Check the gates that load the initial state."""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from qlbm_compiler.backends.simulation.scattered import Registers, Scattered
from qlbm_compiler.backends.simulation.state import State, Wire
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import Block
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.verify.start import Start
from qlbm_compiler.verify.trial import MAX_REGISTER_WIRES, FusedCircuit, Score
from qlbm_compiler.verify.wiring import Wiring, unused_code

_SAMPLES, _BATCH = 4096, 1024
_MOST_BRANCHES = 16

_Entries = tuple[Array, Array, Array, Array]
"""The site or mode and the moment of the first factor, and those of the second."""


def check_all(prepare: Block, after: Wiring, start: Start, score: Score, limit: int) -> None:
    """Compare every amplitude."""
    circuit = FusedCircuit([*prepare.operations, *after.leaving()])
    wires = list(dict.fromkeys([*after.wires, *circuit.wires]))
    blank = Scattered(wires, limit)
    if after.is_routed:
        # Native gates leave many wires in rotated bases, where a plain run would not stay sparse.
        got = blank.holding({}, np.ones(1))
        circuit.run_choosing_bases(got)
    else:
        state = State()
        circuit.run(state)
        registers = [tuple(wires[n : n + MAX_REGISTER_WIRES]) for n in range(0, len(wires), MAX_REGISTER_WIRES)]
        values, amplitudes = state.amplitudes(*registers)
        got = blank.holding(dict(zip(registers, values, strict=True)), amplitudes)

    first = np.flatnonzero((start.f != 0) | (start.d != 0))
    second = np.union1d(np.flatnonzero(start.d), np.flatnonzero(start.rest) * start.d.shape[1])
    entries = np.meshgrid(first, second if start.is_paired else [0], copy=False)
    (site, moment), (site2, moment2) = (np.divmod(part.ravel(), start.d.shape[1]) for part in entries)
    wanted = start.at(site, moment, site2, moment2)
    sites2 = start.sites[site2] * start.is_paired
    basis_states = after.registers(start.sites[site], sites2, after.codes[0][moment], after.codes[-1][moment2])
    score.compare(got, blank.holding(basis_states, wanted), typical=float(np.abs(wanted).max()))


def check_sampled(prepare: Block, after: Wiring, start: Start, score: Score, limit: int, every_site: bool) -> int:
    """Compare some amplitudes of a state that is too large to hold, and return their number.

    With `every_site`, they include all that either factor holds at any site or mode, beside one entry of the other.
    """
    state = _PreparedState(prepare, after, start, limit)
    random = np.random.default_rng(0)
    entries = (*_entries(start, random), *_entries(start, random))
    registers, is_leak = state.with_leaks(state.basis_states(entries))
    wanted = start.at(*entries) * ~is_leak
    got = state.amplitudes(registers)
    score.factor = complex(np.vdot(wanted, got) / np.vdot(wanted, wanted))
    _note_errors(score, start, entries, got, wanted)
    compared = _SAMPLES
    for entries in _whole_factors(start) if every_site else ():
        if not score.has_failed:
            _note_errors(score, start, entries, state.amplitudes(state.basis_states(entries)), start.at(*entries))
            compared += len(entries[0])
    return compared


class _PreparedState:
    """Gives single amplitudes of the prepared state, without holding all of it.

    The gates are cut in three: those that load the first factor, those that load the second, and those that join
    them. The first two run on one register each. The last run backwards, from the basis states that are asked for.
    """

    def __init__(self, prepare: Block, after: Wiring, start: Start, limit: int) -> None:
        self._after = after
        self._start = start
        first, second = ([after.wire[q] for q in factor.registers.qubits] for factor in start.layout.factors)
        loading, loading2, joining = _three_stages([*prepare.operations, *after.leaving()], first, second)
        used = dict.fromkeys([*second, *loading.wires, *loading2.wires, *joining.wires])
        self._first = first
        self._others = [wire for wire in used if wire not in first]
        self._spare = [wire for wire in self._others if wire not in second]
        self._loaded = _product_state(loading, loading2, first, self._others)
        self._undoing = [gate.adjoint() for gate in reversed(joining.gates)]
        self._tag = tuple(("sample", place) for place in range((_BATCH - 1).bit_length()))
        """Extra wires that number the basis states of a batch, so that they do not interfere."""
        self._blank = Scattered([*first, *self._others, *self._tag], limit)

    def basis_states(self, entries: _Entries) -> Registers:
        site, moment, site2, moment2 = entries
        sites = self._start.sites
        codes = self._after.codes
        return self._after.registers(sites[site], sites[site2], codes[0][moment], codes[1][moment2])

    def with_leaks(self, registers: Registers) -> tuple[Registers, Array]:
        """Turn a quarter of the basis states into leaks, whose amplitude must be zero, and say which.

        A leak has a 1 on an ancilla, or a code that stands for no moment.
        """
        moved = dict(registers)
        count = len(next(iter(registers.values())))
        leaks: list[tuple[tuple[Wire, ...], int, int]] = [((wire,), 0, 1) for wire in self._spare]
        for factor in self._start.layout.factors:
            wires = tuple(self._after.wire[qubit] for qubit in factor.channel + factor.registers.sector)
            leaks += [(wires, place, unused_code(factor)) for place in range(0, len(factor.channel), 2)]
        turn = np.arange(count) % (4 * len(leaks))
        for index, (wires, place, unused) in enumerate(leaks):
            values = moved.get(wires, np.zeros(count, dtype=np.int64))
            moved[wires] = np.where(turn == index, values & ~(3 << place) | unused << place, values)
        return moved, turn < len(leaks)

    def amplitudes(self, registers: Registers) -> Array:
        amplitudes = np.zeros(len(next(iter(registers.values()))), dtype=complex)
        for begin in range(0, len(amplitudes), _BATCH):
            batch = amplitudes[begin : begin + _BATCH]
            chosen = {wires: values[begin : begin + _BATCH] for wires, values in registers.items()}
            bra = self._blank.holding({**chosen, self._tag: np.arange(len(batch))}, np.ones(len(batch)))
            for gate in self._undoing:
                bra.apply(*gate)
            (sample, left, right), weights = bra.amplitudes(self._tag, self._first, self._others)
            np.add.at(batch, sample, weights.conj() * self._loaded(left, right))
        return amplitudes


def _note_errors(score: Score, start: Start, entries: _Entries, got: Array, wanted: Array) -> None:
    """An error that all amplitudes share adds up, so each is measured against the amplitude of a uniform state."""
    spreads = [np.where(start.rest[site] == 1, 1, len(start.sites)) for site in entries[::2]]
    even = start.norm / np.sqrt(np.prod(spreads, axis=0))
    score.note(float((np.abs(got - (score.factor or 0) * wanted) / (even + np.abs(wanted))).max()))


def _whole_factors(start: Start) -> Iterator[_Entries]:
    """Each moment that the start has, at every site of one factor. The other factor is at its largest entry."""
    sites = np.arange(len(start.sites))
    site, moment = (np.full(len(sites), index) for index in np.unravel_index(np.abs(start.d).argmax(), start.d.shape))
    at_rest = np.full(len(sites), start.rest.argmax()), 0 * sites
    for present in np.flatnonzero(start.f.any(axis=0)):
        yield sites, np.full(len(sites), present), *at_rest
    for present in np.flatnonzero(start.d.any(axis=0)):
        yield sites, np.full(len(sites), present), site, moment
        yield site, moment, sites, np.full(len(sites), present)


def _three_stages(
    operations: Sequence[Operation], first: Collection[Wire], second: Collection[Wire]
) -> tuple[FusedCircuit, FusedCircuit, FusedCircuit]:
    """The gates that load the first factor, those that load the second, and those that join them."""
    # One wire of the second factor may take part in loading the first: the earliest that meets it in a gate.
    on_first = (op for op in operations if set(first) & set(op.qubits))
    flag = next((wire for op in on_first for wire in op.qubits if wire in second), None)
    loading, later = _cut(operations, set(second) - {flag})
    loading2, joining = _cut(later, set(first))
    return FusedCircuit(loading), FusedCircuit(loading2), FusedCircuit(joining)


def _cut(operations: Sequence[Operation], avoided: Collection[Wire]) -> tuple[list[Operation], list[Operation]]:
    """All that can run first without touching the avoided wires, and the rest."""
    blocked = set(avoided)
    early = []
    late = []
    for op in operations:
        if blocked.isdisjoint(op.qubits):
            early.append(op)
        else:
            blocked.update(op.qubits)
            late.append(op)
    return early, late


def _product_state(
    loading: FusedCircuit, loading2: FusedCircuit, first: list[Wire], others: list[Wire]
) -> Callable[[Array, Array], Array]:
    """The amplitude after both circuits, for values of the first factor's wires and of the others."""
    if max(len(first), len(others)) > MAX_REGISTER_WIRES:
        raise TooLargeError("it has too many qubits")
    state = State()
    loading.run(state)
    (values, branches), amplitudes = state.amplitudes(first, others)
    if len(np.unique(branches)) > _MOST_BRANCHES:
        raise TooLargeError("its two factors are not loaded one after the other")
    terms = []
    for branch in np.unique(branches):
        state = State()
        state.load(others, np.array([branch]), np.ones((1, 1)), [])
        loading2.run(state)
        (values2,), amplitudes2 = state.amplitudes(others)
        terms.append((_table(values[branches == branch], amplitudes[branches == branch]), _table(values2, amplitudes2)))
    return lambda left, right: np.asarray(sum(one(left) * other(right) for one, other in terms))


def _table(values: Array, amplitudes: Array) -> Callable[[Array], Array]:
    """A function that looks up the amplitudes of any values. Those that are not listed have 0."""
    order = np.argsort(values)
    values = np.append(values[order], np.iinfo(np.int64).max)
    amplitudes = np.append(amplitudes[order], 0)

    def look_up(wanted: Array) -> Array:
        index = np.searchsorted(values, wanted)
        return np.where(values[index] == wanted, amplitudes[index], 0)

    return look_up


def _entries(start: Start, random: np.random.Generator) -> tuple[Array, Array]:
    """Draw sites and moments in four equal shares: at the rest state, by |d|^2, where d is not 0, and anywhere."""
    rest = start.rest[:, None] * np.eye(1, start.d.shape[1])
    weights = [part / part.sum() for part in (rest, np.abs(start.d) ** 2, start.d != 0, 1 + 0 * rest) if part.any()]
    chosen = random.choice(start.d.size, _SAMPLES, p=np.mean(weights, axis=0).ravel())
    return chosen // start.d.shape[1], chosen % start.d.shape[1]
