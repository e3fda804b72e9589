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
from qlbm_compiler.passes.device.routing.task import GATE, LIVE, SPENT, Link, Move, Prices, Route, RoutingTask
from qlbm_compiler.physics.lattice import Array

_WINDOW = 512
"""Links are searched this many at a time, which bounds the tables of their dependencies."""
_LOOK_AHEAD = 70
"""The coming links that count in the rank of a state."""
_OVERTAKING = 30
"""How many links a gate may run ahead of the oldest one that still waits."""
_GATE_CHOICES = 3
_NODE_CHOICES = 3
_ENDINGS = 24
"""The gates that a state tries, the nodes that a new qubit tries, and the final states that try the swaps home."""
_NEVER = 10**5
"""The rank of a choice that is not allowed."""

_PULL = 1.6
"""The *pull* of a coming gate is the expected cost, in gates, of each node between its two qubits."""
_UNPLACED_PULL = 0.6
"""The factor on the pull if one of them has no node yet."""
_FADING = 0.98
_SHARING = 11
"""A pull shrinks by `_FADING` for each gate before it, and `_SHARING` more times for each qubit that the two share."""
_LEAST_PULL = 4
"""A pair of qubits whose pulls add up to a lower score is ignored."""
_HOME_PULL = 2.0
_HOME_FADING = 0.85
"""The same for each hop from a qubit to its *home*, the node where it must end. It fades with its coming gates."""
_URGENCY = 8
"""The score of putting a gate off by one place."""
_LAYERS_PER_LINK = 1.5
"""About how much routing deepens a circuit."""


class NoRoomError(QlbmError):
    """The task needs more nodes than its region has."""


class SearchResult(NamedTuple):
    route: Route
    layouts: Array
    """How the best states end, a column for each. An ancilla that has given up its node keeps an entry, which follows
    that node's content through later swaps. So a search in the other direction knows where to start it."""


def find_route(task: RoutingTask, region: Region, layouts: Array, width: int, prices: Prices) -> SearchResult:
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
    """By gate of the window: whether it is still to run."""
    tally: Array
    """Whole numbers, in the rows that `_COST` and the names after it index."""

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
        shared = np.zeros((len(links),) * 2, np.float32)
        follows = block[:, None] != block
        for qubit, layer in ends:
            for other, other_layer in ends:
                is_same = qubit[:, None] == other
                shared += is_same
                follows |= is_same & (layer[:, None] != other_layer)
        self.follows = np.tril(follows, -1).astype(np.float32)
        """1 where the link of the row must wait for that of the column."""
        self.fading = np.tril(1 + _SHARING * shared, -1)
        self.pair = np.minimum(self.a, self.b) * qubits + np.maximum(self.a, self.b)
        # A gate straight after one on the same qubits needs no further move.
        self.pulls = np.ones((len(links), 1), np.float32)
        latest: dict[int, int] = {}
        for index, (a, b, *_) in enumerate(links):
            self.pulls[index] = (latest.get(a), latest.get(b)) != (b, a)
            latest[a], latest[b] = b, a


def _layers_after(task: RoutingTask) -> Array:
    """For each link, about how many layers of gates must follow it."""
    depth = [0] * len(task.leaves)
    after = []
    for a, b, *_ in reversed(task.links):
        after.append(max(depth[a], depth[b]))
        depth[a] = depth[b] = after[-1] + 1
    return np.array([int(_LAYERS_PER_LINK * links) for links in reversed(after)], int)


def _first_beam(task: RoutingTask, layouts: Array, nodes: int) -> _Beam:
    """A state for each layout, before any gate."""
    qubits, states = layouts.shape
    placed = list(task.placed)
    is_placed = np.zeros(layouts.shape, bool)
    is_placed[placed] = True
    linked = [qubit for link in task.links for qubit in {link.a, link.b}]
    uses = np.bincount(np.array(linked, int), minlength=qubits).astype(np.int32)[:, None]
    holds = np.zeros((nodes, states), np.int8)
    holds[layouts[placed], np.arange(states)] = LIVE
    holds[list(task.spent)] = SPENT
    clock = np.zeros(holds.shape, np.int32)
    clock[: len(task.clocks)].T[:] = task.clocks
    tally = np.zeros((_CHOICE + 1, states), np.int64)
    tally[_ORIGIN] = range(states)
    no_window = np.zeros((0, states), bool)
    return _Beam(layouts, is_placed, np.tile(uses, states), holds, clock, no_window, tally)


