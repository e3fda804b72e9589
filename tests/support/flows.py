"""Random flows, each with its populations worked out here from docs/case-files.md."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from tests.support.carleman import carleman, equilibrium, orders, weights
from tests.support.drag import painted

SHAPES = ("uniform", "few modes", "dense", "built in")


@dataclass(frozen=True)
class Start:
    populations: np.ndarray
    moments: tuple | None = None
    """Density and velocity, if the populations are their equilibrium."""
    keys: dict | None = None
    """The table [initial], if the flow is built in."""


@dataclass(frozen=True)
class Flow:
    start: Start
    tau: float
    steps: int
    quadratic: str
    solid: np.ndarray
    obstacles: list
    """As in a case file, but a mask holds its `values` in place of a path."""

    @property
    def size(self):
        return self.solid.shape

    @functools.cached_property
    def solution(self):
        return carleman(self.start.populations, self.solid, self.tau, self.steps, self.quadratic)

    @functools.cached_property
    def orders(self):
        """The final d and e."""
        return orders(self.start.populations, self.solid, self.tau, self.steps, self.quadratic)[1:]

    @functools.cached_property
    def owners(self):
        return painted(self.size, self.obstacles)

    @property
    def density(self):
        return self.start.populations[~self.solid].sum(axis=-1).mean()

    @property
    def rest(self):
        return self.density * weights(len(self.size))

    @property
    def deviation(self):
        """How far the solution is from rest."""
        return np.nanmax(np.abs(self.solution - self.rest))


def flow_of(populations, tau=0.8, steps=2, quadratic="consistent", obstacles=()):
    solid = painted(populations.shape[:-1], obstacles) >= 0 if obstacles else np.zeros(populations.shape[:-1], bool)
    return Flow(Start(populations), tau, steps, quadratic, solid, list(obstacles))


def waves(size, *modes, speed=0.1, density=1.0, seed=0):
    """Populations with just these modes, each with its own amplitude and phase in every channel."""
    rng, channels = np.random.default_rng(seed), 3 ** len(size)
    phases = (_phase(mode, size)[..., None] + rng.uniform(0, 7, channels) for mode in modes)
    shares = sum((rng.uniform(0.3, 1, channels) * np.cos(phase) for phase in phases), np.zeros((*size, 1)))
    return density * weights(len(size)) * (1 + speed * shares)


def noise(*size, speed=0.2, density=1.0, seed=0):
    shares = np.random.default_rng(seed).uniform(-1, 1, (*size, 3 ** len(size)))
    return density * weights(len(size)) * (1 + speed * shares)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def draw_flow(rng, shape, size, steps, quadratic, has_walls):
    """One whose populations stay positive, since shots cannot show a sign."""
    while True:
        speed = pick(rng, 0.1, rng.uniform(0.01, 0.15), rng.uniform(0.01, 0.15), 10 ** rng.uniform(-8, -2))
        density = pick(rng, 1.0, rng.uniform(0.5, 2), rng.uniform(0.5, 2), 10 ** rng.uniform(-2, 2))
        draw = {"uniform": _uniform, "few modes": _few_modes, "dense": _dense, "built in": _built_in}[shape]
        tau = pick(rng, 1.0, rng.uniform(0.51, 1), rng.uniform(0.51, 1), rng.uniform(1, 6))
        obstacles, solid = [], np.zeros(size, dtype=bool)
        for _ in range(has_walls * pick(rng, 1, 1, 2)):
            obstacle, covered = pick(rng, _box, _wall, _ball, _mask)(rng, size)
            obstacles, solid = [*obstacles, obstacle], solid | covered
        if solid.all() or solid.any() != has_walls:
            continue
        flow = Flow(draw(rng, size, speed, density), tau, steps, quadratic, solid, obstacles)
        if np.nanmin(flow.solution / flow.rest) > 0.05:
            return flow


def _at_equilibrium(density, velocity, keys=None):
    density = np.broadcast_to(density, velocity.shape[:-1])
    return Start(equilibrium(density, velocity), (density, velocity), keys)


def _direction(rng, dimension):
    """Often along an axis or a diagonal, where many moments cancel, and sometimes zero."""
    signs = rng.choice([-1, 0, 1], dimension, p=[0.4, 0.2, 0.4])
    return signs * pick(rng, 1, rng.uniform(0.2, 1, dimension)) / math.sqrt(dimension)


def _phase(modes, size):
    return 2 * np.pi * np.tensordot(np.divide(modes, size), np.indices(size), 1)


def _uniform(rng, size, speed, density):
    if rng.random() < 0.2:
        shares = 1 + speed * rng.uniform(-1, 1, 3 ** len(size))
        return Start(np.tile(density * weights(len(size)) * shares, (*size, 1)))
    return _at_equilibrium(density, np.tile(speed * _direction(rng, len(size)), (*size, 1)))


def _few_modes(rng, size, speed, density):
    """A mean and one or two waves, in the velocity or in each population. Some are as short as the lattice allows."""
    strides = [pick(rng, 1, 1, 1, 2, max(sites // 4, 1), sites // 2) for sites in size]
    modes = [rng.choice([-2, -1, -1, 0, 0, 1, 1, 3], len(size)) * strides for _ in range(pick(rng, 1, 1, 2))]
    waves = [np.cos(_phase(mode, size) + pick(rng, 0, np.pi / 2, rng.uniform(0, 7)))[..., None] for mode in modes]
    waves.append(pick(rng, 0, 1))
    if rng.random() < 0.4:
        shares = sum(wave * rng.uniform(-1, 1, 3 ** len(size)) for wave in waves)
        return Start(density * weights(len(size)) * (1 + speed * shares))
    velocity = speed / len(modes) * sum(wave * _direction(rng, len(size)) for wave in waves)
    return _at_equilibrium(density * (1 + pick(rng, 0, speed) * waves[0][..., 0]), velocity)


def _dense(rng, size, speed, density):
    """Noise, a disturbed patch in a fluid at rest, or noise along one axis alone."""
    extent = pick(rng, size, size, np.where(np.arange(len(size)) == rng.integers(len(size)), size, 1))
    where = pick(rng, 1, 1, _box(rng, size)[1][..., None])

    def scatter(components):
        return speed * where * np.broadcast_to(rng.uniform(-1, 1, (*extent, components)), (*size, components))

    if rng.random() < 0.4:
        return Start(density * weights(len(size)) * (1 + scatter(3 ** len(size))))
    return _at_equilibrium(density * (1 + pick(rng, 0, 1) * scatter(1)[..., 0]), scatter(len(size)))


def _built_in(rng, size, speed, density):
    dimension, speed = len(size), pick(rng, speed, -speed)
    kind = pick(rng, "uniform", "sound-wave", *["taylor-green", "kolmogorov"] * (dimension > 1))
    if kind == "uniform":
        velocity = speed * _direction(rng, dimension)
        keys = {"kind": kind, "velocity": velocity.tolist(), "density": density}
        return _at_equilibrium(density, np.tile(velocity, (*size, 1)), keys)
    modes = [pick(rng, 1, 1, 1, 1, 2, 3, 0.5, sites // 2) for sites in size]
    keys, k = {"kind": kind, "u_max": speed, "modes": modes}, 2 * np.pi * np.divide(modes, size)
    if kind == "sound-wave":
        wave = speed * np.cos(_phase(modes, size))
        return _at_equilibrium(1 + math.sqrt(3) * wave, wave[..., None] * k / np.linalg.norm(k), keys)
    x, y, *z = (number * position for number, position in zip(k, np.indices(size), strict=True))
    velocity = np.zeros((*size, dimension))
    if kind == "kolmogorov":
        keys["u_cross"] = pick(rng, 0, speed / 2)
        velocity[..., 0], velocity[..., 1] = speed * np.cos(y), keys["u_cross"] * np.cos(x)
    else:
        scale = speed / max(k[:2]) * (np.cos(*z) if z else 1)
        velocity[..., 0], velocity[..., 1] = scale * k[1] * np.sin(x) * np.cos(y), -scale * k[0] * np.cos(x) * np.sin(y)
    return _at_equilibrium(1.0, velocity, keys)


def _box(rng, size):
    lower, upper = np.sort(rng.integers(size, size=(2, len(size))), axis=0)
    sites = np.moveaxis(np.indices(size), 0, -1)
    inside = ((lower <= sites) & (sites <= upper)).all(axis=-1)
    return {"shape": "box", "lower": lower.tolist(), "upper": upper.tolist()}, inside


def _wall(rng, size):
    """A box that spans all axes but one, often at an end of that."""
    axis, lower, upper = rng.integers(len(size)), [0] * len(size), [sites - 1 for sites in size]
    lower[axis] = upper[axis] = int(pick(rng, 0, size[axis] - 1, rng.integers(size[axis])))
    return {"shape": "box", "lower": lower, "upper": upper}, np.indices(size)[axis] == lower[axis]


def _ball(rng, size):
    centre, radius = rng.uniform(0, np.subtract(size, 1)), rng.uniform(0.9, 3)
    gaps = np.abs(np.moveaxis(np.indices(size), 0, -1) - centre)
    inside = np.linalg.norm(np.minimum(gaps, size - gaps), axis=-1) <= radius
    return {"shape": "ball", "centre": centre.tolist(), "radius": radius}, inside


def _mask(rng, size):
    values = rng.random(size) < min(0.3, 4 / math.prod(size))
    values[tuple(rng.integers(size))] = True
    return {"shape": "mask", "values": values}, values
