"""Stream in Fourier space, where a shift is a phase."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from qlbm_compiler.ir.algorithm import Stream
from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.operation import Measure, Operation, Reset
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments, PhaseStream, PrepareMoments
from qlbm_compiler.passes.algorithm.following import follows_meaning
from qlbm_compiler.passes.base import Context, map_blocks, required


@follows_meaning
def fourier_streaming(program: Program, context: Context) -> Program:
    """Hold wave numbers K and k in the position registers, so that the loop needs no adder and no transform.

    Streaming is the phase K c1 + k (c2 - c1), x1 = x2 is the uniform state of k, and f sits at k = 0.
    A program with walls, or with any other operation that needs sites, is left alone.
    """
    prepare = required(program, PrepareMoments, fourier_streaming, "after moment-collision")
    if prepare.fourier or program.encoding.walls or not all(map(_in_modes, program.operations())):
        return program
    return map_blocks(program, _merged)


def _in_modes(op: Operation) -> Operation | None:
    match op:
        case PrepareMoments() | CollideMoments():
            return replace(op, fourier=True)
        case ChangeFrame(frame="difference"):
            return replace(op, space="modes")
        case Stream():
            turns = (Fraction(op.sign, 2 ** (len(op.target) - place)) for place in range(len(op.target)))
            return PhaseStream((op.channel[0], op.channel[1]), tuple(zip(zip(op.target), turns, strict=True)))
        case ChangeBasis() | Measure() | Reset() | Readout():
            return op
    return None


def _merged(block: Block) -> Iterator[Operation]:
    """The block in modes. Neighbouring phases of one velocity become one."""
    operations: list[Operation] = []
    for op in filter(None, map(_in_modes, block.operations)):
        last = operations[-1] if operations else None
        if isinstance(op, PhaseStream) and isinstance(last, PhaseStream) and last.pair == op.pair:
            operations[-1] = replace(op, terms=last.terms + op.terms)
        else:
            operations.append(op)
    yield from operations
