"""Lower a check onto one herald."""

from collections.abc import Iterator

from qlbm_compiler.ir.algorithm import Mcx
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Operation, Postselect
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.tuned import Check
from qlbm_compiler.passes.base import Context, Work, lower, map_blocks
from qlbm_compiler.passes.synthesis.preconditions import require


def lower_checks(program: Program, context: Context) -> Program:
    """Compute `control and not all tests` into one ancilla. It spends gates to save measurements."""
    return lower(map_blocks(program, _gathered), Check, _conjunction) if program.find(Check) else program


def _gathered(block: Block) -> Iterator[Operation]:
    """Delay each check past the gates that it commutes with, so that it joins the next."""
    waiting: Check | None = None
    for op in block.operations:
        if isinstance(op, Check) and waiting and op.control == waiting.control:
            waiting = Check(op.control, waiting.tests + op.tests)
            continue
        commutes = isinstance(op, Gate) and op.name == "cz"
        if waiting and not commutes and (isinstance(op, Check) or set(op.qubits) & set(waiting.qubits)):
            yield waiting
            waiting = None
        if isinstance(op, Check):
            waiting = op
        else:
            yield op
    yield from [waiting] if waiting else ()


def _conjunction(op: Check, work: Work) -> Iterator[Operation]:
    require(len(set(op.qubits)) == len(op.qubits), "the tests of one herald must share no qubit")
    gather = [gate("cx", qubit, parity[0]) for parity, _ in op.tests for qubit in parity[1:]]
    passes = Mcx(((op.control, 1), *((parity[0], value) for parity, value in op.tests)), next(work), clean=True)
    yield from (*gather, passes, gate("cx", op.control, passes.target), *gather, Postselect(passes.target))
