"""The Hermite moment basis, in which the collision is almost diagonal."""

import itertools
import math

import numpy as np

from qlbm_compiler.physics.lattice import Array, Lattice

HERMITE = np.array([[2, 1, 1], [0, 1, -1], [-1, 1, 1]]) / np.sqrt([[6], [2], [3]])
"""One axis: rows are the moments of order 0, 1 and 2; columns the weighted populations at rest, plus and minus."""

Moment = tuple[int, ...]
"""A moment, named by its order along each axis."""


def moment_orders(dimension: int) -> list[Moment]:
    return list(itertools.product(range(3), repeat=dimension))


def moment_degrees(dimension: int) -> Array:
    """0 for the density, 1 for a momentum, and more for the moments that relax."""
    return np.asarray(np.sum(moment_orders(dimension), axis=1))


def moment_basis(lattice: Lattice) -> Array:
    """The orthogonal matrix [moment, channel] that takes f / sqrt(w) to moments."""
    orders = np.array(moment_orders(lattice.dimension))
    return np.asarray(HERMITE[orders[:, None, :], lattice.velocities[None, :, :]].prod(axis=-1))


def damping(dimension: int, even_factor: float, odd_factor: float | None = None) -> Array:
    """The diagonal of A in moments: 1 for mass and momentum, and the factor `1 - omega` for those that relax.

    Under TRT the moments of odd degree have a factor of their own.
    """
    degrees = moment_degrees(dimension)
    if odd_factor is None:
        odd_factor = even_factor
    return np.where(degrees <= 1, 1.0, np.where(degrees % 2, odd_factor, even_factor))


def momentum_product(dimension: int) -> Array:
    """B up to a factor, indexed [moment, moment, moment]. It takes two momenta to their second-order moment."""
    orders = moment_orders(dimension)
    product = np.zeros((len(orders),) * 3)
    for left, right in itertools.product([moment for moment in orders if sum(moment) == 1], repeat=2):
        both = tuple(a + b for a, b in zip(left, right, strict=True))
        product[orders.index(both), orders.index(left), orders.index(right)] = 1 if left == right else math.sqrt(0.5)
    return product
