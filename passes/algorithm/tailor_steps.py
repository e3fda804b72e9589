"""Fit a short run of the quadratic part to the moments and modes that its start occupies."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from qlbm_compiler.ir.frames import ChangeFrame, GrayCode
from qlbm_compiler.ir.frontend import ORDER
from qlbm_compiler.ir.meaning import Axes, Meaning, Tilts, follow
from qlbm_compiler.ir.operation import Factor, Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.readout import ReadSignal
from qlbm_compiler.ir.tailored import Aims, CollideFlagged, MultiplyMomenta, recoded
from qlbm_compiler.ir.tuned import (
    FIRST_ORDER,
    ONE_HOT,
    ChangeBasis,
    CollideMoments,
    PhaseStream,
    PrepareMoments,
    axis_pair,
)
from qlbm_compiler.passes.algorithm.focus_coupling import best_tilts
from qlbm_compiler.passes.algorithm.following import follows_meaning, framed_at_once
from qlbm_compiler.passes.algorithm.isolate_signal import best_reference
from qlbm_compiler.passes.base import Context, rewrite, update
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_degrees

MOST_STEPS = 8
"""No two steps are alike, so each is lowered, routed and written by itself."""
MOST_AMPLITUDES = 2**16
"""The steps are right only for this start, so the program must be small enough to be checked in one run."""
_MOST_TILTED = 40
"""Up to this many amplitudes are loaded mode by mode in any case, as tilts need."""
_FOR_A_CX = 1.03
"""The factor in shots that one more CX must save, since a device's noise takes about that much."""
_FOR_TILTS = 3
"""The CX that tilts are taken to add to the second loader."""
_SWEEPS = 5


class _Step(NamedTuple):
    collide: CollideMoments
    occupied: Array
    """The entries that a factor of g can have before the collision, indexed [mode, moment]."""


class _Plan(NamedTuple):
    prepare: PrepareMoments
    aims: list[tuple[Aims, float]]
    """For each collision, with their gain."""
    shares: list[float]
    """The part of the balance that each collision takes. Their squares add."""
    recoding: tuple[tuple[Qubit, Qubit], ...] = ()

    def cost(self) -> float:
        """In proportion to the shots. Every collision makes the recoding, and all but the last undo it."""
        gates = len(self.recoding) * (2 * len(self.shares) - 1) + _FOR_TILTS * bool(self.prepare.tilts)
        return (self.prepare.balance * self.prepare.norms[1]) ** 2 * _FOR_A_CX**gates


@follows_meaning
def tailor_steps(program: Program, context: Context) -> Program:
    """With only d (x) d loaded, f need not pay for the coupling, and the coupling need only look where d can be.

    Each collision takes an equal amplitude from g and leaves f alone, so T steps cost a normalisation of
    `r^2 + T b^2 |d|^4`. Of d, only which of its entries are zero decides the collisions.
    """
    prepare, readout = program.find(PrepareMoments), program.find(ReadSignal)
    if not (prepare and readout and isinstance(prepare.deviation, ModalField) and _is_plain(program, prepare)):
        return program
    field = prepare.deviation
    blocks = [replace(block, repeat=1) for block in program.blocks[1:-1] for _ in range(block.repeat)]
    steps = list(_steps(field, blocks))
    is_momentum = moment_degrees(len(field.size)) == 1
    is_single = not steps[1:] and not steps[0].occupied[:, ~is_momentum].any()
    if not steps[-1].occupied[:, is_momentum].any() or _amplitudes(program, field, is_single) > MOST_AMPLITUDES:
        return program

    axes = next(state for op, state in follow(program) if isinstance(op, CollideMoments)).factors[1].axes
    if is_single and (_may_tilt(field) or not prepare.tilts):
        # The second factor never streams, so it needs no Gray code.
        axes, second = prepare.gives(Meaning()).factors[1].axes, set(prepare.factors[1].site)
        program = rewrite(program, lambda op: [] if isinstance(op, GrayCode) and second & set(op.qubits) else [op])
    plan = _best_plan(prepare, field, steps, axes)
    start = replace(plan.prepare, tailored=True)
    if not readout.part.roots:
        reference = best_reference(readout.part, start.balance * start.norms[1], math.prod(program.encoding.size))
        start = replace(start, rest=math.copysign(reference, start.rest))

    program = update(program, ChangeFrame, lambda op: replace(op, small=_is_small(field, op)))
    if is_single:
        return _in_one_step(program, start, steps[0].collide, plan)
    opening = update(program, PrepareMoments, lambda op: replace(start, flag=ORDER)).blocks[0]
    blocks = list(map(_beginning_with, _flagged(steps, plan), blocks))
    registers = (*program.registers, (ORDER.register, 1))
    return replace(program, registers=registers, blocks=(opening, *blocks, program.blocks[-1]))


