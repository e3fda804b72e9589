"""A beam search for the moves that bring each two-qubit gate onto a coupler.

Each round runs one more gate. A state chooses among the gates that are ready, the free nodes on which a new qubit may
start, and the ways for the two qubits to meet. It is ranked by its gates, by the time that the program will take, and
by how far apart the qubits of the coming gates are.

All states of a round are columns of the same arrays, so a wide beam costs little more than a narrow one. Every score
is a whole number, which makes the result the same on every machine.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.passes.device.routing.region import Region
from qlbm_compiler.passes.device.routing.task import GATE, LIVE, SPENT, Link, Move, Prices, Route, Task
from qlbm_compiler.physics.lattice import Array

_WINDOW = 512
_LOOK_AHEAD, _OVERTAKING = 70, 30
_GATE_CHOICES, _NODE_CHOICES, _ENDINGS = 3, 3, 24
_NEVER = 10**5

_PULL, _UNPLACED_PULL, _FADING, _SHARING = 1.6, 0.6, 0.98, 11
"""What a node between the qubits of a coming gate will cost. That fades with each gate before it, and `_SHARING` times
as fast if that gate moves one of the two."""
_HOMESICKNESS, _HOME_FADING = 2.0, 0.85
_URGENCY = 8
"""The score of putting a gate off by one place."""
_STRETCH = 1.5
_FAINT = 4


class NoRoomError(QlbmError):
    """The task needs more nodes than its region has."""


class Found(NamedTuple):
    route: Route
    layouts: Array
    """How the best states end, a column for each. A qubit that has left stays with the content of its last node, so a
    search in the other direction knows where to start it."""


def find_route(task: Task, region: Region, layouts: Array, width: int, prices: Prices) -> Found:
    """The best route from any of the layouts. A qubit that is not placed may have the node `nowhere` in them."""
    search = _Search(task, region, layouts, width, prices)
    for start in range(0, len(task.links), _WINDOW):
        # Qubits that start early may take all free nodes, which cannot happen in the order written.
        if not (search.advance(start, _OVERTAKING) or search.advance(start, overtaking=0)):
            raise NoRoomError("the router found no free qubit for a new one to start on")
    return search.found()


@dataclass
class _Beam:
    """The last axis of each array runs over the states."""

    node: Array
    is_placed: Array
    uses: Array
    """These three are by qubit. `uses` counts its gates that have not run."""
    holds: Array
    clock: Array
    """These two are by node. The clock counts layers of gates."""
    waits: Array
    """By gate of the window."""
    tally: Array
    """The rows below."""

    def __getitem__(self, states: Array) -> "_Beam":
        return _Beam(*(array.take(states, axis=-1) for array in vars(self).values()))

    def __len__(self) -> int:
        return len(self.tally[0])


_COST, _FINISH, _ORIGIN, _DONE, _PARENT, _LINK, _CHOICE = range(7)
"""The score so far; the layer at which the program should end; the starting layout; a hash of the gates that have run;
and for this round, the state that it came from, its gate, and the number of that choice."""


class _Window:
    """Some of the links, as arrays."""

    def __init__(self, links: Sequence[Link], qubits: int) -> None:
        self.a, self.b, layer_a, layer_b, self.is_cz, block = np.array(links, dtype=int).T
        ends = (self.a, layer_a), (self.b, layer_b)
        shared, follows = np.zeros((len(links),) * 2, np.float32), block[:, None] != block
        for qubit, layer in ends:
            for other, other_layer in ends:
                shared += (is_same := qubit[:, None] == other)
                follows |= is_same & (layer[:, None] != other_layer)
        self.follows = np.tril(follows, -1).astype(np.float32)
        self.fading = np.tril(1 + _SHARING * shared, -1)
        self.pair = np.minimum(self.a, self.b) * qubits + np.maximum(self.a, self.b)
        # A gate straight after one on the same qubits needs no further move.
        latest, self.pulls = dict[int, int](), np.ones((len(links), 1), np.float32)
        for index, (a, b, *_) in enumerate(links):
            self.pulls[index] = (latest.get(a), latest.get(b)) != (b, a)
            latest[a], latest[b] = b, a


class _Search:
    def __init__(self, task: Task, region: Region, layouts: Array, width: int, prices: Prices) -> None:
        self._task, self._region, self._layouts, self._width, self._prices = task, region, layouts, width, prices
        self._ways, self._size = region.meetings, len(region.nodes) + 1
        (qubits, states), self._placed = layouts.shape, list(task.placed)
        self._homed = self._placed if task.is_loop else [qubit for qubit, _ in task.homes]
        given = np.array([node for _, node in task.homes], int)[:, None].repeat(states, axis=1)
        self._homes = layouts[self._placed] if task.is_loop else given
        self._distances = np.pad(region.distances, (0, 1)).astype(np.float32)
        self._gaps = np.maximum(self._distances - 1, 0).ravel()
        self._leaves, self._is_hindered = np.array(task.leaves), ~np.isin(range(qubits), list(task.unhindered))
        self._hashes = np.random.RandomState(0).randint(1, 2**32, qubits + _WINDOW, dtype=np.int64)
        fading = _PULL * GATE * _FADING ** np.arange(400)
        self._pulls = np.round([_UNPLACED_PULL * fading, fading]).astype(np.float32).T.ravel()

        uses, depth, after = [0] * qubits, [0] * qubits, []
        for a, b, *_ in reversed(task.links):
            after.append(max(depth[a], depth[b]))
            depth[a] = depth[b] = after[-1] + 1
            uses[a], uses[b] = uses[a] + 1, uses[b] + 1
        self._after = (_STRETCH * np.array(after[::-1])).astype(int)
        """About the layers that must follow each gate."""

        is_placed, holds = np.zeros(layouts.shape, bool), np.zeros((self._size, states), np.int8)
        is_placed[self._placed], holds[layouts[self._placed], np.arange(states)] = True, LIVE
        tally = np.zeros((_CHOICE + 1, states), np.int64)
        tally[_ORIGIN] = range(states)
        every_use = np.tile(np.array(uses, np.int32)[:, None], states)
        clock = np.zeros(holds.shape, np.int32)
        holds[list(task.spent)], clock[: len(task.clocks)].T[:] = SPENT, task.clocks
        self._beam = _Beam(layouts, is_placed, every_use, holds, clock, is_placed, tally)
        self._history: list[Array] = []

    def advance(self, start: int, overtaking: int) -> bool:
        """Run the window that begins at a link. It changes nothing, and gives False, if all states get stuck."""
        links = self._task.links[start : start + _WINDOW]
        window, beam, history, oldest = _Window(links, len(self._leaves)), self._beam, [], 0
        beam.waits = np.ones((len(links), len(beam)), bool)
        for done in range(len(links)):
            while not beam.waits[oldest].any():
                oldest += 1
            near = slice(oldest, done + _LOOK_AHEAD)
            chosen = self._choose_gates(beam, window, near, overtaking)
            outlook = self._outlook(chosen, window, near, len(self._task.links) - start - done)
            for mine, other in ((window.a, window.b), (window.b, window.a)):
                chosen = self._place(chosen, mine, other)
            if not len(chosen):
                return False
            beam, meetings = self._meet(chosen, window, outlook, self._after[start:])
            history.append(np.array([beam.tally[_PARENT], start + beam.tally[_LINK], meetings], np.int32))
        self._beam = beam
        self._history += history
        return True

    def found(self) -> Found:
        beam = self._beam
        # No swap brings the qubits nearer their homes for less than 1.5 CZ a step.
        away = self._distances[beam.node[self._homed], self._homes[:, beam.tally[_ORIGIN]]].sum(axis=0).astype(int)
        bounds = beam.tally[_COST] + 3 * self._prices.gate * away // 2
        endings: list[tuple[int, tuple[Move, ...], int]] = []
        for state in np.argsort(bounds, kind="stable")[:_ENDINGS].tolist():
            if not endings or bounds[state] < min(cost for cost, *_ in endings):
                endings.append((*self._way_home(state), state))
        cost, swaps, best = min(endings, key=lambda ending: ending[0])
        state = best
        backwards = []
        for record in reversed(self._history):
            state, link, meeting = record[:, state].tolist()
            backwards.append((meeting, link))
        moves = (*(move for choice in reversed(backwards) for move in self._ways.moves(*choice)), *swaps)
        start = tuple(self._layouts[:, state].tolist())
        end = beam.node[:, best].copy()
        end[self._homed] = self._homes[:, state]
        return Found(Route(cost, moves, start, tuple(end.tolist())), beam.node)

    def _choose_gates(self, beam: _Beam, window: _Window, near: slice, overtaking: int) -> _Beam:
        """A state for each of the gates that a state tries: its oldest, and the ready ones that are nearest."""
        waits, a, b, states = beam.waits[near], window.a[near], window.b[near], np.arange(len(beam))
        place, oldest = np.arange(len(waits))[:, None], waits.argmax(axis=0)
        is_ready = waits & (window.follows[near, near] @ waits.astype(np.float32) == 0) & (place <= oldest + overtaking)
        gaps = self._gaps.take(beam.node[a] * self._size + beam.node[b]).astype(int)
        rank = np.where(is_ready, 20 * gaps + 10 * ~(beam.is_placed[a] & beam.is_placed[b]) + place + 1, _NEVER)
        rank[oldest, states] = 0
        ranked = np.sort(rank * _WINDOW + place, axis=0)[:_GATE_CHOICES]
        is_tried = ranked < _NEVER * _WINDOW
        parents, link = np.nonzero(is_tried)[1], ranked[is_tried] % _WINDOW + near.start
        chosen, choices = beam[parents], np.arange(len(parents))
        chosen.tally[_PARENT:] = parents, link, choices
        chosen.tally[_DONE] += self._hashes[-1 - link]
        chosen.waits[link, choices] = False
        chosen.uses[window.a[link], choices] -= 1
        chosen.uses[window.b[link], choices] -= window.a[link] != window.b[link]
        return chosen

    def _outlook(self, chosen: _Beam, window: _Window, near: slice, remaining: int) -> "_Outlook":
        waits, a, b = chosen.waits[near].astype(np.float32), window.a[near], window.b[near]
        is_placed, link, choices = chosen.is_placed.copy(), chosen.tally[_LINK], chosen.tally[_CHOICE]
        is_placed[window.a[link], choices] = is_placed[window.b[link], choices] = True
        fading = np.minimum(window.fading[near, near] @ waits, len(self._pulls) // 2 - 1).astype(int)
        pulls = self._pulls.take(2 * fading + (is_placed[a] & is_placed[b])) * waits * window.pulls[near]
        pairs = np.array(sorted(set(window.pair[near].tolist())))
        pulls = (pairs[:, None] == window.pair[near]).astype(np.float32) @ pulls
        matters = pulls.max(axis=1) >= _FAINT
        ends = np.concatenate(np.divmod(pairs[matters], len(self._leaves)))
        qubits = np.array(sorted({*ends.tolist(), *self._homed}), int)
        homeward = None
        if self._homed:
            strength = _HOMESICKNESS * GATE * 0.99**remaining
            homeward = np.round(strength * _HOME_FADING ** np.arange(64)).astype(np.float32)
            homeward = homeward.take(chosen.uses[self._homed], mode="clip")
        lateness = _URGENCY * np.arange(len(waits), dtype=np.float32)[::-1] @ waits
        a, b = np.searchsorted(qubits, ends).reshape(2, -1)
        return _Outlook(qubits, a, b, pulls[matters], homeward, lateness)

    def _place(self, beam: _Beam, mine: Array, other: Array) -> _Beam:
        """Where a qubit of the chosen gate has no node, a state for each of the free nodes that suit it best."""
        link, prices = beam.tally[_LINK], self._prices
        is_old = beam.is_placed[mine[link], np.arange(len(beam))]
        if is_old.all():
            return beam
        states = np.flatnonzero(~is_old)
        qubit, partner, holds = mine[link[states]], other[link[states]], beam.holds[:-1, states]
        is_hindered = (holds == SPENT) & self._is_hindered[qubit]
        distances = self._distances[:-1]
        rank = 100 * distances[:, beam.node[partner, states]] + 60 * distances[:, beam.node[qubit, states]]
        # With nothing else to go by, a qubit starts near the others.
        is_live = (holds == LIVE).astype(np.float32)
        rank += 30 * is_hindered + 10 * distances[:, :-1] @ is_live // np.maximum(is_live.sum(axis=0), 1)
        rank[(holds == LIVE) | (is_hindered & (prices.reset is None))] = _NEVER
        ranked = np.sort(rank.astype(int) * self._size + np.arange(len(rank))[:, None], axis=0)[:_NODE_CHOICES]
        is_tried = ranked < _NEVER * self._size
        which, node = np.nonzero(is_tried)[1], ranked[is_tried] % self._size
        beam = beam[np.concatenate([states[which], np.flatnonzero(is_old)])]
        new, resets = np.arange(len(which)), is_hindered[node, which]
        beam.node[qubit[which], new], beam.is_placed[qubit[which], new], beam.holds[node, new] = node, True, LIVE
        beam.tally[_COST, new] += resets * (prices.reset or 0)
        beam.clock[node, new] += resets * prices.reset_layers
        return beam

    def _meet(self, beam: _Beam, window: _Window, outlook: "_Outlook", after: Array) -> tuple[_Beam, Array]:
        """The best of all the ways in which the states can run their gates, and the meeting that each took."""
        ways, size, states, link = self._ways, self._size, np.arange(len(beam)), beam.tally[_LINK]
        pair = beam.node[window.a[link], states] * ways.nowhere + beam.node[window.b[link], states]
        count = ways.count[pair]
        state = np.repeat(states, count)
        meeting = np.arange(len(state)) + (ways.first[pair] - count.cumsum() + count)[state]
        length, link = ways.length[meeting], link[state]
        path = slice(length.max() + 1)
        passed = ways.path[path].take(meeting, axis=1) * np.intp(len(beam)) + state

        live, is_cz = (beam.holds.take(passed) == LIVE).sum(axis=0) - 2, window.is_cz[link]
        gates = 2 * length - 1 + live + ways.exchanges[meeting] * (3 - 2 * is_cz)
        span = ways.right[meeting] - ways.left[meeting]
        # A CZ can span one live qubit, and any other gate none. This counts those that are walked past too.
        is_impossible = (live > is_cz) & (span > 1 + is_cz)
        clock = (beam.clock.take(passed) + ways.needed[path].take(meeting, axis=1)).max(axis=0)
        finish = np.maximum(earlier := beam.tally[_FINISH].take(state), clock + after[link])
        cost = beam.tally[_COST].take(state) + self._prices.gate * np.maximum(gates, 0)
        cost += self._prices.layer * (finish - earlier)

        moved, choice = ways.permutation.ravel(), beam.tally[_CHOICE].take(state)
        node = moved.take(beam.node[outlook.qubits].take(state, axis=1) + meeting * size).astype(np.intp)
        gaps = self._gaps.take((node * size)[outlook.a] + node[outlook.b])
        promise = np.einsum("ij,ij->j", outlook.pulls.take(choice, axis=1), gaps) + outlook.lateness.take(choice)
        if outlook.homeward is not None:
            homes = (self._homes * size).take(beam.tally[_ORIGIN].take(state), axis=1)
            away = self._distances.take(homes + node[np.searchsorted(outlook.qubits, self._homed)])
            promise += np.einsum("ij,ij->j", outlook.homeward.take(choice, axis=1), away)

        ranks = ((cost + promise.astype(np.int64)) * len(state) + np.arange(len(state)))[~is_impossible]
        best = np.sort(ranks)[: 3 * self._width] % len(state)
        node = moved.take(beam.node.take(state[best], axis=1) + meeting[best] * size).astype(np.intp)
        stays = beam.is_placed & ((beam.uses > 0) | (self._leaves == LIVE)[:, None])
        marks = (self._hashes[: len(node), None] * (node * stays.take(state[best], axis=1))).sum(axis=0)
        marks += (beam.tally[_DONE] + beam.tally[_ORIGIN] * self._task.is_loop).take(state[best])
        distinct = np.sort(np.unique(marks, return_index=True)[1])[: self._width]

        best = best[distinct]
        kept, states, meeting = beam[state[best]], np.arange(len(best)), meeting[best]
        kept.node, kept.tally[_COST], kept.tally[_FINISH] = node.take(distinct, axis=1), cost[best], finish[best]
        kept.holds[ways.image[path].take(meeting, axis=1), states] = beam.holds.take(passed.take(best, axis=1))
        kept.clock[ways.path[path].take(meeting, axis=1), states] = clock[best] - ways.released[path].take(meeting, 1)
        kept.clock[-1] = 0
        for qubit in (window.a[link[best]], window.b[link[best]]):
            holds = np.where(kept.uses[qubit, states] > 0, LIVE, self._leaves[qubit])
            kept.holds[kept.node[qubit, states], states], kept.is_placed[qubit, states] = holds, holds == LIVE
        return kept, meeting

    def _way_home(self, state: int) -> tuple[int, tuple[Move, ...]]:
        """The cost of a state once swaps have taken it back to its first layout, and those swaps."""
        import rustworkx

        beam, prices = self._beam, self._prices
        nodes, homes = beam.node[self._homed, state], self._homes[:, beam.tally[_ORIGIN, state]]
        wanted = dict(zip(nodes.tolist(), homes.tolist(), strict=True))
        swaps = rustworkx.graph_token_swapper(self._region.graph, wanted, trials=4, seed=0, parallel_threshold=10**6)
        is_live, clock = (beam.holds[:, state] == LIVE).tolist(), beam.clock[:, state].tolist()
        cost, finish = beam.tally[[_COST, _FINISH], state].tolist()
        for p, q in swaps:
            gates = (0, 2, 3)[is_live[p] + is_live[q]]
            cost += prices.gate * gates
            is_live[p], is_live[q] = is_live[q], is_live[p]
            clock[p] = clock[q] = max(clock[p], clock[q]) + gates
        return cost + prices.layer * max(max(clock) - finish, 0) * bool(swaps), tuple(
            Move(None, (p, q)) for p, q in swaps
        )


class _Outlook(NamedTuple):
    """What the coming gates ask of a layout. The last axis of each table runs over the choices of a round."""

    qubits: Array
    a: Array
    b: Array
    """The pairs that will share a gate, as indices into `qubits`."""
    pulls: Array
    homeward: Array | None
    lateness: Array
