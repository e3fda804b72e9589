"""Check the gates that load the initial state."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from qlbm_compiler.backends.simulation.scattered import Scattered
from qlbm_compiler.backends.simulation.state import State, Wire
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.driver.verification.start import Start
from qlbm_compiler.driver.verification.trial import Plan, Score
from qlbm_compiler.driver.verification.wiring import Wiring
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import Block
from qlbm_compiler.physics.lattice import Array

_SAMPLES, _BATCH = 4096, 128
_MOST_BRANCHES = 16


def check_all(prepare: Block, after: Wiring, start: Start, score: Score, limit: int) -> None:
    """Compare every amplitude."""
    plan = Plan([*prepare.operations, *after.leaving()])
    wires = list(dict.fromkeys([*after.wires, *plan.wires]))
    blank = Scattered(wires, limit)
    if after.is_routed:
        # Native gates leave many wires in turned bases, which only the pilot copes with.
        plan.pilot(got := blank.holding({}, np.ones(1)))
    else:
        plan.run(state := State())
        registers = [tuple(wires[n : n + 62]) for n in range(0, len(wires), 62)]
        values, amplitudes = state.amplitudes(*registers)
        got = blank.holding(dict(zip(registers, values, strict=True)), amplitudes)

    first = np.flatnonzero((start.f != 0) | (start.d != 0))
    second = np.union1d(np.flatnonzero(start.d), np.flatnonzero(start.rest) * start.d.shape[1])
    entries = np.meshgrid(first, second if start.is_paired else [0], copy=False)
    (site, moment), (site2, moment2) = (np.divmod(part.ravel(), start.d.shape[1]) for part in entries)
    wanted = start.at(site, moment, site2, moment2)
    sites2 = start.sites[site2] * start.is_paired
    basis_states = after.registers(start.sites[site], sites2, after.codes[0][moment], after.codes[-1][moment2])
    score.compare(got, blank.holding(basis_states, wanted), usual=float(np.abs(wanted).max()))


def check_sampled(prepare: Block, after: Wiring, start: Start, score: Score, limit: int) -> int:
    """Compare some amplitudes of a state that is too large to hold, and return their number.

    The gates are cut in three: those that load the first factor, those that load the second, and those that join
    them. The first two run on one register each. The last run backwards, from the basis states that are sampled.
    """
    first, second = ([after.wire[q] for q in factor.registers.qubits] for factor in start.layout.factors)
    operations = [*prepare.operations, *after.leaving()]
    joins = (op for op in operations if set(first) & set(op.qubits))
    flag = next((wire for op in joins for wire in op.qubits if wire in second), None)
    loading, later = _cut(operations, set(second) - {flag})
    loading2, joining = _cut(later, set(first))
    plans = Plan(loading), Plan(loading2), Plan(joining)
    others = [w for w in dict.fromkeys([*second, *(w for plan in plans for w in plan.wires)]) if w not in first]
    amplitude = _product_state(plans[0], plans[1], first, others)

    random = np.random.default_rng(0)
    (site, moment), (site2, moment2) = (_entries(start, random) for _ in range(2))
    wanted = start.at(site, moment, site2, moment2)
    codes = after.codes[0][moment], after.codes[1][moment2]
    registers = dict(after.registers(start.sites[site], start.sites[site2], *codes))
    # A quarter of the samples look for leaks, into a spare wire or into a code that stands for no moment.
    channels = [wires for wires in registers if any(registers[wires] is code for code in codes)]
    leaks: list[tuple[tuple[Wire, ...], int]] = [((wire,), 0) for wire in others if wire not in second]
    leaks += [(wires, place) for wires in channels for place in range(0, len(start.layout.factors[0].channel), 2)]
    for index, (wires, place) in enumerate(leaks):
        leaking = np.arange(_SAMPLES) % (4 * len(leaks)) == index
        if wires in channels:
            unused = 6 - sum(start.layout.factors[channels.index(wires)].code)
            registers[wires] = np.where(leaking, registers[wires] & ~(3 << place) | unused << place, registers[wires])
        else:
            registers[wires] = leaking.astype(np.int64)
        wanted = wanted * ~leaking

    tag = tuple(("sample", place) for place in range(_BATCH.bit_length()))
    blank, got = Scattered([*first, *others, *tag], limit), np.zeros(_SAMPLES, dtype=complex)
    for batch in np.arange(_SAMPLES).reshape(-1, _BATCH):
        chosen = {wires: values[batch] for wires, values in registers.items()}
        bra = blank.holding({**chosen, tag: np.arange(_BATCH)}, np.ones(_BATCH))
        for part in reversed(plans[2].parts):
            bra.apply(*part.adjoint())
        (sample, left, right), weights = bra.amplitudes(tag, first, others)
        np.add.at(got, batch[sample], weights.conj() * amplitude(left, right))

    score.factor = complex(np.vdot(wanted, got) / np.vdot(wanted, wanted))
    # An error that every amplitude shares adds up, so each is held to what it would be in an even state.
    even = start.norm / np.sqrt(
        np.prod([np.where(start.rest[s] == 1, 1, len(start.sites)) for s in (site, site2)], axis=0)
    )
    score.note(float((np.abs(got - score.factor * wanted) / (even + np.abs(wanted))).max()))
    return _SAMPLES


def _cut(operations: Sequence[Operation], avoided: Collection[Wire]) -> tuple[list[Operation], list[Operation]]:
    """All that can run first without touching the avoided wires, and the rest."""
    blocked, parts = set(avoided), (list[Operation](), list[Operation]())
    for op in operations:
        if is_late := not blocked.isdisjoint(op.qubits):
            blocked.update(op.qubits)
        parts[is_late].append(op)
    return parts


def _product_state(
    loading: Plan, loading2: Plan, first: list[Wire], others: list[Wire]
) -> Callable[[Array, Array], Array]:
    """The amplitude after both plans, for values of the first factor's wires and of the others."""
    if max(len(first), len(others)) > 62:
        raise TooLargeError("it has too many qubits")
    loading.run(state := State())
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
    order = np.argsort(values)
    values, amplitudes = np.append(values[order], np.iinfo(np.int64).max), np.append(amplitudes[order], 0)

    def look_up(wanted: Array) -> Array:
        index = np.searchsorted(values, wanted)
        return np.where(values[index] == wanted, amplitudes[index], 0)

    return look_up


def _entries(start: Start, random: np.random.Generator) -> tuple[Array, Array]:
    """Sites and moments: where the rest state is, where the deviation is large, where it is at all, and anywhere."""
    rest = start.rest[:, None] * np.eye(1, start.d.shape[1])
    weights = [part / part.sum() for part in (rest, np.abs(start.d) ** 2, start.d != 0, 1 + 0 * rest) if part.any()]
    chosen = random.choice(start.d.size, _SAMPLES, p=np.mean(weights, axis=0).ravel())
    return chosen // start.d.shape[1], chosen % start.d.shape[1]
