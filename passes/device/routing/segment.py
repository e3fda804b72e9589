"""The blocks of a program as the router sees them."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import WORK, Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import Block
from qlbm_compiler.ir.validation import not_lowered
from qlbm_compiler.passes.device.routing.task import LIVE, LONG_STEP, SPENT, ZERO, Link, RoutingTask
from qlbm_compiler.passes.synthesis.liveness import last_uses
from qlbm_compiler.passes.synthesis.one_qubit import is_diagonal


@dataclass
class Segment:
    """The two-qubit gates of a block. One-qubit operations wait on their wires until a gate needs them done."""

    block: Block
    links: list[Link] = field(default_factory=list)
    gates: list[tuple[Gate | None, int, int]] = field(default_factory=list)
    """For each link, its gate, and on each of its qubits the last operation that must come first."""
    waiting: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The indices of each qubit's own operations."""

    def linked(self) -> set[int]:
        return {qubit for link in self.links for qubit in link[:2]}


class Segments:
    """Qubits get numbers. An ancilla that a block leaves at zero gets a new one in each block."""

    def __init__(self, blocks: Sequence[Block], capacity: int, can_reset: bool) -> None:
        self.names: list[Qubit] = []
        self.leaves: list[int] = []
        """What each qubit's node holds after its last gate."""
        self._numbers: dict[tuple[Qubit, int | None], int] = {}
        self._layers = Counter[int]()
        ending = last_uses(blocks)
        self.segments = [self._read(n, *pair) for n, pair in enumerate(zip(blocks, ending, strict=True))]
        self._find_heralds()
        self.anchor = self._find_anchor(can_reset)
        """The block that chooses the layout, or 0 if the program does so as a whole."""
        linked = set[int]().union(*(segment.linked() for segment in self.segments))
        early = {qubit for segment in self.segments[:-1] for qubit in segment.waiting}
        self.outside = [
            qubit
            for qubit, name in enumerate(self.names)
            if qubit not in linked and self.leaves[qubit] == LIVE and not (name.register == WORK and qubit in early)
        ]
        """Qubits that meet no two-qubit gate, and sit outside the region. They do so only if there is room."""
        self._add_places()
        if self.most_nodes(can_reset) + len(self.outside) > capacity:
            self.outside = []
            self._add_places()

    def stretches(self) -> list[list[Segment]]:
        """The anchor and each loop alone, and the other blocks together."""
        alone = {self.anchor, *(n for n, segment in enumerate(self.segments) if segment.block.repeat > 1)}
        runs = itertools.groupby(enumerate(self.segments), lambda item: item[0] if item[0] in alone else 0)
        return [[segment for _, segment in run] for _, run in runs]

    def tasks(self) -> Iterator[RoutingTask]:
        placed: tuple[int, ...] = ()
        stretches = self.stretches()
        last = {qubit: n for n, stretch in enumerate(stretches) for segment in stretch for qubit in segment.linked()}
        for n, stretch in enumerate(stretches):
            if is_loop := stretch[0].block.repeat > 1:
                placed = tuple(sorted({*placed, *self._kept_by_loops()}))
            leaves = tuple(held if last.get(qubit) == n else LIVE for qubit, held in enumerate(self.leaves))
            task = RoutingTask(tuple(link for segment in stretch for link in segment.links), placed, leaves, is_loop)
            yield task
            placed = task.staying()

    def most_nodes(self, can_reset: bool) -> int:
        """The most nodes that are taken at once, if the gates run in the order written."""
        most = 0
        freeing = (ZERO, SPENT) if can_reset else (ZERO,)
        for task in self.tasks():
            last = {qubit: index for index, link in enumerate(task.links) for qubit in link[:2]}
            taken = {*task.placed, *self._kept_by_loops()}
            for index, link in enumerate(task.links):
                taken.update(link[:2])
                most = max(most, len(taken))
                taken -= {qubit for qubit in link[:2] if last[qubit] == index and task.leaves[qubit] in freeing}
        return most

    def _read(self, position: int, block: Block, ending: Collection[Qubit]) -> Segment:
        """`ending` has the ancillas whose last use is in this block."""
        segment = Segment(block)
        conditioned = set[int]()
        # The last operation on each qubit that does not commute with CZ, and the last that a link has followed.
        latest: dict[int, int] = defaultdict(lambda: -1)
        followed: dict[int, int] = {}
        for index, op in enumerate(block.operations):
            qubits = [self._number(qubit, position if qubit in ending else None) for qubit in op.qubits]
            if isinstance(op, Gate) and _is_link(op):
                if conditioned.intersection(qubits):
                    raise InputError(f"cannot route `{op}`, which follows a gate that depends on a measurement")
                for qubit in qubits:
                    if followed.get(qubit) != latest[qubit]:
                        self._layers[qubit] += 1
                    followed[qubit] = latest[qubit]
                a, b = qubits
                segment.links.append(Link(a, b, self._layers[a], self._layers[b], op.name == "cz", position))
                segment.gates.append((op, latest[a], latest[b]))
            elif isinstance(op, Gate | Measure | Reset) and len(qubits) == 1:
                segment.waiting[qubits[0]].append(index)
                if isinstance(op, Gate) and op.condition:
                    conditioned.update(qubits)
                elif not (isinstance(op, Gate) and is_diagonal(op.entries())):
                    latest[qubits[0]] = index
            else:
                raise not_lowered(op)
        return segment

    def _number(self, qubit: Qubit, block: int | None) -> int:
        if (qubit, block) not in self._numbers:
            self._numbers[qubit, block] = len(self.names)
            self.names.append(qubit)
            self.leaves.append(LIVE if block is None else ZERO)
        return self._numbers[qubit, block]

    def _find_heralds(self) -> None:
        """Take over the last measurement of each herald, so that it can wait until its node is needed.

        A data qubit counts as a herald only from the last step on, since `verify` needs its state after earlier blocks.
        """
        last_step = max(len(self.segments) - 2, 1)
        last_linked = {qubit: n for n, segment in enumerate(self.segments) for qubit in segment.linked()}
        for qubit, position in last_linked.items():
            name = self.names[qubit]
            if self.leaves[qubit] == ZERO:
                self._take_over(qubit, position, [Measure(name), Reset(name)])
            elif self.segments[position].block.repeat == 1 and (name.register == WORK or position >= last_step):
                self._take_over(qubit, position, [Measure(name)])

    def _take_over(self, qubit: int, position: int, ending: list[Operation]) -> None:
        """Make a qubit a herald, and remove its last operations, if they are `ending`.

        `position` is the segment of its last link. Its other operations must all be there, and have no condition.
        """
        later = [segment for segment in self.segments[position:] if qubit in segment.waiting]
        own = [(segment, segment.block.operations[index]) for segment in later for index in segment.waiting[qubit]]
        if [op for _, op in own[-len(ending) :]] != ending:
            return
        for segment, op in own[: -len(ending)]:
            if segment is not self.segments[position] or (isinstance(op, Gate) and op.condition):
                return
        self.leaves[qubit] = SPENT
        del later[-1].waiting[qubit][-len(ending) :]

    def _find_anchor(self, can_reset: bool) -> int:
        """The first loop. Without one, a long block that has much of the program's gates. Failing that, 0.

        What comes before an anchor is routed backwards, which may start a qubit where a herald has been.
        """
        loops = [n for n, segment in enumerate(self.segments) if segment.block.repeat > 1]
        if loops:
            return loops[0]
        if not can_reset:
            return 0
        lengths = [len(segment.links) for segment in self.segments]
        least = max(LONG_STEP, 0.4 * sum(lengths))
        return next((n for n in range(1, len(lengths) - 2) if lengths[n] > least), 0)

    def _kept_by_loops(self) -> set[int]:
        """The qubits that must have a node when the first loop begins."""
        loops = [segment for segment in self.segments if segment.block.repeat > 1]
        used = {qubit for segment in loops for qubit in (*segment.linked(), *segment.waiting)}
        lasting = {number for (_, block), number in self._numbers.items() if block is None}
        return (used & lasting).difference(self.outside)

    def _add_places(self) -> None:
        """Add a link from a qubit to itself wherever it needs a node and has no two-qubit gate to give it one.

        It needs one by the end of the first block that acts on it. In the anchor, so does every lasting qubit so far.
        """
        placed = set(self.outside)
        lasting = {number for (_, block), number in self._numbers.items() if block is None}
        for position, segment in enumerate(self.segments):
            lacking = {qubit for qubit, indices in segment.waiting.items() if indices} - placed
            if position == self.anchor > 0:
                lacking |= (placed & lasting).union(self._kept_by_loops()).difference(self.outside)
            for qubit in sorted(lacking - segment.linked()):
                segment.links.append(Link(qubit, qubit, 0, 0, True, position))
                segment.gates.append((None, -1, -1))
            placed |= segment.linked()


def _is_link(op: Gate) -> bool:
    return op.name in ("cz", "rzz") and not op.condition
