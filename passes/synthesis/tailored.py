"""Gates for the collisions that count on their start."""

import math
from collections.abc import Iterator
from itertools import combinations

from qlbm_compiler.ir.algorithm import Mcx
from qlbm_compiler.ir.gates import Gate, adjoint, gate
from qlbm_compiler.ir.operation import Operation, Postselect, Qubit, Qubits
from qlbm_compiler.ir.tailored import AimedCollision, CollideFlagged, MultiplyMomenta
from qlbm_compiler.ir.tuned import ONE_HOT, Check, Parity, moment_codes
from qlbm_compiler.passes.base import Work
from qlbm_compiler.passes.synthesis.moves import Tests, move_for
from qlbm_compiler.passes.synthesis.reflections import (
    controlled_hadamard,
    controlled_load,
    controlled_reflection,
)
from qlbm_compiler.passes.synthesis.relaxation import relax
from qlbm_compiler.physics.moments import moment_degrees


def multiply_momenta(op: MultiplyMomenta, work: Work) -> Iterator[Operation]:
    """The rest state has no momentum, so the momenta themselves control all that happens.

    One CX an axis takes |x, x> to |0, x>, which now reads as xx, and |x, y> + |y, x> to |xy> (|x> + |y>). The
    difference of those two would end in a code that stands for no moment.
    """
    first, second = (tuple(factor.channel[axis] for axis, _ in op.aims) for factor in op.factors)
    yield from _aiming(op, dict(enumerate(op.factors[1].channel)))
    yield from (gate("cx", *pair) for pair in zip(second, first, strict=True))
    if projections := list(_projections(op, second[-1])):
        is_moving = [gate("cx", qubit, second[-1]) for qubit in second[:-1]]
        yield from (*is_moving, *projections, *is_moving)
    for (x1, x2), (y1, y2) in combinations(zip(first, second, strict=True), 2):
        is_xy = next(work) if first[2:] else x1
        find_xy, parity = [Mcx(((x1, 1), (y1, 1)), is_xy, clean=True)] if first[2:] else [], gate("cx", x2, y2)
        yield from (*find_xy, parity, gate("cx", is_xy, y2), *controlled_hadamard(is_xy, x2), parity, *find_xy)


def collide_flagged(op: CollideFlagged, work: Work) -> Iterator[Operation]:
    """The general collision, less every test that cannot fail or that the readout repeats."""
    first, second = op.factors
    dimension, angle = len(first.position), 2 * math.acos(op.relaxation.even)
    degrees, ancilla = moment_degrees(dimension), op.flag if op.final else op.herald
    yield from _turn_ancilla(op)
    aiming = list(_aiming(op, dict(enumerate(second.channel[::2]))))
    frame, tests, move = move_for(dimension)(ancilla, first.channel, second.channel, op.final, work)
    yield from (*aiming, *frame)
    refused: tuple[int, ...] = ()
    if op.coupling.strength:
        yield from _projections(op, ancilla)
        if dimension == 1:
            # The move takes order 2 to order 1 and order 0 to the spare code. Neither returns the ancilla to 0.
            refused = (0b11,) if 0 in op.moments else ()
        elif needed := _needed(op, frame, tests):
            yield Check(ancilla, needed)
        yield from move
    in_first = {0, *op.moments, *(n for n, degree in enumerate(degrees) if degree == 2 or not op.first)}
    yield from relax(first.channel, op.codes[0], ancilla, angle, in_first, refused)
    yield from (undo for undo in adjoint(frame) if not (op.final and undo.operands[0] in second.channel))
    if not op.final:
        yield from adjoint(aiming)
        if degrees[list(op.moments)].max() > 1:
            yield from (
                *relax(second.channel, ONE_HOT, relaxed := next(work), angle, {0, *op.moments}),
                Postselect(relaxed),
            )


def _turn_ancilla(op: CollideFlagged) -> list[Gate]:
    """Move this step's share of g from the flag to the coupling ancilla. In the last step the two are one qubit."""
    # Relaxation takes |1> to -headroom |0>, so the ancilla starts with the opposite sign.
    if op.final:
        return [gate("z", op.flag)]
    if not op.coupling.strength:
        return []
    return [*controlled_load(op.flag, op.herald, -2 * math.asin(op.relative_coupling)), gate("cx", op.herald, op.flag)]


def _aiming(op: AimedCollision, momenta: dict[int, Qubit]) -> Iterator[Gate]:
    """Recode the second wave number. Clear each qubit whose aim depends on the momentum, under that momentum."""
    yield from (gate("cx", *pair) for pair in op.recoding)
    for place, qubit in enumerate(op.factors[1].site):
        if len({angles[place] for _, angles in op.aims}) > 1:
            for axis, angles in op.aims:
                yield from controlled_reflection(momenta[axis], qubit, angles[place]) if angles[place] else ()


def _projections(op: AimedCollision, control: Qubit) -> Iterator[Gate]:
    """Clear the qubits whose aim is the same for all momenta, under one control."""
    for place, qubit in enumerate(op.factors[1].site):
        angle, *others = {angles[place] for _, angles in op.aims}
        yield from controlled_reflection(control, qubit, angle) if angle and not others else ()


def _needed(op: CollideFlagged, frame: list[Gate], tests: Tests) -> tuple[tuple[Parity, int], ...]:
    """The fewest tests that refuse all that the whole set would, of the moments that are there."""
    dimension = len(op.factors[0].position)
    needed: Tests = []
    # The move of D2Q9 leaves a second factor that is no momentum away from rest, so the readout refuses that.
    for factor, code in list(zip(op.factors, op.codes, strict=True))[: dimension - 1]:
        own, values = [test for test in tests if test[0][0] in factor.channel], moment_codes(code, dimension)
        failures = [_failed(own, frame, factor.channel, values[moment]) for moment in op.moments]
        subsets = (subset for count in range(len(own) + 1) for subset in combinations(own, count))
        needed += next(
            subset for subset in subsets if all(failed.intersection(subset) for failed in failures if failed)
        )
    return tuple(needed)


def _failed(tests: Tests, frame: list[Gate], channel: Qubits, value: int) -> set[tuple[Parity, int]]:
    """The tests that one value of a channel register fails, after the CXs of the frame."""
    bits = {qubit: value >> place & 1 for place, qubit in enumerate(channel)}
    for control, target in (step.operands for step in frame if step.operands[0] in bits):
        bits[target] ^= bits[control]
    return {(parity, wanted) for parity, wanted in tests if sum(map(bits.__getitem__, parity)) % 2 != wanted}
