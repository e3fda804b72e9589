"""The density and velocity that signed programs read, with the methods of `Result` that derived figures need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.readout.covariance import PartNoise, covariance, variances
from qlbm_compiler.readout.shot_noise import Moments
from qlbm_compiler.readout.stencils import Curl, Stencil, Term, shifted
from qlbm_compiler.readout.support import LEAST_FOR_A_VALUE


@dataclass(frozen=True, eq=False)
class SignedFlow:
    rho: Array
    u: Array
    rho_stderr: Array | None
    u_stderr: Array | None
    solid: Array | None
    noise: Sequence[PartNoise]

    @property
    def size(self) -> Size:
        return tuple(self.rho.shape)

    @cached_property
    def moments(self) -> Moments:
        """Density and momentum have no bias. Squaring them, and dividing by a noisy density, each add one."""
        rho, u = self.rho[..., None], self.u
        if self.u_stderr is None:
            return Moments(self.rho, u, u**2, self.rho * (u**2).sum(axis=-1) / 2)
        relative_variance = self._relative_rho_variance
        variance = self.u_stderr**2
        here = (0,) * len(self.size)
        unbiased = u * (1 - relative_variance)
        for axis in range(len(self.size)):
            if (with_density := covariance(self.noise, (0, 1 + axis), here)) is not None:
                unbiased[..., axis] += with_density / self.rho**2
        energy = (rho * (u**2 - variance * (1 - relative_variance))).sum(axis=-1) / 2
        return Moments(self.rho, unbiased, unbiased**2 - variance * (1 - 3 * relative_variance), energy)

    def stderr_through(self, by_density: Array | float, by_velocity: Array | None) -> float | None:
        if self.u_stderr is None:
            return None
        by_momentum = np.zeros_like(self.u) if by_velocity is None else by_velocity / self.rho[..., None]
        by_moments = np.concatenate([(by_density - (by_momentum * self.u).sum(axis=-1))[..., None], by_momentum], -1)
        by_moments[np.isnan(by_moments)] = 0
        return math.sqrt(sum(part.variance_of_sum(by_moments) for part in self.noise))

    @cached_property
    def curl_variance(self) -> Array | None:
        if self.u_stderr is None:
            return None
        variance = variances(self.noise, self.size, list(map(self._of_moments, Curl(self.size, self.solid).stencils)))
        return variance if self.solid is None else np.where(self.solid[..., None], np.nan, variance)

    @property
    def curl_noise(self) -> Array:
        assert self.curl_variance is not None
        return np.asarray(self.curl_variance * (1 - 3 * self._relative_rho_variance))

    def coherence(self, of_curl: bool) -> float:
        """How many sites share their noise: 1 if its spectrum is flat, and many if it has only a narrow band."""
        power = np.zeros(self.size)
        for part in self.noise:
            modes = ... if part.band.modes is None else tuple(part.band.modes.T)
            power[modes] += np.einsum("...aa->...", part.covariance[..., 1:, 1:]).sum() / part.samples.size**2
        if of_curl:
            power *= sum(np.ix_(*(np.sin(2 * np.pi * np.fft.fftfreq(n)).round(15) ** 2 for n in self.size)))
        # A curl has no divergence, so in 3D its three components hold the noise of two.
        components = 3 / 2 if of_curl and len(self.size) == 3 else 1
        return float(components * power.size * ((power / power.sum()) ** 2).sum()) if power.any() else 1.0

    def is_short_in(self, box: tuple[slice, ...]) -> bool:
        """Whether a box has too few samples of either part. A mean over it can cancel all the noise of the other."""
        return any(
            part.samples[box if part.band.modes is None else ...].sum() < LEAST_FOR_A_VALUE for part in self.noise
        )

    @property
    def _relative_rho_variance(self) -> Array:
        assert self.rho_stderr is not None
        return np.asarray((self.rho_stderr / self.rho)[..., None] ** 2)

    def _of_moments(self, of_velocity: Stencil) -> Stencil:
        """A change in the velocity is that in the momentum, less u times that in the density, over the density."""
        terms = []
        by_momentum = np.nan_to_num(1 / self.rho)
        by_density = np.nan_to_num(-np.moveaxis(self.u, -1, 0) * by_momentum)
        for shift, axis, weight in of_velocity:
            if np.any(weight):
                terms.append(Term(shift, 0, weight * shifted(by_density[axis], shift)))
                terms.append(Term(shift, 1 + axis, weight * shifted(by_momentum, shift)))
        return terms
