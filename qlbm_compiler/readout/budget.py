"""How many shots a readout needs, and where they should go.

It all rests on a classical estimate of the flow. That sets references and shares, which change only the noise.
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
"""Of a part's two programs together."""
_CALIBRATION_SHARES = (0.1, 0.5)
_VANISHING = 1e-6
_MOST_LOG = 600


@dataclass(frozen=True, eq=False)
class Budget:
    case: Case
    quantity: Quantity
    flow: Preview

    def part(self, orders: Orders, roots: bool = False) -> Part:
        """What to ask of the programs for these orders."""
        quantity, case = self.quantity, self.case
        channels = self._channels(orders)
        gains = (quantity.rows**2).sum(axis=1) if channels == quantity.channels else np.ones(len(channels.weights))
        strength = math.sqrt(gains @ (self._squares(orders) / channels.weights) / (gains @ channels.weights))
        # Rounded to half an octave, so that the manifest says next to nothing of the answer.
        if strength and (start := flow_scale(case)):
            strength = start * 2 ** (round(2 * math.log2(strength / start)) / 2)
        mode = quantity.mode if isinstance(quantity, FourierMode) else None
        return Part(orders, channels.momenta, strength, mode, roots, is_sum=isinstance(quantity, Sum))

    def variance(self, algorithm: Program) -> float:
        """What one shot of a part's two programs adds to the square of the error. For the populations, of one."""
        quantity, signal = self.quantity, signal_of(algorithm)
        if signal and (signal.is_empty or self._channels(signal.orders) != quantity.channels):
            return 0.0
        if 2 * algorithm.log_scale() > _MOST_LOG:
            return math.inf
        weights, sites, fixed = quantity.channels.weights, math.prod(quantity.size), 0.0
        cells = weights / sites
        if signal and not signal.roots:
            cells = cells + self._squares(signal.orders) / (weights * signal.reference**2)
            fixed = (self._size(signal.orders) or 0) ** 2 * (self.flow.basis == "solution")
        # The error of the density reaches u too.
        gains = (quantity.rows**2).sum(axis=1) + self.flow.speed**2 * isinstance(quantity, Flow)
        gains = gains * quantity.bandwidth(signal.band(quantity.size) if signal else None)
        variance = math.exp(2 * algorithm.log_scale()) / 4 * float(gains @ cells)
        # A fixed number of shots takes the square of the answer away.
        return max(variance - fixed, variance / 4)

    def shares(self, algorithms: Sequence[Program]) -> list[float]:
        """For each part, in proportion to its noise, and in whole hundredths."""
        if len(algorithms) == 1:
            return [1.0]
        first, second = (math.sqrt(min(self.variance(algorithm), 1e300)) for algorithm in algorithms)
        share = round(min(max(first / (first + second or 1), _LEAST_SHARE), 1 - _LEAST_SHARE), 2)
        return [share, round(1 - share, 2)]

    def calibration_variance(self, algorithm: Program, calibration: Calibration) -> float:
        """The same as `variance` for the part's calibration, whose relative error all of the part takes on."""
        signal = signal_of(algorithm)
        assert signal
        size = self._size(signal.orders)
        size = self._bound(signal.orders) if size is None else size
        return size**2 * damping_variance(algorithm, calibration, math.prod(self.quantity.size))

    def calibration_share(self, algorithm: Program, calibration: Calibration) -> float:
        """Of the shots of a part and its calibration together."""
        own, added = math.sqrt(self.variance(algorithm)), math.sqrt(self.calibration_variance(algorithm, calibration))
        least, most = _CALIBRATION_SHARES
        return round(min(max(added / (own + added or 1), least), most), 2)

    def forecast(self, algorithms: Sequence[Program], shares: Sequence[float], added: float = 0.0) -> Forecast:
        """For one program of each part, the parts' shares of the shots, and any variance that calibrations add."""
        quantity = self.quantity
        variance = added + sum(self.variance(one) / share for one, share in zip(algorithms, shares, strict=True))
        of, is_known = quantity.entry if not isinstance(quantity, Sum) else f"the {quantity.name}", True
        if isinstance(quantity, Nonlinear):
            of += " (weighted by 1 / sqrt(w))"
        orders: Orders = "quadratic" if isinstance(quantity, Nonlinear) else "both"
        size, most = self._size(orders), self._bound(orders)
        if size is None or self.flow.basis == "start":
            size, is_known = most, False
        elif isinstance(quantity, Flow) and self.case.force:
            size = self.flow.speed * self.case.mean_density
        elif isinstance(quantity, Sum) and size < _VANISHING * most:
            size, of = most, f"{of}, which is about 0, relative to the whole flow"
        floor = AT_REST ** (2 if isinstance(quantity, Nonlinear) else 1) * self.case.mean_density
        # The noise of a sum depends on more than the mean squares that are known.
        is_rough = isinstance(quantity, Sum) or algorithms[0].encoding.truncation
        is_exact = self.flow.basis == "solution" and not is_rough
        standing = "lower bound" if size < floor or not is_known else "exact" if is_exact else "estimate"
        return Forecast(math.sqrt(variance) / max(size, floor), quantity.goal, of, standing)

    def log_acceptance(self, algorithm: Program, expected: float | None = None) -> float:
        """Of the share of a signed program's shots that are samples; or its calibration's, given that signal."""
        signal, fluid = signal_of(algorithm), self.quantity.fluid_sites
        assert signal
        stored = signal.reference**2 * fluid / math.prod(self.quantity.size)
        if expected:
            is_mixed = signal.momenta and signal.orders == "quadratic"
            stored = stored / 2 + 2 * fluid * expected**2 if is_mixed else stored + fluid * expected**2
        elif not signal.is_empty:
            channels = self._channels(signal.orders)
            stored += fluid * float((self._squares(signal.orders, locally=False) / channels.weights).sum())
        return min(math.log(stored) - 2 * algorithm.log_scale(), 0)

    def _channels(self, orders: Orders) -> Channels:
        """`nonlinear` needs the linear flow only for its density and momentum."""
        is_aside = isinstance(self.quantity, Nonlinear) and orders == "linear"
        return Channels(self.case.lattice, True) if is_aside else self.quantity.channels

    @cached_property
    def _fields(self) -> dict[Orders, Field]:
        """The final d, e and their sum. From the start alone, e is taken to be of the order of d^2."""
        case, final = self.case, self.flow.final
        linear = (final.linear if final else case.populations).plus(-case.mean_density * case.lattice.weights)
        if not final and (driving := source(case)) and case.steps:
            # The source stands in for the shape of the flow that it will make.
            size = (flow_scale(case) - case.distance_from_rest(case.populations)) * math.sqrt(math.prod(case.size))
            linear = superposed(linear, driving, size / driving.transformed(np.diag(case.lattice.weights**-0.5)).norm())
        share = case.quadratic_share * bool(case.steps) * flow_scale(case) / case.mean_density
        added = final.added if final else linear.transformed(share * np.eye(len(case.lattice.channels)))
        return {"linear": linear, "quadratic": added, "both": superposed(linear, added)}

    def _field(self, orders: Orders) -> Field:
        return self._fields[orders].transformed(self._channels(orders).from_populations)

    @property
    def _walls(self) -> Walls | None:
        """Those of the estimate, which may be on a coarser lattice."""
        return self.flow.final.walls if self.flow.final else self.case.walls

    def _squares(self, orders: Orders, locally: bool = True) -> Array:
        """The mean square of the signal in each channel, over the fluid or where the quantity looks."""
        field, quantity = self._field(orders), self.quantity
        if not isinstance(quantity, Sum) or field.size != quantity.size:
            return mean_squares(field, self._walls)
        if isinstance(quantity, FourierMode) and not quantity.walls:
            field = self._loaded_for(quantity, field.to_modes(), orders)
        if isinstance(field, ModalField) or not locally:
            return mean_squares(field, self._walls)
        looks = np.abs(quantity.weights_everywhere) ** 2
        squares = (looks * field.values.reshape(len(looks), -1) ** 2).sum(axis=0)
        return np.asarray(squares / np.maximum(looks.sum(axis=0), 1e-300))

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
            # A force grows with the surface, and a hastened surrogate has more viscous stress than its case.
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


def damping_variance(algorithm: Program, calibration: Calibration, sites: int) -> float:
    """The square of the damping's relative error, times the shots of the two programs that measure it."""
    signal, scale = signal_of(algorithm), math.exp(min(2 * algorithm.log_scale(), _MOST_LOG))
    assert signal
    return scale / 4 * (1 / sites + calibration.peak / signal.reference**2) / calibration.expected**2
