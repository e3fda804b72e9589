"""The layout in which the steps begin."""

import math
import random
from collections import Counter
from collections.abc import Callable, Sequence

from qlbm_compiler.passes.device.routing.region import Region
from qlbm_compiler.passes.device.routing.search import FREE, Link, find_route

BEAM_WIDTHS = (5, 24)

Layout = list[int]
Trial = Callable[[Layout, Region, int], float]
"""The price of starting from a layout, by a search of some beam width."""


def best_placement(
    links: Sequence[Link],
    dying: set[int],
    placed: Sequence[int],
    qubits: int,
    regions: Sequence[Region],
    trial: Trial,
    effort: int,
) -> tuple[Layout, Region]:
    """Try about `effort` layouts of the `placed` qubits with a narrow search, then fewer and fewer with wider ones."""
    generator = random.Random(0)
    found: list[tuple[float, int, Layout, Region]] = []

    def attempt(layout: Layout, region: Region) -> None:
        found.append((trial(layout, region, 1), len(found), layout, region))

    for turn in range(max(effort // 4, 1)):
        region = regions[turn % len(regions)]
        attempt(layout := _annealed(links, placed, qubits, region, generator), region)
        # Where an open route ends is a good guess at a layout that a repeated step would settle in.
        ending = find_route(links, dying, layout, region, width=1).layout
        attempt([node if start != FREE else FREE for start, node in zip(layout, ending, strict=True)], region)
    for _ in range(effort // 2):
        *_, layout, region = generator.choice(sorted(found)[:4])
        p, q = generator.choice(region.edges)
        if (moved := [{p: q, q: p}.get(node, node) for node in layout]) not in (entry[2] for entry in found):
            attempt(moved, region)
    for width in BEAM_WIDTHS:
        if len(finalists := sorted(found)[: 2 * effort // (width + 10)]) > 1:
            found = [(trial(layout, region, width), rank, layout, region) for _, rank, layout, region in finalists]
    return min(found)[2:]


def _annealed(
    links: Sequence[Link], placed: Sequence[int], qubits: int, region: Region, generator: random.Random
) -> list[int]:
    """A layout that puts qubits near those they share gates with. The busiest ancillas hold seats meanwhile."""
    busiest = Counter(qubit for link in links for qubit in link[:2] if qubit not in placed)
    size = len(region.labels)
    seated = [*placed, *(qubit for qubit, _ in busiest.most_common(size - len(placed)))]
    seat = {qubit: index for index, qubit in enumerate(seated)}
    bonds: list[Counter[int]] = [Counter() for _ in range(size)]
    for link in links:
        if link.a in seat and link.b in seat:
            bonds[seat[link.a]][seat[link.b]] += 1
            bonds[seat[link.b]][seat[link.a]] += 1
    # A pair that shares many gates pays for the journey only once or twice.
    pulls = [[(other, math.sqrt(count)) for other, count in bond.items()] for bond in bonds]
    node = generator.sample(range(size), size)

    def strain(*seats: int) -> float:
        return sum(pull * region.gaps[node[one]][node[other]] for one in seats for other, pull in pulls[one])

    rounds = 150 * size if size > 1 else 0
    for turn in range(rounds):
        a, b = generator.sample(range(size), 2)
        before = strain(a, b)
        node[a], node[b] = node[b], node[a]
        if strain(a, b) - before > 3 * (1 - turn / rounds) * -math.log(1 - generator.random()):
            node[a], node[b] = node[b], node[a]
    return [node[seat[qubit]] if qubit in placed else FREE for qubit in range(qubits)]
