"""Weighted sums over each site's neighbours, and the curl as one of them."""

from typing import NamedTuple

import numpy as np

from qlbm_compiler.physics.lattice import Array, Size


class Term(NamedTuple):
    """At site x: the weight at x, times one component of a field at x + shift."""

    shift: Size
    component: int
    weight: Array | float


Stencil = list[Term]


def shifted(values: Array, shift: Size) -> Array:
    """At x, the value at x + shift."""
    return np.roll(values, np.negative(shift), tuple(range(len(shift)))) if any(shift) else values


def applied(stencil: Stencil, field: Array) -> Array:
    """The stencil's sum at each site, for a field indexed [*site, component]."""
    total = np.zeros(field.shape[:-1])
    for shift, component, weight in stencil:
        total += weight * shifted(field[..., component], shift)
    return total


def squared(stencil: Stencil) -> Stencil:
    """The stencil that gives the variance of the sum from the variances of independent terms."""
    return [term._replace(weight=term.weight**2) for term in stencil]


class Curl(NamedTuple):
    """By central differences. Behind a wall the velocity is -u. There is one component, or three in 3D."""

    size: Size
    solid: Array | None

    @property
    def stencils(self) -> list[Stencil]:
        planes = [(1, 2), (2, 0), (0, 1)] if len(self.size) == 3 else [(0, 1)][: len(self.size) - 1]
        return [
            [*self._derivative(first, second, 1), *self._derivative(second, first, -1)] for first, second in planes
        ] or [[]]

    def of(self, velocity: Array) -> Array:
        return self._applied_in_fluid(self.stencils, velocity)

    def variance(self, of_velocity: Array) -> Array:
        """The variance of the curl from that of the velocity, if the errors of different sites are independent."""
        return self._applied_in_fluid(list(map(squared, self.stencils)), of_velocity)

    def transposed(self, by_curl: Array) -> Array:
        """The derivative by the velocity of a quantity whose derivative by the curl is given."""
        by_velocity = np.zeros((*self.size, len(self.size)))
        for n, stencil in enumerate(self.stencils):
            for shift, component, weight in stencil:
                by_velocity[..., component] += shifted(weight * by_curl[..., n], tuple(-step for step in shift))
        return by_velocity

    def _derivative(self, axis: int, component: int, sign: int) -> Stencil:
        here = (0,) * len(self.size)
        ahead = tuple(int(n == axis) for n in range(len(self.size)))
        behind = tuple(-step for step in ahead)
        # On an axis of two sites, the two neighbours are one site, and their terms cancel.
        across = sign / 2 if self.size[axis] > 2 else 0.0
        own = np.zeros(())
        if self.solid is not None:
            own = sign / 2 * (shifted(self.solid, behind).astype(float) - shifted(self.solid, ahead))
        return [Term(ahead, component, across), Term(behind, component, -across), Term(here, component, own)]

    def _applied_in_fluid(self, stencils: list[Stencil], values: Array) -> Array:
        in_fluid = values if self.solid is None else np.where(self.solid[..., None], 0, values)
        curl = np.stack([applied(stencil, in_fluid) for stencil in stencils], axis=-1)
        return curl if self.solid is None else np.where(self.solid[..., None], np.nan, curl)
