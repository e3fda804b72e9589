"""Second-order Carleman lattice Boltzmann in O(N), from docs/method.md. `literal.py` has the same in O(N^2)."""

import itertools

import numpy as np

from tests.support.literal import VELOCITIES


def velocities(dimension):
    return np.array(VELOCITIES[dimension])


def weights(dimension):
    return np.prod([[1 / 6 if component else 2 / 3 for component in c] for c in VELOCITIES[dimension]], axis=1)


def equilibrium(density, velocity):
    c, w = velocities(velocity.shape[-1]), weights(velocity.shape[-1])
    along = velocity @ c.T
    return density[..., None] * w * (1 + 3 * along + 9 / 2 * along**2 - 3 / 2 * (velocity**2).sum(-1, keepdims=True))


def relaxed(field, dimension, tau):
    """The linear part of a collision."""
    c, w = velocities(dimension), weights(dimension)
    return field + (w * (field.sum(-1, keepdims=True) + 3 * field @ c @ c.T) - field) / tau


def source(one, other, dimension, tau, quadratic, density):
    """What a collision adds for the product of two fields."""
    c, q = velocities(dimension), {"paper": 1, "none": 0, "consistent": 1 / (2 * density)}[quadratic]
    j, k = one @ c, other @ c
    return q / tau * weights(dimension) * (9 * (j @ c.T) * (k @ c.T) - 3 * (j * k).sum(-1, keepdims=True))


def orders(populations, solid, tau, steps, quadratic):
    """The mean density, d and e of f = rest + d + e, where d follows the linear scheme. Both are 0 at solid sites.

    They are kept apart, so that rounding of the rest state does not hide a small e.
    """
    dimension, density = solid.ndim, populations[~solid].sum(axis=-1).mean()
    c, axes = velocities(dimension), tuple(range(dimension))

    def streamed(field):
        arrived = np.empty_like(field)
        for i, velocity in enumerate(c):
            returning = field[..., VELOCITIES[dimension].index(tuple(-velocity))]
            arrived[..., i] = np.where(
                np.roll(solid, velocity, axes), returning, np.roll(field[..., i], velocity, axes)
            )
        return np.where(solid[..., None], 0, arrived)

    d = np.where(solid[..., None], 0, populations - density * weights(dimension))
    e = np.zeros_like(d)
    for _ in range(steps):
        added = source(d, d, dimension, tau, quadratic, density)
        d, e = streamed(relaxed(d, dimension, tau)), streamed(relaxed(e, dimension, tau) + added)
    return density, d, e


def carleman(populations, solid, tau, steps, quadratic):
    """f after the steps, NaN at solid sites. The products g stay h h, where h follows the linear scheme."""
    density, d, e = orders(populations, solid, tau, steps, quadratic)
    return np.where(solid[..., None], np.nan, density * weights(solid.ndim) + d + e)


def modal_orders(waves, size, density, tau, steps, quadratic):
    """d and e on a lattice of any size, without walls. A field maps wave numbers to coefficients of exp(i k . x)."""
    dimension = len(size)

    def streamed(field):
        return {
            k: value * np.exp(-2j * np.pi * velocities(dimension) @ np.divide(k, size)) for k, value in field.items()
        }

    d, e = waves, {}
    for _ in range(steps):
        e = {k: relaxed(value, dimension, tau) for k, value in e.items()}
        for (k, one), (m, other) in itertools.product(d.items(), repeat=2):
            both = tuple(np.add(k, m).tolist())
            e[both] = e.get(both, 0) + source(one, other, dimension, tau, quadratic, density)
        d, e = streamed({k: relaxed(value, dimension, tau) for k, value in d.items()}), streamed(e)
    return d, e
