"""How many shots a readout needs, and how they should be divided among its programs.

A signed program reads a signal s against a reference r, and the difference of its two signs' counts is proportional
to r s. The variance of that difference depends on the size of s, which is what the experiment is to measure. So a
classical preview of the flow stands in for s here. It sets the references, the shares of the shots and the forecast.
A wrong preview makes a result noisier, and never biases it. docs/readouts.md derives the formulas.

Throughout, `orders` names the part of the flow `f = rest + d + e` that a component reads: d is "linear", e is
"quadratic", and their sum is "both".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.ir.calibration import Calibration
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import signal_of
from qlbm_compiler.ir.signal import Channels, Part
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.driving import flow_scale, source
from qlbm_compiler.physics.field import Field, ModalField, superposed
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.orders import Orders, feeding, occupied
from qlbm_compiler.physics.preview import Preview, mean_squares
from qlbm_compiler.physics.walls import Walls
from qlbm_compiler.readout.forecast import AT_REST, Forecast
from qlbm_compiler.readout.quantities import Drag, Flow, FourierMode, Nonlinear, Quantity, Sum

_LEAST_SHARE = 0.02
"""Of the shots, for a component's two programs together."""
_CALIBRATION_SHARES = (0.1, 0.5)
"""The least and the most of a component's shots that its calibration gets."""
_VANISHING = 1e-6
"""An answer under this share of its bound is zero by symmetry, so an error relative to it would mean nothing."""
_LARGEST_EXPONENT = 600
"""exp of more would soon overflow."""


