"""When a device runs each operation: as late as it can, so that a qubit does its waiting before it holds a state."""

import bisect
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.gates import Gate, unpacked
from qlbm_compiler.ir.operation import Bit, Measure, Operation, Qubit
from qlbm_compiler.ir.program import Block
from qlbm_compiler.ir.target import Target

_MOST_UNROLLED = 50_000
"""Operations. The figures of a longer program come from a few of its rounds."""


class Slot(NamedTuple):
    operation: Operation
    start: float
    seconds: float
    is_mid_circuit: bool
    """Whether its first qubit, or the bit that it measures, is used again."""


def unrolled(blocks: Sequence[Block]) -> list[Operation]:
    return [op for block in blocks for op in list(unpacked(block.operations)) * block.repeat]


def schedule(blocks: Sequence[Block], target: Target) -> list[Slot]:
    """Every operation of the unrolled blocks, in their order."""
    # Time runs back from the end, which is 0.
    needed: dict[Qubit | Bit, float] = defaultdict(float)
    zones, slots = [0.0] * (target.parallel_gates or 0), []
    for op in reversed(unrolled(blocks)):
        qubits = op.qubits
        is_mid_circuit = qubits[0] in needed or (isinstance(op, Measure) and op.bit in needed)
        delay, seconds = timing(op, target, is_mid_circuit)
        end = min([needed[qubit] for qubit in qubits])
        if isinstance(op, Measure) and op.bit:
            end = min(end, needed[op.bit])
        if zones and len(qubits) == 2:
            # The zone that fits most tightly leaves the others to gates that could run later.
            end = min(end, zones.pop(min(bisect.bisect_left(zones, end), len(zones) - 1)))
            bisect.insort(zones, end - seconds - delay)
        for qubit in qubits:
            needed[qubit] = end - seconds - delay
        if isinstance(op, Gate) and op.condition:
            needed[op.condition] = min(needed[op.condition], end - seconds - delay)
        slots.append((op, end - seconds, seconds, is_mid_circuit))
    first = min(needed.values(), default=0.0)
    return [Slot(op, start - first, seconds, is_mid) for op, start, seconds, is_mid in reversed(slots)]


def timing(op: Operation, target: Target, is_mid_circuit: bool) -> tuple[float, float]:
    """How long its qubits must wait for the operation once all is ready for it, and how long it then takes."""
    times = target.durations
    transport = times.get("transport", 0.0)
    if isinstance(op, Measure):
        seconds = times.get("measure", 0.0)
        return transport, times.get("mid_circuit_measure", seconds) if is_mid_circuit else seconds
    if not isinstance(op, Gate):
        return 0.0, times.get("reset", 0.0)
    delay, seconds = times.get("feed_forward", 0.0) if op.condition else 0.0, times.get(op.name, 0.0)
    if len(op.operands) == 1:
        return delay, seconds
    return delay + transport, target.coupler_durations.get((op.operands[0].place, op.operands[1].place), seconds)


def duration(blocks: Sequence[Block], target: Target) -> float | None:
    """Seconds for one shot; None if the target gives no timings."""

    def length(few: Sequence[Block]) -> float:
        return max((slot.start + slot.seconds for slot in schedule(few, target)), default=0.0)

    return over_all_rounds(length, blocks) if target.durations else None


def over_all_rounds(figure: Callable[[Sequence[Block]], float], blocks: Sequence[Block]) -> float:
    """A figure of the schedule. That soon repeats itself, so each further round of a long block adds the same."""
    if total(blocks, lambda op: gates(op) or 1) <= _MOST_UNROLLED:
        return figure(blocks)
    few = [replace(block, repeat=min(block.repeat, 4)) for block in blocks]
    value = short = figure(few)
    for index, block in enumerate(blocks):
        if block.repeat > 4:
            shorter = figure([*few[:index], replace(block, repeat=2), *few[index + 1 :]])
            value += (block.repeat - 4) * (short - shorter) / 2
    return value
