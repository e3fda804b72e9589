"""From the grid on which a part of the flow is read to the sites of the lattice, and back."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.physics.field import signed_modes
from qlbm_compiler.physics.lattice import Array, Size


def is_grid(points: int, periods: int, sites: int) -> bool:
    """Whether an axis can be read on this grid: its sites, or a power of two of points that its register holds."""
    is_register = points.bit_count() == 1 and periods.bit_count() == 1 and points * periods < 2 * sites
    return min(points, periods) > 0 and sites % periods == 0 and (is_register or (points, periods) == (sites, 1))


@dataclass(frozen=True, eq=False)
class Band:
    """The value at site x is the sum, over the points p of the grid, of K(x - p) times the value at p.

    The kernel K has the band's modes and no others. Arrays have no components.
    """

    size: Size
    grid: Size
    periods: Size
    modes: Array | None
    """Indexed [mode, axis]. None if the grid is the lattice, and each site is read by itself."""

    def rebuilt(self, values: Array) -> Array:
        """Interpolate values on the grid to every site."""
        return values if self.modes is None else self._filtered(values, self._kernel)

    def joins(self, lag: Size) -> bool:
        """Whether sites that are this far apart share a point of the grid."""
        return self.modes is not None or not np.mod(lag, self.size).any()

    def spread(self, variances: Array, lag: Size) -> Array:
        """The covariance of the rebuilt values at x and x + lag, for independent points and a lag that `joins`."""
        if self.modes is None:
            return variances
        turns = sum(k * shift / sites for k, shift, sites in zip(self._wave_numbers, lag, self._period, strict=True))
        here, there = (
            np.fft.irfftn(kernel, self._fine_grid, range(len(self.size)), norm="forward")
            for kernel in (self._kernel, self._kernel * np.exp(2j * np.pi * turns))
        )
        return self._filtered(variances, np.fft.rfftn(here * there, norm="forward"))

    def gathered(self, weights: Array) -> Array:
        """For a weighted sum over the sites, the weight of each point of the grid."""
        if self.modes is None:
            return weights
        spectrum = weights.reshape(np.ravel([self.periods, self._period], "F")).sum(
            tuple(range(0, 2 * weights.ndim, 2))
        )
        places = []
        for axis in reversed(range(weights.ndim)):
            numbers, place = np.unique(self.modes[:, axis] // self.periods[axis], return_inverse=True)
            spectrum = np.fft.ifft(spectrum, axis=axis, norm="forward").take(numbers, axis)
            places.append(place)
        return self.gathered_from(spectrum[tuple(reversed(places))]).real

    def gathered_from(self, spectrum: Array) -> Array:
        """The result of `gathered`, from the sum of the weights times exp(i k . x) for each of the band's modes."""
        weights = np.zeros(self.grid, dtype=complex)
        weights[self.places] = spectrum
        return np.asarray(np.fft.fftn(weights, norm="forward"))

    @property
    def places(self) -> tuple[Array, ...]:
        """Where the modes are in the spectrum of the grid."""
        return tuple((self._signed_modes % self.grid).T)

    @property
    def _period(self) -> Size:
        return tuple(sites // periods for sites, periods in zip(self.size, self.periods, strict=True))

    @cached_property
    def _signed_modes(self) -> Array:
        """The modes as the number of waves in one period, positive or negative."""
        assert self.modes is not None
        return signed_modes(self.modes // self.periods, self._period)

    @cached_property
    def _fine_grid(self) -> Size:
        """A grid over one period that resolves the product of two kernels. The sites will do if every point is one."""
        reaches = np.abs(self._signed_modes).max(axis=0, initial=0).tolist()
        axes = zip((2 << (2 * reach).bit_length() for reach in reaches), self._period, self.grid, strict=True)
        return tuple(fine if sites % points else min(fine, sites) for fine, sites, points in axes)

    @cached_property
    def _wave_numbers(self) -> tuple[Array, ...]:
        """The wave numbers of a real transform on the fine grid, as an open mesh."""
        *others, last = self._fine_grid
        return np.ix_(*((np.arange(n) + n // 2) % n - n // 2 for n in others), np.arange(last // 2 + 1))

    @cached_property
    def _kernel(self) -> Array:
        spectrum = np.zeros(self._fine_grid)
        spectrum[tuple(self._signed_modes.T)] = 1 / math.prod(self.grid)
        return spectrum[..., : self._fine_grid[-1] // 2 + 1]

    def _filtered(self, values: Array, kernel: Array) -> Array:
        # Points that lie a stride apart have a spectrum that repeats.
        spectrum = (
            kernel * np.fft.fftn(values)[tuple(k % n for k, n in zip(self._wave_numbers, self.grid, strict=True))]
        )
        # One axis grows at a time, so only the last transform is as large as the lattice.
        for axis, sites in enumerate(self._period[:-1]):
            spectrum = self._at_sites(spectrum, axis, sites)
        if self._fine_grid[-1] <= self._period[-1]:
            period = np.fft.irfft(spectrum, self._period[-1], norm="forward")
        else:
            period = self._at_sites(spectrum * np.where(self._wave_numbers[-1], 2, 1), -1, self._period[-1]).real
        return np.tile(period, self.periods) if max(self.periods) > 1 else period

    def _at_sites(self, spectrum: Array, axis: int, sites: int) -> Array:
        """The transform along one axis. Wave numbers that the sites cannot tell apart add up."""
        spectrum = spectrum.swapaxes(0, axis)
        numbers = self._wave_numbers[axis].ravel() % sites
        padded = np.zeros((sites, *spectrum.shape[1:]), dtype=complex)
        if self._fine_grid[axis] <= sites:
            padded[numbers] = spectrum
        else:
            np.add.at(padded, numbers, spectrum)
        return np.asarray(np.fft.ifft(padded.swapaxes(0, axis), axis=axis, norm="forward"))