class _Search:
    def __init__(self, task: RoutingTask, region: Region, layouts: Array, width: int, prices: Prices) -> None:
        qubits, states = layouts.shape
        self._task = task
        self._region = region
        self._layouts = layouts
        self._width = width
        self._prices = prices
        self._ways = region.meetings
        self._size = len(region.nodes) + 1  # With the node `nowhere`.
        if task.is_loop:
            self._homed = list(task.placed)
            self._homes = layouts[self._homed]
        else:
            self._homed = [qubit for qubit, _ in task.homes]
            self._homes = np.array([node for _, node in task.homes], int)[:, None].repeat(states, axis=1)
        self._distances = np.pad(region.distances, (0, 1)).astype(np.float32)
        self._gaps = np.maximum(self._distances - 1, 0).ravel()
        self._leaves = np.array(task.leaves)
        self._pays_reset = ~np.isin(range(qubits), list(task.reset_free))
        self._hashes = np.random.RandomState(0).randint(1, 2**32, qubits + _WINDOW, dtype=np.int64)
        fading = _PULL * GATE * _FADING ** np.arange(400)
        self._pulls = np.round([_UNPLACED_PULL * fading, fading]).astype(np.float32).T.ravel()
        self._after = _layers_after(task)
        self._beam = _first_beam(task, layouts, self._size)
        self._history: list[Array] = []

    def advance(self, start: int, overtaking: int) -> bool:
        """Run the window that begins at a link. It changes nothing, and gives False, if all states get stuck."""
        links = self._task.links[start : start + _WINDOW]
        window = _Window(links, len(self._leaves))
        beam = self._beam
        history = []
        oldest = 0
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

    def found(self) -> SearchResult:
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
        return SearchResult(Route(cost, moves, start, tuple(end.tolist())), beam.node)

    def _choose_gates(self, beam: _Beam, window: _Window, near: slice, overtaking: int) -> _Beam:
        """A state for each of the gates that a state tries: its oldest, and the ready ones that are nearest."""
        waits = beam.waits[near]
        a, b = window.a[near], window.b[near]
        states = np.arange(len(beam))
        place = np.arange(len(waits))[:, None]
        oldest = waits.argmax(axis=0)
        is_ready = waits & (window.follows[near, near] @ waits.astype(np.float32) == 0) & (place <= oldest + overtaking)
        gaps = self._gaps.take(beam.node[a] * self._size + beam.node[b]).astype(int)
        rank = np.where(is_ready, 20 * gaps + 10 * ~(beam.is_placed[a] & beam.is_placed[b]) + place + 1, _NEVER)
        rank[oldest, states] = 0
        ranked = np.sort(rank * _WINDOW + place, axis=0)[:_GATE_CHOICES]
        is_tried = ranked < _NEVER * _WINDOW
        parents = np.nonzero(is_tried)[1]
        link = ranked[is_tried] % _WINDOW + near.start
        chosen = beam[parents]
        choices = np.arange(len(parents))
        chosen.tally[_PARENT:] = parents, link, choices
        chosen.tally[_DONE] += self._hashes[-1 - link]
        chosen.waits[link, choices] = False
        chosen.uses[window.a[link], choices] -= 1
        chosen.uses[window.b[link], choices] -= window.a[link] != window.b[link]
        return chosen

    def _outlook(self, chosen: _Beam, window: _Window, near: slice, remaining: int) -> "_Outlook":
        """The pulls of the gates that each choice leaves waiting, summed by pair of qubits."""
        waits = chosen.waits[near].astype(np.float32)
        a, b = window.a[near], window.b[near]
        link, choices = chosen.tally[_LINK], chosen.tally[_CHOICE]
        is_placed = chosen.is_placed.copy()
        is_placed[window.a[link], choices] = is_placed[window.b[link], choices] = True
        fading = np.minimum(window.fading[near, near] @ waits, len(self._pulls) // 2 - 1).astype(int)
        pulls = self._pulls.take(2 * fading + (is_placed[a] & is_placed[b])) * waits * window.pulls[near]
        pairs = np.array(sorted(set(window.pair[near].tolist())))
        pulls = (pairs[:, None] == window.pair[near]).astype(np.float32) @ pulls
        matters = pulls.max(axis=1) >= _LEAST_PULL
        ends = np.concatenate(np.divmod(pairs[matters], len(self._leaves)))
        qubits = np.array(sorted({*ends.tolist(), *self._homed}), int)
        homeward = None
        if self._homed:
            strength = _HOME_PULL * GATE * 0.99**remaining
            homeward = np.round(strength * _HOME_FADING ** np.arange(64)).astype(np.float32)
            homeward = homeward.take(chosen.uses[self._homed], mode="clip")
        lateness = _URGENCY * np.arange(len(waits), dtype=np.float32)[::-1] @ waits
        a, b = np.searchsorted(qubits, ends).reshape(2, -1)
        return _Outlook(qubits, a, b, pulls[matters], homeward, lateness)

    def _place(self, beam: _Beam, mine: Array, other: Array) -> _Beam:
        """Where a qubit of the chosen gate has no node, a state for each of the free nodes that suit it best."""
        link = beam.tally[_LINK]
        prices = self._prices
        is_old = beam.is_placed[mine[link], np.arange(len(beam))]
        if is_old.all():
            return beam
        states = np.flatnonzero(~is_old)
        qubit, partner = mine[link[states]], other[link[states]]
        holds = beam.holds[:-1, states]
        needs_reset = (holds == SPENT) & self._pays_reset[qubit]
        distances = self._distances[:-1]
        rank = 100 * distances[:, beam.node[partner, states]] + 60 * distances[:, beam.node[qubit, states]]
        # With nothing else to go by, a qubit starts near the others.
        is_live = (holds == LIVE).astype(np.float32)
        rank += 30 * needs_reset + 10 * distances[:, :-1] @ is_live // np.maximum(is_live.sum(axis=0), 1)
        rank[(holds == LIVE) | (needs_reset & (prices.reset is None))] = _NEVER
        ranked = np.sort(rank.astype(int) * self._size + np.arange(len(rank))[:, None], axis=0)[:_NODE_CHOICES]
        is_tried = ranked < _NEVER * self._size
        which = np.nonzero(is_tried)[1]
        node = ranked[is_tried] % self._size
        beam = beam[np.concatenate([states[which], np.flatnonzero(is_old)])]
        new = np.arange(len(which))
        resets = needs_reset[node, which]
        beam.node[qubit[which], new] = node
        beam.is_placed[qubit[which], new] = True
        beam.holds[node, new] = LIVE
        beam.tally[_COST, new] += resets * (prices.reset or 0)
        beam.clock[node, new] += resets * prices.reset_layers
        return beam

    def _meet(self, beam: _Beam, window: _Window, outlook: "_Outlook", after: Array) -> tuple[_Beam, Array]:
        """The best of all the ways in which the states can run their gates, and the meeting that each took."""
        ways, size = self._ways, self._size

        # The candidates: each state with each meeting of its two nodes.
        states = np.arange(len(beam))
        link = beam.tally[_LINK]
        pair = beam.node[window.a[link], states] * ways.nowhere + beam.node[window.b[link], states]
        count = ways.count[pair]
        state = np.repeat(states, count)
        meeting = np.arange(len(state)) + (ways.first[pair] - count.cumsum() + count)[state]
        length = ways.length[meeting]
        link = link[state]
        path = slice(length.max() + 1)
        passed = ways.path[path].take(meeting, axis=1) * np.intp(len(beam)) + state

        # What each costs now, in gates and in time.
        live = (beam.holds.take(passed) == LIVE).sum(axis=0) - 2
        is_cz = window.is_cz[link]
        gates = 2 * length - 1 + live + ways.exchanges[meeting] * (3 - 2 * is_cz)
        span = ways.right[meeting] - ways.left[meeting]
        # A CZ can span one live qubit, and any other gate none. This counts those that are walked past too.
        is_impossible = (live > is_cz) & (span > 1 + is_cz)
        clock = (beam.clock.take(passed) + ways.needed[path].take(meeting, axis=1)).max(axis=0)
        earlier = beam.tally[_FINISH].take(state)
        finish = np.maximum(earlier, clock + after[link])
        cost = beam.tally[_COST].take(state) + self._prices.gate * np.maximum(gates, 0)
        cost += self._prices.layer * (finish - earlier)

        # What its layout should cost later.
        moved = ways.permutation.ravel()
        choice = beam.tally[_CHOICE].take(state)
        node = moved.take(beam.node[outlook.qubits].take(state, axis=1) + meeting * size).astype(np.intp)
        gaps = self._gaps.take((node * size)[outlook.a] + node[outlook.b])
        future_cost = np.einsum("ij,ij->j", outlook.pulls.take(choice, axis=1), gaps) + outlook.lateness.take(choice)
        if outlook.homeward is not None:
            homes = (self._homes * size).take(beam.tally[_ORIGIN].take(state), axis=1)
            away = self._distances.take(homes + node[np.searchsorted(outlook.qubits, self._homed)])
            future_cost += np.einsum("ij,ij->j", outlook.homeward.take(choice, axis=1), away)

        # The best, less any that repeat the layout and the finished gates of a better one.
        ranks = ((cost + future_cost.astype(np.int64)) * len(state) + np.arange(len(state)))[~is_impossible]
        best = np.sort(ranks)[: 3 * self._width] % len(state)
        node = moved.take(beam.node.take(state[best], axis=1) + meeting[best] * size).astype(np.intp)
        stays = beam.is_placed & ((beam.uses > 0) | (self._leaves == LIVE)[:, None])
        fingerprints = (self._hashes[: len(node), None] * (node * stays.take(state[best], axis=1))).sum(axis=0)
        fingerprints += (beam.tally[_DONE] + beam.tally[_ORIGIN] * self._task.is_loop).take(state[best])
        distinct = np.sort(np.unique(fingerprints, return_index=True)[1])[: self._width]

        # Those become the next beam.
        best = best[distinct]
        kept = beam[state[best]]
        states = np.arange(len(best))
        meeting = meeting[best]
        kept.node = node.take(distinct, axis=1)
        kept.tally[_COST] = cost[best]
        kept.tally[_FINISH] = finish[best]
        kept.holds[ways.image[path].take(meeting, axis=1), states] = beam.holds.take(passed.take(best, axis=1))
        kept.clock[ways.path[path].take(meeting, axis=1), states] = clock[best] - ways.released[path].take(meeting, 1)
        kept.clock[-1] = 0
        for qubit in (window.a[link[best]], window.b[link[best]]):
            holds = np.where(kept.uses[qubit, states] > 0, LIVE, self._leaves[qubit])
            kept.holds[kept.node[qubit, states], states] = holds
            kept.is_placed[qubit, states] = holds == LIVE
        return kept, meeting

    def _way_home(self, state: int) -> tuple[int, tuple[Move, ...]]:
        """The cost of a state once swaps have taken it back to its first layout, and those swaps."""
        import rustworkx

        beam, prices = self._beam, self._prices
        nodes = beam.node[self._homed, state]
        homes = self._homes[:, beam.tally[_ORIGIN, state]]
        wanted = dict(zip(nodes.tolist(), homes.tolist(), strict=True))
        swaps = rustworkx.graph_token_swapper(self._region.graph, wanted, trials=4, seed=0, parallel_threshold=10**6)
        is_live = (beam.holds[:, state] == LIVE).tolist()
        clock = beam.clock[:, state].tolist()
        cost, finish = beam.tally[[_COST, _FINISH], state].tolist()
        for p, q in swaps:
            gates = (0, 2, 3)[is_live[p] + is_live[q]]
            cost += prices.gate * gates
            is_live[p], is_live[q] = is_live[q], is_live[p]
            clock[p] = clock[q] = max(clock[p], clock[q]) + gates
        if swaps:
            cost += prices.layer * max(max(clock) - finish, 0)
        return cost, tuple(Move(None, (p, q)) for p, q in swaps)


class _Outlook(NamedTuple):
    """What the coming gates ask of a layout. The last axis of each table runs over the choices of a round."""

    qubits: Array
    a: Array
    b: Array
    """The pairs that will share a gate, as indices into `qubits`."""
    pulls: Array
    homeward: Array | None
    """The pull of each qubit that has a home towards it."""
    lateness: Array
    """The score of the old gates that are still put off."""
