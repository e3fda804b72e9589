"""Gates for streaming in Fourier space, and for the transform itself."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

from qlbm_compiler.ir.calibration import Switch
from qlbm_compiler.ir.gates import Gate, adjoint, gate
from qlbm_compiler.ir.interpolation import Interpolate
from qlbm_compiler.ir.operation import WORK, Operation, Postselect, Qubit
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import Fourier, Parity, PhaseStream
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.contractions import contraction
from qlbm_compiler.passes.synthesis.preconditions import require

_HALF = Fraction(1, 2)
_Chain = list[tuple[Qubit, float]]
"""Terms whose parities each add one qubit to the last: that qubit, and half of the term's angle."""


def lower_phases(program: Program, context: Context) -> Program:
    """Expand Fourier streaming to parity walks, or to RZZ where the target has it, and transforms to their gates."""
    stream = partial(_stream, use_rzz=context.target.streams_with_rzz, parallel=context.objective == "depth")

    def switched(op: PhaseStream, work: Work) -> Iterator[Gate]:
        # Without its phases a walk undoes itself, so a calibration keeps every CX.
        for part in stream(op, work):
            yield Switch.of(part, in_calibration=False) if part.name in ("rz", "rzz", "cz") else part

    program = lower(program, PhaseStream, switched if context.calibration else stream)
    return lower(lower(program, Fourier, _fourier), Interpolate, _interpolate)


def _stream(op: PhaseStream, work: Work, use_rzz: bool, parallel: bool) -> Iterator[Gate]:
    """With c = (Z_sign - Z_sign Z_moving) / 2, each term is one rotation before a CX from `moving`, and one after."""
    sign, moving = op.pair
    for parity, turns in op.terms:
        if abs(turns) == _HALF:  # Half a turn is the same in both directions.
            yield from (gate("cz", moving, qubit) for qubit in parity)
    chains = _chains(op)
    if use_rzz and chains and all(len(chain) == 1 for chain in chains):
        yield from _walk_with_rzz([term for (term,) in chains], sign, moving)
        flips = 1
    elif parallel and len(chains) > 1:
        yield from _walks_in_parallel(chains, sign, moving, work)
        flips = 1
    else:
        for chain in chains:
            yield from _walk(chain, sign, moving)
        flips = len(chains)
    if flips % 2 and moving.register == WORK:
        # A source that is held does not move, but has a sign all the same.
        yield from (gate("cx", moving, sign), gate("x", sign))


def _chains(op: PhaseStream) -> list[_Chain]:
    """The terms that are not half a turn."""
    chains: list[_Chain] = []
    last: Parity = ()
    for parity, turns in op.terms:
        if abs(turns) == _HALF:
            continue
        if len(parity) == 1:
            chains.append([])
        else:
            require(parity[:-1] == last, "each parity of a streaming phase must add one qubit to the last")
        chains[-1].append((parity[-1], math.pi * turns))
        last = parity
    return chains


def _walk_with_rzz(terms: _Chain, sign: Qubit, moving: Qubit) -> list[Gate]:
    """For terms on one qubit each."""
    half = [gate("rz", sum(angle for _, angle in terms), sign), *(gate("rzz", -angle, q, sign) for q, angle in terms)]
    return [*half, gate("cx", moving, sign), gate("x", sign), *half]


def _walks_in_parallel(chains: list[_Chain], sign: Qubit, moving: Qubit, work: Work) -> list[Gate]:
    """Each chain but the first walks on a copy of the sign."""
    copies = [next(work) for _ in chains[1:]]
    spread = [gate("cx", sign, copy) for copy in copies]
    walks = (_walk(chain, holder, moving) for chain, holder in zip(chains, (sign, *copies), strict=True))
    return [*spread, *(part for walk in walks for part in walk), *spread]


def _walk(chain: _Chain, holder: Qubit, moving: Qubit) -> list[Gate]:
    """Collect the chain's parities on the sign, and give them back in reverse.

    The CX and X in the middle flip the sign of a particle at rest. That cancels its phase, and since the sign
    at rest is |+>, nothing has to flip it back.
    """
    outward = [gate("rz", sum(angle for _, angle in chain), holder)]
    for qubit, angle in chain:
        outward += [gate("cx", qubit, holder), gate("rz", -angle, holder)]
    return [*outward, gate("cx", moving, holder), gate("x", holder), *reversed(outward)]


def _fourier(op: Fourier, work: Work) -> Iterator[Gate]:
    for place, qubit in reversed(list(enumerate(op.operands))):
        for above, angle in op.phases(place):
            yield from _controlled_phase(angle, above, qubit)
        yield gate("h", qubit)


def _controlled_phase(angle: float, one: Qubit, other: Qubit) -> list[Gate]:
    """By a b = (a + b - (a xor b)) / 2."""
    return [gate("rz", angle / 2, one), gate("rz", angle / 2, other), gate("rzz", -angle / 2, one, other)]


def _interpolate(op: Interpolate, work: Work) -> Iterator[Operation]:
    """The low bits of x need only phases. Its high bits come from K by a small matrix, which symmetry makes real."""
    number, low = op.operands[: op.width], op.operands[op.width :]
    yield from (gate("h", qubit) for qubit in low)
    if not number:
        return

    def angle(turns: float) -> float:
        return 2 * math.pi * math.remainder(turns, op.sites) / op.sites

    sign, middle = number[-1], op.stride * (2**op.width - 1) / 2
    for place, qubit in enumerate(number):
        weight = -(2**place) if qubit == sign else 2**place
        yield gate("rz", angle(weight * middle), qubit)
        for bit, other in enumerate(low):
            yield from _controlled_phase(angle(weight * 2**bit), qubit, other)
    # A complement turns K + 1/2 into its sign and size, and a Hadamard parts the even waves from the odd.
    fold = [*(gate("cx", sign, qubit) for qubit in number[:-1]), gate("h", sign)]
    yield from (*fold, *contraction(op.waves, number, lost := next(work)), Postselect(lost))
    yield from (gate("rz", math.pi / 2, sign), *adjoint(fold), gate("x", sign))
    yield from (gate("rz", angle(-op.stride * 2**place / 2), qubit) for place, qubit in enumerate(number))
