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

_MOST_EMBEDDINGS, _MOST_STATES = 2000, 100_000


def best_labels(blocks: Sequence[Block], region: Region, device: Device) -> dict[int, int]:
    """A label for each node that the blocks use, such that their gates still fall on couplers.

    Every place where the same pattern of couplers occurs is priced by what each coupler and qubit has to do. One-qubit
    gates play no part, so programs that differ only in those get the same qubits.
    """
    import rustworkx

    gates, last, earlier = Counter[tuple[int, ...]](), Counter[int](), Counter[int]()
    used: set[Qubit | Bit | None] = set()
    for block in reversed(blocks):
        for op in reversed(block.operations):
            if len(op.qubits) == 2:
                gates[tuple(sorted(qubit.place for qubit in op.qubits))] += block.repeat
            elif isinstance(op, Measure):
                is_last = op.qubit not in used and not (op.bit and op.bit in used)
                (last if is_last else earlier)[op.qubit.place] += block.repeat
            used.update(op.qubits, [op.condition] if isinstance(op, Gate) else [])
    layers = _busy_layers(blocks)
    places = {qubit.place for block in blocks for op in block.operations for qubit in op.qubits}
    places.update(wire.place for block in blocks for _, wire in block.seam.places or ())
    nodes = sorted(place for place in places if place < len(region.nodes))
    if not nodes:
        return {}
    pairs = np.searchsorted(nodes, np.array(list(gates), int).reshape(-1, 2))
    pattern: Any = rustworkx.PyGraph()
    pattern.add_nodes_from(nodes)
    pattern.add_edges_from_no_data(list(map(tuple, pairs.tolist())))
    found = rustworkx.graph_vf2_mapping(
        device.graph, pattern, subgraph=True, induced=False, id_order=False, call_limit=_MOST_STATES
    )
    rows = [[region.nodes[node] for node in nodes]]
    rows += (sorted(mapping, key=mapping.__getitem__) for mapping in itertools.islice(found, _MOST_EMBEDDINGS))
    options = np.array(rows)
    faults = (device.gate[options[:, pairs[:, 0]], options[:, pairs[:, 1]]] * list(gates.values())).sum(axis=1)
    for table, counts in ((device.readout, last), (device.mid_circuit, earlier), (device.idle, layers)):
        faults += (table[options] * [counts[node] for node in nodes]).sum(axis=1)
    best = options[np.argmin(faults.round(9))]
    return {node: device.labels[place] for node, place in zip(nodes, best, strict=True)}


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
