"""The qubits on which a routed program meets the fewest faults."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Bit, Measure, Qubit
from qlbm_compiler.ir.program import Block
from qlbm_compiler.passes.device.routing.region import Device, Region
from qlbm_compiler.physics.lattice import Array

_MOST_EMBEDDINGS = 2000
_MOST_STATES = 100_000
"""Of the VF2 search for embeddings."""


def best_labels(blocks: Sequence[Block], region: Region, device: Device) -> dict[int, int]:
    """A label for each node that the blocks use, such that their gates still fall on couplers.

    Every place where the same pattern of couplers occurs is priced by what each coupler and qubit has to do. One-qubit
    gates play no part, so programs that differ only in those get the same qubits.
    """
    nodes = _used_nodes(blocks, region)
    if not nodes:
        return {}
    gates = _gates_by_pair(blocks)
    final, earlier = _measurements(blocks)
    pairs = np.searchsorted(nodes, np.array(list(gates), int).reshape(-1, 2))
    options = np.array([[region.nodes[node] for node in nodes], *_embeddings(nodes, pairs, device)])
    faults = (device.gate[options[:, pairs[:, 0]], options[:, pairs[:, 1]]] * list(gates.values())).sum(axis=1)
    for table, counts in ((device.readout, final), (device.mid_circuit, earlier), (device.idle, _busy_layers(blocks))):
        faults += (table[options] * [counts[node] for node in nodes]).sum(axis=1)
    best = options[np.argmin(faults.round(9))]
    return {node: device.labels[place] for node, place in zip(nodes, best, strict=True)}


def _used_nodes(blocks: Sequence[Block], region: Region) -> list[int]:
    places = {qubit.place for block in blocks for op in block.operations for qubit in op.qubits}
    places.update(wire.place for block in blocks for _, wire in block.seam.places or ())
    return sorted(place for place in places if place < len(region.nodes))


def _gates_by_pair(blocks: Sequence[Block]) -> Counter[tuple[int, ...]]:
    """The two-qubit gates on each pair of nodes. The order of the pairs decides between equally good embeddings."""
    gates = Counter[tuple[int, ...]]()
    for block in reversed(blocks):
        for op in reversed(block.operations):
            if len(op.qubits) == 2:
                gates[tuple(sorted(qubit.place for qubit in op.qubits))] += block.repeat
    return gates


def _measurements(blocks: Sequence[Block]) -> tuple[Counter[int], Counter[int]]:
    """For each node, its final measurements, and those whose qubit or bit is used again."""
    final, earlier = Counter[int](), Counter[int]()
    used_later: set[Qubit | Bit] = set()
    for block in reversed(blocks):
        for op in reversed(block.operations):
            if isinstance(op, Measure):
                counts = earlier if op.qubit in used_later or op.bit in used_later else final
                counts[op.qubit.place] += block.repeat
            elif isinstance(op, Gate) and op.condition:
                used_later.add(op.condition)
            used_later.update(op.qubits)
    return final, earlier


def _embeddings(nodes: Sequence[int], pairs: Array, device: Device) -> list[list[int]]:
    """Ways to put the nodes on the device so that each pair, of indices into `nodes`, falls on a coupler."""
    import rustworkx

    pattern: Any = rustworkx.PyGraph()
    pattern.add_nodes_from(nodes)
    pattern.add_edges_from_no_data(list(map(tuple, pairs.tolist())))
    found = rustworkx.graph_vf2_mapping(
        device.graph, pattern, subgraph=True, induced=False, id_order=False, call_limit=_MOST_STATES
    )
    return [sorted(mapping, key=mapping.__getitem__) for mapping in itertools.islice(found, _MOST_EMBEDDINGS)]


def _busy_layers(blocks: Sequence[Block]) -> Counter[int]:
    """For each node, about how many layers of gates it holds a state for, if all gates run as late as they can."""
    before_end, busy = Counter[int](), Counter[int]()
    for block in reversed(blocks):
        earlier = before_end.copy()
        for op in reversed(block.operations):
            if len(op.qubits) == 2:
                p, q = (qubit.place for qubit in op.qubits)
                before_end[p] = before_end[q] = max(before_end[p], before_end[q]) + 1
        busy.update({node: block.repeat * (layers - earlier[node]) for node, layers in before_end.items()})
    return busy
