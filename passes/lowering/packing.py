"""Finishing a long Toffoli circuit once, when a program uses it many times."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, reduce

import numpy as np

from qlbm_compiler.ir.gates import Entries, Gate, GateArray, gate
from qlbm_compiler.ir.operation import WORK, Qubit, Qubits, register
from qlbm_compiler.passes.lowering.lower_to_cz import in_cz
from qlbm_compiler.passes.synthesis.one_qubit import HADAMARD, IDENTITY, simplest, then
from qlbm_compiler.passes.synthesis.preconditions import require

_NAMES = ("cx", "U", "h", "ry", "rz", "x", "z")


def packed(gates: list[Gate], inputs: Qubits) -> GateArray:
    """The gates as `cx` and one-qubit gates. Its operands stand for the inputs, then for its clean ancillas.

    The gates must have no condition or angle, and touch only the inputs and virtual ancillas, 256 qubits at most.
    """
    require(not any(op.condition or op.parameters for op in gates), "packed gates must have no condition or angle")
    rows, runs = _rows(gates, inputs)
    table = np.array(rows, dtype=np.int32).reshape(-1, 3)
    count = max(int(table[:, 1:].max(initial=0)) + 1, len(inputs))
    require(count <= 256, "packed gates must keep to 256 qubits")
    merged = [_merged(run) if run else [Gate("cx", ())] for run in runs]
    table = table[np.array(list(map(bool, merged)))[table[:, 0]]]
    kinds = np.array([_NAMES.index(one[0].name) if one else 0 for one in merged], dtype=np.uint8)
    parameters = np.array([(*(one[0].parameters if one else ()), 0, 0, 0)[:3] for one in merged], dtype=float)
    used, kind_of = np.unique(kinds[table[:, 0]], return_inverse=True)
    names = Counter(op.name for op in gates)
    return GateArray(
        register("input", count),
        tuple(_NAMES[kind] for kind in used),
        kind_of.astype(np.uint8),
        table[:, 1:].astype(np.uint8),
        parameters[table[:, 0]],
        {name: names[name] for name in ("ccx", "margolus")},
    )


def _rows(gates: list[Gate], inputs: Qubits) -> tuple[list[tuple[int, int, int]], list[tuple[Entries, ...]]]:
    """A row for each CX and each run of one-qubit gates, with its number and two wires; and the distinct runs."""
    rows: list[tuple[int, int, int]] = []
    # A long circuit has few distinct runs of one-qubit gates, so a row only numbers its run. Number 0 is the CX.
    runs: dict[tuple[Entries, ...], int] = {(): 0}
    pending: dict[int, tuple[Entries, ...]] = defaultdict(tuple)

    def flush(wire: int) -> None:
        if run := pending.pop(wire, None):
            rows.append((runs.setdefault(run, len(runs)), wire, wire))

    for op, wires in zip(gates, _allocated(gates, inputs), strict=True):
        # A gate that waited longer would leave its ancilla spread over both values, which slows a simulator.
        for wire in pending.keys() - wires:
            flush(wire)
        for matrix, first, second in _steps(op.name, len(wires)):
            if matrix:
                pending[wires[first]] += (matrix,)
            else:
                flush(wires[first])
                flush(wires[second])
                rows.append((0, wires[first], wires[second]))
    for wire in list(pending):
        flush(wire)
    return rows, list(runs)


def _allocated(gates: list[Gate], inputs: Qubits) -> Iterator[list[int]]:
    """The wires of each gate. An ancilla gives its wire back after its last use."""
    wire, free = {qubit: index for index, qubit in enumerate(inputs)}, list[int]()
    last_use = {qubit: index for index, op in enumerate(gates) for qubit in op.operands if qubit not in wire}
    require(all(qubit.register == WORK for qubit in last_use), "packed gates must keep to their inputs and ancillas")
    for index, op in enumerate(gates):
        for qubit in op.operands:
            if qubit not in wire:
                wire[qubit] = free.pop() if free else len(wire)
        yield [wire[qubit] for qubit in op.operands]
        free += (wire.pop(qubit) for qubit in op.operands if last_use.get(qubit) == index)


@cache
def _steps(name: str, width: int) -> tuple[tuple[Entries | None, int, int], ...]:
    """A gate as one-qubit matrices and CX, which have none, on the places of its operands."""
    steps: list[tuple[Entries | None, int, int]] = []
    for part in in_cz(gate(name, *register(WORK, width)), keep_rzz=False):
        first, second = part.operands[0].place, part.operands[-1].place
        turn = HADAMARD, second, second
        steps += [(part.entries(), first, first)] if first == second else [turn, (None, first, second), turn]
    return tuple(steps)


def _merged(run: tuple[Entries, ...]) -> list[Gate]:
    return simplest(reduce(then, run, IDENTITY), Qubit(WORK, 0))
