"""Gates for the collision in moments.

One ancilla, the coin, is turned by cos = 1 / normalisation. Where it is 1, checks discard all but two momenta at
x1 = x2, and those move to their second-order moment of f. The damping of the first factor then rotates that same coin,
which returns the moved amplitude to coin = 0. docs/method.md derives the normalisation.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qlbm_compiler.ir.algorithm import FlagSolid
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Operation, Qubit, Qubits, herald
from qlbm_compiler.ir.program import Encoding, Program
from qlbm_compiler.ir.sources import Inject, Unmark
from qlbm_compiler.ir.tailored import CollideFlagged, MultiplyMomenta
from qlbm_compiler.ir.tuned import NESTED, ONE_HOT, ChangeBasis, Check, CollideMoments, axis_pair
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.damping import damp_as
from qlbm_compiler.passes.synthesis.injection import inject
from qlbm_compiler.passes.synthesis.moves import Move, Tests, move_for
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.reflections import controlled_hadamard, controlled_reflection, inverse
from qlbm_compiler.passes.synthesis.tailored import collide_flagged, multiply_momenta
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.walls import Walls

_BITS_PER_COPY = 4


def lower_collision(program: Program, context: Context) -> Program:
    """Expand the moment collision, any source, and the changes of basis around it, to gates and checks."""
    program = lower(lower(program, ChangeBasis, _change_basis), Inject, inject)
    program = lower(program, Unmark, lambda op, work: [gate("h", *op.operands)])
    program = lower(lower(program, MultiplyMomenta, multiply_momenta), CollideFlagged, collide_flagged)
    return lower(
        program, CollideMoments, partial(_collide, fan_out=context.objective == "depth", encoding=program.encoding)
    )


def _change_basis(op: ChangeBasis, work: Work) -> list[Gate]:
    """H puts order 1 in `sign`. Where that is 0, Ry(-2 mix) makes orders 0 and 2; else Ry(2 spread) Z codes it."""
    require(op.code in (ONE_HOT, NESTED), "moments must be in the one-hot or the nested code")
    mix, spread = math.asin(3**-0.5), math.pi if op.code == NESTED else math.pi / 2
    gates = []
    for sign, moving in zip(op.channel[::2], op.channel[1::2], strict=True):
        gates += [gate("h", sign), gate("ry", -mix - spread, moving)]
        gates += [gate("cz", sign, moving), gate("ry", -mix + spread, moving)]
    return gates if op.to_moments else inverse(gates)


def _collide(op: CollideMoments, work: Work, fan_out: bool, encoding: Encoding) -> Iterator[Operation]:
    is_linear, dimension = len(op.factors) == 1, len(op.factors[0].position)
    codes = (ONE_HOT,) if is_linear else (NESTED if dimension == 2 else ONE_HOT, ONE_HOT)
    require(op.codes == codes, "a collision needs its moments in the codes that moment-collision chose")
    require(not (is_linear and op.coupling), "a collision with a coupling needs a second factor")
    coin = op.herald
    if is_linear:
        yield from damp_as(op, 0, coin)
        return
    second = op.factors[1]
    op = replace(op, final=False) if op.outlet_coupling else op  # The outlets still need g.
    # Damping takes |1> to -loss |0>, so the coin starts with the opposite sign.
    yield gate("ry", -2 * math.atan2(op.coupling, op.loss), coin)
    site = second.site
    groups = [site[start : start + _BITS_PER_COPY] for start in range(0, len(site), _BITS_PER_COPY)]
    copies = [next(work) for _ in groups] if fan_out else []
    spread = [gate("cx", copies[(n - 1) // 2] if n else coin, copy) for n, copy in enumerate(copies)]
    yield from spread
    for copy, group in zip(copies, groups, strict=False):
        yield from _merge_sites(op, copy, group, [])
    frame, tests, move = _move(op, coin, work)
    yield from (*frame, *_merge_sites(op, coin, () if fan_out else site, tests), *move, *reversed(spread))
    yield from damp_as(op, 0, coin)
    # The readout only tests the second factor for zero, which no frame changes.
    yield from (undo for undo in reversed(frame) if not (op.final and undo.operands[0] in second.channel))
    if not op.final:
        yield from (*damp_as(op, 1, damped := next(work)), *herald(damped))
    if op.outlet_coupling:
        yield from _couple_outlets(op, op.entering(encoding), work)


def _move(op: CollideMoments, coin: Qubit, work: Work) -> Move:
    first, second = op.factors
    frame, tests, move = move_for(len(first.position))(coin, first.channel, second.channel, op.final, work)
    # A source is no momentum of the flow, and the second factor must end at rest, where it has no mark.
    tests += [((qubit,), 0) for qubit in (*first.source, *(() if op.final else second.source))]
    return frame, tests, [*move, *(gate("cx", coin, qubit) for qubit in second.mark)]


def _couple_outlets(op: CollideMoments, entering: Array, work: Work) -> Iterator[Operation]:
    """A second coin chooses between doing nothing, and the move with a test of where its populations are going."""
    (first, second), coin, failed = op.factors, next(work), next(work)
    angle, (frame, tests, move) = 2 * math.atan(math.sqrt(abs(op.outlet_coupling))), _move(op, coin, work)
    yield from (gate("ry", angle, coin), *frame, *_merge_sites(op, coin, second.site, tests), *move, *reversed(frame))
    if op.codes[0] == NESTED:
        yield from (gate("cz", coin, qubit) for qubit in first.channel[:2])  # That move leaves xx negated.
    to_populations = _change_basis(ChangeBasis(first.channel, op.codes[0], to_moments=False), work)
    pairs = (axis_pair(first.channel, axis) for axis in range(len(first.position)))
    elsewhere = np.stack([np.zeros_like(entering), ~entering], axis=-1)
    test = FlagSolid((*first.position, *pairs, (coin,)), failed, Walls(elsewhere.shape, mask=elsewhere))
    yield from (*to_populations, test, *herald(failed), *inverse(to_populations))
    yield from (gate("ry", -math.copysign(angle, op.outlet_coupling), coin), *herald(coin))


def _merge_sites(op: CollideMoments, control: Qubit, site: Qubits, tests: Tests) -> Iterator[Operation]:
    """Under the control, keep x1 = x2 and turn it into the rest state. Each qubit needs a test and a reflection."""
    if op.fourier:
        # Testing each qubit at once keeps the state sparse. The readout of a final step repeats these tests.
        for qubit in site:
            yield from controlled_reflection(control, qubit, op.merges[qubit])
            yield from () if op.final else [Check(control, (((qubit,), 0),))]
        yield from [Check(control, tuple(tests))] if tests else ()
    else:
        yield Check(control, (*(((qubit,), 0) for qubit in site), *tests))
        for qubit in site:
            yield from controlled_hadamard(control, qubit)
