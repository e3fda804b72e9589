"""Exact execution of a program at any level, post-selected on its heralds."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qlbm_compiler.backends.simulation.operations import apply_operation
from qlbm_compiler.backends.simulation.state import State, Wire
from qlbm_compiler.decoding import Outcomes
from qlbm_compiler.ir.gates import Gate, unpacked
from qlbm_compiler.ir.operation import Bit, Measure, Operation, Reset
from qlbm_compiler.ir.program import Program
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.progress import Progress, silent

_FUSED_WIRES = 6
_WINDOW = 100_000
_KEEP_ZERO = np.diag([1.0, 0.0])


class _Fused(NamedTuple):
    matrix: Array
    wires: list[Wire]


def exact_outcomes(program: Program, progress: Progress = silent) -> Outcomes:
    state, sizes = final_state(program, progress), program.result_registers()
    values, amplitudes = state.amplitudes(*([Bit(name, place) for place in range(n)] for name, n in sizes.items()))
    return Outcomes(dict(zip(sizes, values, strict=True)), np.abs(amplitudes) ** 2, math.exp(state.log_probability))


def final_state(program: Program, progress: Progress = silent, state: State | None = None) -> State:
    """Run the program. A measured qubit becomes its bit, and what depends on that bit becomes a controlled gate."""
    state = state or State()
    plans: list[tuple[list[Operation | _Fused], int]] = []
    for repeats, blocks in itertools.groupby(program.blocks, lambda block: block.repeat > 1):
        for run in ([block] for block in blocks) if repeats else [list(blocks)]:
            operations = unpacked(op for block in run for op in block.operations)
            plans.append((list(_fused(operations)), run[0].repeat))
    work = (op for plan, repeat in plans for _ in range(repeat) for op in plan)
    for turn in progress(range(sum(len(plan) * repeat for plan, repeat in plans)), "Simulating"):
        match op := next(work):
            case _Fused():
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
    return state


def _fused(operations: Iterable[Operation]) -> Iterator[Operation | _Fused]:
    """Gather gates and heralds into matrices on a few wires."""
    heralded: set[Wire] = set()
    window: list[_Fused] = []
    for op in operations:
        if isinstance(op, Reset) and op.qubit in heralded:
            continue
        part = _as_matrix(op)
        heralded = heralded | {op.qubits[0]} if part and part.matrix is _KEEP_ZERO else heralded.difference(op.qubits)
        window += [part] if part else []
        if part is None or len(window) >= _WINDOW:
            yield from _grouped(window)
            window = []
        if part is None:
            yield op
    yield from _grouped(window)


def _grouped(parts: list[_Fused]) -> Iterator[_Fused]:
    """To keep the state sparse, a herald and the gates that lead up to it run early, and other gates run in turn."""
    closing: set[Wire] = set()
    is_early = []
    for matrix, wires in reversed(parts):
        closing = closing.union(wires) if matrix is _KEEP_ZERO else closing.difference(wires) if wires[1:] else closing
        is_early.append(len(wires) > 1 or wires[0] in closing)
    groups: list[tuple[list[Wire], list[_Fused]]] = []
    latest: dict[Wire, int] = {}
    for part in parts:
        last = max(len(groups) - 1, 0)
        earliest = max((latest[wire] for wire in part.wires if wire in latest), default=last)
        for index in (earliest if is_early.pop() else last, last, len(groups)):
            if index == len(groups):
                groups.append(([], []))
            wires, members = groups[index]
            if len({*wires, *part.wires}) <= _FUSED_WIRES:
                wires += [wire for wire in part.wires if wire not in wires]
                members.append(part)
                latest |= dict.fromkeys(part.wires, index)
                break
    return itertools.starmap(_product, groups)


def _as_matrix(op: Operation) -> _Fused | None:
    if isinstance(op, Measure) and not op.bit:
        return _Fused(_KEEP_ZERO, [op.qubit])
    if not isinstance(op, Gate):
        return None
    if not op.condition:
        return _Fused(op.matrix(), [*op.operands])
    matrix = op.matrix()
    controlled = np.kron(_KEEP_ZERO, np.eye(len(matrix))) + np.kron(np.diag([0, 1]), matrix)
    return _Fused(controlled, [*op.operands, op.condition])


def _product(wires: list[Wire], parts: list[_Fused]) -> _Fused:
    width = len(wires)
    product: Array = np.eye(2**width, dtype=complex).reshape((2,) * width + (-1,))
    for matrix, on in parts:
        axes = [width - 1 - wires.index(wire) for wire in reversed(on)]
        moved = np.moveaxis(product, axes, range(len(on)))
        product = np.moveaxis((matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape), range(len(on)), axes)
    return _Fused(np.real_if_close(product.reshape(2**width, -1), tol=2), wires)
