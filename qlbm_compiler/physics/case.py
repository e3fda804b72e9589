"""One flow problem, and the Carleman operators that advance it."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from qlbm_compiler.base.errors import require_kind
from qlbm_compiler.physics.field import DenseField, Field, ModalField, root_mean_square
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.units import Units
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
    """The files that the fields and the walls were read from."""
    force: Field | None = None
    """The acceleration g."""
    magic: float | None = None
    """For the TRT collision, (tau - 1/2)(tau_odd - 1/2). None for BGK."""
    units: Units | None = None
    notes: tuple[str, ...] = ()
    """What was taken from identity file."""
    warnings: tuple[str, ...] = ()
    """What may have been misread in them."""

    @property
    def size(self) -> Size:
        return self.initial.size

    @property
    def relaxation_rate(self) -> float:
        """The paper's omega."""
        return 1 / self.tau

    @property
    def odd_relaxation_rate(self) -> float:
        """The rate at which the part of f that is odd in c relaxes. Under BGK it is omega too."""
        return self.relaxation_rate if self.magic is None else 1 / (0.5 + self.magic / (self.tau - 0.5))

    @property
    def is_driven(self) -> bool:
        return bool(self.force or (self.walls and self.walls.is_driving))

    @property
    def extensions(self) -> list[str]:
        """The names of the case's features that the paper's scheme lacks, apart from walls at rest."""
        walls = self.walls or Walls(self.size)
        features = {
            "body force": self.force,
            "moving wall": any(face.velocity for face in walls.faces),
            "pressure outlet": walls.outlets is not None,
            "slip wall": walls.slip is not None,
            "TRT collision": self.magic is not None,
        }
        return [name for name, is_there in features.items() if is_there]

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
        is_uniform = isinstance(density, ModalField) and density.plus(-mean).norm() <= 1e-14 * density.norm()
        if self.walls is None or is_uniform:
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
        return root_mean_square(deviation)

    def linear_operator(self) -> Array:
        """The paper's A = I + omega (L - I), indexed [i, j]."""
        c, w = self.lattice.velocities, self.lattice.weights
        linear_equilibrium = w[:, None] * (1 + 3 * c @ c.T)
        bgk = (1 - self.relaxation_rate) * np.eye(len(w)) + self.relaxation_rate * linear_equilibrium
        return np.asarray(bgk + self.extra_odd_relaxation() @ (linear_equilibrium - np.eye(len(w))))

    def extra_odd_relaxation(self) -> Array:
        """What TRT adds to omega, as a matrix on the channels."""
        identity = np.eye(len(self.lattice.channels))
        return np.asarray(
            (self.odd_relaxation_rate - self.relaxation_rate) * (identity - identity[self.lattice.opposite]) / 2
        )

    def quadratic_operator(self) -> Array:
        """B = q omega Q, indexed [i, j, k]. The paper has q = 1; docs/paper.md says why the default differs."""
        q = self.quadratic_share / (2 * self.mean_density)
        dot = self.lattice.velocities @ self.lattice.velocities.T
        quadratic_equilibrium = 9 * self.lattice.weights[:, None, None] * (dot[:, :, None] * dot[:, None, :] - dot / 3)
        return np.asarray(q * self.relaxation_rate * quadratic_equilibrium)


def require_case(case: object) -> None:
    require_kind(case, Case, "the case", "make one with load_case or make_case")
