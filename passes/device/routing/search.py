"""A beam search for the moves that bring each two-qubit gate onto a coupler.

It prices moves as they will be synthesised. A swap costs 3 CZ, but 1 straight after a CZ on the same pair, so that
a parity walk can carry its target along a line, and 2 into a qubit at zero. A gate across one idle qubit costs 4, or 3
if that qubit is at zero. Commuting gates run in whatever order suits the graph, and an ancilla is born on whichever
free qubit is nearest.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qlbm_compiler.passes.device.routing.region import Region

FREE = -1
_WINDOW = 400
_LOOK_AHEAD = [1.2 * 0.9**n for n in range(14)]
_HOMESICKNESS, _HOMESICKNESS_WHEN_DONE = 1.0, 2.0


class Link(NamedTuple):
    """A two-qubit gate between numbered qubits."""

    a: int
    b: int
    layer_a: int
    layer_b: int
    """Gates that share a qubit commute if they are in the same layer of it."""
    is_cz: bool


class Move(NamedTuple):
    link: int | None
    """The gate that runs along the path, or None for a swap of its two nodes."""
    path: Sequence[int]


class Route(NamedTuple):
    cost: int
    moves: list[Move]
    layout: list[int]
    """The node of each qubit at the end, or FREE."""


def find_route(
    links: Sequence[Link], dying: set[int], layout: list[int], region: Region, width: int, closed: bool = False
) -> Route:
    """Route the links from a layout. Qubits in `dying` end at zero. A closed route ends in the layout it began in."""
    cost, home = 0, layout
    moves: list[Move] = []
    last_link = {qubit: index for index, link in enumerate(links) for qubit in link[:2]}
    for start in range(0, len(links), _WINDOW):
        is_last = start + _WINDOW >= len(links)
        dies_here = {qubit for qubit in dying if last_link.get(qubit, -1) in range(start, start + _WINDOW)}
        search = _Search(links[start : start + _WINDOW], dies_here, layout, region, home if closed else None)
        ends = search.run(width)
        if closed and is_last:
            ends = [search.returned_home(state) for state in ends]
        best = min(ends, key=lambda state: state.cost)
        moves += (move if move.link is None else Move(start + move.link, move.path) for move in best.moves())
        cost, layout = cost + best.cost, best.node
    return Route(cost, moves, layout)


_History = tuple[Move, "_History"] | None


@dataclass(slots=True)
class _State:
    node: list[int]
    tenant: list[int]
    partner: list[int]
    """For each node, the neighbour with which its latest gate was a CZ."""
    ready: list[int]
    done: int = 0
    cost: int = 0
    history: _History = None

    def copy(self) -> "_State":
        return _State(self.node[:], self.tenant[:], self.partner[:], self.ready[:], self.done, self.cost, self.history)

    def place(self, qubit: int, node: int) -> None:
        self.tenant[node] = qubit
        if qubit != FREE:
            self.node[qubit] = node

    def swap(self, p: int, q: int) -> None:
        a, b = self.tenant[p], self.tenant[q]
        if a == FREE or b == FREE:
            self.cost += 0 if a == b else 2
        else:
            self.cost += 1 if self.partner[p] == q and self.partner[q] == p else 3
        self.partner[p] = self.partner[q] = FREE
        self.place(a, q)
        self.place(b, p)
        self.history = Move(None, (p, q)), self.history

    def moves(self) -> list[Move]:
        moves, history = [], self.history
        while history:
            move, history = history
            moves.append(move)
        return moves[::-1]


class _Search:
    def __init__(
        self, links: Sequence[Link], dying: set[int], layout: list[int], region: Region, home: list[int] | None
    ) -> None:
        self._links, self._region, self._layout = links, region, layout
        self._needs = _dependencies(links, layout)
        self._enables: list[list[int]] = [[] for _ in links]
        self._uses: dict[int, int] = defaultdict(int)
        for index, link in enumerate(links):
            for earlier in self._needs[index]:
                self._enables[earlier].append(index)
            for qubit in link[:2]:
                self._uses[qubit] |= 1 << index
        self._masks = [sum(1 << earlier for earlier in needs) for needs in self._needs]
        self._dying = dying
        self._home = [(qubit, node) for qubit, node in enumerate(home or ()) if node != FREE]

    def run(self, width: int) -> list[_State]:
        """The best finished states. States compete only with those that have run as many gates."""
        ready, nodes = [index for index, needs in enumerate(self._needs) if not needs], len(self._region.labels)
        start = _State(self._layout[:], tenant=[FREE] * nodes, partner=[FREE] * nodes, ready=ready)
        for qubit, node in enumerate(self._layout):
            if node != FREE:
                start.tenant[node] = qubit
        rounds: list[dict[tuple[int, ...], _State]] = [{} for _ in range(len(self._links) + 1)]

        def offer(state: _State) -> None:
            self._run_adjacent(state)
            rivals, key = rounds[state.done.bit_count()], (state.done, *state.tenant)
            if key not in rivals or state.cost < rivals[key].cost:
                rivals[key] = state

        offer(start)
        for rivals in rounds[:-1]:
            for state in sorted(rivals.values(), key=self._score)[:width]:
                for successor in self._successors(state, choices=3 if width > 1 else 1):
                    offer(successor)
            rivals.clear()
        return sorted(rounds[-1].values(), key=self._score)[: 2 * width]

    def returned_home(self, state: _State) -> _State:
        import rustworkx  # networkx has no token swapper, and simple ones took up to 11% more CZs on heavy hexagons.

        graph: rustworkx.PyGraph[None, None] = rustworkx.PyGraph()
        graph.extend_from_edge_list(list(self._region.edges))
        destinations = {state.node[qubit]: node for qubit, node in self._home}
        for p, q in rustworkx.graph_token_swapper(graph, destinations, trials=4, seed=0, parallel_threshold=10**6):
            state.swap(p, q)
        return state

    def _score(self, state: _State) -> float:
        gaps, node, score = self._region.gaps, state.node, float(state.cost)
        waiting = ~state.done & ((1 << len(self._links)) - 1)
        for qubit, home in self._home:
            if node[qubit] != home:
                pull = _HOMESICKNESS if self._uses[qubit] & waiting else _HOMESICKNESS_WHEN_DONE
                score += pull * (gaps[node[qubit]][home] + 1)
        for weight in _LOOK_AHEAD:
            if not waiting:
                break
            link = self._links[(waiting & -waiting).bit_length() - 1]
            waiting &= waiting - 1
            p, q = node[link.a], node[link.b]
            if p != FREE and q != FREE:
                score += weight * gaps[p][q]
        return score

    def _successors(self, state: _State, choices: int) -> Iterator[_State]:
        # The oldest waiting gate always has the free qubits that it needs, so the search cannot get stuck.
        oldest, *others = sorted(state.ready)
        others.sort(key=lambda index: self._gap(state, index))
        for index in (oldest, *others[: choices - 1]):
            for placed in self._births(state, self._links[index]):
                yield from self._meetings(placed, index)

    def _gap(self, state: _State, index: int) -> int:
        p, q = (state.node[qubit] for qubit in self._links[index][:2])
        return 1 if FREE in (p, q) else self._region.gaps[p][q]

    def _births(self, state: _State, link: Link) -> Iterator[_State]:
        unborn = [qubit for qubit in link[:2] if state.node[qubit] == FREE]
        if not unborn:
            yield state
            return
        born = [state.node[qubit] for qubit in link[:2] if qubit not in unborn]
        free = [node for node, tenant in enumerate(state.tenant) if tenant == FREE]

        def gap(nodes: tuple[int, ...]) -> int:
            p, q = (*born, *nodes)
            return self._region.gaps[p][q]

        for nodes in sorted(itertools.permutations(free, len(unborn)), key=gap)[: 2 * len(unborn) ** 2]:
            placed = state.copy()
            for qubit, node in zip(unborn, nodes, strict=True):
                placed.place(qubit, node)
            yield placed

    def _meetings(self, state: _State, index: int) -> Iterator[_State]:
        link = self._links[index]
        path = self._region.paths[state.node[link.a]][state.node[link.b]]
        gap = len(path) - 2
        for steps in sorted({0, min(1, gap), gap // 2, max(gap - 1, 0), gap}):
            met = state.copy()
            for walk in (path[: steps + 1], path[:steps:-1]):
                for p, q in itertools.pairwise(walk):
                    met.swap(p, q)
            self._run(met, index, path[steps : steps + 2])
            yield met
        if gap == 1 and (link.is_cz or state.tenant[path[1]] == FREE):
            bridged = state.copy()
            bridged.cost += 2 if state.tenant[path[1]] == FREE else 3
            self._run(bridged, index, path)
            yield bridged

    def _run_adjacent(self, state: _State) -> None:
        node, gaps, position = state.node, self._region.gaps, 0
        while position < len(state.ready):
            index = state.ready[position]
            p, q = node[self._links[index].a], node[self._links[index].b]
            if p != FREE and q != FREE and not gaps[p][q]:
                self._run(state, index, (p, q))
            else:
                position += 1

    def _run(self, state: _State, index: int, path: Sequence[int]) -> None:
        link = self._links[index]
        state.cost += 1
        state.history = Move(index, path), state.history
        state.done |= 1 << index
        state.ready.remove(index)
        state.ready += [later for later in self._enables[index] if not self._masks[later] & ~state.done]
        for node in path:
            state.partner[node] = FREE
        if link.is_cz and len(path) == 2:
            state.partner[path[0]], state.partner[path[1]] = path[1], path[0]
        for qubit in link[:2]:
            if qubit in self._dying and not self._uses[qubit] & ~state.done:
                state.partner[state.node[qubit]] = state.tenant[state.node[qubit]] = FREE
                state.node[qubit] = FREE


def _dependencies(links: Sequence[Link], layout: list[int]) -> list[set[int]]:
    """The gates that each must follow: the layer before on each qubit, and the births of qubits in their order."""
    layers: dict[int, tuple[int, list[int], list[int]]] = {}
    needs, births = [], {}
    latest_birth: list[int] = []
    for index, link in enumerate(links):
        earlier: set[int] = set()
        for qubit, layer in ((link.a, link.layer_a), (link.b, link.layer_b)):
            current, members, before = layers.get(qubit, (layer, [], []))
            layers[qubit] = (layer, [*members, index], before) if current == layer else (layer, [index], members)
            earlier.update(layers[qubit][2])
            if layout[qubit] == FREE:
                if qubit not in births:
                    earlier.update(latest_birth)
                    births[qubit], latest_birth = index, [index]
                earlier.add(births[qubit])
        needs.append(earlier - {index})
    return needs
