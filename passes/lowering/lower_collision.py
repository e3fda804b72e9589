"""Gates for the collision in moments.

One ancilla, the coin, is turned by cos = 1 / normalisation. Where it is 1, checks discard all but two momenta at
x1 = x2, and those move to their second-order moment of f. The damping of the first factor then rotates that same coin,
which returns the moved amplitude to coin = 0. docs/method.md derives the normalisation.
"""

import math
from collections.abc import Iterator
from functools import partial

from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Operation, Qubit, Qubits, herald
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tailored import CollideFlagged, MultiplyMomenta
from qlbm_compiler.ir.tuned import NESTED, ONE_HOT, ChangeBasis, Check, CollideMoments
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.damping import damp
from qlbm_compiler.passes.synthesis.moves import Tests, move_for
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.reflections import controlled_hadamard, controlled_reflection, inverse
from qlbm_compiler.passes.synthesis.tailored import collide_flagged, multiply_momenta

_BITS_PER_COPY = 4


def lower_collision(program: Program, context: Context) -> Program:
    """Expand the moment collision, and the changes of basis around it, to gates and checks."""
    program = lower(program, ChangeBasis, _change_basis)
    program = lower(lower(program, MultiplyMomenta, multiply_momenta), CollideFlagged, collide_flagged)
    return lower(program, CollideMoments, partial(_collide, fan_out=context.objective == "depth"))


def _change_basis(op: ChangeBasis, work: Work) -> list[Gate]:
    """H puts order 1 in `sign`. Where that is 0, Ry(-2 mix) makes orders 0 and 2; else Ry(2 spread) Z codes it."""
    require(op.code in (ONE_HOT, NESTED), "moments must be in the one-hot or the nested code")
    mix, spread = math.asin(3**-0.5), math.pi if op.code == NESTED else math.pi / 2
    gates = []
    for sign, moving in zip(op.channel[::2], op.channel[1::2], strict=True):
        gates += [gate("h", sign), gate("ry", -mix - spread, moving)]
        gates += [gate("cz", sign, moving), gate("ry", -mix + spread, moving)]
    return gates if op.to_moments else inverse(gates)


def _collide(op: CollideMoments, work: Work, fan_out: bool) -> Iterator[Operation]:
    is_linear, dimension = len(op.factors) == 1, len(op.factors[0].position)
    codes = (ONE_HOT,) if is_linear else (NESTED if dimension == 2 else ONE_HOT, ONE_HOT)
    require(op.codes == codes, "a collision needs its moments in the codes that moment-collision chose")
    require(not (is_linear and op.coupling), "a collision with a coupling needs a second factor")
    coin, angle = op.herald, 2 * math.acos(op.survival)
    if is_linear:
        yield from damp(op.factors[0].channel, ONE_HOT, coin, angle)
        return
    first, second = op.factors
    # Damping takes |1> to -loss |0>, so the coin starts with the opposite sign.
    yield gate("ry", -2 * math.atan2(op.coupling, op.loss), coin)
    site = second.site
    groups = [site[start : start + _BITS_PER_COPY] for start in range(0, len(site), _BITS_PER_COPY)]
    copies = [next(work) for _ in groups] if fan_out else []
    spread = [gate("cx", copies[(n - 1) // 2] if n else coin, copy) for n, copy in enumerate(copies)]
    yield from spread
    for copy, group in zip(copies, groups, strict=False):
        yield from _merge_sites(op, copy, group, [])
    frame, tests, move = move_for(dimension)(coin, first.channel, second.channel, op.final, work)
    yield from (*frame, *_merge_sites(op, coin, () if fan_out else site, tests), *move, *reversed(spread))
    yield from damp(first.channel, op.codes[0], coin, angle)
    # The readout only tests the second factor for zero, which no frame changes.
    yield from (undo for undo in reversed(frame) if not (op.final and undo.operands[0] in second.channel))
    if not op.final:
        yield from (*damp(second.channel, ONE_HOT, damped := next(work), angle), *herald(damped))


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
