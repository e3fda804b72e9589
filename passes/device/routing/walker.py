"""Following one route, move by move, to learn where it leaves the qubits and what it really costs."""

from collections import Counter
from collections.abc import Iterable, Sequence

from qlbm_compiler.passes.device.routing.task import LIVE, SPENT, Move, Prices, Task

_IMPOSSIBLE = 10**9


class Walker:
    def __init__(self, task: Task, start: Sequence[int], size: int, prices: Prices) -> None:
        self._task, self._prices = task, prices
        self.tenant = {start[qubit]: qubit for qubit in task.placed}
        self.spent = set(task.spent)
        self.clocks = list(task.clocks or [0] * size)
        self.score = 0
        """Of the gates and resets so far."""

    def nodes(self) -> dict[int, int]:
        """Where each placed qubit is."""
        return {qubit: node for node, qubit in sorted(self.tenant.items())}

    def walk(self, moves: Iterable[Move]) -> "Walker":
        """Go through the task's first moves. A loop may be walked again once it is through."""
        tenant, spent, clocks, task = self.tenant, self.spent, self.clocks, self._task
        uses = Counter(qubit for link in task.links for qubit in {link.a, link.b})
        for index, path, exchanges in moves:
            p, q = path[0], path[-1]
            if index is None:
                is_same = p not in tenant and q not in tenant and (p in spent) == (q in spent)
                gates = 0 if is_same else 2 + (p in tenant and q in tenant)
                spent ^= {p, q} if (p in spent) != (q in spent) else set()
                tenant.update({p + q - node: tenant.pop(node) for node in (p, q) if node in tenant})
            else:
                link = task.links[index]
                for qubit, node in ((link.a, p), (link.b, q)):
                    if node in spent:
                        self._reset(node, is_free=qubit in task.unhindered)
                gates = (p != q) + exchanges * (1 if link.is_cz else 3) + sum(2 + (n in tenant) for n in path[1:-1])
                tenant[p], tenant[q] = (link.b, link.a) if exchanges else (link.a, link.b)
                for node in {p, q}:
                    uses[qubit := tenant[node]] -= 1
                    if not uses[qubit] and task.leaves[qubit] != LIVE:
                        spent.update([node] if task.leaves[tenant.pop(node)] == SPENT else [])
            if gates:
                self.score += self._prices.gate * gates
                time = gates + max([clocks[node] for node in path])
                for node in path:
                    clocks[node] = time
        return self

    def _reset(self, node: int, is_free: bool) -> None:
        self.spent.remove(node)
        if not is_free:
            self.score += _IMPOSSIBLE if self._prices.reset is None else self._prices.reset
            self.clocks[node] += self._prices.reset_layers


def true_score(task: Task, moves: Sequence[Move], start: Sequence[int], size: int, prices: Prices) -> int:
    """For a loop, that of a round which follows another."""
    walker, score, time = Walker(task, start, size, prices), 0, 0
    for _ in range(1 + task.is_loop):
        score, time = walker.score, max(walker.clocks)
        while task.is_loop and walker.spent:
            walker.clocks[walker.spent.pop()] += prices.reset_layers
        walker.walk(moves)
    return walker.score - score + prices.layer * (max(walker.clocks) - time)
