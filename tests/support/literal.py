"""The paper's equations as written, in O(N^2), sharing no code with the package."""

import itertools

import numpy as np

VELOCITIES = {
    1: [(0,), (1,), (-1,)],
    2: [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)],
    3: list(itertools.product((0, 1, -1), repeat=3)),
}


def literal_carleman(case):
    """f and g after the case's steps. Only the initial populations, walls and numbers come from the case."""
    size, omega = case.size, 1 / case.tau
    c = np.array(VELOCITIES[len(size)])
    w = np.array([np.prod([1 / 6 if component else 2 / 3 for component in velocity]) for velocity in c])
    solid = case.walls.solid() if case.walls else np.zeros(size, dtype=bool)
    f = case.initial.to_array().reshape(-1, len(c)) * ~solid.reshape(-1, 1)
    q = {"paper": 1, "none": 0, "consistent": (~solid).sum() / (2 * f.sum())}[case.quadratic]
    dot = c @ c.T
    a = (1 - omega) * np.eye(len(c)) + omega * w[:, None] * (1 + 3 * dot)
    b = q * omega * 9 * (np.einsum("i,ij,ik->ijk", w, dot, dot) - np.einsum("i,jk->ijk", w, dot) / 3)

    stream = np.zeros((f.size, f.size))
    for site, (i, velocity) in itertools.product(np.ndindex(size), enumerate(c)):
        there = tuple((site + velocity) % size)
        arrives, j = (site, VELOCITIES[len(size)].index(tuple(-velocity))) if solid[there] else (there, i)
        row, column = (np.ravel_multi_index(x, size) * len(c) for x in (arrives, site))
        stream[row + j, column + i] = not solid[site]

    g = np.einsum("xi,yj->xiyj", f, f)
    for _ in range(case.steps):
        f = (stream @ (f @ a.T + np.einsum("ijk,xjxk->xi", b, g)).ravel()).reshape(f.shape)
        collided = np.einsum("ik,jl,xkyl->xiyj", a, a, g, optimize=True).reshape(f.size, f.size)
        g = (stream @ collided @ stream.T).reshape(g.shape)
    f = np.where(solid[..., None], np.nan, f.reshape(*size, -1))
    return f, g.transpose(0, 2, 1, 3).reshape(*size, *size, len(c), len(c))
