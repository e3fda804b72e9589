"""Fit a short run of the quadratic part to the moments and modes that its initial state occupies.

A program that reads only the quadratic part of the flow loads g = d (x) d, and nothing in f but a reference. The
general collision is right for any state, and its block encoding loses shots in every step. Knowing the state saves most
of them:

1. `_steps` works out which moments of which modes can be non-zero before each collision.
2. `_best_tailoring` aims each coupling at the wave numbers that have momentum. That raises its amplitude, so less of g
   has to be loaded.
3. Each collision becomes one that moves its share of g into f and leaves f its full amplitude: a `CollideFlagged`, or a
   `MultiplyMomenta` if there is only one step.

docs/method.md derives the costs, under "A short run from a known start".
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from qlbm_compiler.ir.frames import ChangeFrame, GrayCode
from qlbm_compiler.ir.frontend import ORDER
from qlbm_compiler.ir.meaning import Axes, Meaning, ModeWeights, follow, uniform_weights
from qlbm_compiler.ir.operation import Factor, Heralding, Operation, Qubit
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.readout import ReadSignal
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.ir.tailored import Aims, CollideFlagged, MultiplyMomenta, PrepareTailored, recoded
from qlbm_compiler.ir.terms import Coupling
from qlbm_compiler.ir.tuned import (
    FIRST_ORDER,
    ONE_HOT,
    ChangeBasis,
    CollideMoments,
    MomentCollision,
    PhaseStream,
    PrepareMoments,
    axis_pair,
)
from qlbm_compiler.passes.algorithm.focus_coupling import best_mode_weights
from qlbm_compiler.passes.algorithm.isolate_signal import best_reference
from qlbm_compiler.passes.algorithm.needs import follows_meaning, framed_at_once
from qlbm_compiler.passes.base import Context, rewrite, update
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_degrees

MOST_STEPS = 8
"""No two steps are alike, so each is lowered, routed and written by itself."""
MOST_AMPLITUDES = 2**16
"""The steps are right only for this start, so the program must be small enough to be checked in one run."""
_MOST_WEIGHTED = 40
"""Mode weights need a field that is loaded mode by mode. One with up to this many amplitudes is loaded so anyway."""
_SHOTS_PER_CX = 1.03
"""The factor in shots that one more CX must save, since a device's noise takes about that much."""
_CX_FOR_WEIGHTS = 3
"""The CX that mode weights are taken to add to the second loader."""
_SWEEPS = 5


class _Step(NamedTuple):
    collide: CollideMoments
    occupied: Array
    """The entries that a factor of g can have before the collision, indexed [mode, moment]."""


class _Tailoring(NamedTuple):
    """One way to aim all the collisions, and the preparation that goes with it."""

    prepare: PrepareMoments
    aims: list[tuple[Aims, float]]
    """For each collision, its aims and the amplitude that they gain."""
    shares: list[float]
    """The amplitude of g that each collision uses up. Their squares add up to that of the balance."""
    recoding: tuple[tuple[Qubit, Qubit], ...] = ()
    """CXs on the second wave number, after which a product state fits the flow better."""

    def cost(self) -> float:
        """In proportion to the shots. Every collision makes the recoding, and all but the last undo it."""
        gates = len(self.recoding) * (2 * len(self.shares) - 1)
        if self.prepare.product.mode_weights:
            gates += _CX_FOR_WEIGHTS
        return (self.prepare.product.balance * self.prepare.norms[1]) ** 2 * _SHOTS_PER_CX**gates


