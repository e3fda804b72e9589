"""Choose a few sites that stand for all, by running a piece's wall tests at every site.

Two sites are alike for the gates if a path through the piece moves both by the same step, and leaves the other wires
and the phase the same. They are alike for the case if a link from them meets the same kinds of site. One site is kept
for each way in which the two can combine. So if the gates see a wall where the case has none, or miss one, a site
that is kept shows it, and the check by amplitudes finds it there. Nothing here gives a verdict of its own.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.backends.simulation.state import Wire
from qlbm_compiler.base.progress import Progress
from qlbm_compiler.ir.gates import unpacked
from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.verify.lanes import Lanes, NotLogicError
from qlbm_compiler.verify.scheme import Scheme
from qlbm_compiler.verify.wiring import Wiring

_WORD = 64
_BATCH_LANES = 2**22
_PATHS_A_DIRECTION = 2
_TRIED_PATHS = 32
"""Paths tried for each value of a factor's channel register, so that every direction is all but sure to come up."""
_OUTLET_PATHS = 8
"""Paths run for each such value if there are outlets, whose test in the quadratic term depends on the value."""

Bits = list[Array]
"""A whole number in each lane, as the mask of each of its bits from the lowest up."""


class Representatives(NamedTuple):
    """Sites, indexed [site, axis]."""

    sites: Array
    of_outlets: Array
    """Those for the quadratic term, which depends on the site only beside an outlet."""
    are_all: bool = True
    """Whether every site of the lattice is like one of these."""

    def at_most(self, count: int) -> "Representatives":
        """Wrong gates may tell thousands of sites apart, and then a few of those will do."""
        if max(len(self.sites), len(self.of_outlets)) <= count:
            return self
        return Representatives(self.sites[:count], self.of_outlets[:count], are_all=False)


class _ChosenPath(NamedTuple):
    """A path, as `lanes` defines it: one choice of the value of each wire that is collapsed."""

    number: int
    factors: int
    """How many factors it moves. Where the quadratic term has acted, the second has no position to move from."""


