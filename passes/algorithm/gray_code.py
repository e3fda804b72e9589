"""Keep wave numbers in Gray code."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import Operation, Qubit
from qlbm_compiler.ir.program import READOUT, Block, Program
from qlbm_compiler.ir.tuned import PhaseStream, PrepareMoments
from qlbm_compiler.passes.base import Context, map_blocks


def gray_code(program: Program, context: Context) -> Program:
    """Store each bit of K and k xor the bit below, so that one CX takes a parity walk from each to the next.

    Streaming falls from 3 CX a term to 2. The collision sees only the zero and the uniform state of k, which no
    linear recoding changes. A native RZZ reaches 2 a term without this.
    """
    streams = [op for op in program.operations() if isinstance(op, PhaseStream)]
    terms = [term for op in streams for term in op.terms]
    if context.target.streams_with_rzz or any(len(parity) > 1 for parity, _ in terms):
        return program
    walked = sorted({parity[0] for parity, turns in terms if turns.denominator > 2})
    chains = [tuple(chain) for _, chain in itertools.groupby(walked, key=lambda qubit: qubit.register)]
    prefix = {qubit: chain[: place + 1] for chain in chains for place, qubit in enumerate(chain)}
    decode = [gate("cx", *pair) for chain in chains for pair in itertools.pairwise(chain)]
    prepare = program.find(PrepareMoments)
    tested_for_zero: set[Qubit] = {q for factor in prepare.factors[1:] for q in factor.site} if prepare else set()

    def rebuild(block: Block) -> Iterator[Operation]:
        if block.name == READOUT:
            yield from (op for op in decode if op.operands[0] not in tested_for_zero)
        for op in block.operations:
            if isinstance(op, PhaseStream):
                op = replace(op, terms=tuple((prefix.get(parity[0], parity), turns) for parity, turns in op.terms))
            yield op
        if block is program.blocks[0]:
            yield from reversed(decode)

    return map_blocks(program, rebuild)
