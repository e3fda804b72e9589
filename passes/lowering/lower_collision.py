"""Gates for the collision in moments.

One ancilla, the coin, is turned by cos = 1 / normalisation. Where it is 1, checks discard all but two momenta at
x1 = x2, and those move to their second-order moment of f. The damping of the first factor then rotates that same coin,
which returns the moved amplitude to coin = 0. docs/method.md derives the normalisation.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from qlbm_compiler.ir.algorithm import Mcx
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Operation, Qubit, Qubits, herald
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import NESTED, ONE_HOT, ChangeBasis, Check, CollideMoments, Parity, moment_codes
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.loading import bits
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.reflections import MINUS_Z, X, Z, controlled_hadamard, inverse, selected_reflection
from qlbm_compiler.passes.synthesis.walks import Walk, fitted_walk, ry_walk
from qlbm_compiler.physics.moments import moment_orders

_Tests = list[tuple[Parity, int]]

# The shortest walks that turn by 0 on mass and momentum and by +-1 on the other D2Q9 moments, from a search of all.
_ONE_HOT_DAMPING = Walk(np.array([0, 2, 0, 1, 3, 1]), np.array([1, -1, 1, 2, -1, -1, -1]) / 4)
_NESTED_DAMPING = Walk(np.array([3, 1, 2, 3]), np.array([1, 1, -2, -1, 1]) / 4)
"""For a register whose y qubits hold x xor y. It turns xx one way, and yy and xy the other."""

_BITS_PER_COPY = 4


def lower_collision(program: Program, context: Context) -> Program:
    """Expand the moment collision, and the changes of basis around it, to gates and checks."""
    program = lower(program, ChangeBasis, _change_basis)
    return lower(program, CollideMoments, partial(_collide, fan_out=context.objective == "depth"))


def _change_basis(op: ChangeBasis, work: Work) -> list[Gate]:
    """A Hadamard splits off order 1. Orders 0 and 2 differ by an Ry, which the CZ keeps from disturbing order 1."""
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
        yield from _damp(op.factors[0].channel, coin, angle)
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

    def checked(tests: _Tests) -> Iterator[Operation]:
        return _merge_sites(op, coin, () if fan_out else site, tests)

    move = (_move_1d, _move_2d, _move_3d)[dimension - 1]
    frame, tests, moving = move(coin, first.channel, second.channel, op.final, work)
    yield from (*frame, *checked(tests), *moving, *reversed(spread))
    if op.codes[0] == NESTED:
        yield from ry_walk(_NESTED_DAMPING._replace(angles=_NESTED_DAMPING.angles * angle), first.channel, coin)
    else:
        yield from _damp(first.channel, coin, angle)
    # The readout only tests the second factor for zero, which no frame changes.
    yield from (undo for undo in reversed(frame) if not (op.final and undo.operands[0] in second.channel))
    if not op.final:
        damped = next(work)
        yield from (*_damp(second.channel, damped, angle), *herald(damped))


def _merge_sites(op: CollideMoments, control: Qubit, site: Qubits, tests: _Tests) -> Iterator[Operation]:
    """Under the control, keep x1 = x2 and turn it into the rest state. Each qubit needs a test and a Hadamard."""
    if op.fourier:
        # Testing each qubit at once keeps the state sparse. The readout of a final step repeats these tests.
        for qubit in site:
            yield from controlled_hadamard(control, qubit)
            yield from () if op.final else [Check(control, (((qubit,), 0),))]
        yield from [Check(control, tuple(tests))] if tests else ()
    else:
        yield Check(control, (*(((qubit,), 0) for qubit in site), *tests))
        for qubit in site:
            yield from controlled_hadamard(control, qubit)


def _damp(channel: Qubits, ancilla: Qubit, angle: float) -> list[Operation]:
    """Turn the ancilla by `angle` unless a one-hot register holds mass or momentum."""
    dimension = len(channel) // 2
    relaxes = np.array([sum(orders) > 1 for orders in moment_orders(dimension)], dtype=float)
    patterns = bits(moment_codes(ONE_HOT, dimension), len(channel))
    walk = _ONE_HOT_DAMPING if dimension == 2 else fitted_walk(patterns, relaxes)
    return ry_walk(walk._replace(angles=walk.angles * angle), channel, ancilla)


_Move = tuple[list[Gate], _Tests, list[Operation]]
"""CX gates that set up a frame, the tests for two momenta in that frame, and the move itself.

Below, u is an axis's qubit for order 1, and v its qubit for order 2.
"""


def _move_1d(coin: Qubit, first: Qubits, second: Qubits, final: bool, work: Work) -> _Move:
    (u1, v1), (u2, _) = first, second
    tests: _Tests = [((u1,), 1)] if final else [((u1,), 1), ((u2,), 1)]
    return [], tests, [gate("cx", coin, qubit) for qubit in (u1, v1, u2)]


def _move_2d(coin: Qubit, first: Qubits, second: Qubits, final: bool, work: Work) -> _Move:
    """The first factor is NESTED, so its v also marks order 1. In the frame, y qubits hold x xor y."""
    (u1, v1, odd_u1, odd_v1), (u2, v2x, odd_u2, v2y) = first, second
    frame = [gate("cx", u1, odd_u1), gate("cx", v1, odd_v1), gate("cx", u2, odd_u2)]
    tests: _Tests = [((odd_u1,), 1), ((odd_v1,), 1)]
    if not final:
        tests += [((odd_u2,), 1), ((v2x, v2y), 0)]
    mixed = gate("cx", u2, u1)  # From here u1 tells xy and yx from xx and yy.
    move = [
        gate("cx", coin, odd_u1),
        gate("cx", coin, odd_u2),
        mixed,
        *selected_reflection(coin, (u1, v1), u2, Z, X),
        # xy + yx, which is |+> on v1, becomes one state. xx takes the sign that its damping will cancel.
        *selected_reflection(coin, (u1,), v1, Z, 3 * math.pi / 4),
        *selected_reflection(coin, (u1,), odd_v1, MINUS_Z, X),
    ]
    return frame, tests, [*move] if final else [*move, mixed]


def _move_3d(coin: Qubit, first: Qubits, second: Qubits, final: bool, work: Work) -> _Move:
    tests: _Tests = []
    move: list[Operation] = []
    for channel in (first, second):
        u, v = channel[::2], channel[1::2]
        tests += [(u, 1), (v[:1], 0), (v[1:], 0)]
        # Those parities also pass the moments of order (1, 1, 1) and (1, 2, 2).
        for pair in (u[:2], v[1:]):
            move += [Mcx(((coin, 1), *((qubit, 1) for qubit in pair)), failed := next(work), clean=True)]
            move += herald(failed)
    # A half adder on each axis. For xy and its kin the stray signs of the two Margolus gates cancel.
    for u1, v1, u2 in zip(first[::2], first[1::2], second[::2], strict=True):
        move += [Mcx(((coin, 1), (u1, 1), (u2, 1)), v1)]
        move += [gate("margolus", coin, u2, u1), gate("margolus", coin, v1, u2)]
    for i, j in itertools.combinations((0, 2, 4), 2):
        is_pair = Mcx(((coin, 1), (first[i], 1), (first[j], 1)), pair_flag := next(work), clean=True)
        parity = gate("cx", second[i], second[j])
        move += [is_pair, parity, gate("cx", pair_flag, second[j]), *controlled_hadamard(pair_flag, second[i])]
        move += [parity, is_pair]
    return [], tests, move