@follows_meaning
def tailor_steps(program: Program, context: Context) -> Program:
    """Replace the collisions by ones that are right only for this initial state, and keep more shots.

    Each takes an equal amplitude from g and leaves f alone. With a reference of norm r and a coupling b, T steps then
    have the squared normalisation `r^2 + T b^2 |d|^4`. The collisions depend only on which entries of d are zero.
    """
    prepare, readout = program.find(PrepareMoments), program.find(ReadSignal)
    if not (prepare and readout and isinstance(prepare.deviation, ModalField) and _is_plain(program, prepare)):
        return program
    field = prepare.deviation
    blocks = [replace(block, repeat=1) for block in program.blocks[1:-1] for _ in range(block.repeat)]
    steps = list(_steps(field, blocks))
    is_momentum = moment_degrees(len(field.size)) == 1
    is_single = len(steps) == 1 and not steps[0].occupied[:, ~is_momentum].any()
    if not steps[-1].occupied[:, is_momentum].any() or _amplitudes(program, field, is_single) > MOST_AMPLITUDES:
        return program

    if is_single and (_may_be_weighted(field) or not prepare.product.mode_weights):
        program = _without_gray_code(program, prepare.factors[1])  # It only helps streaming, and this never streams.
        axes = prepare.gives(Meaning()).factors[1].axes
    else:
        axes = _second_axes(program)
    tailoring = _best_tailoring(prepare, field, steps, axes)
    start = _with_best_reference(tailoring.prepare, readout.part, math.prod(program.encoding.size))
    program = update(program, ChangeFrame, lambda op: replace(op, small=_is_small(field, op)))
    if is_single:
        return _in_one_step(program, PrepareTailored.of(start, flag=None), steps[0].collide, tailoring)
    opening = update(program, PrepareMoments, lambda op: PrepareTailored.of(start, flag=ORDER)).blocks[0]
    blocks = list(map(_beginning_with, _flagged(steps, tailoring), blocks))
    registers = (*program.registers, (ORDER.register, 1))
    return replace(program, registers=registers, blocks=(opening, *blocks, program.blocks[-1]))


def _without_gray_code(program: Program, factor: Factor) -> Program:
    return rewrite(program, lambda op: [] if isinstance(op, GrayCode) and set(factor.site) & set(op.qubits) else [op])


def _second_axes(program: Program) -> Axes:
    """The parities that the second position register holds at the first collision."""
    return next(state for op, state in follow(program) if isinstance(op, CollideMoments)).factors[1].axes


def _with_best_reference(start: PrepareMoments, part: Part, sites: int) -> PrepareMoments:
    """Less of g is loaded now, so the best reference is smaller too. One for roots of counts must stay strong."""
    if part.roots:
        return start
    reference = best_reference(part, start.product.balance * start.norms[1], sites)
    return replace(start, rest=math.copysign(reference, start.rest))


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
        return isinstance(op, ChangeBasis | Heralding)

    def is_step(block: Block) -> bool:
        op, *others = block.operations or [None]
        if not isinstance(op, CollideMoments) or op.relaxation.odd is not None:
            return False
        is_coupled = op.coupling.strength > 0 and op.final == (block is blocks[-1])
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
        if index == 0 and not occupied[:, relaxes].any():
            # No non-equilibrium moment is occupied yet, so relaxing fully changes nothing, and frees more for B.
            yield _Step(replace(collide, relaxation=replace(collide.relaxation, even=0.0)), occupied)
        else:
            yield _Step(collide, occupied)
        table = (occupied & ~(relaxes & (abs(collide.relaxation.even) < 1e-15))).reshape(-1, *[3] * len(field.size))
        for axis, numbers in enumerate(field.modes.T, start=1):
            table[numbers != 0] = table[numbers != 0].any(axis=axis, keepdims=True)
        occupied = table.reshape(occupied.shape)


def _may_be_weighted(field: ModalField) -> bool:
    return bool(np.count_nonzero(field.coefficients) <= _MOST_WEIGHTED)


def _best_tailoring(prepare: PrepareMoments, field: ModalField, steps: Sequence[_Step], axes: Axes) -> _Tailoring:
    """Add CXs to the recoding one by one, for as long as they lower the cost.

    Aims and mode weights are products over qubits, so they fit the flow better in some codes of k than in others.
    """
    modes, squares = prepare.positions.wave_numbers(field), (np.abs(field.coefficients) ** 2).sum(axis=1)

    def in_code(recoding: tuple[tuple[Qubit, Qubit], ...]) -> _Tailoring:
        """The better of the two: without mode weights, and with them."""
        uniform, fitted = uniform_weights(recoded(axes, recoding)), prepare.product.mode_weights
        if _may_be_weighted(field):
            fitted = best_mode_weights(uniform, modes, squares, _SWEEPS)
        options = (
            _tailoring(prepare.with_product(mode_weights=weights), modes, steps, weights or uniform)
            for weights in ((), fitted)
        )
        return min((option._replace(recoding=recoding) for option in options), key=_Tailoring.cost)

    best = in_code(())
    pairs = [pair for masks in axes for pair in itertools.permutations(masks, 2) if _may_be_weighted(field)]
    while True:
        better = min([best, *(in_code((*best.recoding, pair)) for pair in pairs)], key=_Tailoring.cost)
        if better is best:
            return best
        best = better


