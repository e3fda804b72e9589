"""Second-order Carleman lattice Boltzmann in O(N), from docs/method.md. `literal.py` has the same in O(N^2)."""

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


def carleman(populations, solid, tau, steps, quadratic):
    """f after the steps, NaN at solid sites. The products g stay h h, where h follows the linear scheme."""
    c, w, axes = velocities(solid.ndim), weights(solid.ndim), tuple(range(solid.ndim))
    f = h = np.where(solid[..., None], 0, populations)
    q = {"paper": 1, "none": 0, "consistent": (~solid).sum() / (2 * f.sum())}[quadratic]

    def relaxed(field):
        return field + (w * (field.sum(-1, keepdims=True) + 3 * field @ c @ c.T) - field) / tau

    def streamed(field):
        arrived = np.empty_like(field)
        for i, velocity in enumerate(c):
            returning = field[..., VELOCITIES[solid.ndim].index(tuple(-velocity))]
            arrived[..., i] = np.where(
                np.roll(solid, velocity, axes), returning, np.roll(field[..., i], velocity, axes)
            )
        return np.where(solid[..., None], 0, arrived)

    for _ in range(steps):
        momentum = h @ c
        source = q / tau * w * (9 * (momentum @ c.T) ** 2 - 3 * (momentum**2).sum(-1, keepdims=True))
        f, h = streamed(relaxed(f) + source), streamed(relaxed(h))
    return np.where(solid[..., None], np.nan, f)