def _is_plain(program: Program, prepare: PrepareMoments) -> bool:
    """Whether it is a few steps of the quadratic part alone, in modes, each of which collides and then streams."""
    opening, *blocks = program.blocks[:-1] or program.blocks
    if prepare.linear or not (prepare.fourier and framed_at_once(program, prepare)):
        return False
    if not 0 < sum(block.repeat for block in blocks) <= MOST_STEPS:
        return False
    frame = next(op for op in opening.operations if isinstance(op, ChangeFrame))
    along = {
        axis_pair(factor.channel, axis): {*frame.first[axis], *frame.second[axis]}
        for factor in prepare.factors
        for axis in range(len(frame.first))
    }

    def streams(op: Operation) -> bool:
        if isinstance(op, PhaseStream):
            return along[op.pair].issuperset(op.qubits[2:])
        return isinstance(op, ChangeBasis | Measure | Reset)

    def is_step(block: Block) -> bool:
        op, *others = block.operations or [None]
        if not isinstance(op, CollideMoments) or op.odd_survival is not None:
            return False
        is_coupled = op.coupling > 0 and op.final == (block is blocks[-1])
        return is_coupled and all(other and streams(other) for other in others)

    return all(isinstance(op, ChangeFrame | GrayCode) for op in opening.operations[1:]) and all(map(is_step, blocks))


def _amplitudes(program: Program, field: ModalField, is_single: bool) -> int:
    """A bound on the size of the state. What the collisions discard may have any second wave number."""
    frame, dimension = program.find(ChangeFrame), len(field.size)
    assert frame
    points, seconds = (2 ** sum(map(len, register)) for register in (frame.first, frame.second))
    sums = min(len(field.modes) ** 2, points)
    return int(max(sums * seconds * (4 if is_single else 9) ** dimension, points * 4**dimension))


def _steps(field: ModalField, blocks: Sequence[Block]) -> Iterator[_Step]:
    """Streaming mixes the orders along each axis on which a mode varies, and a collision at tau 1 clears some."""
    occupied, relaxes = field.coefficients != 0, moment_degrees(len(field.size)) > 1
    for index, block in enumerate(blocks):
        collide = block.operations[0]
        assert isinstance(collide, CollideMoments)
        # A damping that meets nothing may as well free all of its room.
        is_idle = not index and not occupied[:, relaxes].any()
        yield _Step(replace(collide, survival=0.0) if is_idle else collide, occupied)
        table = (occupied & ~(relaxes & (abs(collide.survival) < 1e-15))).reshape(-1, *[3] * len(field.size))
        for axis, numbers in enumerate(field.modes.T, start=1):
            table[numbers != 0] = table[numbers != 0].any(axis=axis, keepdims=True)
        occupied = table.reshape(occupied.shape)


def _may_tilt(field: ModalField) -> bool:
    return bool(np.count_nonzero(field.coefficients) <= _MOST_TILTED)


def _best_plan(prepare: PrepareMoments, field: ModalField, steps: Sequence[_Step], axes: Axes) -> _Plan:
    """Aims and tilts are products over qubits, so they fit the flow better in some codes of k than in others."""
    modes, squares = field.modes << prepare.skipped[: len(field.size)], (np.abs(field.coefficients) ** 2).sum(axis=1)

    def in_code(recoding: tuple[tuple[Qubit, Qubit], ...]) -> _Plan:
        coded = recoded(axes, recoding)
        neutral = tuple((axis, mask, math.pi / 4) for axis, masks in enumerate(coded) for mask in masks.values())
        tilted = best_tilts(neutral, modes, squares, _SWEEPS) if _may_tilt(field) else prepare.tilts
        plans = (_plan(replace(prepare, tilts=tilts), modes, steps, tilts or neutral) for tilts in ((), tilted))
        return min((plan._replace(recoding=recoding) for plan in plans), key=_Plan.cost)

    best = in_code(())
    pairs = [pair for masks in axes for pair in itertools.permutations(masks, 2) if _may_tilt(field)]
    while (plan := min([best, *(in_code((*best.recoding, pair)) for pair in pairs)], key=_Plan.cost)) is not best:
        best = plan
    return best


