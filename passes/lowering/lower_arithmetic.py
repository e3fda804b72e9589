"""Shifts and additions as Toffoli circuits, linear in the number of bits."""

from collections.abc import Iterator
from functools import partial

from qlbm_compiler.ir.algorithm import Mcx, Shift, Stream
from qlbm_compiler.ir.gates import Gate, adjoint, gate
from qlbm_compiler.ir.operation import Controls, Operation, Qubit, Qubits
from qlbm_compiler.ir.program import Encoding, Program
from qlbm_compiler.ir.tuned import Add
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.logic import conjunction
from qlbm_compiler.passes.synthesis.preconditions import require


def lower_arithmetic(program: Program, context: Context) -> Program:
    """Expand channel-controlled streaming to shifts, and shifts and adders to ripple-carry circuits."""
    program = lower(program, Stream, partial(_stream, encoding=program.encoding))
    return lower(lower(program, Shift, _shift), Add, _add)


def _stream(op: Stream, work: Work, encoding: Encoding) -> Iterator[Operation]:
    if (ring := encoding.ring(op.axis, op.target)) < 2 ** len(op.target):
        require(encoding.pairs_axes, "streaming on a padded axis needs two channel qubits for it")
        yield from _stream_on_ring(op, ring, work)
        return
    if encoding.pairs_axes:
        # Subtracting one is adding one between two complements. The top bit controls nothing, so it needs neither.
        sign, moving = op.channel
        complement = [gate("cx", sign, qubit) for qubit in op.target[:-1]]
        yield from (*complement, Shift(op.target, op.sign, ((moving, 1), *op.controls)), *complement)
        return
    for code, velocity in enumerate(encoding.lattice.channels):
        if velocity[op.axis]:
            holds_code = tuple((qubit, code >> place & 1) for place, qubit in enumerate(op.channel))
            yield Shift(op.target, op.sign * velocity[op.axis], holds_code + op.controls)


def _stream_on_ring(op: Stream, sites: int, work: Work) -> list[Operation]:
    """Add one between complements, and then swap the site that has left the ring with the one that has entered it.

    Those are 0 and `sites`, or 0 and `-sites` in the complement. Above their lowest one, these two differ in every bit.
    """
    (sign, moving), place = op.channel, (sites & -sites).bit_length() - 1
    lowest, controls = op.target[place], ((moving, 1), *op.controls)
    above = list(enumerate(op.target))[place + 1 :]

    def gather(both: Qubit) -> list[Operation]:
        """Afterwards the two sites differ only in that lowest one."""
        flag, turn = gate("margolus", lowest, sign, both), gate("cx", lowest, both)
        down, up = ([gate("cx", both, qubit) for n, qubit in above if sites >> n & 1 == bit] for bit in (0, 1))
        return [flag, *down, turn, *up, turn, flag] if down else [gate("x", sign), flag, *up, flag, gate("x", sign)]

    others = tuple((qubit, 0) for qubit in op.target if qubit != lowest)
    swap = [*gather(next(work)), Mcx((*controls, *others), lowest), *gather(next(work))]
    shift, complement = Shift(op.target, op.sign, controls), [gate("cx", sign, qubit) for qubit in op.target]
    return [*complement, *([shift, *swap] if op.sign > 0 else [*swap, shift]), *complement]


def _shift(op: Shift, work: Work) -> Iterator[Gate]:
    complement = [gate("x", qubit) for qubit in op.target if op.amount < 0]  # x - n = ~(~x + n)
    yield from complement
    for place in range(len(op.target)):
        if abs(op.amount) >> place & 1:
            yield from _increment(op.target[place:], op.controls, work)
    yield from complement


def _increment(target: Qubits, controls: Controls, work: Work) -> list[Gate]:
    """Add one where the controls hold: first to the upper bits if the lowest is set too, then flip the lowest."""
    if not controls:
        return [*(_increment(target[1:], ((target[0], 1),), work) if target[1:] else ()), gate("x", target[0])]
    compute, carry = conjunction(controls, work)
    if len(target) <= 2:
        upper = [gate("ccx", carry, *target)] if target[1:] else []
    else:
        next_carry = gate("margolus", carry, target[0], next(work))
        upper = [next_carry, *_increment(target[1:], ((next_carry.operands[2], 1),), work), next_carry]
    return [*compute, *upper, gate("cx", carry, target[0]), *adjoint(compute)]


def _add(op: Add, work: Work) -> Iterator[Gate]:
    """The adder of Cuccaro, Draper, Kutin and Moulton (2004), which keeps each carry in the source."""
    if op.subtract:
        yield from adjoint(list(_add(op.adjoint(), work)))
        return
    a, b = op.source, op.target
    if len(b) <= 2:
        yield from [gate("margolus" if op.small else "ccx", a[0], b[0], b[1])] if b[1:] else []
        yield from map(partial(gate, "cx"), a, b)
        return
    first_carry = gate("margolus", a[0], b[0], carry := next(work))
    yield first_carry
    unwind = [first_carry, gate("cx", a[0], b[0])]
    for place in range(1, len(b) - 1 - op.small):
        # Each Margolus gate meets the same three values again on the way back, so its stray sign cancels.
        majority = gate("margolus", carry, b[place], a[place])
        yield from (gate("cx", a[place], b[place]), gate("cx", a[place], carry), majority)
        unwind = [majority, gate("cx", a[place], carry), gate("cx", carry, b[place]), *unwind]
        carry = a[place]
    if op.small:
        # The last carry goes straight to the top bit. In this order, a small target never meets the stray sign.
        below, source = b[-2], a[len(b) - 2]
        top = [gate("cx", carry, b[-1]), gate("margolus", source, below, b[-1])]
        yield from (gate("cx", carry, source), gate("cx", carry, below), *(top if len(a) == len(b) else top[::-1]))
        yield from (gate("cx", carry, source), gate("cx", source, below))
    else:
        yield gate("cx", carry, b[-1])
    yield from (gate("cx", qubit, b[-1]) for qubit in a[len(b) - 1 :])
    yield from unwind
