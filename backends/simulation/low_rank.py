"""A state of rank 2 across the two factors, `f (x) rest + first (x) second`, whose size grows as the lattice does.

Positions are absolute, whatever the frame of the registers. The channel axis holds moments or populations, each in the
order of `moment_orders`, with rest, plus and minus in place of the orders 0, 1 and 2. It has them for each
sector in turn.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.moments import moment_orders

_VELOCITY = np.array([0, 1, -1])


class Amplitudes(NamedTuple):
    """The amplitudes of one factor, as a sum of matrices on the channel times arrays indexed [row, *position].

    The matrices wait until a position changes, so a whole step passes over each array just once or twice.
    """

    terms: tuple[tuple[Array | None, Array], ...]

    @staticmethod
    def of(values: Array) -> "Amplitudes":
        return Amplitudes(((None, values),))

    @staticmethod
    def in_sectors(values: Array, sectors: int) -> "Amplitudes":
        """With a term for each sector that is not empty."""
        parts = zip(np.split(np.eye(len(values)), sectors, axis=1), np.split(values, sectors), strict=True)
        terms = tuple(part for part in parts if part[1].any())
        return Amplitudes(terms) if terms and sectors > 1 else Amplitudes.of(values)

    @property
    def rows(self) -> int:
        matrix, values = self.terms[0]
        return len(values if matrix is None else matrix)

    def mixed(self, matrix: Array) -> "Amplitudes":
        terms = [(matrix if old is None else matrix @ old, values) for old, values in self.terms]
        return Amplitudes(tuple(term for term in terms if term[0].any()) or (terms[0],))

    def by_sector(self, functions: Sequence[Callable[[Array], Array] | None]) -> "Amplitudes":
        """A function of the values of each sector, or None for one that stays. An empty sector costs nothing."""
        if len(functions) == 1 and functions[0]:
            return Amplitudes.of(functions[0](self.values()))
        terms: list[tuple[Array | None, Array]] = []
        for function, rows in zip(functions, np.split(np.eye(self.rows), len(functions)), strict=True):
            if not (part := self.mixed(rows)).is_empty:
                terms += [(rows.T, function(part.values()))] if function else part.mixed(rows.T).terms
        return Amplitudes(tuple(terms)) if terms else self

    @property
    def is_empty(self) -> bool:
        return all(matrix is not None and not matrix.any() for matrix, _ in self.terms)

    def plus(self, other: "Amplitudes") -> "Amplitudes":
        return Amplitudes(self.terms + other.terms)

    def values(self) -> Array:
        return reduce(np.add, (values if matrix is None else _times(matrix, values) for matrix, values in self.terms))


Change = Callable[[Amplitudes], Amplitudes]


class LowRank(NamedTuple):
    f: Amplitudes
    product: tuple[Amplitudes, ...] = ()
    """Its first and second factor, if there is one."""

    def changed(self, factor: int, change: Change) -> "LowRank":
        """A change to the second factor must leave rest at rest."""
        product = tuple(change(one) if index == factor else one for index, one in enumerate(self.product))
        return LowRank(self.f if factor else change(self.f), product)

    def at_rest(self, in_modes: tuple[bool, ...]) -> "LowRank":
        """The part in which the second factor, which holds moments, is at rest."""
        if not self.product:
            return self
        first, second = self.product
        density = second.mixed(np.eye(1, second.rows)).values()[0]
        density = density[tuple(0 if modes else slice(None) for modes in in_modes)]
        overlap = density.sum() / math.sqrt(density.size)
        return LowRank(self.f.plus(first.mixed(overlap * np.eye(first.rows))))


def velocities(dimension: int) -> Array:
    """Indexed [channel, axis]."""
    return np.asarray(_VELOCITY[np.array(moment_orders(dimension))])


def on_values(function: Callable[[Array], Array]) -> Change:
    """The function must not write to its argument, which other states may share."""
    return lambda amplitudes: Amplitudes.of(function(amplitudes.values()))


def signed(points: int) -> Array:
    """The wave number at each index of an axis, in two's complement."""
    return np.asarray((np.arange(points) + points // 2) % points - points // 2)


def widened(values: Array, grid: Size) -> Array:
    """The same wave numbers on a larger grid."""
    wide = np.zeros((len(values), *grid), dtype=values.dtype)
    wide[np.ix_(np.arange(len(values)), *map(signed, values.shape[1:]))] = values
    return wide


def on_diagonal(first: Array, second: Array, pairs: Array, in_modes: tuple[bool, ...]) -> Array:
    """The products of these pairs of rows where x1 = x2. Along an axis in modes, that is the sum over k1 + k2 = K."""
    axes = [axis for axis, modes in enumerate(in_modes, start=1) if modes]
    if axes:
        first, second = (np.fft.ifftn(values, axes=axes, norm="forward") for values in (first, second))
    products = (first[:, None] * second).reshape(-1, *first.shape[1:])
    products = _times(pairs, products)
    return np.fft.fftn(products, axes=axes, norm="forward") if axes else products


def _times(matrix: Array, values: Array) -> Array:
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    if np.iscomplexobj(flat) and not np.iscomplexobj(matrix):
        product = (matrix @ flat.view(float)).view(complex)  # A quarter of the work of a complex product.
    else:
        product = matrix @ flat
    return np.asarray(product.reshape(len(matrix), *values.shape[1:]))
