"""Independent shots under a target's noise, each of which follows one history of faults and outcomes.

All shots begin in one state, and share the work until they meet a fault. A shot ends at the first herald that it fails.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlbm_compiler.backends.simulation.batch import ShotStates, rescale
from qlbm_compiler.backends.simulation.stages import FUSED_WIRES, Faults, Gates, Stage, stages
from qlbm_compiler.base.limits import require_memory
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.noise import Collapse, noisy_events
from qlbm_compiler.ir.operation import Bit, Measure
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.target import Target
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.manifest import KeyLayout

_BATCH = 2**20
"""Amplitudes that go through a stage together. They should stay in the cache."""
_WORTH_PARTING = 2**15
"""Amplitudes that a batch must save to repay being run as two."""
_ROUND = 2**17
"""Shots that are under way at once."""


def trajectory_counts(
    program: Program, target: Target, shots: int, seed: int | None, scale: float = 1.0, progress: Progress = silent
) -> dict[str, int]:
    """Counts with the keys of the unrolled program. All rejected shots are listed under one key."""
    size = total(program.blocks, lambda op: gates(op) or 1)
    require_memory(size * 8 * 4**FUSED_WIRES, f"a noisy rehearsal of {size:,} operations", "use fewer steps")
    layout, plan = KeyLayout.of(program, target), _NoisyProgram(program, target, scale)
    generator, counts = np.random.default_rng(seed), Counter[str]()

    def work() -> Iterator[int]:
        for start in range(0, shots, _ROUND):
            run = _ShotsUnderWay(plan, min(_ROUND, shots - start), generator)
            yield from run.ended_shots()
            counts.update(_counts(layout, run))

    ended, done = work(), 0
    for percent in progress(range(1, 101), "Taking noisy shots"):
        while 100 * done < percent * shots:
            done += next(ended)
    sum(ended)
    return dict(counts)


class _NoisyProgram:
    def __init__(self, program: Program, target: Target, scale: float) -> None:
        self.wire = {qubit: index for index, qubit in enumerate(program.qubits())}
        self.stages: list[Stage] = list(stages(list(noisy_events(program.blocks, target, scale)), self.wire))
        bits = (Bit(name, place) for name, size in program.result_registers().items() for place in range(size))
        self.column = {bit: index for index, bit in enumerate(bits)}
        self.freed = list(self._freed_wires())

    def _freed_wires(self) -> Iterator[list[int]]:
        """The wires that each stage leaves unentangled in a faultless shot, as it does ancillas and swaps' holes."""
        batch = ShotStates.at_rest(len(self.wire), 1, np.complex128)
        for stage in self.stages:
            freed = []
            if isinstance(stage, Collapse):
                batch = batch.leading([wire := self.wire[stage.qubits[0]]])
                weights = batch.density(wire)[0].diagonal().real
                value = int(weights[0] < 1e-20)
                batch = batch.without(wire, np.diag(weights * (np.arange(2) == value))[None])
                batch.lone[0, wire] = np.eye(2)[value * isinstance(stage.operation, Measure)]
            elif not stage.condition:
                _require_room(len({*batch.wires, *stage.wires}), 16)
                batch = _multiplied(batch.leading(stage.wires), stage.matrix)
                for wire in stage.wires:
                    if _mixture(density := batch.density(wire)) < 1e-13:
                        batch = batch.without(wire, density)
                        freed.append(wire)
            yield freed


