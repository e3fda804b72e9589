"""Improve a route one span at a time.

A search sees only a little way ahead. Between two layouts of a finished route it knows exactly where it must arrive,
so it often finds a better way, and can fold the swaps that close a loop into the gates around them.
"""

from dataclasses import replace

import numpy as np

from qlbm_compiler.passes.device.routing.region import Region
from qlbm_compiler.passes.device.routing.search import NoRoomError, find_route
from qlbm_compiler.passes.device.routing.task import GATE, LIVE, Move, Prices, Route, Task
from qlbm_compiler.passes.device.routing.walker import Walker, true_score

_SPANS = (36, 20, 28)
_WIDTH = 60
_SLACK = 10
"""A route may at first get worse by about this many gates, which lets it leave a poor hollow."""
_FULL = 80
"""A task with fewer gates gets fewer spans."""
_STRIDE = 0.382
"""The share of the route by which each span follows the last. It is irrational, so they spread evenly."""


def polished(task: Task, route: Route, region: Region, prices: Prices, states: float, keeps_start: bool) -> Route:
    """Keep about `states` states in all. The route may end anywhere, unless it is a loop."""
    size, links = len(region.nodes), len(task.links)
    spans = int(states * min(links / _FULL, 1) / (_WIDTH * _SPANS[-1]))
    if not spans or links < 3:
        return route
    reverse = task.backwards()
    best = route = route._replace(cost=true_score(task, route.moves, route.start, size, prices))
    for turn in range(spans):
        span = min(_SPANS[turn % len(_SPANS)], 2 * links // 3)
        share = (0.8 + turn * _STRIDE) % 1
        first = int(share * links) if task.is_loop else min(max(int(share * (links + span)) - span, 0), links - span)
        if turn % 2 and not (keeps_start and task.is_loop):
            new = _redone(reverse, route.backwards(links), region, prices.lenient(), first, span, keeps_start)
            new = new.backwards(links)
        elif first + span <= links or not keeps_start:
            new = _redone(task, route, region, prices, first, span, keeps_end=False)
        else:
            continue
        cost = true_score(task, new.moves, new.start, size, prices)
        if cost <= route.cost + _SLACK * GATE * max(0.8 - turn / spans, 0):
            route = new._replace(cost=cost)
            best = route if cost < best.cost else best
    return best


def _redone(task: Task, route: Route, region: Region, prices: Prices, first: int, span: int, keeps_end: bool) -> Route:
    """The route with a span of its gates searched afresh. In a loop that may reach into the next round."""
    size, moves, links = len(region.nodes), route.moves, len(task.links)
    cuts = [0, *(index + 1 for index, move in enumerate(moves) if move.link is not None)]
    cuts[-1] = len(moves)
    wraps = first + span > links
    begin, end = cuts[first], cuts[first + span - links * wraps]
    before, after = (Walker(task, route.start, size, prices).walk(moves[:cut]) for cut in (begin, end))
    rounds = (moves[begin:], moves[:end]) if wraps else (moves[begin:end],)
    inside = [(move.link, later) for later, part in enumerate(rounds) for move in part if move.link is not None]
    is_free = end == len(moves) and not (task.is_loop or keeps_end)
    start, homes = before.nodes(), after.nodes()
    part = replace(
        task,
        links=tuple(task.links[link]._replace(block=task.links[link].block + later) for link, later in inside),
        placed=tuple(start),
        leaves=tuple(LIVE if qubit in homes else held for qubit, held in enumerate(task.leaves)),
        is_loop=False,
        homes=() if is_free else tuple(homes.items()),
        spent=tuple(sorted(before.spent)),
        clocks=tuple(before.clocks),
    )
    layout = np.array([[start.get(qubit, size)] for qubit in range(len(task.leaves))])
    try:
        found = find_route(part, region, layout, _WIDTH, prices.lenient()).route.moves
    except NoRoomError:  # An ancilla that is in both rounds of the span keeps its node between them.
        return route
    new = tuple(move if move.link is None else move._replace(link=inside[move.link][0]) for move in found)
    if not wraps:
        return _ended(task, (*moves[:begin], *new, *moves[end:]), route.start, size, prices)
    seam = max(index + 1 for index, move in enumerate(found) if move.link is not None and not inside[move.link][1])
    home = _ended(task, (*moves[:begin], *new[:seam]), route.start, size, prices).end
    return Route(0, (*new[seam:], *moves[end:begin], *new[:seam]), home, home)


def _ended(task: Task, moves: tuple[Move, ...], start: tuple[int, ...], size: int, prices: Prices) -> Route:
    end = Walker(task, start, size, prices).walk(moves).nodes()
    return Route(0, moves, start, tuple(end.get(qubit, size) for qubit in range(len(start))))
