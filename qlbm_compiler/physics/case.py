"""One flow problem, and the Carleman operators that advance it."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from qlbm_compiler.physics.field import DenseField, Field, ModalField
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.walls import Walls

Quadratic = Literal["consistent", "paper", "none"]


@dataclass(frozen=True, eq=False)
class Case:
    """A checked problem in lattice units. Make one with `load_case` or `make_case`."""

    lattice: Lattice
    tau: float
    steps: int
    initial: Field
    """Populations. Those at solid sites are finite, and never reach the fluid."""
    quadratic: Quadratic = "consistent"
    walls: Walls | None = None
    name: str = "case"
    sources: tuple[Path, ...] = ()
    """The files that the field and the walls were read from."""

    @property
    def size(self) -> Size:
        return self.initial.size

    @property
    def relaxation_rate(self) -> float:
        """The paper's omega."""
        return 1 / self.tau

    @property
    def viscosity(self) -> float:
        return (self.tau - 0.5) / 3

    @property
    def quadratic_share(self) -> float:
        """B as a multiple of the one that is consistent with BGK."""
        return {"consistent": 1.0, "paper": 2 * self.mean_density, "none": 0.0}[self.quadratic]

    @property
    def fluid_sites(self) -> int:
        return math.prod(self.size) - (self.walls.count() if self.walls else 0)

    @cached_property
    def mean_density(self) -> float:
        """The initial mean over fluid sites, rho0."""
        density = self.initial.transformed(np.ones((1, len(self.lattice.channels))))
        mean = density.mean()
        is_even = isinstance(density, ModalField) and density.plus(-mean).norm() <= 1e-14 * density.norm()
        if self.walls is None or is_even:
            return float(mean[0])
        return float(density.to_array()[~self.walls.solid()].mean())

    @cached_property
    def populations(self) -> Field:
        """The initial state to load. Solid sites are at rest, unless that would make a sparse field dense."""
        if self.walls is None or isinstance(self.initial, ModalField):
            return self.initial
        at_rest = self.mean_density * self.lattice.weights
        return DenseField(np.where(self.walls.solid()[..., None], at_rest, self.initial.values))

    def distance_from_rest(self, populations: Field) -> float:
        """The root mean square, over the sites, of the deviation from rest divided by sqrt(w)."""
        weights = self.lattice.weights
        deviation = populations.plus(-self.mean_density * weights).transformed(np.diag(weights**-0.5))
        return deviation.norm() / math.sqrt(math.prod(deviation.size))

    def linear_operator(self) -> Array:
        """The paper's A = (1 - omega) I + omega L, indexed [i, j]."""
        c, w = self.lattice.velocities, self.lattice.weights
        linear_equilibrium = w[:, None] * (1 + 3 * c @ c.T)
        return np.asarray((1 - self.relaxation_rate) * np.eye(len(w)) + self.relaxation_rate * linear_equilibrium)

    def quadratic_operator(self) -> Array:
        """B = q omega Q, indexed [i, j, k]. The paper has q = 1; docs/paper.md says why the default differs."""
        q = self.quadratic_share / (2 * self.mean_density)
        dot = self.lattice.velocities @ self.lattice.velocities.T
        quadratic_equilibrium = 9 * self.lattice.weights[:, None, None] * (dot[:, :, None] * dot[:, None, :] - dot / 3)
        return np.asarray(q * self.relaxation_rate * quadratic_equilibrium)
