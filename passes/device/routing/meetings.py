"""Every way for two qubits of a region to share a gate, as tables that a search can index for all its states at once.

The two walk towards each other along a shortest path, and the gate spans whatever is left between them. Either way a
node that is passed costs 3 CZ, or 2 if it is at zero. Changing places after a CZ costs only 1, so a parity walk can
carry its target along a line.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlbm_compiler.passes.device.routing.task import Move
from qlbm_compiler.physics.lattice import Array

_NEAR = 5
"""Qubits that are further apart than this get only a few of their ways."""


class _Way(NamedTuple):
    """On the path 0, 1, ..., `length`, the ends walk to `left` and `right`."""

    length: int
    left: int
    right: int
    exchanges: bool

    def images(self) -> list[int]:
        """Where the content of each node goes."""
        length, left, right, exchanges = self
        images = [n - (n <= left) + (n >= right) for n in range(length + 1)]
        images[0], images[-1] = (right, left) if exchanges else (left, right)
        return images

    def needed(self) -> list[int]:
        """For each node, the layers of gates from the start of its first swap or gate to the end of the meeting."""
        layers = []
        for node, hops in enumerate(self._hops()):
            walk = self.left if node <= self.left else self.length - self.right
            swaps = min(hops + 1, walk) if hops >= 0 else 0
            layers.append(self._gate_layers() + 3 * swaps)
        return layers

    def released(self) -> list[int]:
        """For each node, the layers of gates from the end of its last swap or gate to the end of the meeting."""
        return [self._gate_layers() + 3 * (hops - 1) if hops > 0 else 0 for hops in self._hops()]

    def _hops(self) -> list[int]:
        """How far each node is outside the span of the gate. It is negative inside."""
        return [max(self.left - node, node - self.right) for node in range(self.length + 1)]

    def _gate_layers(self) -> int:
        span = self.right - self.left
        return 2 * span if span > 1 else span + self.exchanges


def _ways(length: int) -> Iterator[_Way]:
    if not length:
        yield _Way(0, 0, 0, False)
    for left in range(length) if length <= _NEAR else (0, length // 2, length - 1):
        yield from (_Way(length, left, left + 1, exchanges) for exchanges in (False, True))
        if left + 2 <= length < _NEAR:
            yield _Way(length, left, left + 2, False)
    if 2 < length < _NEAR:
        yield _Way(length, 0, length, False)


class Meetings:
    """One column for each meeting. Paths are padded with the node `nowhere`, which is one past the last."""

    def __init__(self, distances: Array) -> None:
        self.nowhere = nodes = len(distances)
        ways, paths, tables = [], [], []
        for length, found in _shortest_paths(distances):
            padding = [-1] * (distances.max() - length)
            padded = np.pad(found, ((0, 0), (0, len(padding))), constant_values=nodes)
            for one in _ways(length):
                ways.append(np.broadcast_to(one, (len(found), 4)))
                paths.append(np.stack([padded, padded[:, one.images() + padding]]))
                layers = [row + [0] * len(padding) for row in (one.needed(), one.released())]
                tables.append(np.broadcast_to(np.array(layers, np.int16)[:, None], paths[-1].shape))
        way = np.vstack(ways)
        path, image = np.hstack(paths)
        times = np.hstack(tables)
        pair = path[:, 0].astype(int) * nodes + path[np.arange(len(path)), way[:, 0]]
        order = np.argsort(pair, kind="stable")
        self.count = np.bincount(pair)
        self.first = self.count.cumsum() - self.count
        """The columns for the nodes p and q begin at `first[p * nowhere + q]`."""
        self.length, self.left, self.right, self.exchanges = np.ascontiguousarray(way[order].T)
        self.path, self.image, self.needed, self.released = (
            np.ascontiguousarray(table[order].T) for table in (path, image, *times)
        )
        """For each node of the path: where its content goes, and how many layers before the end it is first needed
        and is free again."""
        self.permutation = np.tile(np.arange(nodes + 1, dtype=np.int16), (len(order), 1))
        self.permutation[np.arange(len(order)), self.path] = self.image

    def moves(self, meeting: int, link: int) -> Iterator[Move]:
        path = self.path[: self.length[meeting] + 1, meeting].tolist()
        left, right = self.left[meeting], self.right[meeting]
        for walk in (path[: left + 1], path[right:][::-1]):
            yield from (Move(None, pair) for pair in itertools.pairwise(walk))
        yield Move(link, tuple(path[left : right + 1]), bool(self.exchanges[meeting]))


def _shortest_paths(distances: Array) -> Iterator[tuple[int, Array]]:
    """For each length, up to two paths between each pair of nodes: by the lowest and by the highest neighbours."""
    is_nearer = (distances == 1)[:, :, None] & (distances < distances[:, None])
    hops = is_nearer.argmax(axis=1), len(distances) - 1 - is_nearer[:, ::-1].argmax(axis=1)
    for length in range(distances.max() + 1):
        start, end = np.nonzero(distances == length)
        found = []
        for hop in hops:
            path = [start]
            for _ in range(length):
                path.append(hop[path[-1], end])
            found.append(np.column_stack(path).astype(np.int16))
        is_new = (found[0] != found[1]).any(axis=1) & (length <= _NEAR + 1)
        yield length, np.vstack([found[0], found[1][is_new]])
