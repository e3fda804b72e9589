"""One part of a flow, from the outcomes of its two programs.

A cell is a channel at a point of the grid. With a reference of norm r, a signal s, G points and the scale S, its
probability is (r sqrt(w / N) + s / sqrt(w))^2 N / (G S^2). Only the cross term changes sign with r, so a weighted
difference of the two programs' frequencies is s itself, with its sign and without bias.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.ir.signal import Channels, Signal
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.readout.band import Band
from qlbm_compiler.readout.covariance import PartNoise
from qlbm_compiler.readout.damping import Damping, Measured, fitted, from_norm
from qlbm_compiler.readout.forecast import from_log, to_log
from qlbm_compiler.readout.outcomes import Outcomes
from qlbm_compiler.readout.quantities import Sum
from qlbm_compiler.readout.support import UNSEEN, Support

_ROOT_COUNT = 100
"""Roots are taken where the reference alone gives a cell this many samples."""
_ROOT_SIGNAL = 0.8
"""And where the signal is at most this share of the reference, so that no root can have the wrong sign."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The outcomes of one signed program that fall on a population of the fluid."""

    points: Array
    """Indexed [outcome, axis]."""
    channels: Array
    weights: Array
    """Counts, or probabilities given that the heralds passed."""
    unit: float
    """What a weight of 1 adds to the signal in its cell."""
    shots: int | None
    acceptance: float
    dropped: int
    """Shots that passed the heralds, and read a code that no population uses."""

    @property
    def trials(self) -> float:
        """The shots, and one more that is rejected, so that shots which all happen to agree do not claim no error."""
        return self.shots + 1 if self.shots else math.inf

    @staticmethod
    def of(encoding: Encoding, signal: Signal, outcomes: Outcomes) -> "Samples":
        """The encoding must hold the scale of the whole program."""
        points = np.column_stack([outcomes.read(f"site_{axis}") for axis in AXES[: len(signal.grid)]])
        codes = outcomes.read("channel")
        channels = codes if signal.momenta else encoding.channel_of(codes)
        is_kept = (channels >= 0) & (points < signal.grid).all(axis=1)
        if encoding.walls:
            is_kept[is_kept] = ~encoding.walls.holds(points[is_kept])
        weights = outcomes.weights
        kept = weights[is_kept].sum()
        log_share = -math.log(outcomes.shots) if outcomes.shots else to_log(outcomes.passed) - to_log(weights.sum())
        try:
            unit = math.exp(2 * encoding.log_scale + log_share) * math.prod(signal.grid) / (4 * signal.reference)
        except OverflowError:
            raise InputError("these counts pass heralds that their program all but never passes") from None
        return Samples(
            points[is_kept],
            channels[is_kept],
            weights[is_kept],
            unit / math.sqrt(math.prod(encoding.size)),
            outcomes.shots,
            float(kept / outcomes.shots) if outcomes.shots else from_log(log_share + to_log(kept)),
            round(weights[channels < 0].sum()) if outcomes.shots else 0,
        )


class Total(NamedTuple):
    """A weighted sum of one part over the sites."""

    value: Array
    variance: Array
    support: Support | None
    """None if the part has no mode that the sum can see."""


class _Cells(NamedTuple):
    """Arrays indexed [*point, channel]."""

    values: Array
    variances: Array
    """As if the cells were independent."""
    shared: list[Array]
    """A vector v for each program. Its number of shots is fixed, which subtracts v v^T from the covariance."""
    samples: Array
    """The effective number of samples at each point, over all channels."""