class _ShotsUnderWay:
    def __init__(self, plan: _NoisyProgram, shots: int, generator: np.random.Generator) -> None:
        self.plan, self.generator = plan, generator
        self.next_fault = generator.exponential(size=shots)
        """The hazard at which each shot meets its next fault."""
        self.bits = np.zeros((shots, len(plan.column)), np.uint8)
        self.is_rejected = np.zeros(shots, bool)

    def ended_shots(self) -> Iterator[int]:
        """Run depth first, so that few states are held at once. Yield the number of shots that end, as they do."""
        plan = self.plan
        whole = ShotStates.at_rest(len(plan.wire), len(self.bits), np.complex64)
        pending: list[tuple[int, ShotStates, Array | None]] = [(0, whole, None)]
        while pending:
            index, batch, chosen = pending.pop()
            if chosen is not None:
                batch = batch.only(chosen)
            if index == len(plan.stages):
                yield len(batch.shots)
            elif isinstance(stage := plan.stages[index], Collapse):
                left = self._collapsed(batch, stage)
                pending += [(index + 1, left, None)] if left else []
                yield len(batch.shots) - (len(left.shots) if left else 0)
            elif stage.condition:
                pending.append((index + 1, self._conditioned(batch, stage, stage.condition), None))
            else:
                is_hit = self.next_fault[batch.shots] < stage.faults.hazards.max(initial=0)
                if parts := _parts(batch, is_hit, len({*batch.wires, *stage.wires})):
                    pending += ((index, batch, part) for part in parts)
                else:
                    after = self._through(batch, stage, is_hit)
                    pending += ((index + 1, part, None) for part in _narrowed(after, plan.freed[index]))

    def _through(self, batch: ShotStates, stage: Gates, is_hit: Array) -> ShotStates:
        if not is_hit.any():
            return _multiplied(batch.leading(stage.wires), stage.matrix)
        batch = batch.parted(np.cumsum(is_hit) * is_hit)[0].leading(stage.wires)
        states = batch.states.reshape(len(batch.states), len(stage.matrix), -1)
        shots, rows, faults = batch.shots[is_hit], batch.rows[is_hit], stage.faults
        while len(shots):
            which = np.searchsorted(faults.hazards, self.next_fault[shots], side="right")
            states[rows] = self._struck(states[rows], faults, which)
            self.next_fault[shots] = faults.hazards[which] + self.generator.exponential(size=len(shots))
            again = self.next_fault[shots] < faults.hazards[-1]
            shots, rows = shots[again], rows[again]
        return _multiplied(batch, stage.matrix)

    def _struck(self, states: Array, faults: Faults, which: Array) -> Array:
        """A fault F after the gates V is V^-1 F V before them. Each F flips some bits, and weights the entries."""
        before, (first, second), kept = faults.before[which], faults.masks[which].T, faults.kept[which]
        count, index = len(which), np.arange(states.shape[1])
        pauli = self.generator.integers(1, np.where(second, 16, 4))
        flips = first * (pauli & 1) + second * (pauli >> 2 & 1)
        signs = first * (pauli >> 1 & 1) + second * (pauli >> 3)
        weights = 1 - 2.0 * (np.bitwise_count(index & signs[:, None]) & 1)
        states = before @ states
        if (is_decay := ~np.isnan(kept)).any():
            populations, is_one = np.vecdot(states, states).real, index & first[:, None] > 0
            jump = (1 - kept**2) * (populations * is_one).sum(axis=1) / populations.sum(axis=1)
            jumps = self.generator.random(count) < jump
            decayed = np.where(jumps[:, None], is_one, np.where(is_one, kept[:, None], 1))
            norms = np.sqrt((decayed**2 * populations).sum(axis=1, keepdims=True))
            weights = np.where(is_decay[:, None], decayed / norms, weights)
            flips = np.where(is_decay, first * jumps, flips)
        back = before[np.arange(count)[:, None], index ^ flips[:, None]].conj() * weights[:, :, None].astype(np.float32)
        return np.asarray(back.transpose(0, 2, 1) @ states)

    def _conditioned(self, batch: ShotStates, stage: Gates, condition: Bit) -> ShotStates:
        batch, bits = batch.parted(self.bits[batch.shots, self.plan.column[condition]].astype(int))
        matrices = np.array([np.eye(len(stage.matrix)), stage.matrix])
        return _multiplied(batch.leading(stage.wires), matrices[bits])

    def _collapsed(self, batch: ShotStates, stage: Collapse) -> ShotStates | None:
        """The shots that go on."""
        op, wire = stage.operation, self.plan.wire[stage.qubits[0]]
        is_lone = wire not in batch.wires
        if is_lone:
            weights = np.abs(batch.lone[:, wire]) ** 2
        else:
            batch = batch.leading([wire])
            halves = batch.states.reshape(len(batch.states), 2, -1)
            weights = np.vecdot(halves, halves).real
        draws, shots, rows = self.generator.random((2, len(batch.shots))), batch.shots, batch.rows
        values = (draws[0] < (weights[:, 1] / weights.sum(axis=1))[rows]).astype(int)
        is_wrong = draws[1] < np.array(stage.misread)[values]
        keys = 4 * rows + 2 * values + (values ^ is_wrong if isinstance(op, Measure) else is_wrong)
        if isinstance(op, Measure) and op.bit:
            self.bits[shots, self.plan.column[op.bit]] = values ^ is_wrong
        elif isinstance(op, Measure):
            self.is_rejected[shots] = fails = values != is_wrong
            if fails.all():
                return None
            shots, keys = shots[~fails], keys[~fails]
        keys, rows = np.unique(keys, return_inverse=True)
        parents, values = keys >> 2, keys >> 1 & 1
        lone = batch.lone[parents]
        lone[:, wire] = np.eye(2)[keys & 1]
        if is_lone:
            is_same = np.array_equal(parents, np.arange(len(weights)))
            return ShotStates(batch.wires, batch.states if is_same else batch.states[parents], lone, shots, rows)
        rescale(states := halves[parents, values], weights[parents, values])
        return ShotStates(batch.wires[1:], states, lone, shots, rows)


