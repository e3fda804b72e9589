"""Put the program on a device's qubits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.operation import PHYSICAL, WORK, Qubit
from qlbm_compiler.ir.program import STEP, Block, Program, Seam
from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.base import Context
from qlbm_compiler.passes.device.allocate_ancillas import allocate_ancillas
from qlbm_compiler.passes.device.routing.placement import BEAM_WIDTHS, best_placement
from qlbm_compiler.passes.device.routing.region import Region, best_regions, coupling_graph
from qlbm_compiler.passes.device.routing.search import FREE, Route, find_route
from qlbm_compiler.passes.device.routing.segment import Segment
from qlbm_compiler.passes.synthesis.liveness import last_uses
from qlbm_compiler.passes.synthesis.renaming import renamed

_BUDGET = 5000
"""Gates routed in the search for a placement, and gates times beam width in a final route. It fixes the time."""


def route(program: Program, context: Context) -> Program:
    """Choose a region and a layout for the step, and route outwards from there.

    A step that repeats ends in the layout that it began in, so it stays rolled. The preparation is routed backwards
    from that layout, since it may start anywhere, and the rest forwards.
    """
    target = context.target
    if target.qubits is None or program.is_physical:
        return program
    if target.couplers is None:
        program = allocate_ancillas(program, context)
        target.require("qubits", len(program.qubits()), target.capacity, int(not target.reuses_heralds))
        names = {qubit: Qubit(PHYSICAL, label) for qubit, label in zip(program.qubits(), target.qubits, strict=False)}
        placed = replace(program, blocks=tuple(_placed(block, names) for block in program.blocks))
    else:
        placed = _routed(program, context)
    return replace(placed, registers=((PHYSICAL, max(target.qubits) + 1),))


def _placed(block: Block, names: dict[Qubit, Qubit]) -> Block:
    seam = Seam(tuple(names.items()), tuple(names[qubit] for qubit in block.seam.heralds))
    return replace(block, operations=tuple(renamed(block.operations, names)), seam=seam)


def check_routable(program: Program, context: Context) -> Program:
    """Refuse what `route` would refuse on a device with couplers, without searching for a route."""
    _demand(program, context.target, len(coupling_graph(context.target)))
    return program


class _Demand(NamedTuple):
    number: dict[Qubit, int]
    segments: list[Segment]
    loops: list[Segment]
    placed: list[int]
    needed: int


def _demand(program: Program, target: Target, connected: int) -> _Demand:
    if len(program.blocks) < 2:
        raise InputError("the pass route needs the preparation in a block of its own")
    number = {qubit: index for index, qubit in enumerate(program.qubits())}
    endings = last_uses(program.blocks)
    prepare, *later = (Segment(block, number, dying) for block, dying in zip(program.blocks, endings, strict=True))
    # The layout holds what is alive when the steps begin, and whatever a loop keeps from one round to the next.
    loops = [segment for segment in later if _is_loop(segment.block, target)]
    placed = sorted({qubit for segment in (prepare, *loops) for qubit in segment.qubits() - segment.dying})
    needed = _most_alive((prepare, *later), placed)
    target.require("connected qubits", needed, connected, int(not target.reuses_heralds))
    return _Demand(number, [prepare, *later], loops, placed, needed)


def _routed(program: Program, context: Context) -> Program:
    target, qubits, graph = context.target, program.qubits(), coupling_graph(context.target)
    number, (prepare, *later), loops, placed, needed = _demand(program, target, len(graph))
    data = sum(qubit.register != WORK for qubit in qubits)
    size = min(max(needed, len(placed) + context.ancilla_budget(data)), len(graph))
    regions = best_regions(graph, target, size, count=4)

    def backwards(layout: list[int], region: Region, width: int, limit: int | None = None) -> Route:
        return find_route(prepare.links[::-1][:limit], set(number.values()), layout, region, width)

    step = later[0]
    sample = step.links if loops else step.links[:200]

    def trial(layout: list[int], region: Region, width: int) -> float:
        cost = find_route(sample, step.dying, layout, region, width, closed=bool(loops)).cost
        if not loops:
            cost += backwards(layout, region, width, limit=100).cost
        return cost * region.gate_error + len(placed) * region.readout_error

    effort = min(2 * _BUDGET // max(len(sample), 1), 60)
    layout, region = best_placement(sample, step.dying, placed, len(qubits), regions, trial, effort)

    # Qubits that meet no two-qubit gate may sit outside the region.
    outside = sorted(set(target.qubits or ()) - set(region.labels), key=lambda q: (target.readout_errors.get(q, 0), q))
    labels, blocks = (*region.labels, *outside), []
    for segment in context.progress((prepare, *later), "Routing"):
        width = min(max(_BUDGET // max(len(segment.links), 1), 1), BEAM_WIDTHS[len(later) < 6])
        if segment is prepare:
            start, moves = [FREE] * len(qubits), []
            for move in reversed(backwards(layout, region, width).moves):
                moves.append(move if move.link is None else move._replace(link=len(prepare.links) - 1 - move.link))
        else:
            start = layout
            _, moves, layout = find_route(segment.links, segment.dying, start, region, width, segment in loops)
        layout = list(layout)
        places = {q: Qubit(PHYSICAL, labels[node]) for q, node in zip(qubits, start, strict=True) if node != FREE}
        seam = Seam(tuple(places.items()), tuple(wire for qubit, wire in places.items() if qubit.register == WORK))
        operations = tuple(segment.replay(moves, start, layout, labels))
        blocks.append(replace(segment.block, operations=operations, seam=seam))
    return replace(program, blocks=tuple(blocks))


def _is_loop(block: Block, target: Target) -> bool:
    """A step that runs once is closed too, so that its cost is that of any number of steps."""
    return block.repeat > 1 or (block.name == STEP and target.reuses_heralds)


def _most_alive(segments: Sequence[Segment], placed: Sequence[int]) -> int:
    """The most qubits that hold a state at once, if gates run in the order written."""
    alive, most = set(placed), len(placed)
    for segment in segments:
        last = {qubit: index for index, link in enumerate(segment.links) for qubit in link[:2]}
        for index, link in enumerate(segment.links):
            alive.update(link[:2])
            most = max(most, len(alive))
            alive -= {qubit for qubit in link[:2] if qubit in segment.dying and last[qubit] == index}
        alive |= segment.qubits() - segment.dying if segment is not segments[-1] else set()
        most = max(most, len(alive))
    return most
