"""Where a program begins, found by routing it forwards and backwards in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.device.routing.region import Device, Region, best_regions, device_of
from qlbm_compiler.passes.device.routing.search import GATE, Found, Prices, find_route
from qlbm_compiler.passes.device.routing.task import Route, Task
from qlbm_compiler.physics.lattice import Array

_SHAPES = 3
_NARROWEST = 6
_TIME_SHARE = 0.25
_SWEEPS = 4
_LOOP_SWEEPS = 6


class Plan(NamedTuple):
    device: Device
    region: Region
    routes: tuple[Route, ...]
    """One for each task."""


@lru_cache(maxsize=8)
def best_plan(tasks: tuple[Task, ...], target: Target, size: int, budget: int) -> Plan:
    """Routes in a region of `size` nodes. Programs that differ only in their angles share one search.

    The first loop chooses the layout, or the whole program if it has none. What comes before a loop is routed
    backwards from there, since it may start anywhere.
    """
    device = device_of(target)
    prices = _prices(device, target, size)
    first = next((index for index, task in enumerate(tasks) if task.is_loop), 0)
    region, route = _settled(tasks[first], device, size, budget, prices)

    def onwards(task: Task, layout: Sequence[int]) -> Route:
        start = np.full((len(layout), 1), size)
        start[list(task.placed), 0] = [layout[qubit] for qubit in task.placed]
        return find_route(task, region, start, _width(task, budget // 4), prices).route

    routes = [route]
    if first:
        routes.insert(0, onwards(replace(tasks[0].backwards(), placed=tasks[1].placed), route.start))
        routes[0] = routes[0].backwards(len(tasks[0].links))
    for task in tasks[first + 1 :]:
        routes.append(onwards(task, routes[-1].end))
    return Plan(device, region, tuple(routes))


def _settled(task: Task, device: Device, size: int, budget: int, prices: Prices) -> tuple[Region, Route]:
    """Try each shape with a narrow search, and go on in the best with a wide one."""
    opened = replace(task, is_loop=False)
    is_long = budget < 10 * _NARROWEST * len(task.links)
    if is_long:
        (region,) = best_regions(device, size, count=1)
        layouts = _first_layouts(opened, region, _NARROWEST, prices) if task.is_loop else _unplaced(task, size)
        return region, find_route(task, region, layouts, _width(task, budget), prices).route

    narrow, trials = _width(task, budget // 24), []
    for region in best_regions(device, size, _SHAPES):
        layouts = _first_layouts(opened, region, narrow, prices)
        trials.append((find_route(opened, region, layouts, narrow, prices), region))
    found, region = min(trials, key=lambda trial: trial[0].route.cost)
    sweeps = [opened] * 2 + [task] * _LOOP_SWEEPS if task.is_loop else [task] * _SWEEPS
    routes = [
        *[found.route] * (not task.is_loop),
        *_swept(sweeps, region, found, _width(task, budget * 3 // 16), prices),
    ]
    return region, min(routes[task.is_loop :], key=lambda route: route.cost)


def _swept(tasks: Sequence[Task], region: Region, found: Found, width: int, prices: Prices) -> Iterator[Route]:
    """Search backwards and forwards in turn, each time from where the last search ended."""
    for turn, task in enumerate(tasks):
        if turn % 2:
            found = find_route(task, region, found.layouts, width, prices)
            yield found.route
        else:
            found = find_route(task.backwards(), region, found.layouts, width, _lenient(prices))
            if task.is_loop:
                yield found.route.backwards(len(task.links))


def _first_layouts(task: Task, region: Region, width: int, prices: Prices) -> Array:
    """Where the qubits end if each takes a node at its first gate, going backwards."""
    unplaced = replace(task.backwards(), placed=())
    return find_route(unplaced, region, _unplaced(unplaced, len(region.nodes)), width, _lenient(prices)).layouts


def _unplaced(task: Task, size: int) -> Array:
    """No qubit has a node, but the first one wishes for each in turn."""
    layouts = np.full((len(task.leaves), size), size)
    for link in task.links[:1]:
        layouts[link.a] = range(size)
    return layouts


def _width(task: Task, budget: int) -> int:
    links = max(len(task.links), 1)
    return max(min(budget // links, budget * links // 5000), _NARROWEST)


def _lenient(prices: Prices) -> Prices:
    """A backward search only suggests layouts, so it may do what the device cannot, at a price."""
    return prices._replace(reset=6 * GATE) if prices.reset is None else prices


def _prices(device: Device, target: Target, size: int) -> Prices:
    """The score is shared between gates and time as their faults are. Time gets only so much of it, since a gate that
    delays nothing would otherwise seem free."""
    gate, layer = device.typical_gate, size * float(np.median(device.idle))
    share = _TIME_SHARE * layer / (gate + layer)
    times = target.durations
    wait = times.get("mid_circuit_measure", times.get("measure", 0.0)) + times.get("reset", 0.0)
    return Prices(
        layer=round(1.3 * GATE * share),
        gate=round(GATE * (1 - share)),
        reset=round(GATE * min(1 + float(np.median(device.readout)) / gate / 2, 4)) if target.reuses_heralds else None,
        reset_layers=round(wait / device.layer) if device.layer else 0,
    )