@dataclass(frozen=True, eq=False)
class SampledPart:
    """The linear or the quadratic part of a flow, or their sum, as the samples of its two signs give it."""

    encoding: Encoding
    signal: Signal
    programs: Sequence[Samples]
    scale_error: float = 0.0
    """The relative standard error of a factor that all of the signal shares."""
    distortion: float = 0.0
    """The relative error of its shape that a device's noise has left."""

    def mitigated(self, damping: Damping, distortion: float) -> "SampledPart":
        """The part with any applied damping divided out, and with errors that allow for its calibration's distortion.

        The distortion counts twice: as an error of shape, and as one of scale, which no calibration tells from damping.
        """
        distortion = min(distortion, 1.0)
        if not damping.is_applied:
            return replace(self, scale_error=distortion, distortion=distortion)
        programs = [replace(program, unit=program.unit / damping.value) for program in self.programs]
        scale_error = math.hypot(damping.stderr / damping.value, distortion)
        return replace(self, programs=programs, scale_error=scale_error, distortion=distortion)

    def calibrate(self) -> tuple[Damping, float]:
        """The damping and the distortion that this part shows. It must be a calibration."""
        signal = self.signal
        assert signal.expected is not None
        rows = signal.calibrated_rows(self.encoding.lattice)
        if signal.pattern is None:
            measured = self._measured(rows)
            full = math.prod(signal.grid) * signal.expected**2
            return from_norm(measured, full, self._variance_along(measured.values @ rows)), 0.0
        expected = signal.expected * np.array(signal.pattern)
        if signal.momenta or signal.orders == "linear":
            # The pattern says nothing of the other moments. Only in the quadratic part are they known to be zero.
            return fitted(self._measured(rows), expected, self._variance_along(expected @ rows))
        expected = expected @ rows
        return fitted(self._measured(np.eye(rows.shape[1])), expected, self._variance_along(expected))

    def _measured(self, rows: Array) -> Measured:
        """The signal s / sqrt(w) in these orthonormal moments, with only the modes of its band, and its noise."""
        cells = self._counted_cells
        grid = self.signal.grid
        axes = tuple(range(len(grid)))
        rows = rows / np.sqrt(self.channels.weights)
        is_listed = np.full(grid, self.band is None)
        if self.band is not None:
            is_listed[self._interpolation.places] = True

        def kept(values: Array) -> Array:
            spectrum = np.fft.fftn(values @ rows.T, axes=axes) * is_listed[..., None]
            return np.fft.ifftn(spectrum, axes=axes).real.reshape(-1, len(rows))

        noise = 0.0
        if self.programs[0].shots:
            independent = is_listed.mean() * (cells.variances @ (rows**2).sum(axis=0)).sum()
            noise = float(independent - sum((kept(one) ** 2).sum() for one in cells.shared))
        return Measured(kept(cells.values), noise, len(rows) * int(is_listed.sum()))

    def _variance_along(self, direction: Array) -> float:
        """The variance of the overlap of s / sqrt(w) with a direction that is indexed [point, channel]."""
        if not self.programs[0].shots:
            return 0.0
        cells = self._counted_cells
        weights = direction.reshape(cells.values.shape) / np.sqrt(self.channels.weights)
        shared = sum(np.vdot(one, weights) ** 2 for one in cells.shared)
        return max(float((cells.variances * weights**2).sum() - shared), 0.0)

    @cached_property
    def _distortion_variances(self) -> Array:
        """The variance that distortion adds to a cell in each channel, if it is taken for white noise."""
        weights = self.channels.weights
        if not self.distortion:
            return np.zeros(len(weights))
        measured = self._measured(np.eye(len(weights)))
        return np.asarray(weights * self.distortion**2 * max(measured.power, 0) / measured.freedom)

    @cached_property
    def channels(self) -> Channels:
        return Channels(self.encoding.lattice, self.signal.momenta)

    @cached_property
    def band(self) -> Array | None:
        return self.signal.band(self.encoding.size)

    @property
    def support(self) -> Support:
        """The samples behind each mode or fluid site. If every population is read, those of the rarest channel."""
        size, walls = self.encoding.size, self.encoding.walls
        values = math.prod(size) - (walls.count() if walls else 0) if self.band is None else len(self.band)
        counts = np.array([np.bincount(p.channels, p.weights, len(self.channels.weights)) for p in self.programs])
        rarest = np.argmin(np.array(list(map(self._sample_worth, self.programs))) @ counts)
        # The mean over the fluid of the square of the weight that a site gives to a point.
        gain = 1 / values if self.band is None else values / math.prod(self.signal.grid) ** 2
        mean = self._support(counts.sum(axis=1) if self.signal.momenta else counts[:, rarest], gain, values)
        # Where the signal vanishes, only the reference gives samples. A good estimate makes them half of all, or more.
        rest = abs(self.signal.reference) / math.sqrt(math.prod(size))
        if not self.signal.momenta:
            rest *= self.channels.weights.min()
        points = 1 if self.band is None else math.prod(self.signal.grid) / values
        from_reference = points * sum(
            self._sample_worth(program) * rest / (4 * abs(program.unit)) for program in self.programs
        )
        return mean._replace(samples=min(mean.samples, 2 * from_reference))

    def _support(self, counts: Array, gain: float, values: int = 1) -> Support:
        """From each program's number of samples, shared among `values`. `gain` is the squared weight of a sample."""
        worths, units = np.array([(self._sample_worth(program), program.unit) for program in self.programs]).T
        variance = gain * float(units**2 @ (counts + UNSEEN))
        return Support(float(worths @ counts) / values, float(worths.max()) / values, variance)

    def _sample_worth(self, program: Samples) -> float:
        """What a sample counts for in judging whether the errors hold: 1 if both signs have as many shots.

        Otherwise the sign with fewer makes most of the noise, and the other cannot cover for its empty cells.
        """
        fewer, more = sorted(one.shots or 1 for one in self.programs)
        return fewer / (program.shots or 1) * math.sqrt(fewer / more)

    def total(self, quantity: Sum) -> Total:
        """A weighted sum over the sites. No field is rebuilt."""
        value = np.zeros(quantity.rows.shape[1])
        variance = np.zeros(quantity.rows.shape[1])
        counts = []
        if self.signal.is_empty or (self.band is not None and not quantity.spectrum(self.band).any()):
            return Total(value, variance, None)
        gathered = None if self.band is None else self._interpolation.gathered_from(quantity.spectrum(self.band))
        # Where a few points have most of the weight, only their samples count.
        typical = None if gathered is None else (np.abs(gathered) ** 4).sum() / (np.abs(gathered) ** 2).sum()
        for program in self.programs:
            if gathered is None:
                by_channel = quantity.weights(program.points)
                weights = by_channel[np.arange(len(by_channel)), program.channels % by_channel.shape[1]]
            else:
                weights = gathered[tuple(program.points.T)]
            terms = program.unit * weights[:, None] * quantity.rows_at(program.points, program.channels)
            of_program = program.weights @ terms
            value = value + of_program
            variance += program.weights @ np.abs(terms) ** 2 - np.abs(of_program) ** 2 / program.trials
            counts.append(program.weights @ (np.abs(weights) ** 2 / typical if typical else weights != 0))
        variance += np.abs(self.scale_error * value) ** 2
        if self.distortion:
            reach = quantity.squared_weights if gathered is None else (np.abs(gathered) ** 2).sum()
            variance += (reach * self._distortion_variances) @ quantity.rows**2
        # Weights of one size that add up to 1 have it as their sum of squares. With walls, both parts have the same.
        gain = typical or np.max(quantity.squared_weights) ** 2
        return Total(value, np.maximum(variance, 0), self._support(np.array(counts), float(gain)))

    def field(self, rows: Array) -> Array:
        """Sums over the channels, for rows [channel, component], at every site."""
        require_array(math.prod(self.encoding.size) * rows.shape[1], "the decoded field")
        return np.stack([self._interpolation.rebuilt(self._cells.values @ row) for row in rows.T], axis=-1)

    def channel_variances(self) -> Array:
        """Indexed [*site, channel]."""
        cells = self._cells
        band = self._interpolation
        here = (0,) * len(self.signal.grid)
        each = []
        for n in range(len(self.channels.weights)):
            variance = band.spread(cells.variances[..., n], here)
            variance = variance - sum(band.rebuilt(one[..., n]) ** 2 for one in cells.shared)
            if self.scale_error:
                variance = variance + (self.scale_error * band.rebuilt(cells.values[..., n])) ** 2
            each.append(variance)
        return np.stack(each, axis=-1).clip(0)

    @property
    def moment_rows(self) -> Array:
        """What each channel adds to the density, and to each component of the momentum."""
        return np.insert(self.channels.velocities, 0, 1, axis=1)

    def noise(self) -> PartNoise:
        cells, rows = self._cells, self.moment_rows
        covariance = np.tensordot(cells.variances, rows[:, :, None] * rows[:, None], 1)
        shared = np.array([one @ rows for one in cells.shared])
        scaled = self.scale_error * cells.values @ rows if self.scale_error else None
        return PartNoise(self._interpolation, covariance, shared, cells.samples, scaled)

    @cached_property
    def _interpolation(self) -> Band:
        require_array(math.prod(self.signal.grid), "the grid that is read")
        return Band(self.encoding.size, self.signal.grid, self.signal.periods, self.band)

    @cached_property
    def _cells(self) -> _Cells:
        return self._counted_cells._replace(variances=self._counted_cells.variances + self._distortion_variances)

    @cached_property
    def _counted_cells(self) -> _Cells:
        """The cells with shot noise alone. `_cells` adds the distortion."""
        shape = (*self.signal.grid, len(self.channels.weights))
        require_array(math.prod(shape), "the decoded field")
        counts = [
            np.bincount(np.ravel_multi_index((*p.points.T, p.channels), shape), p.weights, math.prod(shape))
            for p in self.programs
        ]
        counts = [count.reshape(shape) for count in counts]
        slopes: list[Array | float] = [program.unit for program in self.programs]
        values = np.sum([slope * count for slope, count in zip(slopes, counts, strict=True)], axis=0)
        if self.signal.roots and self.programs[0].shots:
            values, slopes = self._from_roots(values, counts)
        variances = np.sum([slope**2 * count for slope, count in zip(slopes, counts, strict=True)], axis=0)
        shared = [s * n / math.sqrt(p.trials) for s, n, p in zip(slopes, counts, self.programs, strict=True)]
        samples = np.sum(
            [self._sample_worth(p) * n.sum(axis=-1) for p, n in zip(self.programs, counts, strict=True)], axis=0
        )
        return _Cells(values, variances, shared, samples)

    def _from_roots(self, values: Array, counts: list[Array]) -> tuple[Array, list[Array | float]]:
        """Half the difference of the two amplitudes. Unlike that of their squares, its noise does not grow with s."""
        rest = abs(self.signal.reference) * self.channels.weights / math.sqrt(math.prod(self.encoding.size))
        expected = rest / (4 * max(abs(program.unit) for program in self.programs))
        is_safe = (expected >= _ROOT_COUNT) & (np.abs(values) <= _ROOT_SIGNAL * rest) & np.all(counts, axis=0)
        roots = np.zeros_like(values)
        slopes: list[Array | float] = []
        for program, count in zip(self.programs, counts, strict=True):
            # With the quarter, a root's mean is right to second order.
            root = np.copysign(np.sqrt(abs(program.unit) * rest * (count + 1 / 4)), program.unit)
            roots += root
            slopes.append(np.where(is_safe, root / (2 * count + 1 / 2), program.unit))
        return np.where(is_safe, roots, values), slopes
