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
from qlbm_compiler.passes.device.routing.task import GATE, LONG_STEP, Prices, Route, Task
from qlbm_compiler.passes.device.routing.walker import Walker, true_score
from qlbm_compiler.physics.lattice import Array

_SHAPES, _LINKS_A_SHAPE = 3, 25
_NARROWEST = 6
_TRIAL = 0.033
_SWEEP = 0.15
_POLISH = 0.45
"""Shares of the budget: for each trial of a shape, for each wide search, and for polishing."""
_MOST_EFFORT = 2.5
"""Budgets for a loop, or for a long program."""
_HASTE = 0.25
"""The most that time may have of the score, and twice this for the objective `depth`. Waits are most of a device's
faults, but with much more a gate that delays nothing seems free, and the fidelity falls again."""


class Plan(NamedTuple):
    device: Device
    region: Region
    routes: tuple[Route, ...]
    """One for each task."""


@lru_cache(maxsize=8)
def best_plan(tasks: tuple[Task, ...], target: Target, size: int, objective: Objective, budget: int) -> Plan:
    """Routes in a region of `size` nodes. Programs that differ only in their angles share one search.

    A lone task chooses its own layout. Of several, the second does, and the first is routed backwards from there,
    since it may start anywhere.
    """
    device, anchor = device_of(target), tasks[:2][-1]

    def prices(task: Task) -> Prices:
        # Little signal outlasts a long step on today's devices, so there its gates, which limits count, come first.
        is_long_step = task is anchor and len(tasks) > 1 and len(task.links) > LONG_STEP
        haste = 2 * _HASTE if objective == "depth" else _HASTE / 8 * (not task.is_loop) if is_long_step else _HASTE
        return _prices(device, target, size, haste, task.is_loop)

    def onwards(task: Task, layout: Sequence[int]) -> Route:
        start = np.array([[node if qubit in task.placed else size] for qubit, node in enumerate(layout)])
        route = find_route(task, region, start, _width(task, budget * _SWEEP), prices(task)).route
        states = 0 if _is_too_long(task, budget) else budget * _POLISH
        return polished(task, route, region, prices(task), states, keeps_start=True)

    effort = _MOST_EFFORT if anchor.is_loop else min(max(len(anchor.links) / 90, 1), _MOST_EFFORT)
    region, route = _settled(anchor, device, size, budget * effort, prices(anchor))
    routes = [route]
    if tasks[1:]:
        before = replace(tasks[0].backwards(), placed=anchor.placed)
        routes.insert(0, onwards(before, route.start).backwards(len(before.links)))
    for previous, task in itertools.pairwise(tasks[1:]):
        walker = Walker(previous, routes[-1].start, size, prices(previous)).walk(routes[-1].moves)
        spent = () if task.is_loop or previous.is_loop else tuple(sorted(walker.spent))
        routes.append(onwards(replace(task, spent=spent), routes[-1].end))
    return Plan(device, region, tuple(routes))


def _settled(task: Task, device: Device, size: int, budget: float, prices: Prices) -> tuple[Region, Route]:
    """Try each shape with a narrow search, go on in the best with wide ones, and polish what they find."""
    opened = replace(task, is_loop=False)
    if _is_too_long(task, budget):
        (region,) = best_regions(device, size, count=1)
        layouts = _first_layouts(opened, region, _NARROWEST, prices) if task.placed else _unplaced(task, size)
        return region, find_route(task, region, layouts, _width(task, budget / 2), prices).route

    narrow, trials = _width(task, budget * _TRIAL), []
    for region in best_regions(device, size, min(len(task.links) // _LINKS_A_SHAPE + 1, _SHAPES)):
        layouts = _first_layouts(opened, region, narrow, prices)
        trials.append((find_route(opened, region, layouts, narrow, prices), region))
    found, region = min(trials, key=lambda trial: trial[0].route.cost)
    routes, width = [] if task.is_loop else [found.route], _width(task, budget * _SWEEP)
    # Each search starts from where the last one ended. A loop is closed once its layouts have settled.
    for sweep in dict.fromkeys([opened, task]):
        back = find_route(sweep.backwards(), region, found.layouts, width, prices.lenient())
        found = find_route(sweep, region, back.layouts, width, prices)
    routes += [found.route, back.route.backwards(len(task.links))]
    route = min(routes, key=lambda route: true_score(task, route.moves, route.start, size, prices))
    return region, polished(task, route, region, prices, budget * _POLISH, keeps_start=False)


def _is_too_long(task: Task, budget: float) -> bool:
    """Whether the budget allows just one search."""
    return budget < 10 * _NARROWEST * len(task.links)


def _first_layouts(task: Task, region: Region, width: int, prices: Prices) -> Array:
    """Where the qubits end if each takes a node at its first gate, going backwards."""
    unplaced = replace(task.backwards(), placed=())
    return find_route(unplaced, region, _unplaced(unplaced, len(region.nodes)), width, prices.lenient()).layouts


def _unplaced(task: Task, size: int) -> Array:
    """No qubit has a node, but the first one wishes for each in turn."""
    layouts = np.full((len(task.leaves), size), size)
    for link in task.links[:1]:
        layouts[link.a] = range(size)
    return layouts


def _width(task: Task, states: float) -> int:
    """A short task has few routes, so it does not use all of its states."""
    links = max(len(task.links), 1)
    return max(int(states * min(1 / links, links / 5000)), _NARROWEST)


def _prices(device: Device, target: Target, size: int, haste: float, is_loop: bool) -> Prices:
    """Gates and time share the score as they share the faults. A loop resets every herald, whatever its route."""
    gate, layer = device.typical_gate, size * float(np.median(device.idle))
    share, times = haste * layer / (gate + layer), target.durations
    wait = times.get("mid_circuit_measure", times.get("measure", 0.0)) + times.get("reset", 0.0)
    reset = 0 if is_loop else round(GATE * min(1 + float(np.median(device.readout)) / gate / 2, 4))
    return Prices(
        layer=round(1.3 * GATE * share),
        gate=round(GATE * (1 - share)),
        reset=reset if target.reuses_heralds else None,
        reset_layers=round(wait / device.layer) if device.layer else 0,
    )
