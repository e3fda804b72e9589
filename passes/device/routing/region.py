"""The shape of the part of a device that a program will use."""

import statistics
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from qlbm_compiler.ir.noise import decay
from qlbm_compiler.ir.operation import PHYSICAL, Qubit
from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.device.routing.meetings import Meetings
from qlbm_compiler.physics.lattice import Array

_GATES_PER_MEASUREMENT = 10


class Device(NamedTuple):
    """The largest connected part of a target. Its tables give the chance of a fault, by node."""

    labels: tuple[int, ...]
    graph: Any
    gate: Array
    """Of a two-qubit gate and a pulse on each of its qubits; 0 where there is no coupler."""
    readout: Array
    mid_circuit: Array
    """Of a measurement before the end, for which a device may have another instruction."""
    idle: Array
    """In one layer of gates."""
    layer: float
    """In seconds."""

    @property
    def typical_gate(self) -> float:
        return float(np.median(self.gate[self.gate > 0])) if self.gate.any() else 1.0


@lru_cache(maxsize=8)
def device_of(target: Target) -> Device:
    import rustworkx  # The search needs its token swapper, and its speed.

    labels = _largest_connected_part(target)
    node = {label: n for n, label in enumerate(labels)}
    graph: Any = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(labels)
    gate = np.zeros((len(labels), len(labels)))
    for (a, b), error in sorted((target.couplers or {}).items()):
        if a in node and b in node:
            graph.add_edge(node[a], node[b], None)
            gate[node[a], node[b]] = gate[node[b], node[a]] = _gate_fault(target, (a, b), error)
    layer = _layer_seconds(target)
    readout = np.array([target.readout_errors.get(label, 0.0) for label in labels])
    mid_circuit = np.array([target.mid_circuit_errors.get(label, e) for label, e in zip(labels, readout, strict=True)])
    idle = np.array([1 - decay(Qubit(PHYSICAL, label), layer, target).fidelity for label in labels])
    return Device(labels, graph, gate, readout, mid_circuit, idle, layer)


def _largest_connected_part(target: Target) -> tuple[int, ...]:
    import networkx

    whole = networkx.empty_graph(target.qubits or ())
    whole.add_edges_from([(a, b) for a, b in target.couplers or () if a in whole and b in whole])
    components = sorted(sorted(component) for component in networkx.connected_components(whole))
    return tuple(max(components, key=lambda component: len(component)))


def _gate_fault(target: Target, pair: tuple[int, int], error: float) -> float:
    pulses = sum(target.one_qubit_errors.get(label) or target.one_qubit_error for label in pair)
    # A fault is likelier than the average infidelity that devices report.
    return 1.25 * (error or target.two_qubit_error or 1e-3) + 1.5 * pulses


def _layer_seconds(target: Target) -> float:
    """The time of a two-qubit gate, a pulse, and any transport of ions."""
    return sum(
        max(target.durations.get(name, 0.0) for name in names)
        for names in (("cz", "cx", "ecr", "rzz", "rxx"), ("sx", "prx", "gpi2", "ry", "U"), ("transport",))
    )


@dataclass(frozen=True, eq=False)
class Region:
    """A connected set of a device's nodes, numbered afresh from 0."""

    nodes: tuple[int, ...]
    graph: Any
    distances: Array

    @cached_property
    def meetings(self) -> Meetings:
        return Meetings(self.distances)


def best_regions(device: Device, size: int, count: int) -> list[Region]:
    """Grow a region from every qubit, and keep the shapes that are most compact and least noisy."""
    import rustworkx

    # Each qubit's share of the faults that come with one gate. Nearly all of them wait while it runs.
    noise = device.readout / _GATES_PER_MEASUREMENT + device.idle * size / 2
    found: list[tuple[float, int, Region]] = []
    for nodes in sorted({tuple(np.flatnonzero(row).tolist()) for row in _grown(device, noise, size)}):
        graph = device.graph.subgraph(list(nodes))
        distances = rustworkx.distance_matrix(graph).astype(int)
        gates = device.gate[np.ix_(nodes, nodes)]
        fault = statistics.fmean(gates[gates > 0].tolist() or [0]) + noise[list(nodes)].mean()
        found.append((round((1 + distances.mean()) * fault, 12), len(found), Region(nodes, graph, distances)))
    shapes: dict[bytes, Region] = {}
    for *_, region in sorted(found):
        shapes.setdefault(np.sort(region.distances.sum(axis=0)).tobytes(), region)
    return list(shapes.values())[:count]


def _grown(device: Device, noise: Array, size: int) -> Array:
    """For each node, a mask of the region grown from it. Whole lengths make ties fall alike on every machine."""
    import rustworkx

    is_coupled = (device.gate > 0).astype(float)
    usual = device.typical_gate + float(np.median(noise))
    lengths = np.round(100 * (1 + (device.gate + (noise[:, None] + noise) / 2) / usual)) * is_coupled
    distance = rustworkx.graph_floyd_warshall_numpy(rustworkx.PyGraph.from_adjacency_matrix(lengths), float)
    inside = np.eye(len(noise))
    for _ in range(size - 1):
        neighbours = inside @ is_coupled * (1 - inside)
        # A qubit that closes a ring shortens many paths.
        reach = np.where(neighbours > 0, inside @ distance / np.maximum(neighbours, 1), np.inf)
        inside[np.arange(len(inside)), reach.argmin(axis=1)] = 1
    return inside
