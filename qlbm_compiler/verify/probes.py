"""The random states that pieces are tried on. They are seeded, so a verdict is repeatable."""

import itertools
import math

import numpy as np

from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.verify.geometry import Representatives
from qlbm_compiler.verify.scheme import Pairs, Scheme
from qlbm_compiler.verify.verdict import Coverage

_BATCH_AMPLITUDES = 2**16
_SEARCHED_SITES = 2**12
_FEW_HUNDRED = 256


class Probes:
    """The pairs of sites or modes on which one piece is tried, and random states on them.

    A state has a random amplitude in every pair of channels. A piece is linear, so one run tries them all.
    """

    def __init__(
        self, scheme: Scheme, layout: Layout, modes: Array, amplitudes: int, chosen: Representatives | None = None
    ) -> None:
        """`modes` are the wave numbers of the flow, and `amplitudes` bounds the work. `chosen` sites are all tried."""
        self.scheme = scheme
        self._frame = layout.frame
        self._size = np.array(scheme.size)
        self.random = np.random.default_rng(0)
        self._batch = max(_BATCH_AMPLITUDES // layout.codes, 2)
        count = max(amplitudes // layout.codes, 2)
        if scheme.fourier:
            # Streaming is the same arithmetic for every wave number, so a few hundred try all its gates.
            self._first, self._second, total = self._mode_pairs(modes, min(count // 2, _FEW_HUNDRED))
            what = "pairs of modes" if scheme.is_paired else "modes"
        else:
            sites = self._with_fluid(self._sites(min(count, _FEW_HUNDRED) if chosen else count))
            self._first = _distinct(np.vstack([sites, chosen.sites])) if chosen else sites
            self._second = self._partners(self._first)
            total = math.prod(scheme.size)
            what = "sites" if scheme.size == scheme.case.size else "sites of the padded lattice"
        self.diagonal = _distinct(np.vstack([self._first[:1], chosen.of_outlets])) if chosen else self._first[:1]
        """The sites at which the quadratic term is tried, in position space."""
        tried = len(self._first)
        if total == 1:
            self.coverage = Coverage("on its one mode")
        elif tried == total:
            self.coverage = Coverage(f"on all {total:,} {what}")
        elif chosen and chosen.are_all:
            self.coverage = Coverage(f"on {tried:,} {what}, and as logic on all {total:,}", is_sample=True)
        else:
            self.coverage = Coverage(f"on {tried:,} of {total:,} {what}", is_sample=True)

    def for_steps(self) -> list[tuple[Array, Array]]:
        """Batches of pairs. The first is small, since a fault may spread a state far."""
        first, second = self._first, self._second
        if self.scheme.is_paired and not self.scheme.fourier:
            first, second = map(np.concatenate, zip((first, second), self._near_diagonal(), strict=True))
        cuts = [0, *range(2, len(first), self._batch), len(first)]
        return [(first[start:end], second[start:end]) for start, end in itertools.pairwise(cuts)]

    def for_readout(self) -> list[tuple[Array, Array]]:
        """Probabilities show a phase only where terms interfere, so each outcome gets several."""
        if self.scheme.fourier:
            # Every batch has the mode of the rest state, since signs are read against that.
            cuts = range(8, len(self._first), 32)
            sides = ([np.vstack([b, 0 * b[:1]]) for b in np.split(side, cuts)] for side in (self._first, self._second))
            return list(zip(*sides, strict=True))
        if not self.scheme.is_paired:
            return self.for_steps()
        diagonal = _distinct(np.vstack([self._first[:4], self.diagonal]))
        batches = [*self.for_steps(), *((sites, sites) for sites in np.split(diagonal, range(4, len(diagonal), 4)))]
        return [(np.vstack([first, first]), np.vstack([second, self.elsewhere(first)])) for first, second in batches]

    def on(self, first: Array, second: Array) -> Pairs:
        """A random state on these pairs. In Fourier space it has f too, at the sum of each pair.

        Where it reaches the diagonal it is symmetric in the two factors, as d (x) d is; a collision may rely on that.
        """
        rest, channels, possible = self.scheme.rest, self.scheme.channels, self.scheme.possible
        values = possible(first) @ self.phases(len(first), channels, len(rest))
        if not self.scheme.is_paired:
            return Pairs(first, second, values)
        values = values @ possible(second)
        swapped = values.swapaxes(1, 2)
        if not self.scheme.fourier:
            return Pairs(first, second, values + swapped * (first == second).all(axis=1)[:, None, None])
        # The state holds d (x) d divided by the second factor's mode weight, so a pair and its swap differ by the ratio
        # of their weights. The larger of the two keeps its size.
        ratio = (self.scheme.mode_weights(first) / self.scheme.mode_weights(second))[:, None, None]
        values = values * np.minimum(ratio, 1)
        swapped = swapped * np.minimum(1 / ratio, 1)
        sums = np.unique((first + second) % self._size, axis=0)
        f = Pairs(sums, 0 * sums, possible(sums) @ self.phases(len(sums), channels, 1) * rest)
        return Pairs(*map(np.concatenate, zip((first, second, values), (second, first, swapped), f, strict=True)))

    def phases(self, *shape: int) -> Array:
        return np.asarray(np.exp(2j * np.pi * self.random.random(shape)))

    def elsewhere(self, sites: Array) -> Array:
        """For each site, another one."""
        offsets = self.random.integers(0, self._size, sites.shape)
        offsets[~offsets.any(axis=1), 0] = 1
        return np.asarray((sites + offsets) % self._size)

    def _mode_pairs(self, modes: Array, count: int) -> tuple[Array, Array, int]:
        """Pairs without regard to order. Each is a mode and one that is up to half the list further on."""
        total = len(modes) * (len(modes) + 1) // 2 if self.scheme.is_paired else len(modes)
        ahead, index = np.divmod(self.random.choice(total, min(count, total), replace=False), len(modes))
        second = modes[(index + ahead) % len(modes)] if self.scheme.is_paired else np.zeros_like(modes[index])
        return modes[index], second, total

    def _sites(self, count: int) -> Array:
        """Every site, if `count` allows. Otherwise mostly sites beside walls, and where a step carries between bits."""
        size, walls = self._size, self.scheme.walls
        if math.prod(map(int, size)) <= count:
            return self.random.permutation(np.indices(size.tolist()).reshape(len(size), -1).T)
        sites = self.random.integers(0, size, (2 * count, len(size)))
        for axis, length in enumerate(map(int, size)):
            faces = [end for box in (walls.boxes if walls else ()) for end in (box[axis].start, box[axis].stop)]
            if self.scheme.rings[axis] < length:
                faces += [self.scheme.rings[axis]] * 4  # Where streaming wraps round before the register does.
            edges = self.random.choice([*faces, *(2 ** np.arange(length.bit_length()))], len(sites))
            is_on_edge = self.random.random(len(sites)) < 0.5
            sites[is_on_edge, axis] = (edges - self.random.integers(0, 2, len(sites)))[is_on_edge] % length
        if walls and walls.mask is not None:
            mask = walls.mask
            beside = np.any([mask != np.roll(mask, shift, axis) for axis in range(mask.ndim) for shift in (1, -1)], 0)
            sites = np.vstack([self.random.permutation(np.argwhere(beside))[: count // 2], sites])
        return _distinct(sites)[:count]

    def _with_fluid(self, sites: Array) -> Array:
        """The sites, with a fluid one first if they have none. Solid sites and padding give the readout no samples."""
        if not self.scheme.is_fluid(sites).any():
            others = self._sites(_SEARCHED_SITES)
            return np.vstack([others[self.scheme.is_fluid(others)][:1], sites])[: len(sites)]
        return sites

    def _partners(self, sites: Array) -> Array:
        """Second sites, none on the diagonal, that take the second register through the same values."""
        if not self.scheme.is_paired:
            return 0 * sites
        partners = np.roll(sites, 1, axis=0)
        if self._frame == "difference":
            partners = (sites + partners) % self._size
        return np.where((partners == sites).all(axis=1, keepdims=True), self.elsewhere(sites), partners)

    def _near_diagonal(self) -> tuple[Array, Array]:
        """Pairs that only one bit keeps off the diagonal."""
        axes = zip(np.eye(len(self._size), dtype=np.int64), self.scheme.size, strict=True)
        offsets = np.array([unit << bit for unit, length in axes for bit in range(length.bit_length() - 1)])
        first = self._first[np.arange(len(offsets)) % len(self._first)]
        return first, first ^ offsets if self._frame == "xor" else (first + offsets) % self._size


def _distinct(sites: Array) -> Array:
    """Each once, in the order in which they first come."""
    return np.asarray(sites[np.sort(np.unique(sites, axis=0, return_index=True)[1])])
