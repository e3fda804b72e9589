"""Driven flows, link by link, from docs/case-files.md. Each population is pushed to where it goes."""

import functools
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from tests.support.carleman import source, velocities, weights
from tests.support.drag import painted
from tests.support.flows import SHAPES, _ball, _box, _mask, _wall, draw_flow, pick
from tests.support.quantities import numbers, spans


@dataclass(frozen=True)
class Driven:
    populations: np.ndarray
    tau: float
    steps: int
    quadratic: str = "consistent"
    obstacles: list = field(default_factory=list)
    """As in a case file, but a mask holds its `values` in place of a path."""
    force: object = None
    """As in a case file, or an array."""
    magic: float | None = None

    @property
    def size(self):
        return self.populations.shape[:-1]

    @functools.cached_property
    def owners(self):
        return painted(self.size, self.obstacles)

    @property
    def density(self):
        return self.populations[self.owners < 0].sum(axis=-1).mean()

    @property
    def acceleration(self):
        if not isinstance(self.force, list) or not isinstance(self.force[0], dict):
            return np.broadcast_to(0 if self.force is None else self.force, (*self.size, len(self.size)))
        sites = np.moveaxis(np.indices(self.size), 0, -1)
        return sum(
            np.cos(2 * np.pi * (sites / self.size) @ term["modes"] + math.radians(term["phase"]))[..., None]
            * term["amplitude"]
            for term in self.force
        )

    def _slides_along(self, site, velocity):
        """The axes on which the wall across this link is flat, if all of it slips."""

        def owner(steps):
            return self.owners[tuple((np.add(site, steps * velocity)) % self.size)]

        cell = {steps: owner(np.array(steps)) for steps in itertools.product((0, 1), repeat=len(site))}
        if not all(number < 0 or self.obstacles[number].get("slip") for number in cell.values()):
            return np.zeros(len(site), dtype=bool)
        return np.array(
            [
                all((cell[steps] < 0) == (cell[(*steps[:n], 0, *steps[n + 1 :])] < 0) for steps in cell)
                for n in range(len(site))
            ]
        )

    @functools.cached_property
    def _routes(self):
        """For each population of the fluid: where it starts and ends, its sign, its gain, and the obstacle it meets."""
        c, w, routes = velocities(len(self.size)), weights(len(self.size)), []
        channel_of = {tuple(velocity): i for i, velocity in enumerate(c)}
        for site, (i, velocity) in itertools.product(map(tuple, np.argwhere(self.owners < 0)), enumerate(c)):
            end, leaving, sign, gain = tuple((site + velocity) % self.size), velocity, 1, 0
            if (number := self.owners[end]) >= 0:
                wall, slides = self.obstacles[number], self._slides_along(site, velocity)
                end, leaving = tuple((site + velocity * slides) % self.size), np.where(slides, velocity, -velocity)
                # A population that slides belongs to the obstacle that it seems to come from.
                number = self.owners[tuple((end - leaving) % self.size)]
                if "density" in wall:
                    sign, gain = -1, 2 * w[i] * wall["density"]
                elif "velocity" in wall:
                    gain = 6 * w[i] * self.density * leaving @ wall["velocity"]
            routes.append((*site, i, *end, channel_of[tuple(leaving)], sign, gain, number))
        *places, signs, gains, met = map(np.array, zip(*routes, strict=True))
        return tuple(places[: len(places) // 2]), tuple(places[len(places) // 2 :]), signs, gains, met

    @functools.cached_property
    def _final(self):
        dimension, (starts, ends, signs, gains, met) = len(self.size), self._routes
        c, w = velocities(dimension), weights(dimension)
        opposite = [np.flatnonzero((c == -velocity).all(axis=1))[0] for velocity in c]
        tau_odd = self.tau if self.magic is None else 0.5 + self.magic / (self.tau - 0.5)

        def collided(f):
            excess = f - w * (f.sum(-1, keepdims=True) + 3 * f @ c @ c.T)
            even, odd = (excess + excess[..., opposite]) / 2, (excess - excess[..., opposite]) / 2
            return f - even / self.tau - odd / tau_odd + 3 * w * self.density * (self.acceleration @ c.T)

        def streamed(f):
            arrived = np.full_like(f, np.nan)
            arrived[ends] = signs * f[starts] + gains
            return arrived

        f = h = np.where(self.owners[..., None] < 0, self.populations, np.nan)
        drags = np.zeros((len(self.obstacles) + 1, dimension))
        for _ in range(self.steps):
            before = collided(f) + source(h, h, dimension, self.tau, self.quadratic, self.density)
            quadratic_equilibrium = source(h, h, dimension, 1, self.quadratic, self.density)[starts]
            f, h, drags = streamed(before), streamed(collided(h)), 0 * drags
            f[ends] += 2 * quadratic_equilibrium * (signs < 0)
            before[starts] -= 2 * quadratic_equilibrium * (signs < 0)  # An outlet's drag is that of its pressure alone.
            came, left = before[starts] - self.density * w[starts[-1]], f[ends] - self.density * w[ends[-1]]
            np.add.at(drags, met, came[:, None] * c[starts[-1]] - left[:, None] * c[ends[-1]])
        return f, h, drags[:-1]

    @property
    def solution(self):
        return self._final[0]

    @property
    def drags(self):
        return self._final[2]

    def velocity(self, f):
        momentum = f @ velocities(len(self.size)) + self.density * self.acceleration / 2
        return momentum / f.sum(axis=-1, keepdims=True)

    def entries(self, readout):
        kind, _, detail = readout.partition(":")
        (f, h, drags), j = self._final, np.nan_to_num(self.solution) @ velocities(len(self.size))
        if kind == "flow":
            return {"rho": f.sum(axis=-1), "u": self.velocity(f)}
        if kind == "nonlinear":
            return {"f_nonlinear": f - h, "u_nonlinear": self.velocity(f) - self.velocity(h)}
        if kind == "mode":
            turns = np.tensordot(np.divide(numbers(detail), self.size), np.indices(self.size), 1)
            return {"mode": (j * np.exp(-2j * np.pi * turns)[..., None]).reshape(-1, len(self.size)).mean(axis=0)}
        if kind == "mean":
            region = tuple(slice(first, last + 1) for first, last in spans(detail))
            return {"mean": j[region][self.owners[region] < 0].mean(axis=0)}
        return {"drag": drags[int(detail)]}

    def keys(self, folder):
        """For `make_case`."""
        obstacles = [dict(obstacle) for obstacle in self.obstacles]
        for number, obstacle in enumerate(obstacles):
            if "values" in obstacle:
                obstacle["path"] = folder / f"mask{number}.npy"
                np.save(obstacle["path"], obstacle.pop("values"))
        keys = {"lattice": f"D{len(self.size)}Q{3 ** len(self.size)}", "size": self.size, "initial": self.populations}
        keys |= {"tau": self.tau, "steps": self.steps, "quadratic": self.quadratic, "obstacles": obstacles}
        keys |= {} if self.force is None else {"force": self.force}
        return keys | ({} if self.magic is None else {"collision": "trt", "magic": self.magic})


_SIZES = {
    1: [(2,), (3,), (4,), (6,), (8,), (13,), (16,)],
    2: [(2, 2), (2, 4), (4, 2), (3, 2), (2, 3), (4, 3), (4, 4)],
    3: [(2, 2, 2), (2, 2, 3), (2, 4, 2)],
}
_LINEAR_SIZES = {1: [(32,), (21,)], 2: [(8, 4), (5, 6), (4, 8), (7, 3), (16, 6)], 3: [(4, 2, 3), (3, 4, 4), (4, 4, 2)]}


def draw_driven(seed):
    """A mix of forces, kinds of wall and TRT, small enough for its gates to be simulated."""
    rng = np.random.default_rng([seed, 15])
    dimension = pick(rng, 1, 2, 2, 2, 3)
    while True:
        quadratic = pick(rng, "consistent", "consistent", "paper", "none", *["none"] * 2 * (dimension - 1))
        size = pick(rng, *_SIZES[dimension], *_LINEAR_SIZES[dimension] * 2 * (quadratic == "none"))
        size = (2, 2, 2) if dimension == 3 and quadratic != "none" else size
        steps = pick(rng, 0, 1, *[2, 3] * 4) if dimension < 3 or quadratic == "none" else 2
        start = draw_flow(rng, pick(rng, *SHAPES), size, 0, quadratic, has_walls=False)
        populations = pick(rng, start.start.populations, np.broadcast_to(start.rest, start.solution.shape))
        obstacles = [
            pick(rng, _box, _wall, _wall, _ball, _mask)(rng, size)[0] | _face(rng, dimension, start.density)
            for _ in range(pick(rng, 0, 0, 1, 1, 2, 3))
        ]
        force = pick(rng, None, _uniform, _waves, _noise) if obstacles else pick(rng, _uniform, _waves, _waves, _noise)
        magic = pick(rng, None, None, 3 / 16, rng.uniform(0.02, 0.5))
        flow = Driven(populations, start.tau, steps, quadratic, obstacles, force and force(rng, size), magic)
        if (flow.owners < 0).any() and np.nanmin(flow.solution / start.rest) > 0.05:
            return flow


def draw_readout(seed, flow):
    rng = np.random.default_rng([seed, 16])
    met = {n for n in flow._routes[-1].tolist() if n >= 0 and "density" not in flow.obstacles[n] and flow.steps}
    site = pick(rng, *np.argwhere(flow.owners < 0))
    mean = "mean:" + ",".join(f"{rng.integers(x + 1)}:{x}" for x in site)
    mode = "mode:" + ",".join(str(rng.integers(2)) for _ in flow.size)
    return pick(rng, "flow", "flow", "nonlinear", mode, mean, *(f"drag:{n}" for n in sorted(met)))


def _face(rng, dimension, density):
    moving = {"velocity": (rng.uniform(-0.05, 0.05, dimension) * rng.choice([0, 1, 1], dimension)).tolist()}
    outlet = {"density": density * pick(rng, 1, rng.uniform(0.97, 1.03))}
    return pick(rng, {}, moving, moving, {"slip": True}, {"slip": True}, outlet)


def _uniform(rng, size):
    return (pick(rng, 0.01, 1e-6) * rng.uniform(-1, 1, len(size))).tolist()


def _waves(rng, size):
    return [
        {
            "amplitude": (0.01 * rng.uniform(-1, 1, len(size))).tolist(),
            "modes": rng.choice([-1, 0, 0, 1, 2], len(size)).tolist(),
            "phase": pick(rng, 0, -90, rng.uniform(0, 360)),
        }
        for _ in range(pick(rng, 1, 2))
    ]


def _noise(rng, size):
    return 0.01 * rng.uniform(-1, 1, (*size, len(size)))
