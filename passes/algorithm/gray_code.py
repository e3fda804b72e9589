"""Keep wave numbers in Gray code."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from qlbm_compiler.ir.frames import ChangeFrame, GrayCode
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import PhaseStream, PrepareMoments
from qlbm_compiler.passes.algorithm.needs import follows_meaning, framed_at_once
from qlbm_compiler.passes.base import Context, rewrite


@follows_meaning
def gray_code(program: Program, context: Context) -> Program:
    """Store each bit of K and k xor the bit below, so that one CX takes a parity walk from each to the next.

    Streaming falls from 3 CX a term to 2. The collision sees only the zero and the uniform state of k, which no
    linear recoding changes. A native RZZ reaches 2 a term without this.
    """
    prepare = program.find(PrepareMoments)
    if context.target.streams_with_rzz or program.find(GrayCode):
        return program
    if not prepare or prepare.product.mode_weights or not framed_at_once(program, prepare):
        return program
    terms = [term for op in program.operations() if isinstance(op, PhaseStream) for term in op.terms]
    walked = sorted({parity[0] for parity, turns in terms if turns.denominator > 2})
    chains = [tuple(chain) for _, chain in itertools.groupby(walked, key=lambda qubit: qubit.register)]
    prefix = {qubit: chain[: place + 1] for chain in chains for place, qubit in enumerate(chain)}
    framing = program.find(ChangeFrame) or prepare

    def rule(op: Operation) -> Iterator[Operation]:
        if isinstance(op, PhaseStream):
            op = replace(op, terms=tuple((prefix.get(parity[0], parity), turns) for parity, turns in op.terms))
        yield op
        yield from (GrayCode(chain) for chain in reversed(chains) if op is framing and chain[1:])

    return rewrite(program, rule)
