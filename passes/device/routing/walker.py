"""Following one route, move by move, to learn where it leaves the qubits and what it really costs."""

from collections import Counter
from collections.abc import Iterable, Sequence

from qlbm_compiler.passes.device.routing.task import LIVE, SPENT, Link, Move, Prices, RoutingTask

_IMPOSSIBLE = 10**9


class Walker:
    def __init__(self, task: RoutingTask, start: Sequence[int], size: int, prices: Prices) -> None:
        self._task = task
        self._prices = prices
        self.occupant = {start[qubit]: qubit for qubit in task.placed}
        """The qubit on each node that has one."""
        self.spent = set(task.spent)
        self.clocks = list(task.clocks or [0] * size)
        self.score = 0
        """Of the gates and resets so far."""

    def nodes(self) -> dict[int, int]:
        """Where each placed qubit is."""
        return {qubit: node for node, qubit in sorted(self.occupant.items())}

    def walk(self, moves: Iterable[Move]) -> "Walker":
        """Go through the task's first moves. A loop may be walked again once it is through."""
        uses = Counter(qubit for link in self._task.links for qubit in {link.a, link.b})
        clocks = self.clocks
        for index, path, exchanges in moves:
            if index is None:
                gates = self._swap(*path)
            else:
                gates = self._run_link(self._task.links[index], path, exchanges)
                self._release({path[0], path[-1]}, uses)
            if gates:
                self.score += self._prices.gate * gates
                time = gates + max([clocks[node] for node in path])
                for node in path:
                    clocks[node] = time
        return self

    def _swap(self, p: int, q: int) -> int:
        """Exchange what two nodes hold, and give the number of two-qubit gates that this takes."""
        occupant = self.occupant
        moved = {other: occupant.pop(node) for node, other in ((p, q), (q, p)) if node in occupant}
        occupant.update(moved)
        is_one_spent = (p in self.spent) != (q in self.spent)
        if is_one_spent:
            self.spent ^= {p, q}
        if len(moved) == 2:
            return 3
        return 2 if moved or is_one_spent else 0

    def _run_link(self, link: Link, path: Sequence[int], exchanges: bool) -> int:
        """Run a gate between the ends of a path, and give the number of two-qubit gates that this takes."""
        p, q = path[0], path[-1]
        for qubit, node in ((link.a, p), (link.b, q)):
            if node in self.spent:
                self._reset(node, is_free=qubit in self._task.reset_free)
        gates = 0 if p == q else 1
        for node in path[1:-1]:
            gates += 3 if node in self.occupant else 2
        if exchanges:
            gates += 1 if link.is_cz else 3
            self.occupant[p], self.occupant[q] = link.b, link.a
        else:
            self.occupant[p], self.occupant[q] = link.a, link.b
        return gates

    def _release(self, nodes: Iterable[int], uses: Counter[int]) -> None:
        """Count a gate off for the qubit on each node. An ancilla gives up its node after its last gate."""
        for node in nodes:
            qubit = self.occupant[node]
            uses[qubit] -= 1
            if not uses[qubit] and self._task.leaves[qubit] != LIVE:
                del self.occupant[node]
                if self._task.leaves[qubit] == SPENT:
                    self.spent.add(node)

    def _reset(self, node: int, is_free: bool) -> None:
        self.spent.remove(node)
        if not is_free:
            self.score += _IMPOSSIBLE if self._prices.reset is None else self._prices.reset
            self.clocks[node] += self._prices.reset_layers


def exact_score(task: RoutingTask, moves: Sequence[Move], start: Sequence[int], size: int, prices: Prices) -> int:
    """The score of a whole route. For a loop, that of a repetition which follows another."""
    walker = Walker(task, start, size, prices)
    if task.is_loop:
        _reset_for_loop(walker, prices)
        walker.walk(moves)
    score_before = walker.score
    time_before = max(walker.clocks)
    if task.is_loop:
        _reset_for_loop(walker, prices)
    walker.walk(moves)
    return walker.score - score_before + prices.layer * (max(walker.clocks) - time_before)


def _reset_for_loop(walker: Walker, prices: Prices) -> None:
    """A loop resets every spent node before it repeats. All routes pay for that alike, so only its time counts."""
    while walker.spent:
        walker.clocks[walker.spent.pop()] += prices.reset_layers
