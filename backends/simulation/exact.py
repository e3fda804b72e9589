"""Exact execution of a program at any level, post-selected on its heralds."""

import copy
import itertools
import math
from collections.abc import Iterable

import numpy as np

from qlbm_compiler.backends.simulation.bases import Bases
from qlbm_compiler.backends.simulation.fusion import Fused, fused
from qlbm_compiler.backends.simulation.operations import apply_operation
from qlbm_compiler.backends.simulation.state import State
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.ir.gates import unpacked
from qlbm_compiler.ir.operation import Bit, Measure, Operation, Reset
from qlbm_compiler.ir.program import Encoding, Program
from qlbm_compiler.readout.forecast import from_log
from qlbm_compiler.readout.outcomes import Outcomes


def exact_outcomes(program: Program, progress: Progress = silent, limit: float = math.inf) -> Outcomes:
    """Run the program on a sparse state."""
    plans: list[tuple[list[Operation | Fused], int]] = []
    for repeats, blocks in itertools.groupby(program.expanded().blocks, lambda block: block.repeat > 1):
        for run in ([block] for block in blocks) if repeats else [list(blocks)]:
            plans.append((planned(op for block in run for op in block.operations), run[0].repeat))
    work = (op for plan, repeat in plans for _ in range(repeat) for op in plan)
    turns = progress(range(sum(len(plan) * repeat for plan, repeat in plans)), "Simulating")
    run_plan(state := State(limit), (next(work) for _ in turns), program.encoding)
    return outcomes_of(state, program)


class SparseRun:
    """A program on a sparse state, one round of a block at a time."""

    def __init__(self, program: Program) -> None:
        self._encoding = program.encoding
        self._blocks = [planned(block.operations) for block in program.expanded().blocks]

    def start(self) -> State:
        return State()

    def advance(self, state: State, block: int) -> State:
        run_plan(state, self._blocks[block], self._encoding)
        return state

    def branch(self, state: State) -> State:
        return copy.deepcopy(state)

    def outcomes(self, state: State, program: Program) -> Outcomes:
        return outcomes_of(state, program)


def planned(operations: Iterable[Operation]) -> list[Operation | Fused]:
    return list(fused(unpacked(operations)))


def run_plan(state: State, plan: Iterable[Operation | Fused], encoding: Encoding) -> None:
    """A measured qubit becomes its bit, and what depends on that bit becomes a controlled gate."""
    bases = Bases(state)
    for turn, op in enumerate(plan):
        bases.settle(() if isinstance(op, Fused) else op.qubits)
        match op:
            case Fused():
                bases.apply(op.matrix, op.wires)
            case Measure():
                state.rename(op.qubit, op.bit)
            case Reset():
                # What a reset discards stays in the state under another name, and is summed over in the end.
                state.rename(op.qubit, object())
            case _:
                apply_operation(state, op, encoding)
        if turn % 8 == 7:
            state.normalise()
    bases.settle()
    state.normalise()


def outcomes_of(state: State, program: Program) -> Outcomes:
    sizes = program.result_registers()
    values, amplitudes = state.amplitudes(*([Bit(name, place) for place in range(n)] for name, n in sizes.items()))
    return Outcomes(dict(zip(sizes, values, strict=True)), np.abs(amplitudes) ** 2, from_log(state.log_probability))
