"""Where a program begins, found by routing it forwards and backwards in turn."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.base import Objective
from qlbm_compiler.passes.device.routing.polish import polished
from qlbm_compiler.passes.device.routing.region import Device, Region, best_regions, device_of
from qlbm_compiler.passes.device.routing.search import find_route
from qlbm_compiler.passes.device.routing.task import GATE, LONG_STEP, Prices, Route, RoutingTask
from qlbm_compiler.passes.device.routing.walker import Walker, exact_score
from qlbm_compiler.physics.lattice import Array

_MOST_SHAPES = 3
_LINKS_PER_SHAPE = 25
"""A task tries one more shape of region for each this many links."""
_NARROWEST = 6
"""The fewest states in a beam."""
_TRIAL = 0.033
_SWEEP = 0.15
_POLISH = 0.45
"""Shares of the budget of states: for each trial of a shape, for each wide search, and for polishing."""
_MOST_EFFORT = 2.5
"""A loop, or a long program, gets this many times the budget."""
_TIME_WEIGHT = 0.25
"""The largest share of the score that time may have, and twice this for the objective `depth`. Waits are most of a
device's faults, but with a much larger share a gate that delays nothing seems free, and the fidelity falls again."""


class ChosenRoutes(NamedTuple):
    device: Device
    region: Region
    routes: tuple[Route, ...]
    """One for each task."""


@lru_cache(maxsize=8)
def best_plan(
    tasks: tuple[RoutingTask, ...], target: Target, size: int, objective: Objective, budget: int
) -> ChosenRoutes:
    """Routes in a region of `size` nodes. Programs that differ only in their angles share one search.

    A lone task chooses its own layout. Of several, the second does, and the first is routed backwards from there,
    since it may start anywhere.
    """
    device = device_of(target)
    anchor = tasks[1] if len(tasks) > 1 else tasks[0]

    def prices(task: RoutingTask) -> Prices:
        is_long_step = task is anchor and len(tasks) > 1 and len(task.links) > LONG_STEP
        return _prices(device, target, size, _time_weight(objective, is_long_step, task.is_loop), task.is_loop)

    def route_from(task: RoutingTask, layout: Sequence[int]) -> Route:
        start = np.array([[node if qubit in task.placed else size] for qubit, node in enumerate(layout)])
        route = find_route(task, region, start, _width(task, budget * _SWEEP), prices(task)).route
        states = 0 if _is_too_long(task, budget) else budget * _POLISH
        return polished(task, route, region, prices(task), states, keeps_start=True)

    effort = _MOST_EFFORT if anchor.is_loop else min(max(len(anchor.links) / 90, 1), _MOST_EFFORT)
    region, route = _route_from_any_layout(anchor, device, size, budget * effort, prices(anchor))
    routes = [route]
    if len(tasks) > 1:
        before = replace(tasks[0].backwards(), placed=anchor.placed)
        routes.insert(0, route_from(before, route.start).backwards(len(before.links)))
    for previous, task in itertools.pairwise(tasks[1:]):
        walker = Walker(previous, routes[-1].start, size, prices(previous)).walk(routes[-1].moves)
        spent = () if task.is_loop or previous.is_loop else tuple(sorted(walker.spent))
        routes.append(route_from(replace(task, spent=spent), routes[-1].end))
    return ChosenRoutes(device, region, tuple(routes))


def _route_from_any_layout(
    task: RoutingTask, device: Device, size: int, budget: float, prices: Prices
) -> tuple[Region, Route]:
    """Try each shape with a narrow search, go on in the best with wide ones, and polish what they find."""
    straight = replace(task, is_loop=False)
    if _is_too_long(task, budget):
        (region,) = best_regions(device, size, count=1)
        layouts = _first_layouts(straight, region, _NARROWEST, prices) if task.placed else _unplaced(task, size)
        return region, find_route(task, region, layouts, _width(task, budget / 2), prices).route

    narrow = _width(task, budget * _TRIAL)
    trials = []
    for region in best_regions(device, size, min(len(task.links) // _LINKS_PER_SHAPE + 1, _MOST_SHAPES)):
        layouts = _first_layouts(straight, region, narrow, prices)
        trials.append((find_route(straight, region, layouts, narrow, prices), region))
    found, region = min(trials, key=lambda trial: trial[0].route.cost)
    routes = [] if task.is_loop else [found.route]
    width = _width(task, budget * _SWEEP)
    # Each search starts from where the last one ended. A loop is closed once its layouts have settled.
    for sweep in [straight, task] if task.is_loop else [task]:
        back = find_route(sweep.backwards(), region, found.layouts, width, prices.lenient())
        found = find_route(sweep, region, back.layouts, width, prices)
    routes += [found.route, back.route.backwards(len(task.links))]
    route = min(routes, key=lambda route: exact_score(task, route.moves, route.start, size, prices))
    return region, polished(task, route, region, prices, budget * _POLISH, keeps_start=False)


def _is_too_long(task: RoutingTask, budget: float) -> bool:
    """Whether the budget allows just one search."""
    return budget < 10 * _NARROWEST * len(task.links)


def _first_layouts(task: RoutingTask, region: Region, width: int, prices: Prices) -> Array:
    """Where the qubits end if each takes a node at its first gate, going backwards."""
    unplaced = replace(task.backwards(), placed=())
    return find_route(unplaced, region, _unplaced(unplaced, len(region.nodes)), width, prices.lenient()).layouts


def _unplaced(task: RoutingTask, size: int) -> Array:
    """One layout for each node. No qubit is placed, and the first qubit to be used prefers that node."""
    layouts = np.full((len(task.leaves), size), size)
    for link in task.links[:1]:
        layouts[link.a] = range(size)
    return layouts


def _width(task: RoutingTask, states: float) -> int:
    """The width of a beam that visits this many states in all. A short task has few routes, so it gets fewer."""
    links = max(len(task.links), 1)
    return max(int(states * min(1 / links, links / 5000)), _NARROWEST)


def _time_weight(objective: Objective, is_long_step: bool, is_loop: bool) -> float:
    if objective == "depth":
        return 2 * _TIME_WEIGHT
    if not is_long_step:
        return _TIME_WEIGHT
    # Little signal outlasts a long step on today's devices, so its gates come first: a device's limits count those.
    return 0.0 if is_loop else _TIME_WEIGHT / 8


def _prices(device: Device, target: Target, size: int, time_weight: float, is_loop: bool) -> Prices:
    """Gates and time share the score as they share the faults. A loop resets every herald, whatever its route."""
    gate = device.typical_gate
    layer = size * float(np.median(device.idle))
    share = time_weight * layer / (gate + layer)
    times = target.durations
    wait = times.get("mid_circuit_measure", times.get("measure", 0.0)) + times.get("reset", 0.0)
    reset = 0 if is_loop else round(GATE * min(1 + float(np.median(device.readout)) / gate / 2, 4))
    return Prices(
        layer=round(1.3 * GATE * share),
        gate=round(GATE * (1 - share)),
        reset=reset if target.reuses_heralds else None,
        reset_layers=round(wait / device.layer) if device.layer else 0,
    )
