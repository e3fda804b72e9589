"""The gates that a route stands for."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import PHYSICAL, WORK, Measure, Operation, Qubit, Reset, herald
from qlbm_compiler.ir.program import Block, EntryLayout
from qlbm_compiler.passes.device.routing.segment import Segment, Segments
from qlbm_compiler.passes.device.routing.task import LIVE, SPENT, Move, Route
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.reflections import controlled_x
from qlbm_compiler.passes.synthesis.renaming import renamed


def replayed(segments: Segments, routes: Sequence[Route], size: int) -> Iterator[Block]:
    """The blocks on the nodes of a region. The qubits that sit apart from it come after its `size` nodes."""
    player = _Player(segments, size)
    stretches, tasks = segments.stretches(), list(segments.tasks())
    # What the first loop keeps and the preparation has no gate for is simply there.
    prepared = {qubit for link in tasks[0].links for qubit in link[:2]}
    for qubit in next((task.placed for task in tasks if task.is_loop), ()):
        if qubit not in prepared:
            player.tenant[routes[0].start[qubit]] = qubit
    for turn, (stretch, route) in enumerate(zip(stretches, routes, strict=True)):
        moves, first = deque(route.moves), 0
        for segment in stretch:
            seam, own, links = player.seam(), [], len(segment.links)
            while moves and (links or segment is stretch[-1]):
                link, path, exchanges = moves.popleft()
                own.append(Move(None if link is None else link - first, path, exchanges))
                links -= link is not None
            first += len(segment.links)
            operations = list(player.play(segment, own))
            is_home = segment.block.repeat == 1 or player.seam().places == seam.places
            require(is_home, "a loop must end in the layout that it began in")
            # Each round of a loop must find its free nodes at zero.
            borders_loop = any(task.is_loop for task in tasks[turn : turn + 2])
            if segment is stretch[-1] and (borders_loop or stretch is stretches[-1]):
                operations += player.measured(for_good=not borders_loop)
            yield replace(segment.block, operations=tuple(operations), seam=seam)


class _Player:
    def __init__(self, segments: Segments, size: int) -> None:
        self._names, self._leaves = segments.names, segments.leaves
        self._uses = Counter(qubit for one in segments.segments for link in one.links for qubit in set(link[:2]))
        self._wires = [Qubit(PHYSICAL, node) for node in range(size + len(segments.apart))]
        self.tenant = dict(enumerate(segments.apart, start=size))
        self._apart = set(segments.apart)
        self._spent: set[int] = set()

    def seam(self) -> EntryLayout:
        held = sorted((self._names[qubit], self._wires[node], qubit) for node, qubit in self.tenant.items())
        places = [(name, wire) for name, wire, qubit in held if name.register != WORK or qubit not in self._apart]
        heralds = [wire for name, wire in places if name.register == WORK]
        return EntryLayout(tuple(places), (*heralds, *(self._wires[node] for node in sorted(self._spent))))

    def measured(self, for_good: bool) -> list[Operation]:
        """Measure the spent heralds. They are reset, unless the program ends here."""
        wires, self._spent = [self._wires[node] for node in sorted(self._spent)], set()
        return [*map(Measure, wires), *map(Reset, () if for_good else wires)]

    def play(self, segment: Segment, moves: Sequence[Move]) -> Iterator[Operation]:
        tenant, operations = self.tenant, segment.block.operations
        waiting = defaultdict(deque[int], {qubit: deque(indices) for qubit, indices in segment.waiting.items()})

        def on(node: int, index: int) -> Iterator[Operation]:
            return renamed([operations[index]], {operations[index].qubits[0]: self._wires[node]})

        def catch_up(node: int, until: int) -> Iterator[Operation]:
            indices = waiting[tenant[node]]
            while indices and indices[0] <= until:
                yield from on(node, indices.popleft())

        for index, path, exchanges in moves:
            if index is None:
                yield from self._swap(*path)
                continue
            link, (op, *firsts) = segment.links[index], segment.gates[index]
            for qubit, node, until in zip(link[:2], (path[0], path[-1]), firsts, strict=True):
                is_there = tenant[node] == qubit if node in tenant else qubit not in tenant.values()
                require(is_there, "a route must find each qubit where it left it")
                if node in self._spent:
                    self._spent.remove(node)
                    yield from herald(self._wires[node])
                tenant[node] = qubit
                yield from catch_up(node, until)
            if op:
                yield from along(op, [self._wires[node] for node in path], [node in tenant for node in path])
            if exchanges:
                yield from self._swap(*path)
            for node in dict.fromkeys((path[0], path[-1])):
                self._uses[qubit := tenant[node]] -= 1
                if not self._uses[qubit] and self._leaves[qubit] != LIVE:
                    yield from catch_up(node, len(operations))
                    self._spent.update([node] if self._leaves[qubit] == SPENT else [])
                    del tenant[node]
        for index, node in sorted((index, node) for node, qubit in tenant.items() for index in waiting[qubit]):
            yield from on(node, index)

    def _swap(self, p: int, q: int) -> list[Gate]:
        held = [LIVE if node in self.tenant else SPENT if node in self._spent else 0 for node in (p, q)]
        self.tenant.update({p + q - node: self.tenant.pop(node) for node in (p, q) if node in self.tenant})
        self._spent ^= {p, q} if held.count(SPENT) == 1 else set()
        if held[0] == held[1]:
            return swap(self._wires[p], self._wires[q]) if held[0] == LIVE else []
        return shift(*(self._wires[node] for node in ((p, q) if held[0] > held[1] else (q, p))))


def swap(p: Qubit, q: Qubit) -> list[Gate]:
    """SWAP = (H H CZ)^3. This form begins with a CZ, so that clean-up cancels it against one just before."""
    return [gate("cz", p, q), gate("h", p), gate("h", q)] * 3


def shift(source: Qubit, empty: Qubit) -> list[Gate]:
    """|a, h> -> |h, a xor h>: a swap if h is 0. If h is a herald that has failed, it still shows that."""
    return [*controlled_x(source, empty), *controlled_x(empty, source)]


def along(op: Gate, wires: Sequence[Qubit], is_live: Sequence[bool]) -> list[Gate]:
    """The gate between the ends of a path. Those between are at zero, though for a CZ one of them may be live."""
    middle = next((n for n in range(1, len(wires) - 1) if is_live[n]), len(wires) - 2)
    # Copies of the two ends come to stand on `middle` and beside it.
    pairs = [(n, n + 1) for n in range(middle)] + [(n, n - 1) for n in range(len(wires) - 1, middle + 1, -1)]
    copies = [part for source, copy in pairs for part in controlled_x(wires[source], wires[copy])]
    hop = replace(op, operands=(wires[middle], wires[middle + 1]))
    if not (middle and is_live[middle]):
        return [*copies, hop, *reversed(copies)]
    # A live middle m then holds a xor m, for the first qubit a. One more CZ takes m out.
    inner = copies[3 * middle - 3 : 3 * middle]
    outer = copies[: 3 * middle - 3] + copies[3 * middle :]
    return [*outer, *inner, hop, *inner, hop, *reversed(outer)]
