"""A block as the router sees it, and the gates that a route through it stands for."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import PHYSICAL, Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import Block
from qlbm_compiler.ir.verify import not_lowered
from qlbm_compiler.passes.device.routing.search import FREE, Link, Move
from qlbm_compiler.passes.synthesis.one_qubit import is_diagonal
from qlbm_compiler.passes.synthesis.reflections import controlled_x
from qlbm_compiler.passes.synthesis.renaming import renamed


class Segment:
    """The two-qubit gates of a block. One-qubit operations wait on their wires until a gate needs them done."""

    def __init__(self, block: Block, number: Mapping[Qubit, int], dying: Iterable[Qubit]) -> None:
        self.block = block
        self.dying = {number[qubit] for qubit in dying}
        self.links: list[Link] = []
        self._gates: list[Gate] = []
        self._locals: dict[int, list[int]] = defaultdict(list)
        # A qubit's layer is named by the index of the last operation on it that does not commute with CZ.
        layer: dict[int, int] = defaultdict(lambda: -1)
        read: set[int] = set()
        for index, op in enumerate(block.operations):
            qubits = [number[qubit] for qubit in op.qubits]
            if isinstance(op, Gate) and op.name in ("cz", "rzz") and not op.condition:
                if read.intersection(qubits):
                    raise InputError(f"cannot route `{op}`, which follows a gate that depends on a measurement")
                self.links.append(Link(qubits[0], qubits[1], layer[qubits[0]], layer[qubits[1]], op.name == "cz"))
                self._gates.append(op)
            elif isinstance(op, Gate | Measure | Reset) and len(qubits) == 1:
                self._locals[qubits[0]].append(index)
                if isinstance(op, Gate) and op.condition:
                    read.update(qubits)
                elif not (isinstance(op, Gate) and is_diagonal(op.entries())):
                    layer[qubits[0]] = index
            else:
                raise not_lowered(op)

    def qubits(self) -> set[int]:
        return {qubit for link in self.links for qubit in link[:2]} | set(self._locals)

    def replay(
        self, moves: Sequence[Move], start: list[int], end: list[int], labels: Sequence[int]
    ) -> Iterator[Operation]:
        """The block on physical qubits. A qubit that no route placed takes a free node, and `end` records which."""
        physical = [Qubit(PHYSICAL, label) for label in labels]
        tenant = {node: qubit for qubit, node in enumerate(start) if node != FREE}
        waiting = defaultdict(deque[int], {qubit: deque(indices) for qubit, indices in self._locals.items()})
        last_move = {q: n for n, move in enumerate(moves) if move.link is not None for q in self.links[move.link][:2]}

        def on(node: int, index: int) -> Iterator[Operation]:
            op = self.block.operations[index]
            return renamed([op], {op.qubits[0]: physical[node]})

        def catch_up(qubit: int, node: int, until: int) -> Iterator[Operation]:
            while waiting[qubit] and waiting[qubit][0] <= until:
                yield from on(node, waiting[qubit].popleft())

        for turn, (index, path) in enumerate(moves):
            wires = [physical[node] for node in path]
            if index is None:
                yield from _swap(wires[0], wires[1], path[0] in tenant, path[1] in tenant)
                tenant.update({path[1 - n]: tenant.pop(node) for n, node in enumerate(path) if node in tenant})
                continue
            link = self.links[index]
            ends = ((link.a, path[0], link.layer_a), (link.b, path[-1], link.layer_b))
            for qubit, node, layer in ends:
                tenant[node] = qubit
                yield from catch_up(qubit, node, layer)
            yield from _along(self._gates[index], wires, through_zero=path[1] not in tenant)
            for qubit, node, _ in ends:
                if qubit in self.dying and last_move[qubit] == turn:
                    yield from catch_up(qubit, node, len(self.block.operations))
                    del tenant[node]

        taken = set(end)
        spare = (node for node in range(len(labels)) if node not in taken)
        nodes = {qubit: next(spare) if end[qubit] == FREE else end[qubit] for qubit in waiting if waiting[qubit]}
        leftovers = sorted((index, qubit) for qubit in nodes for index in waiting[qubit])
        for index, qubit in leftovers:
            yield from on(nodes[qubit], index)
            if qubit not in self.dying:
                end[qubit] = nodes[qubit]


def _swap(p: Qubit, q: Qubit, p_is_live: bool, q_is_live: bool) -> list[Gate]:
    """SWAP = (H H CZ)^3. If one qubit is zero, two CX do: |a, 0> -> |a, a> -> |0, a>."""
    if p_is_live and q_is_live:
        # This form begins with a CZ, so that clean-up cancels it against one just before.
        return [gate("cz", p, q), gate("h", p), gate("h", q)] * 3
    source, empty = (p, q) if p_is_live else (q, p)
    return [*controlled_x(source, empty), *controlled_x(empty, source)] if p_is_live or q_is_live else []


def _along(op: Gate, wires: Sequence[Qubit], through_zero: bool) -> list[Gate]:
    """The gate between the ends of a path of two or three qubits."""
    last_hop = replace(op, operands=(wires[-2], wires[-1]))
    if len(wires) == 2:
        return [last_hop]
    # Between the copies the middle holds a xor m, for the first qubit a. If m is not zero, one more CZ takes it out.
    copy = controlled_x(wires[0], wires[1])
    return [*copy, last_hop, *copy] if through_zero else [*copy, last_hop, *copy, last_hop]
