"""The state that a program should begin with. It comes from the case."""

import math
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.meaning import mode_weights_at
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import NEGLIGIBLE, Field, joined, signed_modes
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_basis
from qlbm_compiler.physics.padding import padded_axes, padded_field, rest_gain
from qlbm_compiler.verify.scheme import Pairs
from qlbm_compiler.verify.source import expected_source, for_each_moment
from qlbm_compiler.verify.wiring import within_band

_ZERO = 1e-15
ROUNDING_A_MODE = 4e-15
"""The share of the density by which rounding may change a Fourier moment, if the compiler takes it for zero."""


class Load(NamedTuple):
    """A rest state and the deviation d from it."""

    deviation: Field
    """In moments. Those of any source follow, as a step adds them."""
    density: float
    """That of the rest state that d is measured from."""
    rest: float
    """The norm that the rest state is loaded with, and its sign."""
    in_f: bool = True
    """Whether f starts with d."""

    @staticmethod
    def of(case: Case, populations: Field) -> "Load":
        to_moments = moment_basis(case.lattice) / np.sqrt(case.lattice.weights)
        moments = populations.transformed(to_moments)
        density, deviation = float(moments.mean()[0]), moments.centred(0)
        if case.steps and (driving := expected_source(case)):
            deviation = joined(deviation, driving.transformed(to_moments))
        return Load(deviation, density, density * math.sqrt(math.prod(case.size)))


class Start:
    """The initial state `f (x) rest + balance d (x) d`. Each part is a table [site or mode, moment]."""

    def __init__(self, case: Case, load: Load, layout: Layout) -> None:
        if layout.frame != "fourier" and padded_axes(case.size):
            deviation = padded_field(load.deviation, layout.filled)
            load = load._replace(deviation=deviation, rest=load.rest * rest_gain(case.size))
        if layout.gains:
            divisors = for_each_moment(layout.gains[0], layout.gains[-1], case.lattice.dimension)
            load = load._replace(deviation=load.deviation.transformed(np.diag(np.append(divisors**0, 1 / divisors))))
        if layout.factors[0].mark:
            entries = load.deviation.components
            load = load._replace(deviation=load.deviation.transformed(np.eye(2 * entries, entries, -entries)))
        size = load.deviation.size
        self.layout, root_sites, moments = layout, math.sqrt(math.prod(size)), load.deviation.components
        self.outside = 0.0
        """The relative norm of the modes that the registers cannot hold."""
        if layout.frame == "fourier":
            modal = load.deviation.to_modes()
            modal = modal if (~modal.modes.any(axis=1)).any() else modal.plus(np.zeros(moments))
            inside = within_band(modal.modes, layout, case)
            self.outside = float(np.linalg.norm(modal.coefficients[~inside]) / load.density)
            inside &= (np.abs(modal.coefficients).max(axis=1) > _ZERO * load.density) | ~modal.modes.any(axis=1)
            self.sites, d = modal.modes[inside], modal.coefficients[inside] * root_sites
            self.rest: Array = np.where(self.sites.any(axis=1), 0.0, 1.0)
            unit, rounding = load.density * root_sites, ROUNDING_A_MODE
        else:
            d = load.deviation.to_array().reshape(-1, moments)
            self.sites, self.rest = np.indices(size).reshape(len(size), -1).T, np.full(len(d), 1 / root_sites)
            unit, rounding = load.density, NEGLIGIBLE
        self.d = np.where(np.abs(d) > _ZERO * unit, d, 0)
        self.f = self.d * load.in_f
        self.f[:, 0] += load.rest * self.rest
        self._weights = mode_weights_at(layout.mode_weights, signed_modes(self.sites, size))

        balance = layout.balance * self.is_paired
        first, second = (float(np.linalg.norm(part)) for part in (self.d, self.d / self._weights[:, None]))
        self.norm = float(np.linalg.norm(self.f)) + balance * first * second
        """Within a factor of the root of two."""
        noise = rounding * unit * math.sqrt(len(d))
        noise2 = max(noise, rounding * unit * float(np.linalg.norm(self.d.any(axis=1) / self._weights)))
        self.rounding = (noise * load.in_f + balance * (noise * second + (first + noise) * noise2)) / self.norm
        """How well the case fixes this state. d is a difference of populations, so a slow flow has fewer digits."""

    @property
    def is_paired(self) -> bool:
        return len(self.layout.factors) == 2

    def size(self) -> int:
        """About how many amplitudes are not zero."""
        f, d, rest = (int(np.count_nonzero(part)) for part in (self.f, self.d, self.rest))
        return max(f * rest, d * d) if self.is_paired else f

    def pairs(self, basis: Array) -> Pairs:
        """All of the state, in weighted populations. `basis` takes those to moments."""
        sites, moments = (np.arange(length) for length in self.d.shape)
        if not self.is_paired:
            return Pairs(self.sites, 0 * self.sites, (self.f @ basis)[:, :, None])
        site, site2, moment, moment2 = np.ix_(sites, sites, moments, moments)
        values = basis.T @ self.at(site, moment, site2, moment2).reshape(-1, *basis.shape) @ basis
        return Pairs(np.repeat(self.sites, len(sites), axis=0), np.tile(self.sites, (len(sites), 1)), values)

    def at(self, site: Array, moment: Array, site2: Array, moment2: Array) -> Array:
        if not self.is_paired:
            return np.asarray(self.f[site, moment])
        second_order = self.layout.balance * self.d[site, moment] * self.d[site2, moment2] / self._weights[site2]
        return np.asarray(self.f[site, moment] * self.rest[site2] * (moment2 == 0) + second_order)
