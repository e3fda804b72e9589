"""The gates that a route stands for."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import PHYSICAL, WORK, Measure, Operation, Qubit, Reset, herald
from qlbm_compiler.ir.program import Block, EntryLayout
from qlbm_compiler.passes.device.routing.segment import Segment, Segments
from qlbm_compiler.passes.device.routing.task import LIVE, SPENT, ZERO, Move, Route, RoutingTask
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.reflections import controlled_x
from qlbm_compiler.passes.synthesis.renaming import renamed


def replayed(segments: Segments, routes: Sequence[Route], size: int) -> Iterator[Block]:
    """The blocks on the nodes of a region. The qubits that sit outside it come after its `size` nodes."""
    player = _Player(segments, size)
    stretches = segments.stretches()
    tasks = list(segments.tasks())
    player.place_untouched_qubits(tasks, routes[0])
    for number, (stretch, route) in enumerate(zip(stretches, routes, strict=True)):
        borders_loop = any(task.is_loop for task in tasks[number : number + 2])
        for segment, moves in zip(stretch, _moves_by_segment(stretch, route), strict=True):
            entry = player.layout()
            operations = list(player.play(segment, moves))
            is_home = segment.block.repeat == 1 or player.layout().places == entry.places
            require(is_home, "a loop must end in the layout that it began in")
            # Each repetition of a loop must find its free nodes at zero.
            if segment is stretch[-1] and (borders_loop or stretch is stretches[-1]):
                operations += player.measure_spent(reset=borders_loop)
            yield replace(segment.block, operations=tuple(operations), seam=entry)


def _moves_by_segment(stretch: Sequence[Segment], route: Route) -> Iterator[list[Move]]:
    """The moves of each segment, with links numbered as in that segment. The last one takes any closing swaps."""
    moves = deque(route.moves)
    first_link = 0
    for segment in stretch:
        own = []
        links_left = len(segment.links)
        while moves and (links_left or segment is stretch[-1]):
            move = moves.popleft()
            if move.link is not None:
                move = move._replace(link=move.link - first_link)
                links_left -= 1
            own.append(move)
        first_link += len(segment.links)
        yield own


class _Player:
    """Follows the moves, and keeps track of what each node holds."""

    def __init__(self, segments: Segments, size: int) -> None:
        self._names = segments.names
        self._leaves = segments.leaves
        self._uses = Counter(qubit for one in segments.segments for link in one.links for qubit in {link.a, link.b})
        self._wires = [Qubit(PHYSICAL, node) for node in range(size + len(segments.outside))]
        self._occupant = dict(enumerate(segments.outside, start=size))
        self._outside = set(segments.outside)
        self._spent: set[int] = set()
        self._operations: Sequence[Operation] = ()
        self._waiting: dict[int, deque[int]] = {}
        """For each qubit, its one-qubit operations that are still to be written, as indices into `_operations`."""

    def place_untouched_qubits(self, tasks: Sequence[RoutingTask], first_route: Route) -> None:
        """A qubit of the first loop that the preparation has no gate for is on its node from the start."""
        prepared = {qubit for link in tasks[0].links for qubit in (link.a, link.b)}
        for qubit in next((task.placed for task in tasks if task.is_loop), ()):
            if qubit not in prepared:
                self._occupant[first_route.start[qubit]] = qubit

    def layout(self) -> EntryLayout:
        held = sorted((self._names[qubit], self._wires[node], qubit) for node, qubit in self._occupant.items())
        places = [(name, wire) for name, wire, qubit in held if name.register != WORK or qubit not in self._outside]
        heralds = [wire for name, wire in places if name.register == WORK]
        return EntryLayout(tuple(places), (*heralds, *(self._wires[node] for node in sorted(self._spent))))

    def measure_spent(self, reset: bool) -> list[Operation]:
        wires = [self._wires[node] for node in sorted(self._spent)]
        self._spent = set()
        operations: list[Operation] = [Measure(wire) for wire in wires]
        if reset:
            operations += map(Reset, wires)
        return operations

    def play(self, segment: Segment, moves: Sequence[Move]) -> Iterator[Operation]:
        self._operations = segment.block.operations
        self._waiting = defaultdict(deque[int], {qubit: deque(indices) for qubit, indices in segment.waiting.items()})
        for index, path, exchanges in moves:
            if index is None:
                yield from self._swap(*path)
                continue
            link = segment.links[index]
            op, last_on_a, last_on_b = segment.gates[index]
            yield from self._make_ready(link.a, path[0], last_on_a)
            yield from self._make_ready(link.b, path[-1], last_on_b)
            if op:
                yield from along(op, [self._wires[node] for node in path], [node in self._occupant for node in path])
            if exchanges:
                yield from self._swap(*path)
            for node in dict.fromkeys((path[0], path[-1])):
                yield from self._release(node)
        left_over = ((index, node) for node, qubit in self._occupant.items() for index in self._waiting[qubit])
        for index, node in sorted(left_over):
            yield from self._on_node(node, index)

    def _make_ready(self, qubit: int, node: int, until: int) -> Iterator[Operation]:
        """Before a gate: start the qubit on the node if it is new, and write its operations up to an index."""
        occupant = self._occupant
        is_there = occupant[node] == qubit if node in occupant else qubit not in occupant.values()
        require(is_there, "a route must find each qubit where it left it")
        if node in self._spent:
            self._spent.remove(node)
            yield from herald(self._wires[node])
        occupant[node] = qubit
        yield from self._catch_up(node, until)

    def _release(self, node: int) -> Iterator[Operation]:
        """After a gate: if it was the last of an ancilla, write the ancilla's other operations and free its node."""
        qubit = self._occupant[node]
        self._uses[qubit] -= 1
        if not self._uses[qubit] and self._leaves[qubit] != LIVE:
            yield from self._catch_up(node, len(self._operations))
            if self._leaves[qubit] == SPENT:
                self._spent.add(node)
            del self._occupant[node]

    def _catch_up(self, node: int, until: int) -> Iterator[Operation]:
        indices = self._waiting[self._occupant[node]]
        while indices and indices[0] <= until:
            yield from self._on_node(node, indices.popleft())

    def _on_node(self, node: int, index: int) -> Iterator[Operation]:
        op = self._operations[index]
        return renamed([op], {op.qubits[0]: self._wires[node]})

    def _holds(self, node: int) -> int:
        if node in self._occupant:
            return LIVE
        return SPENT if node in self._spent else ZERO

    def _swap(self, p: int, q: int) -> list[Gate]:
        on_p, on_q = self._holds(p), self._holds(q)
        occupant = self._occupant
        occupant.update({other: occupant.pop(node) for node, other in ((p, q), (q, p)) if node in occupant})
        if (on_p == SPENT) != (on_q == SPENT):
            self._spent ^= {p, q}
        if on_p == on_q:
            return swap(self._wires[p], self._wires[q]) if on_p == LIVE else []
        source, empty = (p, q) if on_p > on_q else (q, p)
        return shift(self._wires[source], self._wires[empty])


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
