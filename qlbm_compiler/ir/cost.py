"""Gate counts and depths, taken from a lowered program without unrolling its repeats."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.operation import Measure, Operation, Reset
from qlbm_compiler.ir.program import Block


@dataclass(frozen=True)
class Cost:
    qubits: int
    two_qubit_gates: int
    one_qubit_gates: int
    measurements: int
    resets: int
    two_qubit_depth: int


def cost(blocks: Sequence[Block]) -> Cost:
    qubits = {qubit for block in blocks for operation in block.operations for qubit in operation.qubits}
    entangling = total(blocks, two_qubit_gates)
    return Cost(
        qubits=len(qubits),
        two_qubit_gates=entangling,
        one_qubit_gates=total(blocks, gates) - entangling,
        measurements=total(blocks, lambda operation: isinstance(operation, Measure)),
        resets=total(blocks, lambda operation: isinstance(operation, Reset)),
        two_qubit_depth=round(critical_path(blocks, two_qubit_gates)),
    )


def total(blocks: Iterable[Block], count: Callable[[Operation], int]) -> int:
    return sum(block.repeat * sum(map(count, block.operations)) for block in blocks)


def gates(operation: Operation) -> int:
    return len(operation) if isinstance(operation, GateArray) else int(isinstance(operation, Gate))


def two_qubit_gates(operation: Operation) -> int:
    if isinstance(operation, GateArray):
        return len(operation.pairs())
    return int(isinstance(operation, Gate) and len(operation.operands) == 2)


def critical_path(blocks: Sequence[Block], duration: Callable[[Operation], float]) -> float:
    """The time at which the last operation ends, if each starts as soon as it can."""
    wire: dict[Hashable, int] = {}
    schedules = [_schedule(block.operations, duration, wire) for block in blocks]
    times = [0.0] * len(wire)
    for block, schedule in zip(blocks, schedules, strict=True):
        for done in range(1, block.repeat + 1):
            before = list(times)
            _advance(times, schedule)
            gains = {round(after - start, 12) for start, after in zip(before, times, strict=True) if after != start}
            if done >= 2 and len(gains) <= 1 and _all_moved(before, times, schedule):
                # Every wire of the block gained the same time, so each later round does too.
                left = block.repeat - done
                times = [after + left * (after - start) for start, after in zip(before, times, strict=True)]
                break
            if done == 8:
                times = _by_squaring(times, schedule, block.repeat - done)
                break
    return max(times, default=0.0)


_Schedule = list[tuple[Sequence[int], float]]
"""The wires and the duration of each operation."""


def _schedule(
    operations: Iterable[Operation], duration: Callable[[Operation], float], wire: dict[Hashable, int]
) -> _Schedule:
    schedule: _Schedule = []
    for operation in operations:
        wires = [wire.setdefault(qubit, len(wire)) for qubit in operation.qubits]
        if isinstance(operation, GateArray):
            # Packed gates are timed by kind, and equal entries are shared, since there may be millions.
            lengths = np.array([duration(_sample(operation, name)) for name in operation.names])[operation.kinds]
            timed = (lengths > 0) | (operation.wires[:, 0] != operation.wires[:, 1])
            keys = (operation.kinds.astype(np.int32) << 16 | operation.wires @ np.array([256, 1], np.int32))[timed]
            distinct, first, which = np.unique(keys, return_index=True, return_inverse=True)
            entries = [
                ((wires[key >> 8 & 255], wires[key & 255]), length)
                for key, length in zip(distinct.tolist(), lengths[timed][first].tolist(), strict=True)
            ]
            schedule += map(entries.__getitem__, which.tolist())
            continue
        bit = operation.bit if isinstance(operation, Measure) else getattr(operation, "condition", None)
        if bit:
            wires.append(wire.setdefault(("bit", bit), len(wire)))
        length = duration(operation)
        # A wider operation waits for its wires pair by pair, and then lets them all go on together.
        pairs = [((wires[0], other), 0.0) for other in wires[2:]]
        if length or len(wires) > 1:
            schedule += [*pairs, (wires[:2], length), *pairs]
    return schedule


def _sample(array: GateArray, name: str) -> Gate:
    return Gate(name, array.operands[: 2 if name == "cx" else 1])


def _advance(times: list[float], schedule: _Schedule) -> None:
    for wires, length in schedule:
        # An entry has one wire or two, and this loop may run millions of times.
        first, last = times[wires[0]], times[wires[-1]]
        times[wires[0]] = times[wires[-1]] = (first if first > last else last) + length


def _all_moved(before: list[float], after: list[float], schedule: _Schedule) -> bool:
    return all(after[wire] != before[wire] for wires, _ in schedule for wire in wires)


def _by_squaring(times: list[float], schedule: _Schedule, rounds: int) -> list[float]:
    """A round is a linear map in the (max, +) semiring, so many rounds are a power of its matrix."""
    step = np.where(np.eye(len(times), dtype=bool), 0.0, -np.inf)
    for wires, length in schedule:
        step[list(wires)] = step[list(wires)].max(axis=0) + length
    result = np.array(times)
    while rounds:
        if rounds & 1:
            result = (step + result).max(axis=1)
        step = np.array([(row[:, None] + step).max(axis=0) for row in step])
        rounds >>= 1
    return list(result.tolist())