@dataclass(frozen=True, eq=False)
class Budget:
    case: Case
    quantity: Quantity
    flow: Preview

    def part(self, orders: Orders, roots: bool = False) -> Part:
        """What to ask of the programs for these orders. Its strength is the signal's size, and sets the reference."""
        quantity, channels = self.quantity, self._channels(orders)
        is_read = channels == quantity.channels
        sensitivities = self._sensitivities if is_read else np.ones(len(channels.weights))
        mean_square = sensitivities @ (self._squares(orders) / channels.weights) / (sensitivities @ channels.weights)
        strength = math.sqrt(mean_square)
        # It is rounded to a power of sqrt(2) times the start's size, so that the manifest does not hold the answer.
        if strength and (start := flow_scale(self.case)):
            strength = start * 2 ** (round(2 * math.log2(strength / start)) / 2)
        mode = quantity.mode if isinstance(quantity, FourierMode) else None
        return Part(orders, channels.momenta, strength, mode, roots, is_sum=isinstance(quantity, Sum))

    def variance(self, algorithm: Program) -> float:
        """The square of the answer's error, times the shots of this program and of any other sign together."""
        quantity, signal = self.quantity, signal_of(algorithm)
        if signal and (signal.is_empty or self._channels(signal.orders) != quantity.channels):
            return 0.0
        if 2 * algorithm.log_scale() > _LARGEST_EXPONENT:
            return math.inf
        weights = quantity.channels.weights
        by_channel = weights / math.prod(quantity.size)
        answer_squared = 0.0
        if signal and not signal.roots:
            # The signal's own samples add noise to a difference of counts, the more so the weaker the reference.
            by_channel = by_channel + self._squares(signal.orders) / (weights * signal.reference**2)
            if self.flow.basis == "solution":
                answer_squared = (self._size(signal.orders) or 0) ** 2
        sensitivities = self._sensitivities
        if isinstance(quantity, Flow):
            sensitivities = sensitivities + self.flow.speed**2  # u = j / rho has the error of the density too.
        sensitivities = sensitivities * quantity.bandwidth(signal.band(quantity.size) if signal else None)
        poisson = math.exp(2 * algorithm.log_scale()) / 4 * float(sensitivities @ by_channel)
        # The number of shots is fixed, so the counts are multinomial, which lowers the variance by this much.
        return max(poisson - answer_squared, poisson / 4)

    def shares(self, algorithms: Sequence[Program]) -> list[float]:
        """For one program of each component. Shots in proportion to the noise give the least error in all."""
        if len(algorithms) == 1:
            return [1.0]
        first, second = (math.sqrt(min(self.variance(algorithm), 1e300)) for algorithm in algorithms)
        share = _share_of(first, second, _LEAST_SHARE, 1 - _LEAST_SHARE)
        return [share, round(1 - share, 2)]

    def calibration_variance(self, algorithm: Program, calibration: Calibration) -> float:
        """Like `variance`, for a calibration. Its component is divided by the damping, and takes on that error."""
        signal = signal_of(algorithm)
        assert signal
        size = self._size(signal.orders)
        if size is None:
            size = self._bound(signal.orders)
        return size**2 * damping_variance(algorithm, calibration, math.prod(self.quantity.size))

    def calibration_share(self, algorithm: Program, calibration: Calibration) -> float:
        """Of the shots of a component, its calibration included."""
        of_flow = math.sqrt(self.variance(algorithm))
        of_calibration = math.sqrt(self.calibration_variance(algorithm, calibration))
        return _share_of(of_calibration, of_flow, *_CALIBRATION_SHARES)

    def forecast(self, algorithms: Sequence[Program], shares: Sequence[float], added: float = 0.0) -> Forecast:
        """For one program of each component, their shares of the shots, and any variance that calibrations add."""
        quantity = self.quantity
        variance = added + sum(self.variance(one) / share for one, share in zip(algorithms, shares, strict=True))
        size, name, is_known = self._answer()
        least_size = AT_REST ** (2 if isinstance(quantity, Nonlinear) else 1) * self.case.mean_density
        # The noise of a sum depends on more than the mean squares that are known.
        is_rough = isinstance(quantity, Sum) or algorithms[0].encoding.truncation
        if size < least_size or not is_known:
            standing = "lower bound"
        elif self.flow.basis == "solution" and not is_rough:
            standing = "exact"
        else:
            standing = "estimate"
        return Forecast(math.sqrt(variance) / max(size, least_size), quantity.goal, name, standing)

    def log_acceptance(self, algorithm: Program, calibration: Calibration | None = None) -> float:
        """The logarithm of the share of shots that are samples, for a signed program or for its calibration."""
        signal, fluid = signal_of(algorithm), self.quantity.fluid_sites
        assert signal
        squared_norm = signal.reference**2 * fluid / math.prod(self.quantity.size)
        if calibration and signal.momenta and signal.orders == "quadratic":
            # A second-order moment is mixed into the density, which halves the squares of reference and signal.
            squared_norm = squared_norm / 2 + 2 * fluid * calibration.expected**2
        elif calibration:
            squared_norm += fluid * calibration.expected**2
        elif not signal.is_empty:
            weights = self._channels(signal.orders).weights
            squared_norm += fluid * float((self._squares(signal.orders, locally=False) / weights).sum())
        return min(math.log(squared_norm) - 2 * algorithm.log_scale(), 0)

    def _answer(self) -> tuple[float, str, bool]:
        """The size that errors are relative to, its name, and whether it is known rather than only bounded."""
        quantity = self.quantity
        orders: Orders = "both"
        name = f"the {quantity.name}" if isinstance(quantity, Sum) else quantity.entry
        if isinstance(quantity, Nonlinear):
            orders, name = "quadratic", f"{name} (weighted by 1 / sqrt(w))"
        size, bound = self._size(orders), self._bound(orders)
        if size is None or self.flow.basis == "start":
            return bound, name, False
        if isinstance(quantity, Flow) and self.case.force:
            return self.flow.speed * self.case.mean_density, name, True
        if isinstance(quantity, Sum) and size < _VANISHING * bound:
            return bound, f"{name}, which is about 0, relative to the whole flow", True
        return size, name, True

    @property
    def _sensitivities(self) -> Array:
        """For each channel that is read, how much its variance counts in that of the answer."""
        return np.asarray((self.quantity.rows**2).sum(axis=1))

    def _channels(self, orders: Orders) -> Channels:
        """Those that a component measures. `nonlinear` needs the linear flow only for its density and momentum."""
        if isinstance(self.quantity, Nonlinear) and orders == "linear":
            return Channels(self.case.lattice, momenta=True)
        return self.quantity.channels

    @cached_property
    def _fields(self) -> dict[Orders, Field]:
        """The final d, e and their sum. From the start alone, e is taken to be of the order of d^2."""
        case, final = self.case, self.flow.final
        linear = (final.linear if final else case.populations).plus(-case.mean_density * case.lattice.weights)
        if not final and (driving := source(case)) and case.steps:
            # The source stands in for the shape of the flow that it will make.
            size = (flow_scale(case) - case.distance_from_rest(case.populations)) * math.sqrt(math.prod(case.size))
            linear = superposed(linear, driving, size / driving.transformed(np.diag(case.lattice.weights**-0.5)).norm())
        share = case.quadratic_share * flow_scale(case) / case.mean_density if case.steps else 0.0
        added = final.added if final else linear.transformed(share * np.eye(len(case.lattice.channels)))
        return {"linear": linear, "quadratic": added, "both": superposed(linear, added)}

    def _field(self, orders: Orders) -> Field:
        """The signal, in the channels that are measured."""
        return self._fields[orders].transformed(self._channels(orders).from_populations)

    @property
    def _walls(self) -> Walls | None:
        """Those of the estimate, which may be on a coarser lattice."""
        return self.flow.final.walls if self.flow.final else self.case.walls

    def _squares(self, orders: Orders, locally: bool = True) -> Array:
        """The mean square of the signal in each channel, over the fluid; or `locally`, by the weights of a sum."""
        field, quantity = self._field(orders), self.quantity
        if not isinstance(quantity, Sum) or field.size != quantity.size:
            return mean_squares(field, self._walls)
        if isinstance(quantity, FourierMode) and not quantity.walls:
            field = self._loaded_for(quantity, field.to_modes(), orders)
        if isinstance(field, ModalField) or not locally:
            return mean_squares(field, self._walls)
        weights = np.abs(quantity.weights_everywhere) ** 2
        squares = (weights * field.values.reshape(len(weights), -1) ** 2).sum(axis=0)
        return np.asarray(squares / np.maximum(weights.sum(axis=0), 1e-300))

    def _loaded_for(self, quantity: FourierMode, field: ModalField, orders: Orders) -> ModalField:
        """Only the modes that can reach this one are loaded, so only they and their sums are in the signal."""
        start = self._fields["linear"].to_modes()
        start = start.keeping(np.abs(start.coefficients) > 1e-9 * np.abs(start.coefficients).max(initial=0))
        modes = occupied(feeding(start, "linear" if orders == "linear" else "both", quantity.mode), orders)
        if modes is None:
            return field
        numbers = (np.ravel_multi_index(tuple(listed.T), field.size) for listed in (field.modes, modes))
        return field.keeping(np.isin(*numbers)[:, None])

    def _size(self, orders: Orders) -> float | None:
        """The norm of what these orders add to the answer; None if the estimate is too coarse to say."""
        quantity, field = self.quantity, self._field(orders)
        if not isinstance(quantity, Sum):
            return math.sqrt(mean_squares(field.transformed(quantity.rows.T), self._walls).sum())
        final = self.flow.final
        if final is None:
            return None
        coarse = quantity if field.size == quantity.size else quantity.on(field.size, final.walls)
        if coarse is None:
            return None
        steady = coarse.of_rest(0, self.case.mean_density) if orders == "both" else 0
        size = float(np.linalg.norm(coarse.of(field) + steady))
        if isinstance(quantity, Drag):
            # A force grows with the surface, and with the viscosity, which the surrogate has raised by `haste`.
            surface = (math.prod(quantity.size) / math.prod(field.size)) ** (1 - 1 / len(field.size))
            return float(size * surface / final.haste)
        return size

    def _bound(self, orders: Orders) -> float:
        """About the most that the answer can be, if all of the signal served it."""
        quantity = self.quantity
        squares, weights = mean_squares(self._field(orders), self._walls), quantity.channels.weights
        reach = np.max(quantity.squared_weights) if isinstance(quantity, Sum) and not quantity.momenta else 1
        gain = np.linalg.norm(quantity.rows * np.sqrt(weights)[:, None], 2)
        return float(reach * gain * math.sqrt((squares / weights).sum()))


def _share_of(noise: float, other_noise: float, least: float, most: float) -> float:
    """In proportion to its noise, within these limits, and in whole hundredths."""
    return round(min(max(noise / (other_noise + noise or 1), least), most), 2)


def damping_variance(algorithm: Program, calibration: Calibration, sites: int) -> float:
    """The square of the damping's relative error, times the shots of the two programs that measure it."""
    signal, scale = signal_of(algorithm), math.exp(min(2 * algorithm.log_scale(), _LARGEST_EXPONENT))
    assert signal
    return scale / 4 * (1 / sites + calibration.peak / signal.reference**2) / calibration.expected**2
