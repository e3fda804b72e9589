"""Put the program on a device's qubits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.operation import PHYSICAL, WORK, Qubit
from qlbm_compiler.ir.program import Block, EntryLayout, Program
from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.base import Context
from qlbm_compiler.passes.device.allocate_ancillas import allocate_ancillas
from qlbm_compiler.passes.device.routing.embedding import best_labels
from qlbm_compiler.passes.device.routing.placement import best_plan
from qlbm_compiler.passes.device.routing.region import device_of
from qlbm_compiler.passes.device.routing.replay import replayed
from qlbm_compiler.passes.device.routing.segment import Segments
from qlbm_compiler.passes.synthesis.renaming import renamed


def route(program: Program, context: Context) -> Program:
    """Choose the qubits, and bring each two-qubit gate onto a coupler.

    A program without a loop is routed as a whole. A step that repeats ends in the layout that it began in, so it
    stays rolled.
    """
    target = context.target
    if target.qubits is None or program.is_physical:
        return program
    if target.couplers is None:
        program = allocate_ancillas(program, context)
        target.require("qubits", len(program.qubits()), target.capacity, int(not target.reuses_heralds))
        names = dict(zip(program.qubits(), _by_readout_error(target.qubits, target), strict=False))
        unmoved = tuple((qubit, qubit) for qubit in names)
        blocks = [
            _placed(replace(block, seam=EntryLayout(unmoved, block.seam.heralds)), names) for block in program.blocks
        ]
    else:
        blocks = _routed(program, context)
    return replace(program, blocks=tuple(blocks), registers=((PHYSICAL, max(target.qubits) + 1),))


def check_routable(program: Program, context: Context) -> Program:
    """Refuse what `route` would refuse on a device with couplers, without searching for a route."""
    _segments_and_sizes(program, context.target)
    return program


def _segments_and_sizes(program: Program, target: Target) -> tuple[Segments, int, int]:
    """The program's segments, the nodes that they need, and the most that they can have."""
    if len(program.blocks) < 2 or program.blocks[0].repeat > 1:
        raise InputError("the pass route needs the preparation in a block of its own")
    capacity = len(target.qubits or ())
    connected = len(device_of(target).labels)
    segments = Segments(program.blocks, capacity, target.reuses_heralds)
    needed = segments.most_nodes(target.reuses_heralds)
    target.require("connected qubits", needed, connected, int(not target.reuses_heralds))
    return segments, needed, min(connected, capacity - len(segments.outside))


def _routed(program: Program, context: Context) -> list[Block]:
    target = context.target
    segments, needed, most = _segments_and_sizes(program, target)
    inside = [name for qubit, name in enumerate(segments.names) if qubit not in segments.outside]
    data = sum(name.register != WORK for name in inside)
    size = max(needed, min(data + context.ancilla_budget(data), len(inside), most), 1)
    device, region, routes = best_plan(tuple(segments.tasks()), target, size, context.objective, context.routing_effort)
    blocks = list(replayed(segments, routes, size))
    labels = best_labels(blocks, region, device)
    names = {Qubit(PHYSICAL, node): Qubit(PHYSICAL, label) for node, label in labels.items()}
    spare = _by_readout_error([label for label in target.qubits or () if label not in labels.values()], target)
    names |= {Qubit(PHYSICAL, size + n): spare[n] for n in range(len(segments.outside))}
    return [_placed(block, names) for block in blocks]


def _by_readout_error(labels: Sequence[int], target: Target) -> list[Qubit]:
    return [Qubit(PHYSICAL, label) for label in sorted(labels, key=lambda label: target.readout_errors.get(label, 0))]


def _placed(block: Block, names: Mapping[Qubit, Qubit]) -> Block:
    places = tuple((qubit, names[wire]) for qubit, wire in block.seam.places or ())
    entry = EntryLayout(places, tuple(names[wire] for wire in block.seam.heralds))
    return replace(block, operations=tuple(renamed(block.operations, names)), seam=entry)