def _plan(prepare: PrepareMoments, modes: Array, steps: Sequence[_Step], tilts: Tilts) -> _Plan:
    dimension = modes.shape[1]
    values = [np.bitwise_count(modes[:, axis] & mask) & 1 for axis, mask, _ in tilts]
    bits = np.array(values, dtype=int).reshape(len(tilts), len(modes)).T
    aims, shares = [], []
    for collide, occupied in steps:
        # Momentum along the last axis is moment 1, that along the one before is moment 3, and so on.
        present = {axis: occupied[:, 3 ** (dimension - 1 - axis)] for axis in range(dimension)}
        aim, gain = _aimed({axis: bits[rows] for axis, rows in present.items() if rows.any()}, tilts)
        aims.append((aim, gain if aim else 1.0))
        shares.append(collide.coupling * prepare.balance / (collide.loss * gain))
    return _Plan(replace(prepare, balance=math.hypot(*shares)), aims, shares)


def _aimed(patterns: dict[int, Array], tilts: Tilts) -> tuple[Aims, float]:
    """Where the modes of a momentum agree on a bit, the coupling takes that value alone, and so gains amplitude.

    All momenta must gain alike, so one that could gain more is turned back towards the tilts.
    """
    angles = np.array([angle for _, _, angle in tilts])
    gains = {
        axis: np.where(np.ptp(bits, axis=0), 1, 1 / np.where(bits[0], np.sin(angles), np.cos(angles)))
        for axis, bits in patterns.items()
    }
    least, aims = min((float(each.prod()) for each in gains.values()), default=math.inf), []
    for axis, each in gains.items():
        surplus, aim = float(each.prod()) / least, angles.tolist()
        for place in np.flatnonzero(each > 1):
            if surplus > each[place] * (1 - 1e-13):
                surplus /= each[place]
            else:
                turn, surplus = math.acos(1 / surplus) if surplus > 1 + 1e-13 else 0.0, 1.0
                aim[place] = math.pi / 2 - turn if patterns[axis][0, place] else turn
        aims.append((axis, tuple(aim)))
    return tuple(aims), least


def _is_small(field: ModalField, frame: ChangeFrame) -> tuple[bool, ...]:
    reach = np.minimum(field.modes, np.subtract(field.size, field.modes)).max(axis=0)
    return tuple(bool(4 * most <= 2 ** len(axis)) for most, axis in zip(reach, frame.first, strict=True))


def _entries(collide: CollideMoments, plan: _Plan, index: int, **changes: object) -> dict[str, Any]:
    """Those of a collision that is aimed as planned."""
    entries, (aims, gain) = {field.name: getattr(collide, field.name) for field in fields(collide)}, plan.aims[index]
    tilts = tuple(angle for _, _, angle in plan.prepare.tilts)
    return entries | {"tilts": tilts, "aims": aims, "gain": gain, "recoding": plan.recoding} | changes


def _flagged(steps: Sequence[_Step], plan: _Plan) -> Iterator[CollideFlagged]:
    for index, (collide, occupied) in enumerate(steps):
        coupling = collide.loss * (plan.shares[index] / math.hypot(*plan.shares[index:]))
        moments = frozenset(np.flatnonzero(occupied.any(axis=0)).tolist())
        entries = _entries(collide, plan, index, coupling=coupling)
        yield CollideFlagged(**entries, flag=ORDER, moments=moments, first=not index)


def _beginning_with(collide: CollideMoments, block: Block) -> Block:
    others = (op for op in block.operations[1:] if not (collide.final and op.qubits == (collide.herald,)))
    return replace(block, operations=(collide, *others))


def _in_one_step(program: Program, start: PrepareMoments, collide: CollideMoments, plan: _Plan) -> Program:
    """Momenta take one qubit an axis, so the channel register of the first factor can hold both."""
    channel = start.factors[0].channel
    factors = tuple(Factor(factor.position, channel[n::2]) for n, factor in enumerate(start.factors))
    codes = FIRST_ORDER, FIRST_ORDER

    def rule(op: Operation) -> Iterator[Operation]:
        match op:
            case PrepareMoments():
                yield replace(start, factors=factors, codes=codes)
            case CollideMoments():
                yield MultiplyMomenta(**_entries(collide, plan, 0, factors=factors, codes=codes, coupling=1.0))
            case ChangeBasis():
                yield replace(op, code=ONE_HOT)
            case Measure() | Reset() if factors[1].site:
                pass  # Without a second wave number, the idle herald keeps the outcome in its usual form.
            case _:
                yield op

    return rewrite(program, rule)
