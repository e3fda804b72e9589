"""Momentum exchange, link by link, from the populations that are about to stream."""

import numpy as np


def painted(size, obstacles):
    """The last of the obstacles at each site, or -1."""
    owners = np.full(size, -1)
    for site in np.ndindex(size):
        for number, one in enumerate(obstacles):
            if one["shape"] == "box":
                inside = all(low <= x <= high for low, x, high in zip(one["lower"], site, one["upper"], strict=True))
            elif one["shape"] == "mask":
                inside = one["values"][site]
            else:
                gaps = np.abs(np.subtract(site, one["centre"]))
                inside = np.linalg.norm(np.minimum(gaps, size - gaps)) <= one["radius"]
            if inside:
                owners[site] = number
    return owners


def exchanged_momentum(f, channels, owners, obstacles, tau, steps):
    """What each obstacle takes in the last step of the linear scheme, less what it takes from a fluid at rest."""
    c = np.array(channels)
    w, density = np.where(c == 0, 2 / 3, 1 / 6).prod(axis=1), f[owners < 0].sum(axis=-1).mean()
    for _ in range(steps):
        collided = f + (w * (f.sum(axis=-1, keepdims=True) + 3 * f @ c @ c.T) - f) / tau
        f, taken = np.zeros_like(f), np.zeros((obstacles, c.shape[1]))
        for site in map(tuple, np.argwhere(owners < 0)):
            for i, velocity in enumerate(c):
                ahead = tuple((site + velocity) % owners.shape)
                if owners[ahead] < 0:
                    f[ahead][i] = collided[site][i]
                else:
                    f[site][channels.index(tuple(-velocity))] = collided[site][i]
                    taken[owners[ahead]] += 2 * velocity * (collided[site][i] - density * w[i])
    return taken
