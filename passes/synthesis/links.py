"""Bounce-back with two tests for solid sites.

A particle is a link and a direction along it. Bounce-back keeps the link, and flips the direction once for each solid
end. So the position goes to the link's tail, then to its head, with a test at each, and then to where the new direction
leads. The three moves flip the same bits, whose carries are computed once. The direction is the sign of one axis, and
the other signs are held relative to it. At rest a sign is |+>, and both of its values give the same result.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from qlbm_compiler.ir.algorithm import FlagSolid, Stream
from qlbm_compiler.ir.boundaries import negation
from qlbm_compiler.ir.gates import Gate, adjoint, gate
from qlbm_compiler.ir.operation import Factor, Operation, Qubit, Qubits
from qlbm_compiler.ir.tuned import axis_pair
from qlbm_compiler.passes.base import Work
from qlbm_compiler.physics.walls import Walls

_Moves = tuple[Sequence[Operation], Sequence[Operation], Sequence[Operation]]
"""Along one axis: to the link's tail, from there to its head, and on to the end."""


def bounce(factor: Factor, walls: Walls, padded: Collection[int], work: Work) -> Iterator[Operation]:
    """For a channel register with two qubits for each axis. The `padded` axes wrap round before their registers do."""
    position, channel = factor.position, factor.channel

    def saving(axis: int) -> int:
        """What an axis saves if its sign is the direction."""
        return -1 if axis in padded else sum(map(len, _complements(position[axis], walls, axis)))

    backwards, _ = axis_pair(channel, max(range(len(position)), key=saving))
    relative = [gate("cx", backwards, sign) for sign in channel[::2] if sign != backwards]
    moves = [
        (_by_shifts if axis in padded else _by_carries)(factor, axis, backwards, walls, work)
        for axis in range(len(position))
    ]
    enter, cross, leave = zip(*moves, strict=True)
    test = [FlagSolid(position, backwards, walls), *negation(factor, walls)]
    return itertools.chain(relative, *enter, test, *cross, test, *reversed(leave), relative)


def _by_carries(factor: Factor, axis: int, backwards: Qubit, walls: Walls, work: Work) -> _Moves:
    qubits, (sign, moving) = factor.position[axis], axis_pair(factor.channel, axis)
    before, after = (
        [gate("cx", sign, qubit) for qubit in bits if sign != backwards] for bits in _complements(qubits, walls, axis)
    )
    carries = (moving, *(next(work) for _ in qubits[1:]))
    to_tail = list(_to_tail(qubits, carries, backwards, _open_link(walls, axis)))
    cross = [gate("cx", carry, qubit) for carry, qubit in zip(carries, qubits, strict=False)]
    # Among complemented bits the head is the tail, so the way out is the way in, reversed.
    flips = [gate("x", qubit) for qubit in qubits]
    return [*before, *to_tail, *after], cross, [*after, *flips, *adjoint(to_tail), *flips, *before]


def _by_shifts(factor: Factor, axis: int, backwards: Qubit, walls: Walls, work: Work) -> _Moves:
    qubits, (sign, moving) = factor.position[axis], axis_pair(factor.channel, axis)
    # Relative to itself, a sign is zero.
    forth = Stream(qubits, (next(work) if sign == backwards else sign, moving), axis)
    back = replace(forth.adjoint(), controls=((backwards, 1),))
    if walls.period(axis) == 1:
        return [back], [], [replace(forth, controls=((backwards, 0),))]
    return [back], [forth], [back]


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
