"""Stream in Fourier space, where a shift is a phase."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from qlbm_compiler.ir.algorithm import Shift, Stream
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Measure, Operation
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.tuned import Add, CollideMoments, Fourier, PhaseStream, PrepareMoments
from qlbm_compiler.passes.base import Context, map_blocks, required


def fourier_streaming(program: Program, context: Context) -> Program:
    """Hold wave numbers K and k in the position registers, so that the loop needs no adder and no transform.

    Streaming is the phase K c1 + k (c2 - c1), x1 = x2 is the uniform state of k, and f sits at k = 0.
    Walls need position space, so a program that has any is left alone.
    """
    prepare = required(program, PrepareMoments, fourier_streaming, "after moment-collision")
    if program.encoding.walls or prepare.fourier:
        return program
    first, *others = prepare.factors
    second_site = {qubit for factor in others for qubit in factor.site}
    axis_of = {qubit: axis for axis in first.position for qubit in axis}

    def rule(op: Operation) -> Iterator[Operation]:
        match op:
            case PrepareMoments():
                yield replace(op, fourier=True)
                # Subtracting x1 from x2 is, after the transform, adding k2 to k1.
                for second in others:
                    yield from map(Add, first.position, second.position)
            case CollideMoments():
                yield replace(op, fourier=True)
            case Shift():
                pass
            case Gate(name="h") if op.operands[0] in second_site:
                pass
            case Stream():
                turns = (Fraction(op.sign, 2 ** (len(op.target) - place)) for place in range(len(op.target)))
                yield PhaseStream((op.channel[0], op.channel[1]), tuple(zip(zip(op.target), turns, strict=True)))
            case Measure() if op.qubit in axis_of:
                axis = axis_of[op.qubit]
                if op.qubit == axis[0]:
                    yield Fourier(axis, +1)
                yield replace(op, qubit=axis[-1 - op.qubit.place])
            case _:
                yield op

    def rebuild(block: Block) -> list[Operation]:
        operations: list[Operation] = []
        for op in (new for old in block.operations for new in rule(old)):
            last = operations[-1] if operations else None
            if isinstance(op, PhaseStream) and isinstance(last, PhaseStream) and last.pair == op.pair:
                operations[-1] = replace(op, terms=last.terms + op.terms)
            else:
                operations.append(op)
        return operations

    return map_blocks(program, rebuild)
