"""Whether what an experiment loads and reads is enough for its quantity. No gate is run here.

The compiler leaves out moments, modes and whole orders that cannot reach what is read. None of its reasoning is used:
the text says what was kept, and the case's own A and B say whether the rest can matter.
"""

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_basis
from qlbm_compiler.readout.quantities import FourierMode, Quantity
from qlbm_compiler.verify.start import ROUNDING_A_MODE, Load
from qlbm_compiler.verify.wiring import within_band


class Parts:
    """The initial d of a case, as a table [mode, moment]. A `kept` is a mask of that table."""

    def __init__(self, case: Case, populations: Field, quantity: Quantity) -> None:
        self._case, self._whole = case, Load.of(case, populations)
        self._field = self._whole.deviation.to_modes()
        self._modes, values = self._field.modes, self._field.coefficients
        self._values = np.where(np.abs(values) > ROUNDING_A_MODE * self._whole.density, values, 0)
        self._mode = np.array([quantity.mode]) if isinstance(quantity, FourierMode) and not case.walls else None
        """The one mode that is read, if no wall mixes it with others."""
        basis, root = moment_basis(case.lattice), np.sqrt(case.lattice.weights)
        linear = (basis / root) @ case.linear_operator() @ (basis * root).T
        self._linear = np.where(np.abs(linear) > 1e-14, linear, 0)
        seen = np.abs(case.quadratic_operator() @ (basis * root).T).max(axis=(0, 1))
        self._is_seen = (seen > 1e-12 * seen.max()) & bool(case.steps)
        """The moments that B reads."""
        self._can_mix = bool(case.walls or self._linear[self._is_seen][:, ~self._is_seen].any())
        """Without walls, streaming leaves the uniform mode alone, and only A could turn one moment into another."""
        self._is_fed = self._is_seen
        """The entries that B reads after a step, even so."""
        if values.shape[1] > len(root):
            # Each step adds a source, so rounding in it is judged by its own size, and it lasts.
            driving, each = values[:, len(root) :], np.eye(len(root))
            self._values[:, len(root) :] = np.where(np.abs(driving) > 1e-14 * np.linalg.norm(driving), driving, 0)
            self._linear = np.block([[self._linear, 0 * each], [0 * each, case.steps * each]])
            self._is_fed, self._is_seen = np.tile(self._is_seen, 2), np.pad(self._is_seen, (0, len(root)))

    def kept(self, layout: Layout) -> Array:
        """What the text says that it loads, as far as its registers can hold it."""
        kept, modes = np.ones(self._values.shape, dtype=bool), self._modes
        if claim := layout.kept:
            moments, is_uniform = np.arange(len(self._linear)), ~modes.any(axis=1)
            kept &= np.isin(moments, claim.moments)
            kept[is_uniform] &= np.isin(moments, claim.uniform)
            if claim.modes is not None:
                # A mode counts only with its opposite, so that the field stays real.
                listed = np.array(claim.modes, dtype=np.int64).reshape(-1, modes.shape[1])
                kept[~(is_uniform | (self._among(modes, listed) & self._among(-modes, listed)))] = False
        if layout.frame == "fourier" and len(layout.factors[-1].axes) == modes.shape[1]:
            kept[~within_band(modes, layout, self._case)] = False
        return kept

    def load(self, signal: Signal, kept: Array) -> Load:
        return Load(self._field.keeping(kept), self._whole.density, signal.reference, signal.orders != "quadratic")

    def lost_of_linear(self, kept: Array | None) -> float:
        """The share of what is read of the linear flow that goes with the entries that are left out, or with all."""
        is_read = slice(None) if self._mode is None else self._among(self._modes, self._mode)
        lost, whole = (
            float(np.linalg.norm(self._lasting(values[is_read]))) for values in (self._dropped(kept), self._values)
        )
        return lost / whole if lost else 0.0

    def lost_of_quadratic(self, kept: Array | None) -> float:
        """The same for what B adds, which has a term for each pair of modes."""
        lost, whole = self._feeding(self._dropped(kept)), self._feeding(self._values)
        if self._mode is None:
            return min(2 * float(np.linalg.norm(lost) / np.linalg.norm(whole)), 1) if lost.any() else 0.0
        numbers, partners = self._numbered(self._modes), self._numbered(self._mode - self._modes)
        _, partner, mine = np.intersect1d(numbers, partners, return_indices=True)
        terms = float(lost[mine] @ whole[partner])
        return min(2 * terms / float(whole[mine] @ whole[partner]), 1) if terms else 0.0

    def misread(self, signal: Signal, kept: Array, is_paired: bool) -> str | None:
        """Why the signal of these entries cannot be rebuilt from the grid and the modes that the manifest states."""
        size = np.array(self._case.size)
        if (band := signal.band(self._case.size)) is None:
            return None
        values = self._values * kept
        singles = self._modes[self._lasting(values) * (signal.orders != "quadratic") > 0]
        paired = self._modes[self._feeding(values) * (is_paired and signal.orders != "linear") > 0]
        if (walls := self._case.walls) and (len(singles) or len(paired)):
            axes = enumerate(zip(signal.grid, signal.periods, self._case.size, strict=True))
            if signal.modes is not None or any(n * p != sites or n % walls.period(a) for a, (n, p, sites) in axes):
                return "walls spread its signal over every mode, and its manifest lists only some"
        # Two modes look alike on the grid if they differ by its span. A sum reaches twice as far as its terms.
        span, every = np.multiply(signal.grid, signal.periods), np.vstack([singles, paired, band])
        reach = np.minimum(every, size - every)
        reach[len(singles) : len(singles) + len(paired)] *= 2
        if (every % signal.periods).any() or ((2 * reach >= np.minimum(span, size)) & (span != size)).any():
            return "its grid and periods cannot tell the modes of its signal apart"
        if signal.modes is None:
            return None
        if self._mode is not None:
            is_there = self._among(self._mode, singles)[0] or self._among(self._mode - paired, paired).any()
            occupied = self._mode[: int(is_there)]
        else:
            require_array(len(paired) ** 2, "the list of the signal's modes")
            occupied = np.vstack([singles, (paired[:, None] + paired).reshape(-1, len(size))]) % size
        unread = occupied[~self._among(occupied, band)]
        return (
            f"its signal has the mode {unread[0].tolist()}, which its manifest does not list" if len(unread) else None
        )

    def _dropped(self, kept: Array | None) -> Array:
        return self._values if kept is None else np.where(kept, 0, self._values)

    def _lasting(self, values: Array) -> Array:
        """For each mode, the size of what outlasts the first collision. No later step makes that larger."""
        if not self._case.steps:
            return np.asarray(np.linalg.norm(values, axis=1))
        return np.asarray(np.linalg.norm(values @ self._linear.T, axis=1))

    def _feeding(self, values: Array) -> Array:
        """For each mode, the size of all that B can come to read."""
        now = np.linalg.norm(values[:, self._is_seen], axis=1)
        if self._case.steps < 2 or not self._is_seen.any():
            return np.asarray(now)
        later = self._lasting(values * (self._modes.any(axis=1, keepdims=True) | self._can_mix | self._is_fed))
        return np.asarray(np.maximum(now, later))

    def _numbered(self, modes: Array) -> Array:
        return np.asarray(np.ravel_multi_index(tuple((modes % self._case.size).T), self._case.size))

    def _among(self, modes: Array, others: Array) -> Array:
        return np.isin(self._numbered(modes), self._numbered(others))
