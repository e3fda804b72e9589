"""For targets that cannot measure and reset mid-circuit."""

import itertools
from dataclasses import replace

from qlbm_compiler.base.limits import require_memory
from qlbm_compiler.ir.cost import total
from qlbm_compiler.ir.operation import WORK, Measure, Reset
from qlbm_compiler.ir.program import STEP, Block, Program
from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.base import Context, unused_work
from qlbm_compiler.passes.device.check_limits import check_limits
from qlbm_compiler.passes.synthesis.renaming import renamed


def defer_heralds(program: Program, context: Context) -> Program:
    """Unroll the steps, give every herald a qubit of its own, and measure everything last.

    One shared qubit would not do, since it would record only the parity of the failures.
    """
    if context.target.reuses_heralds or _is_deferred(program):
        return program
    _require_a_qubit_for_each_herald(program, context.target)
    check_limits(program, context)
    size = total(program.blocks, lambda op: 1)
    require_memory(1000 * size, f"unrolling the steps to {size:,} operations", "use fewer steps")
    return _unrolled(program)


def _is_deferred(program: Program) -> bool:
    """Whether no block repeats, and only measurements follow the first measurement."""
    ending = itertools.dropwhile(lambda op: not isinstance(op, Measure | Reset), program.operations())
    return all(isinstance(op, Measure) for op in ending) and all(block.repeat == 1 for block in program.blocks)


def _require_a_qubit_for_each_herald(program: Program, target: Target) -> None:
    data = sum(qubit.register != WORK for qubit in program.qubits())
    heralds = sum(_heralds_in(block) * block.repeat for block in program.blocks)
    per_step = max((_heralds_in(block) for block in program.blocks if block.role == STEP), default=0)
    target.require("qubits, since it cannot reuse a herald", data + heralds, target.capacity, per_step)


def _heralds_in(block: Block) -> int:
    return sum(isinstance(op, Measure) and op.qubit.register == WORK for op in block.operations)


def _unrolled(program: Program) -> Program:
    """A block for each repetition, with fresh ancillas and no resets. All measurements move to the end."""
    work = unused_work(program)
    blocks = []
    measures: list[Measure] = []
    for block in program.blocks:
        virtual = sorted({qubit for op in block.operations for qubit in op.qubits if qubit.register == WORK})
        for _ in range(block.repeat):
            operations = list(renamed(block.operations, {qubit: next(work) for qubit in virtual}))
            measures += (op for op in operations if isinstance(op, Measure))
            gates = tuple(op for op in operations if not isinstance(op, Measure | Reset))
            blocks.append(Block(block.name, gates, role=block.role))
    blocks[-1] = replace(blocks[-1], operations=(*blocks[-1].operations, *measures))
    return replace(program, blocks=tuple(blocks))
