"""Exact execution of a program at any level, post-selected on its heralds."""

import itertools
import math

import numpy as np

from qlbm_compiler.backends.simulation.fusion import Fused, fused
from qlbm_compiler.backends.simulation.operations import apply_operation
from qlbm_compiler.backends.simulation.state import State
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.ir.gates import unpacked
from qlbm_compiler.ir.operation import Bit, Measure, Operation, Reset
from qlbm_compiler.ir.program import Program
from qlbm_compiler.readout.outcomes import Outcomes


def exact_outcomes(program: Program, progress: Progress = silent, limit: float = math.inf) -> Outcomes:
    """Run the program. A measured qubit becomes its bit, and what depends on that bit becomes a controlled gate."""
    state, sizes = State(limit), program.result_registers()
    plans: list[tuple[list[Operation | Fused], int]] = []
    for repeats, blocks in itertools.groupby(program.expanded().blocks, lambda block: block.repeat > 1):
        for run in ([block] for block in blocks) if repeats else [list(blocks)]:
            operations = unpacked(op for block in run for op in block.operations)
            plans.append((list(fused(operations)), run[0].repeat))
    work = (op for plan, repeat in plans for _ in range(repeat) for op in plan)
    for turn in progress(range(sum(len(plan) * repeat for plan, repeat in plans)), "Simulating"):
        match op := next(work):
            case Fused():
                state.apply(op.matrix, op.wires)
            case Measure():
                state.rename(op.qubit, op.bit)
            case Reset():
                # What a reset discards stays in the state under another name, and is summed over in the end.
                state.rename(op.qubit, ("discarded", turn))
            case _:
                apply_operation(state, op, program.encoding)
        if turn % 8 == 7:
            state.normalise()
    state.normalise()
    values, amplitudes = state.amplitudes(*([Bit(name, place) for place in range(n)] for name, n in sizes.items()))
    return Outcomes(dict(zip(sizes, values, strict=True)), np.abs(amplitudes) ** 2, math.exp(state.log_probability))
