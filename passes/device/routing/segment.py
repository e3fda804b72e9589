"""The blocks of a program as the router sees them."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import WORK, Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import Block
from qlbm_compiler.ir.validation import not_lowered
from qlbm_compiler.passes.device.routing.task import LIVE, LONG_STEP, SPENT, ZERO, Link, Task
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
        self.segments = [self._read(*pair) for pair in enumerate(zip(blocks, last_uses(blocks), strict=True))]
        self._find_heralds()
        self.anchor = self._find_anchor(can_reset)
        """The block that chooses the layout, or 0 if the program does so as a whole."""
        linked = set[int]().union(*(segment.linked() for segment in self.segments))
        early = {qubit for segment in self.segments[:-1] for qubit in segment.waiting}
        self.apart = [
            qubit
            for qubit, name in enumerate(self.names)
            if qubit not in linked and self.leaves[qubit] == LIVE and not (name.register == WORK and qubit in early)
        ]
        """Qubits that meet no two-qubit gate, and sit outside the region. They do so only if there is room."""
        self._add_places()
        if self.most_nodes(can_reset) + len(self.apart) > capacity:
            self.apart = []
            self._add_places()

    def stretches(self) -> list[list[Segment]]:
        """The anchor and each loop alone, and the other blocks together."""
        alone = {self.anchor, *(n for n, segment in enumerate(self.segments) if segment.block.repeat > 1)}
        runs = itertools.groupby(enumerate(self.segments), lambda item: item[0] * (item[0] in alone))
        return [[segment for _, segment in run] for _, run in runs]

    def tasks(self) -> Iterator[Task]:
        placed: tuple[int, ...] = ()
        stretches = self.stretches()
        last = {qubit: n for n, stretch in enumerate(stretches) for segment in stretch for qubit in segment.linked()}
        for n, stretch in enumerate(stretches):
            if is_loop := stretch[0].block.repeat > 1:
                placed = tuple(sorted({*placed, *self._kept_by_loops()}))
            leaves = tuple(held if last.get(qubit) == n else LIVE for qubit, held in enumerate(self.leaves))
            yield (task := Task(tuple(link for segment in stretch for link in segment.links), placed, leaves, is_loop))
            placed = task.staying()

    def most_nodes(self, can_reset: bool) -> int:
        """The most nodes that are taken at once, if the gates run in the order written."""
        most = 0
        for task in self.tasks():
            last = {qubit: index for index, link in enumerate(task.links) for qubit in link[:2]}
            taken, freeing = {*task.placed, *self._kept_by_loops()}, (ZERO, SPENT) if can_reset else (ZERO,)
            for index, link in enumerate(task.links):
                taken.update(link[:2])
                most = max(most, len(taken))
                taken -= {qubit for qubit in link[:2] if last[qubit] == index and task.leaves[qubit] in freeing}
        return most

    def _read(self, position: int, entry: tuple[Block, Iterable[Qubit]]) -> Segment:
        block, dying = entry[0], set(entry[1])
        segment, read = Segment(block), set[int]()
        # The last operation on each qubit that does not commute with CZ, and the last that a link has followed.
        latest: dict[int, int] = defaultdict(lambda: -1)
        followed: dict[int, int] = {}
        for index, op in enumerate(block.operations):
            qubits = [self._number(qubit, position if qubit in dying else None) for qubit in op.qubits]
            if isinstance(op, Gate) and op.name in ("cz", "rzz") and not op.condition:
                if read.intersection(qubits):
                    raise InputError(f"cannot route `{op}`, which follows a gate that depends on a measurement")
                for qubit in qubits:
                    self._layers[qubit] += followed.get(qubit) != latest[qubit]
                    followed[qubit] = latest[qubit]
                a, b = qubits
                segment.links.append(Link(a, b, self._layers[a], self._layers[b], op.name == "cz", position))
                segment.gates.append((op, latest[a], latest[b]))
            elif isinstance(op, Gate | Measure | Reset) and len(qubits) == 1:
                segment.waiting[qubits[0]].append(index)
                if isinstance(op, Gate) and op.condition:
                    read.update(qubits)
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

        A qubit of the algorithm is one only from the last step on. The check of an earlier piece needs its state.
        """
        final_piece = max(len(self.segments) - 2, 1)
        last_link = {qubit: n for n, segment in enumerate(self.segments) for qubit in segment.linked()}
        for qubit, n in last_link.items():
            later = [(m, s) for m, s in enumerate(self.segments[n:], start=n) if qubit in s.waiting]
            ending = [(m, s.block.operations[index]) for m, s in later for index in s.waiting[qubit]]
            wanted: list[Operation] = [Measure(self.names[qubit])]
            if self.leaves[qubit] == ZERO:
                wanted.append(Reset(self.names[qubit]))
            elif self.segments[n].block.repeat > 1 or (self.names[qubit].register != WORK and n < final_piece):
                continue
            gates, end = ending[: -len(wanted)], ending[-len(wanted) :]
            if [op for _, op in end] == wanted and all(m == n and not getattr(op, "condition", 0) for m, op in gates):
                self.leaves[qubit] = SPENT
                del later[-1][1].waiting[qubit][-len(wanted) :]

    def _find_anchor(self, can_reset: bool) -> int:
        """The first loop. Without one, a long block that is much of the program, since it has most at stake.

        What comes before an anchor is routed backwards, which may start a qubit where a herald has been.
        """
        loops = [n for n, segment in enumerate(self.segments) if segment.block.repeat > 1]
        lengths = [len(segment.links) for segment in self.segments]
        least = max(LONG_STEP, 0.4 * sum(lengths))
        return [*loops, *(n for n, length in enumerate(lengths[:-2]) if n and can_reset and length > least), 0][0]

    def _kept_by_loops(self) -> set[int]:
        """The qubits that must have a node when the first loop begins."""
        loops = [segment for segment in self.segments if segment.block.repeat > 1]
        used = {qubit for segment in loops for qubit in (*segment.linked(), *segment.waiting)}
        lasting = {number for (_, block), number in self._numbers.items() if block is None}
        return (used & lasting).difference(self.apart)

    def _add_places(self) -> None:
        """A qubit needs a node by the end of the first block that acts on it. The anchor places all that there are."""
        placed = set(self.apart)
        lasting = {number for (_, block), number in self._numbers.items() if block is None}
        for position, segment in enumerate(self.segments):
            lacking = {qubit for qubit, indices in segment.waiting.items() if indices} - placed
            if position == self.anchor > 0:
                lacking |= (placed & lasting).union(self._kept_by_loops()).difference(self.apart)
            for qubit in sorted(lacking - segment.linked()):
                segment.links.append(Link(qubit, qubit, 0, 0, True, position))
                segment.gates.append((None, -1, -1))
            placed |= segment.linked()
