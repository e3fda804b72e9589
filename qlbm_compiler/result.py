"""Decoded fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.physics.lattice import Array, Lattice, Size


@dataclass(frozen=True, eq=False)
class Result:
    """Fields are indexed [x, y, z, component], and are NaN at solid sites."""

    lattice: Lattice
    steps: int
    f: Array
    acceptance: float
    """The share of all shots that are samples of f."""
    engine: str
    """What executed the program."""
    shots: int | None = None
    """None when the fields come from exact probabilities."""
    dropped: int = 0
    """Shots that passed every herald but read a code that no population uses. Only noise causes them."""
    f_stderr: Array | None = None
    """Standard errors of f as independent errors, before the total mass is fixed; see `stderr`."""
    solid: Array | None = None
    g: Array | None = None
    """The paper method's second-order variable, indexed [*x1, *x2, i, j]."""

    @property
    def size(self) -> Size:
        return tuple(self.f.shape[:-1])

    @cached_property
    def rho(self) -> Array:
        return self.lattice.macroscopic(self.f)[0]

    @cached_property
    def u(self) -> Array:
        return self.lattice.macroscopic(self.f)[1]

    @cached_property
    def rho_stderr(self) -> Array | None:
        if self.f_stderr is None:
            return None
        # The diagonal of the covariance that `stderr` describes.
        variance, share = (self.f_stderr**2).sum(axis=-1), self.rho / np.nansum(self.rho)
        return np.asarray(np.sqrt(variance * (1 - 2 * share) + share**2 * np.nansum(variance)))

    @cached_property
    def u_stderr(self) -> Array | None:
        if self.f_stderr is None:
            return None
        peculiar = self.lattice.velocities - self.u[..., None, :]
        return np.asarray(np.sqrt(((peculiar * self.f_stderr[..., None]) ** 2).sum(axis=-2)) / self.rho[..., None])

    def stderr(self, gradient: Array) -> float | None:
        """The standard error of a quantity whose derivative by f is `gradient`; None for an exact result.

        Decoding scales f to the known total mass, which takes the error along f itself away.
        """
        if self.f_stderr is None:
            return None
        along_f = np.nansum(gradient * self.f) / np.nansum(self.f)
        return float(np.sqrt(np.nansum(((gradient - along_f) * self.f_stderr) ** 2)))