def representatives(
    operations: Iterable[Operation],
    ends: tuple[Wiring, Wiring],
    scheme: Scheme,
    layout: Layout,
    streams: int,
    progress: Progress,
) -> Representatives | None:
    """Choose sites for a piece that streams this many factors. None if its operations cannot be run as logic."""
    sites = math.prod(scheme.size)
    if sites < _WORD or layout.frame == "fourier":
        return None
    piece = _PieceAsLogic(list(unpacked(operations)), ends, scheme, layout)
    every_site = np.indices(scheme.size).reshape(len(scheme.size), -1).T
    by_path = []
    by_heralds = np.zeros(sites, dtype=np.int64)
    try:
        paths = piece.paths(streams)
        count = max(_BATCH_LANES // sites, 1)
        for start in progress(range(0, len(paths), count), "Running the wall tests"):
            for of_path, of_heralds in piece.behaviours(paths[start : start + count], every_site):
                by_path.append(of_path)
                by_heralds = _paired(by_heralds, of_heralds)
    except NotLogicError:
        return None
    by_link = [scheme.link_kinds(velocity).ravel() for velocity in scheme.case.lattice.velocities]
    of_outlets = _covering([by_heralds], by_link) if piece.couples_outlets else np.zeros(0, dtype=int)
    return Representatives(every_site[_covering(by_path, by_link)], every_site[of_outlets])


class _PieceAsLogic:
    """Runs a piece's gates as reversible logic, with one site in each lane."""

    def __init__(
        self, operations: Sequence[Operation], ends: tuple[Wiring, Wiring], scheme: Scheme, layout: Layout
    ) -> None:
        self._operations = operations
        self._scheme = scheme
        self._layout = layout
        self._before, self._after = (_position_wires(wiring, layout) for wiring in ends)
        self._channels = [ends[0].wire[q] for f in layout.factors for q in (*f.channel, *f.registers.sector)]
        self._tried = _TRIED_PATHS * 4 ** len(scheme.size) * 2 ** len(layout.factors[0].source)
        self.couples_outlets = bool(scheme.is_paired and scheme.walls and scheme.walls.outlets is not None)

    def paths(self, streams: int) -> list[_ChosenPath]:
        """A few paths that move each factor in each direction. They are found by trying many paths on a few sites."""
        size = np.array(self._scheme.size)
        # Away from the ends of an axis, a move is a plain difference.
        inner = np.minimum(self._scheme.rings, self._scheme.case.size)
        sites = np.random.default_rng(0).integers(
            inner > 2, np.maximum(inner - 1, 1 + (inner == 2)), (_WORD, len(size))
        )
        _, moves = self._run(range(self._tried), sites)
        directions = [_directions(factor, size) for factor in moves]
        chosen: dict[int, int] = {}
        for factor in range(streams):
            for direction in itertools.product(*(sorted({-1 % n, 0, 1 % n}) for n in size.tolist())):
                found = [n for n in range(self._tried) if directions[factor][n] == direction and directions[0][n]]
                if not found:
                    raise NotLogicError
                for number in sorted(found, key=lambda n: n not in chosen)[:_PATHS_A_DIRECTION]:
                    chosen[number] = factor + 1
        further = _OUTLET_PATHS * 4 ** len(size) if self.couples_outlets else 1
        for number in [n for n in range(self._tried) if directions[0][n]][:further]:
            chosen.setdefault(number, 1)
        return list(itertools.starmap(_ChosenPath, chosen.items()))

    def behaviours(self, paths: Sequence[_ChosenPath], sites: Array) -> Iterator[tuple[Array, Array]]:
        """For each path, two labellings of the sites: by all that the gates do there, and by the heralds alone."""
        lanes, moves = self._run([path.number for path in paths], sites)
        masks = lanes.final_masks({wire for factor in self._after for axis in factor for wire in axis})
        masks += lanes.collapsed + lanes.heralded
        for row, path in enumerate(paths):
            steps = [bit for factor in moves[: path.factors] for axis in factor for bit in axis]
            yield (
                _labels((mask[row] for mask in (*masks, *steps)), len(sites)),
                _labels((mask[row] for mask in lanes.heralded), len(sites)),
            )

    def _run(self, paths: Sequence[int], sites: Array) -> tuple[Lanes, list[list[Bits]]]:
        """Start both factors at each site. Return the end, and how far each factor has moved along each axis."""
        everywhere = ~np.zeros((len(paths), len(sites) // _WORD), dtype=np.uint64)
        start = [
            [everywhere & _packed(sites[:, axis] >> place & 1) for place in range(len(wires))]
            for axis, wires in enumerate(self._before[0])
        ]
        # The second position is relative to the first.
        positions = {wire: ~everywhere for factor in self._before[1:] for axis in factor for wire in axis}
        for wires, bits in zip(self._before[0], start, strict=True):
            positions |= zip(wires, bits, strict=True)

        def outcomes(index: int) -> Array:
            values = np.random.default_rng(index).integers(0, 2, self._tried)[list(paths)]
            return np.where(values[:, None], everywhere, ~everywhere)

        lanes = Lanes(everywhere, positions, self._channels, outcomes)
        lanes.run(self._operations)
        ends = [[[lanes.ones(wire) for wire in axis] for axis in factor] for factor in self._after]
        for second in ends[1:]:
            for axis, first in enumerate(ends[0]):
                second[axis] = self._absolute(first, second[axis])
        return lanes, [[_difference(*pair) for pair in zip(end, start, strict=True)] for end in ends]

    def _absolute(self, first: Bits, relative: Bits) -> Bits:
        if self._layout.frame == "xor":
            return [one ^ other for one, other in zip(first, relative, strict=True)]
        return _difference(first, _difference([bit ^ bit for bit in relative], relative))


def _position_wires(wiring: Wiring, layout: Layout) -> list[list[list[Wire]]]:
    """For each factor and axis, the wire of each bit from the lowest up."""
    return [
        [[wiring.wire[qubit] for qubit in sorted(axis, key=axis.__getitem__)] for axis in factor.axes]
        for factor in layout.factors
    ]


def _difference(minuend: Bits, subtrahend: Bits) -> Bits:
    difference = []
    borrow = np.zeros((), dtype=np.uint64)
    for one, other in zip(minuend, subtrahend, strict=True):
        difference.append(one ^ other ^ borrow)
        borrow = (~one & other) | (~(one ^ other) & borrow)
    return difference


def _directions(moves: list[Bits], size: Array) -> list[tuple[int, ...] | None]:
    """For each path, its longest move at any of the sites, where no wall was in the way. None if it is no step."""
    paths = next(len(bit) for bits in moves for bit in bits)
    steps = np.zeros((paths, _WORD, len(size)), dtype=np.int64)
    for axis, bits in enumerate(moves):
        for place, bit in enumerate(bits):
            steps[..., axis] |= _unpacked(bit).astype(np.int64) << place
    is_step = np.asarray(((steps + 1) % size <= 2).all(axis=(1, 2)))
    longest = steps[np.arange(paths), np.count_nonzero(steps, axis=2).argmax(axis=1)]
    return [tuple(step) if is_valid else None for step, is_valid in zip(longest.tolist(), is_step, strict=True)]


def _packed(bits: Array) -> Array:
    return np.packbits(bits.astype(bool), bitorder="little").view(np.uint64)


def _unpacked(words: Array) -> Array:
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, bitorder="little")


def _labels(masks: Iterable[Array], sites: int) -> Array:
    """Small whole numbers that are equal at the sites that no mask tells apart."""
    labels = np.zeros(sites, dtype=np.int64)
    seen = set()
    for mask in masks:
        mask = ~mask if mask[0] & np.uint64(1) else mask
        if mask.any() and (key := mask.tobytes()) not in seen:
            seen.add(key)
            labels = _paired(labels, _unpacked(mask))
    return labels.astype(np.min_scalar_type(labels.max()))


def _paired(one: Array, other: Array) -> Array:
    """Labels from 0 up that are equal where both of these are."""
    joint = one.astype(np.int64) * (int(other.max()) + 1) + other
    if joint.max() > 8 * len(joint):
        return np.asarray(np.unique(joint, return_inverse=True)[1])
    return np.asarray((np.cumsum(np.bincount(joint) > 0) - 1)[joint])


def _covering(by_gates: Sequence[Array], by_case: Sequence[Array]) -> Array:
    """A few sites that show every combination of a label by the gates and a label by the case that any site has."""
    joint = np.zeros(len(by_case[0]), dtype=np.int64)
    for labels in (*by_gates, *by_case):
        joint = _paired(joint, labels)
    candidates = np.unique(joint, return_index=True)[1]
    is_chosen = np.zeros(len(candidates), dtype=bool)
    for of_gates, of_case in itertools.product(by_gates, by_case):
        pairs = _paired(of_gates[candidates], of_case[candidates])
        is_missing = np.bincount(pairs, is_chosen) == 0
        if is_missing.any():
            is_chosen[np.unique(pairs, return_index=True)[1][is_missing]] = True
    return np.asarray(candidates[is_chosen])
