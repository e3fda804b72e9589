"""Improve a route one span at a time.

A search sees only a little way ahead. Between two layouts of a finished route it knows exactly where it must arrive,
so it often finds a better way, and can fold the swaps that close a loop into the gates around them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.passes.device.routing.region import Region
from qlbm_compiler.passes.device.routing.search import NoRoomError, find_route
from qlbm_compiler.passes.device.routing.task import GATE, LIVE, Move, Prices, Route, RoutingTask
from qlbm_compiler.passes.device.routing.walker import Walker, exact_score

_SPANS = (36, 20, 28)
"""The lengths of the spans, in links, which take turns."""
_WIDTH = 60
_SLACK = 10
"""A route may at first get worse by about this many gates, which lets it leave a local minimum."""
_FULL = 80
"""A task with fewer gates gets fewer spans."""
_STRIDE = 0.382
"""The share of the route by which each span follows the last. It is irrational, so they spread evenly."""


def polished(
    task: RoutingTask, route: Route, region: Region, prices: Prices, states: float, keeps_start: bool
) -> Route:
    """Search about `states` states in all. The route may end anywhere, unless it is a loop."""
    size, links = len(region.nodes), len(task.links)
    spans = int(states * min(links / _FULL, 1) / (_WIDTH * _SPANS[-1]))
    if not spans or links < 3:
        return route
    reverse = task.backwards()
    best = route = route._replace(cost=exact_score(task, route.moves, route.start, size, prices))
    for turn in range(spans):
        span = min(_SPANS[turn % len(_SPANS)], 2 * links // 3)
        share = (0.8 + turn * _STRIDE) % 1
        first = _first_link(share, span, links, task.is_loop)
        if turn % 2 and not (keeps_start and task.is_loop):
            new = _redone(reverse, route.backwards(links), region, prices.lenient(), first, span, keeps_start)
            new = new.backwards(links)
        elif first + span <= links or not keeps_start:
            new = _redone(task, route, region, prices, first, span, keeps_end=False)
        else:
            continue
        cost = exact_score(task, new.moves, new.start, size, prices)
        if cost <= route.cost + _SLACK * GATE * max(0.8 - turn / spans, 0):
            route = new._replace(cost=cost)
            if cost < best.cost:
                best = route
    return best


def _first_link(share: float, span: int, links: int, is_loop: bool) -> int:
    """Where a span begins. It may wrap around a loop. In any other route, it is pushed back inside the two ends."""
    if is_loop:
        return int(share * links)
    return min(max(int(share * (links + span)) - span, 0), links - span)


class _SpanLink(NamedTuple):
    link: int
    """Its index in the whole task."""
    is_wrapped: bool
    """Whether it is in the next repetition of a loop."""


def _redone(
    task: RoutingTask, route: Route, region: Region, prices: Prices, first: int, span: int, keeps_end: bool
) -> Route:
    """The route with a span of its gates searched afresh. In a loop that may reach into the next repetition."""
    size = len(region.nodes)
    moves = route.moves
    begin, end = _span_of_moves(moves, first, span)
    wraps = first + span > len(task.links)
    if wraps:
        inside = _links_in(moves[begin:], is_wrapped=False) + _links_in(moves[:end], is_wrapped=True)
    else:
        inside = _links_in(moves[begin:end], is_wrapped=False)
    before = Walker(task, route.start, size, prices).walk(moves[:begin])
    after = Walker(task, route.start, size, prices).walk(moves[:end])
    may_end_anywhere = end == len(moves) and not (task.is_loop or keeps_end)
    subtask = _task_between(task, inside, before, after, may_end_anywhere)
    start = before.nodes()
    layout = np.array([[start.get(qubit, size)] for qubit in range(len(task.leaves))])
    try:
        found = find_route(subtask, region, layout, _WIDTH, prices.lenient()).route.moves
    except NoRoomError:  # An ancilla that is in both repetitions keeps its node between them.
        return route
    new = tuple(move if move.link is None else move._replace(link=inside[move.link].link) for move in found)
    if not wraps:
        return _ended(task, (*moves[:begin], *new, *moves[end:]), route.start, size, prices)
    # The loop now begins after the last of the new moves that belongs to the earlier repetition.
    cut = max(n + 1 for n, move in enumerate(found) if move.link is not None and not inside[move.link].is_wrapped)
    home = _ended(task, (*moves[:begin], *new[:cut]), route.start, size, prices).end
    return Route(0, (*new[cut:], *moves[end:begin], *new[:cut]), home, home)


def _span_of_moves(moves: Sequence[Move], first: int, span: int) -> tuple[int, int]:
    """Where the moves of some links begin and end. Swaps go with the link after them, or with the last link."""
    cuts = [0, *(index + 1 for index, move in enumerate(moves) if move.link is not None)]
    cuts[-1] = len(moves)
    links = len(cuts) - 1
    last = first + span
    return cuts[first], cuts[last - links if last > links else last]


def _links_in(moves: Sequence[Move], is_wrapped: bool) -> list[_SpanLink]:
    return [_SpanLink(move.link, is_wrapped) for move in moves if move.link is not None]


def _task_between(
    task: RoutingTask, inside: Sequence[_SpanLink], before: Walker, after: Walker, may_end_anywhere: bool
) -> RoutingTask:
    """The task of running some links from one state of a route to another."""
    links = []
    for index, is_wrapped in inside:
        link = task.links[index]
        links.append(link._replace(block=link.block + 1) if is_wrapped else link)
    homes = after.nodes()
    return replace(
        task,
        links=tuple(links),
        placed=tuple(before.nodes()),
        leaves=tuple(LIVE if qubit in homes else held for qubit, held in enumerate(task.leaves)),
        is_loop=False,
        homes=() if may_end_anywhere else tuple(homes.items()),
        spent=tuple(sorted(before.spent)),
        clocks=tuple(before.clocks),
    )


def _ended(task: RoutingTask, moves: tuple[Move, ...], start: tuple[int, ...], size: int, prices: Prices) -> Route:
    end = Walker(task, start, size, prices).walk(moves).nodes()
    return Route(0, moves, start, tuple(end.get(qubit, size) for qubit in range(len(start))))