def _tailoring(prepare: PrepareMoments, modes: Array, steps: Sequence[_Step], weights: ModeWeights) -> _Tailoring:
    """Aim each collision, and load just as much of g as they use up together."""
    dimension = modes.shape[1]
    values = [np.bitwise_count(modes[:, axis] & mask) & 1 for axis, mask, _ in weights]
    bits = np.array(values, dtype=int).reshape(len(weights), len(modes)).T
    aims, shares = [], []
    for collide, occupied in steps:
        # Momentum along the last axis is moment 1, that along the one before is moment 3, and so on.
        present = {axis: occupied[:, 3 ** (dimension - 1 - axis)] for axis in range(dimension)}
        aim, gain = _aimed({axis: bits[rows] for axis, rows in present.items() if rows.any()}, weights)
        aims.append((aim, gain if aim else 1.0))
        shares.append(collide.coupling.strength * prepare.product.balance / (collide.relaxation.headroom * gain))
    return _Tailoring(prepare.with_product(balance=math.hypot(*shares)), aims, shares)


def _aimed(patterns: dict[int, Array], weights: ModeWeights) -> tuple[Aims, float]:
    """The aims of one collision, and their gain. `patterns` has the bits of k for the modes of each momentum.

    Where those modes agree on a bit, the coupling projects on that value alone, and so gains amplitude. B must treat
    all momenta alike, so the aim of one that could gain more than the others is turned partly away again.
    """
    angles = np.array([angle for _, _, angle in weights])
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
    """For each axis, whether the wave numbers are small enough for the shorter adder."""
    reach = np.minimum(field.modes, np.subtract(field.size, field.modes)).max(axis=0)
    return tuple(bool(4 * most <= 2 ** len(axis)) for most, axis in zip(reach, frame.first, strict=True))


def _aimed_fields(collide: CollideMoments, tailoring: _Tailoring, index: int, strength: float) -> dict[str, Any]:
    """The fields of the `AimedCollision` that replaces the collision of this step."""
    shared = {field.name: getattr(collide, field.name) for field in fields(MomentCollision)}
    aims, gain = tailoring.aims[index]
    coupling = Coupling(strength, tuple(angle for _, _, angle in tailoring.prepare.product.mode_weights))
    return shared | {"coupling": coupling, "aims": aims, "gain": gain, "recoding": tailoring.recoding}


def _flagged(steps: Sequence[_Step], tailoring: _Tailoring) -> Iterator[CollideFlagged]:
    for index, (collide, occupied) in enumerate(steps):
        share_of_what_is_left = tailoring.shares[index] / math.hypot(*tailoring.shares[index:])
        aimed = _aimed_fields(collide, tailoring, index, collide.relaxation.headroom * share_of_what_is_left)
        moments = frozenset(np.flatnonzero(occupied.any(axis=0)).tolist())
        yield CollideFlagged(**aimed, flag=ORDER, moments=moments, first=index == 0)


def _beginning_with(collide: CollideFlagged, block: Block) -> Block:
    """The step with its new collision. The last one uses no herald, so its post-selection goes."""
    others = (op for op in block.operations[1:] if not (collide.final and op.qubits == (collide.herald,)))
    return replace(block, operations=(collide, *others))


def _in_one_step(program: Program, start: PrepareMoments, collide: CollideMoments, tailoring: _Tailoring) -> Program:
    """Momenta take one qubit an axis, so the channel register of the first factor can hold both."""
    channel = start.factors[0].channel
    factors = tuple(Factor(factor.position, channel[n::2]) for n, factor in enumerate(start.factors))
    codes = FIRST_ORDER, FIRST_ORDER

    def rule(op: Operation) -> Iterator[Operation]:
        match op:
            case PrepareMoments():
                yield replace(start, factors=factors, codes=codes)
            case CollideMoments():
                on_momenta = replace(collide, factors=factors, codes=codes)
                yield MultiplyMomenta(**_aimed_fields(on_momenta, tailoring, 0, strength=1.0))
            case ChangeBasis():
                yield replace(op, code=ONE_HOT)
            case _ if isinstance(op, Heralding) and factors[1].site:
                pass  # Without a second wave number, the idle herald keeps the outcome in its usual form.
            case _:
                yield op

    return rewrite(program, rule)
