"""A noisy program as a few stages: gates fused on a few wires, with the faults that may strike among them."""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.noise import Collapse, Decay, Depolarize, Event, OverRotation
from qlbm_compiler.ir.operation import Bit, Measure, Qubit
from qlbm_compiler.physics.lattice import Array

FUSED_WIRES = 4
_CERTAIN = 40.0
"""The hazard of a fault that always strikes."""


class Faults(NamedTuple):
    """One entry for each place where a fault may strike. Whether it does never depends on the state."""

    hazards: Array
    """The sum of -log(1 - chance), from the start of the program up to and including this fault."""
    before: Array
    """The product of the stage's gates that come before it."""
    masks: Array
    """The bits of its first and its second qubit in the matrix index; 0 if it has no second."""
    kept: Array
    """For a decay, the a of its Kraus operators diag(1, a) and sqrt(1 - a^2) |0><1|. NaN for a Pauli."""


class Gates(NamedTuple):
    wires: tuple[int, ...]
    """The first is the highest bit of the matrix index."""
    matrix: Array
    faults: Faults
    condition: Bit | None = None


Stage = Gates | Collapse


class _Link(NamedTuple):
    """An event on several wires, or a collapse, and the one-qubit events that lead up to it."""

    wires: tuple[Hashable, ...]
    events: list[Event]
    stands_alone: bool


def stages(events: Sequence[Event], wire: Mapping[Qubit, int]) -> Iterator[Stage]:
    hazard = 0.0
    for group in _groups(list(_links(events))):
        if isinstance(group[0], Collapse):
            yield group[0]
            continue
        stage = _fused(group, wire, hazard)
        hazard = stage.faults.hazards.max(initial=hazard)
        yield stage


def _links(events: Sequence[Event]) -> Iterator[_Link]:
    waiting: dict[Qubit, list[Event]] = defaultdict(list)
    for event in events:
        qubits, bit = event.qubits, event.condition if isinstance(event, Gate) else None
        if isinstance(event, Collapse) and isinstance(event.operation, Measure):
            bit = event.operation.bit
        if bit or isinstance(event, Collapse):
            yield from (_Link((qubit,), waiting.pop(qubit), False) for qubit in qubits if qubit in waiting)
            yield _Link((*qubits, ("bit", bit)) if bit else qubits, [event], True)
        elif len(qubits) == 1:
            waiting[qubits[0]].append(event)
        else:
            yield _Link(qubits, [*(earlier for qubit in qubits for earlier in waiting.pop(qubit, ())), event], False)


def _groups(links: list[_Link]) -> Iterator[list[Event]]:
    """Grow each group along its wires. Measure as soon as possible, since that narrows the state and ends shots."""
    queues: dict[Hashable, deque[int]] = defaultdict(deque)
    for index, link in enumerate(links):
        for wire in link.wires:
            queues[wire].append(index)

    def ready() -> list[int]:
        heads = {queue[0] for queue in queues.values() if queue}
        return sorted(index for index in heads if all(queues[wire][0] == index for wire in links[index].wires))

    def take(index: int) -> list[Event]:
        for wire in links[index].wires:
            queues[wire].popleft()
        return links[index].events

    while heads := ready():
        first = min(heads, key=lambda index: not links[index].stands_alone)
        wires, group = set(links[first].wires), list(take(first))
        while not links[first].stands_alone:
            joining = [
                (len(wires.union(links[index].wires)), index)
                for index in ready()
                if not links[index].stands_alone and wires.intersection(links[index].wires)
            ]
            if not joining or min(joining)[0] > FUSED_WIRES:
                break
            wires.update(links[min(joining)[1]].wires)
            group += take(min(joining)[1])
        yield group


def _fused(group: list[Event], wire: Mapping[Qubit, int], hazard: float) -> Gates:
    qubits = list(dict.fromkeys(qubit for event in group for qubit in event.qubits))
    size = 2 ** len(qubits)
    product: Array = np.eye(size, dtype=complex)
    chances, before, masks, kept, condition = [], [], [], [], None
    for event in group:
        axes = [qubits.index(qubit) for qubit in event.qubits]
        if isinstance(event, Gate):
            product, condition = _times(event.matrix(), axes[::-1], product), event.condition
        elif isinstance(event, OverRotation):
            product = _times(event.matrix(), axes[::-1], product)
        elif isinstance(event, Decay | Depolarize):
            chance, factor = _rare_form(event) if isinstance(event, Decay) else (event.chance, math.nan)
            chances.append(-math.log1p(-chance) if chance < 1 else _CERTAIN)
            before.append(product)
            masks.append([*(size >> axis + 1 for axis in axes), 0][:2])
            kept.append(factor)
    faults = Faults(hazard + np.cumsum(chances), np.array(before, np.complex64), np.array(masks), np.array(kept))
    return Gates(tuple(wire[qubit] for qubit in qubits), product, faults, condition)


def _times(matrix: Array, axes: list[int], product: Array) -> Array:
    if len(axes) == 1:
        return np.asarray(matrix @ product.reshape(2 ** axes[0], 2, -1)).reshape(product.shape)
    moved = np.moveaxis(product.reshape((2,) * (len(product).bit_length() - 1) + (-1,)), axes, range(len(axes)))
    moved = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return np.moveaxis(moved, range(len(axes)), axes).reshape(product.shape)


def _rare_form(decay: Decay) -> tuple[float, float]:
    """Write a decay as nothing at all, or with a small chance p a strong decay; give p and that decay's a.

    The coherence loses d = p (1 - a), and the population g = p (1 - a^2). So a = g / d - 1, and this is exact.
    """
    kept = decay.relaxed / decay.dephased - 1
    return decay.dephased / (1 - kept), kept
