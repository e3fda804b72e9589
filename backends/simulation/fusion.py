"""Multiply neighbouring gates and heralds into small matrices, so that a state is passed over less often."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qlbm_compiler.backends.simulation.state import Wire
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Measure, Operation, Postselect, Reset
from qlbm_compiler.physics.lattice import Array

_FUSED_WIRES = 6
_WINDOW = 100_000
_KEEP_ZERO = np.diag([1.0, 0.0])


class Fused(NamedTuple):
    matrix: Array
    wires: list[Wire]

    def adjoint(self) -> "Fused":
        return Fused(self.matrix.conj().T, self.wires)


def fused(operations: Iterable[Operation | Fused]) -> Iterator[Operation | Fused]:
    """Gather gates and heralds into matrices on a few wires."""
    heralded: set[Wire] = set()
    window: list[Fused] = []
    for op in operations:
        if isinstance(op, Reset) and op.qubit in heralded:
            continue
        part = op if isinstance(op, Fused) else as_matrix(op)
        wires = op.wires if isinstance(op, Fused) else op.qubits
        heralded = heralded.union(wires) if part and part.matrix is _KEEP_ZERO else heralded.difference(wires)
        window += [part] if part else []
        if part is None or len(window) >= _WINDOW:
            yield from _grouped(window)
            window = []
        if part is None:
            yield op
    yield from _grouped(window)


def _grouped(parts: list[Fused]) -> Iterator[Fused]:
    """To keep the state sparse, a herald and the gates that lead up to it run early, and other gates run in turn."""
    closing: set[Wire] = set()
    is_early = []
    for matrix, wires in reversed(parts):
        closing = closing.union(wires) if matrix is _KEEP_ZERO else closing.difference(wires) if wires[1:] else closing
        is_early.append(len(wires) > 1 or wires[0] in closing)
    groups: list[tuple[list[Wire], list[Fused]]] = []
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


def as_matrix(op: Operation) -> Fused | None:
    """A gate or a herald. The bit that a gate depends on is its last wire."""
    if isinstance(op, Postselect) or (isinstance(op, Measure) and not op.bit):
        return Fused(_KEEP_ZERO, [op.qubit])
    if not isinstance(op, Gate):
        return None
    if not op.condition:
        return Fused(op.matrix(), [*op.operands])
    matrix = op.matrix()
    controlled = np.kron(_KEEP_ZERO, np.eye(len(matrix))) + np.kron(np.diag([0, 1]), matrix)
    return Fused(controlled, [*op.operands, op.condition])


def _product(wires: list[Wire], parts: list[Fused]) -> Fused:
    width = len(wires)
    product: Array = np.eye(2**width, dtype=complex).reshape((2,) * width + (-1,))
    for matrix, on in parts:
        axes = [width - 1 - wires.index(wire) for wire in reversed(on)]
        moved = np.moveaxis(product, axes, range(len(on)))
        product = np.moveaxis((matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape), range(len(on)), axes)
    return Fused(np.real_if_close(product.reshape(2**width, -1), tol=2), wires)