def _multiplied(batch: ShotStates, matrix: Array) -> ShotStates:
    count = len(batch.states)
    states = matrix.astype(batch.states.dtype) @ batch.states.reshape(count, matrix.shape[-1], -1)
    return replace(batch, states=states.reshape(count, -1))


def _parts(batch: ShotStates, is_hit: Array, width: int) -> list[Array]:
    """How to divide the shots, if they would grow too large once each that is hit has a row of its own."""
    room = max(_BATCH >> max(width, 2 * FUSED_WIRES), 1)  # A fault's matrices may outweigh a narrow state.
    if len(batch.states) + is_hit.sum() <= room:
        return []
    _require_room(width, 8)
    keys, rows = np.unique(batch.rows * (len(is_hit) + 1) + np.cumsum(is_hit) * is_hit, return_inverse=True)
    if (count := -(-len(keys) // room)) == 1:
        return []
    part = rows * count // len(keys)
    order = np.argsort(part, kind="stable")
    # The largest part runs last, so that the others need not wait in memory while it divides again and again.
    return sorted(np.split(order, np.flatnonzero(np.diff(part[order])) + 1), key=len, reverse=True)


def _narrowed(batch: ShotStates, wires: list[int]) -> Iterator[ShotStates]:
    """Take these wires out of the states. Rows in which a fault has left one entangled go on apart."""
    for done, wire in enumerate(wires):
        density = batch.density(wire)
        is_pure = _mixture(density) < 2e-6  # The rounding of single precision.
        if is_pure.all():
            batch = batch.without(wire, density)
        elif is_pure.sum() * batch.states.shape[1] >= 2 * _WORTH_PARTING:
            yield from _narrowed(batch.only(~is_pure[batch.rows]), wires[done + 1 :])
            batch = batch.only(is_pure[batch.rows]).without(wire, density[is_pure])
    yield batch


def _mixture(density: Array) -> Array:
    """Nearly the smaller eigenvalue, where that is small."""
    return np.asarray(np.abs(density[:, 0, 0] * density[:, 1, 1] - density[:, 0, 1] * density[:, 1, 0]))


def _require_room(width: int, size: int) -> None:
    require_memory(
        6 * size * 2.0**width,
        f"a noisy rehearsal of {width} entangled qubits",
        "use a smaller case, or --engine gates, which has no noise and keeps only the amplitudes that are not zero",
    )


def _counts(layout: KeyLayout, run: _ShotsUnderWay) -> dict[str, int]:
    outcomes, numbers = np.unique(run.bits[~run.is_rejected], axis=0, return_counts=True)
    columns = [layout.columns[bit.register][bit.place] for bit in run.plan.column]
    table = np.zeros((len(outcomes) + 1, sum(layout.widths)), np.uint8)
    table[:-1, columns] = outcomes
    table[-1] = 1
    table[-1, columns] = 0
    spaced = np.insert(table + ord("0"), np.cumsum(layout.widths[:-1], dtype=int), ord(" "), axis=1)
    pairs = zip(spaced, [*numbers.tolist(), int(run.is_rejected.sum())], strict=True)
    return {key.tobytes().decode(): number for key, number in pairs if number}
