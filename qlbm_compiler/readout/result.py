"""Decoded fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.base.errors import warn_of_shots
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.trust import measured_density_concerns
from qlbm_compiler.physics.units import Units
from qlbm_compiler.readout.shot_noise import (
    Moments,
    are_too_few,
    counts_behind,
    describe_shortage,
    has_many_gaps,
    share_stderr,
    unbiased_moments,
)
from qlbm_compiler.readout.stencils import Curl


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
    stored_energy: tuple[float, float] | None = None
    """The kinetic energy and its error in the file that this result was read from."""
    drags: Array | None = None
    """The force on each obstacle in the last step, indexed [obstacle, axis]."""
    drags_stderr: Array | None = None
    half_force: Array | None = None
    """With a force, rho0 g / 2, which is added to the momentum of f to give u."""
    is_open: bool = False
    """Whether the scale of f comes from the share of shots that passed, since an outlet leaves the mass unknown."""
    units: Units | None = None
    """The case's scales. Every attribute is in lattice units; files and pictures are in these."""

    @property
    def size(self) -> Size:
        return tuple(self.f.shape[:-1])

    @property
    def _added_momentum(self) -> Array | float:
        return 0.0 if self.half_force is None else self.half_force

    @cached_property
    def rho(self) -> Array:
        return self.lattice.macroscopic(self.f)[0]

    @cached_property
    def u(self) -> Array:
        return self.lattice.macroscopic(self.f, self._added_momentum)[1]

    @cached_property
    def rho_stderr(self) -> Array | None:
        if self.f_stderr is None:
            return None
        # The diagonal of the covariance that `stderr` describes.
        variance = (self.f_stderr**2).sum(axis=-1)
        share = self.rho / np.nansum(self.rho)
        if self.is_open:
            return np.asarray(np.sqrt((variance - self.rho**2 / (4 * (self.shots or np.inf))).clip(0)))
        return np.asarray(np.sqrt(variance * (1 - 2 * share) + share**2 * np.nansum(variance)))

    @cached_property
    def u_stderr(self) -> Array | None:
        if self.f_stderr is None:
            return None
        peculiar = self.lattice.velocities - self.u[..., None, :]
        return np.asarray(np.sqrt(((peculiar * self.f_stderr[..., None]) ** 2).sum(axis=-2)) / self.rho[..., None])

    @cached_property
    def g_stderr(self) -> Array | None:
        """The error of a root, and that of the scale which the samples of f set."""
        if self.f_stderr is None or self.g is None:
            return None
        of_scale = np.sqrt(np.nansum(self.f_stderr**2)) / np.nansum(self.f)
        return np.asarray(np.hypot(np.nanmax(self.f_stderr), of_scale * self.g))

    @property
    def acceptance_stderr(self) -> float | None:
        return share_stderr(self.acceptance, self.shots) if self.shots else None

    @cached_property
    def fluid(self) -> Array:
        return np.ones(self.size, dtype=bool) if self.solid is None else np.logical_not(self.solid)

    @cached_property
    def counts(self) -> Array | None:
        """The samples of each population."""
        return None if self.f_stderr is None else counts_behind(self.f, self.f_stderr)

    @cached_property
    def moments(self) -> Moments:
        """Estimates at each site without the bias of shot noise, for quantities that sum over sites."""
        if self.f_stderr is None:
            return Moments(self.rho, self.u, self.u**2, self.rho * (self.u**2).sum(axis=-1) / 2)
        return unbiased_moments(self.lattice, self.f, self.f_stderr, self._added_momentum, self.is_open)

    @cached_property
    def too_few_shots(self) -> bool:
        """Whether the fields are biased, and their standard errors do not hold."""
        return self.counts is not None and are_too_few(self.counts[self.fluid])

    @cached_property
    def too_few_shots_for_g(self) -> bool:
        if self.f_stderr is None or self.g is None:
            return False
        pairs = self.g[np.logical_and.outer(self.fluid, self.fluid)]
        return are_too_few(counts_behind(pairs.reshape(len(pairs), -1), float(np.nanmax(self.f_stderr))))

    @cached_property
    def shortage(self) -> str | None:
        """What to tell the user if all of the fields, or a few sites, are short of samples."""
        return None if self.counts is None else describe_shortage(self.counts[self.fluid])

    @cached_property
    def concerns(self) -> list[str]:
        """Warnings that the values themselves call for, apart from a `shortage`."""
        concerns = [] if self.too_few_shots else measured_density_concerns(self.rho, self.rho_stderr)
        if self.is_open and self.dropped:
            concerns.append(
                f"{self.dropped:,} shots read a code that only noise gives. With an outlet, the scale of f comes from "
                "the share of shots that pass, and noise lowers it: the density, the energy and the drags are biased "
                "beyond their standard errors"
            )
        return concerns

    @property
    def warnings(self) -> list[str]:
        return [*filter(None, [self.shortage]), *self.concerns]

    def warn_if_too_few_shots(self) -> None:
        if self.too_few_shots:
            warn_of_shots(str(self.shortage))

    def stderr(self, gradient: Array) -> float | None:
        """The standard error of a quantity whose derivative by f is `gradient`; None for an exact result.

        Decoding scales f to the known total mass, which removes the component of the error along f. Without a known
        mass, the fixed number of shots removes a part of that component.
        """
        if self.f_stderr is None:
            return None
        if self.is_open:
            shared = np.nansum(gradient * self.f) ** 2 / (4 * (self.shots or np.inf))
            return float(np.sqrt(max(np.nansum((gradient * self.f_stderr) ** 2) - shared, 0)))
        along_f = np.nansum(gradient * self.f) / np.nansum(self.f)
        return float(np.sqrt(np.nansum(((gradient - along_f) * self.f_stderr) ** 2)))

    def stderr_through(self, by_density: Array | float, by_velocity: Array | None) -> float | None:
        """The standard error of a quantity with these derivatives by rho and by u; None for an exact result."""
        gradient = np.asarray(by_density)[..., None]
        if by_velocity is not None:
            along = by_velocity @ self.lattice.velocities.T - (by_velocity * self.u).sum(axis=-1, keepdims=True)
            with np.errstate(divide="ignore", invalid="ignore"):
                gradient = gradient + along / self.rho[..., None]
        return self.stderr(gradient)

    @property
    def curl_variance(self) -> Array | None:
        return None if self.u_stderr is None else Curl(self.size, self.solid).variance(self.u_stderr**2)

    @property
    def curl_noise(self) -> Array:
        """What noise adds, on average, to the square of the curl of `moments.u`."""
        return Curl(self.size, self.solid).variance(self.moments.u**2 - self.moments.u_squared)

    def coherence(self, of_curl: bool) -> float:
        """How many sites share their noise, in the velocity or in its curl. Here each has its own."""
        return 1.0

    def is_short_in(self, box: tuple[slice, ...]) -> bool:
        """Whether a box has too few samples. A thin part of the fluid can, even when the whole has enough."""
        return self.counts is not None and has_many_gaps(self.counts[box][self.fluid[box]])
