"""Bounce-back with two tests for solid sites.

A particle is a link and a direction along it. Bounce-back keeps the link, and flips the direction once for each solid
end. So the position goes to the link's tail, then to its head, with a test at each, and then to where the new direction
leads. The three moves flip the same bits, whose carries are computed once. The direction is the sign of one axis, and
the other signs are held relative to it. At rest a sign is |+>, and both of its values give the same result.
"""

from collections.abc import Iterator

from qlbm_compiler.ir.algorithm import FlagSolid
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Factor, Operation, Qubit, Qubits
from qlbm_compiler.ir.tuned import axis_pair
from qlbm_compiler.passes.base import Work
from qlbm_compiler.physics.walls import Walls


def bounce(factor: Factor, walls: Walls, work: Work) -> Iterator[Operation]:
    """For a channel register with two qubits for each axis."""
    position, channel = factor
    complements = [_complements(qubits, walls, axis) for axis, qubits in enumerate(position)]
    leading = max(range(len(position)), key=lambda axis: sum(map(len, complements[axis])))
    backwards, _ = axis_pair(channel, leading)
    enter: list[Operation] = []
    cross: list[Operation] = []
    leave: list[Operation] = []
    for axis, qubits in enumerate(position):
        sign, moving = axis_pair(channel, axis)
        before, after = ([gate("cx", sign, q) for q in part if axis != leading] for part in complements[axis])
        before = [gate("cx", backwards, sign)] * (axis != leading) + before
        carries = (moving, *(next(work) for _ in qubits[1:]))
        to_tail = list(_to_tail(qubits, carries, backwards, _open_link(walls, axis)))
        # Among complemented bits the head is the tail, so the way out is the way in, reversed.
        flips = [gate("x", qubit) for qubit in qubits]
        enter += (*before, *to_tail, *after)
        cross += (gate("cx", carry, qubit) for carry, qubit in zip(carries, qubits, strict=False))
        leave[:0] = (*after, *flips, *reversed(to_tail), *flips, *reversed(before))
    test = FlagSolid(position, backwards, walls)
    yield from (*enter, test, *cross, test, *leave)


def _complements(qubits: Qubits, walls: Walls, axis: int) -> tuple[Qubits, Qubits]:
    """The bits to complement so that a link runs upwards, and those that the tests need back."""
    if walls.period(axis) == 1:
        return qubits[:-1], ()
    if len(qubits) > 1 and walls.is_mirrored(axis):
        return qubits, ()
    # The top bit controls nothing, so it matters only to a stray sign.
    bits = qubits[:-1] if _open_link(walls, axis) is None else qubits
    return bits, bits


def _open_link(walls: Walls, axis: int) -> int | None:
    """The top bit flips on two links. If nothing bounces on one of them, the top bit of its tail."""
    sites = walls.size[axis]
    ends = (sites // 2 - 1, sites // 2), (sites - 1, 0)
    return next((bit for bit, layers in enumerate(ends) if sites > 2 and walls.is_clear(axis, layers)), None)


def _to_tail(qubits: Qubits, carries: Qubits, backwards: Qubit, open_link: int | None) -> Iterator[Gate]:
    """Subtract one from a particle that moves backwards, and set the carry of each bit that the link flips.

    The stray sign of a Margolus gate falls where the next carry is set, so the next gate can cancel it. The top bit's
    sign falls on one link, where the way out cancels it unless the particle bounces.
    """
    for place, (qubit, carry) in enumerate(zip(qubits, carries, strict=False)):
        is_top = qubit == qubits[-1]
        flip, around = ("ccx", "z") if is_top and open_link is None else ("margolus", "x")
        cancel = [gate(around, qubit)] if place and not (is_top and open_link == 0) else []
        yield from (*cancel, gate(flip, carry, backwards, qubit), *cancel)
        yield from () if is_top else [gate("margolus", carry, qubit, carries[place + 1])]
