"""The part of a device that a program will use."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from qlbm_compiler.ir.target import Target


@dataclass(frozen=True)
class Region:
    """A connected set of qubits, numbered from 0."""

    labels: tuple[int, ...]
    edges: tuple[tuple[int, int], ...]
    paths: list[list[list[int]]]
    """A shortest path between each two nodes."""
    gaps: list[list[int]]
    """The number of nodes between each two."""
    gate_error: float
    readout_error: float


def coupling_graph(target: Target) -> Any:
    """The largest connected part of the device, as a networkx graph."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(target.qubits or ())
    for (a, b), error in sorted((target.couplers or {}).items()):
        if a in graph and b in graph:
            graph.add_edge(a, b, error=error or target.two_qubit_error or 1e-3)
    return graph.subgraph(max(nx.connected_components(graph), key=len)).copy()


def best_regions(graph: Any, target: Target, size: int, count: int) -> list[Region]:
    """Grow a region from every qubit, and keep those that are most compact and least noisy."""
    regions = [_region(graph, target, labels) for labels in sorted(set(_grown(graph, target, size)))]

    def badness(region: Region) -> float:
        spread = statistics.fmean(gap for row in region.gaps for gap in row)
        return round((2 + spread) * (region.gate_error + region.readout_error / 20), 12)

    return sorted(regions, key=badness)[:count]


def _grown(graph: Any, target: Target, size: int) -> Iterator[tuple[int, ...]]:
    import networkx as nx

    typical = statistics.median(error for *_, error in graph.edges(data="error")) if graph.edges else 1.0
    noise = {node: target.readout_errors.get(node, 0) / 20 for node in graph}
    distance = dict(
        nx.all_pairs_dijkstra_path_length(
            graph, weight=lambda a, b, edge: typical + edge["error"] + noise[a] + noise[b]
        )
    )
    for seed in graph:
        inside, reach = {seed}, dict(distance[seed])
        while len(inside) < size:
            border = {other for node in inside for other in graph[node]} - inside
            # A qubit that closes a ring shortens many paths.
            nearest = min(sorted(border), key=lambda node: reach[node] / len(inside.intersection(graph[node])))
            inside.add(nearest)
            reach = {node: total + distance[nearest][node] for node, total in reach.items()}
        yield tuple(sorted(inside))


def _region(graph: Any, target: Target, labels: tuple[int, ...]) -> Region:
    import networkx as nx

    nodes = range(len(labels))
    number = dict(zip(labels, nodes, strict=True))
    part = nx.Graph()
    part.add_nodes_from(nodes)
    part.add_edges_from(sorted((number[a], number[b]) for a in labels for b in graph[a] if b in number and a < b))
    shortest = dict(nx.all_pairs_shortest_path(part))
    paths = [[shortest[a][b] for b in nodes] for a in nodes]
    errors = [graph.edges[labels[a], labels[b]]["error"] for a, b in part.edges]
    return Region(
        labels,
        tuple(part.edges),
        paths,
        [[max(len(path) - 2, 0) for path in row] for row in paths],
        statistics.fmean(errors or [0]),
        statistics.fmean(target.readout_errors.get(label, 0) for label in labels),
    )
