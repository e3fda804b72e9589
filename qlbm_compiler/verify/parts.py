"""Check that what an experiment loads and reads is enough for its quantity. No gate is run here.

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
    """Holds the initial d of a case as a table [mode, moment]. An argument `kept` is a mask of that table."""

    def __init__(self, case: Case, populations: Field, quantity: Quantity) -> None:
        self._case = case
        self._whole = Load.of(case, populations)
        self._field = self._whole.deviation.to_modes()
        self._modes = self._field.modes
        values = self._field.coefficients
        self._values = np.where(np.abs(values) > ROUNDING_A_MODE * self._whole.density, values, 0)
        self._mode = np.array([quantity.mode]) if isinstance(quantity, FourierMode) and not case.walls else None
        """The one mode that is read, if no wall mixes it with others."""
        basis = moment_basis(case.lattice)
        root = np.sqrt(case.lattice.weights)
        linear = (basis / root) @ case.linear_operator() @ (basis * root).T
        self._linear = np.where(np.abs(linear) > 1e-14, linear, 0)
        """A in moments."""
        seen = np.abs(case.quadratic_operator() @ (basis * root).T).max(axis=(0, 1))
        self._read_by_b = (seen > 1e-12 * seen.max()) & bool(case.steps)
        """The moments that B reads."""
        self._can_mix = bool(case.walls or self._linear[self._read_by_b][:, ~self._read_by_b].any())
        """Whether walls or A can turn other moments of the uniform mode into those. Streaming alone cannot."""
        self._read_after_a_step = self._read_by_b
        """The entries of the uniform mode that B reads after a step, even if nothing mixes."""
        if values.shape[1] > len(root):
            self._include_source(values[:, len(root) :])

    def _include_source(self, source: Array) -> None:
        """A driven flow's table has the moments of the source after those of d. Each step adds the source to d."""
        moments = len(self._linear)
        # Rounding in the source is judged by its own size, and not by the density.
        self._values[:, moments:] = np.where(np.abs(source) > 1e-14 * np.linalg.norm(source), source, 0)
        zero = np.zeros((moments, moments))
        self._linear = np.block([[self._linear, zero], [zero, self._case.steps * np.eye(moments)]])
        self._read_after_a_step = np.tile(self._read_by_b, 2)
        self._read_by_b = np.pad(self._read_by_b, (0, moments))

    def kept(self, layout: Layout) -> Array:
        """What the text says that it loads, as far as its registers can hold it."""
        kept = np.ones(self._values.shape, dtype=bool)
        modes = self._modes
        if claim := layout.kept:
            moments = np.arange(len(self._linear))
            is_uniform = ~modes.any(axis=1)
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
        """The share of the linear signal that is lost with the entries that are not kept. None keeps no entry."""
        is_read = slice(None) if self._mode is None else self._among(self._modes, self._mode)
        lost, whole = (
            float(np.linalg.norm(self._after_collision(values[is_read])))
            for values in (self._dropped(kept), self._values)
        )
        return lost / whole if lost else 0.0

    def lost_of_quadratic(self, kept: Array | None) -> float:
        """The share of the quadratic signal that is lost likewise. It has a term for each pair of modes."""
        lost, whole = self._reaching_b(self._dropped(kept)), self._reaching_b(self._values)
        if self._mode is None:
            return min(2 * float(np.linalg.norm(lost) / np.linalg.norm(whole)), 1) if lost.any() else 0.0
        numbers, partners = self._numbered(self._modes), self._numbered(self._mode - self._modes)
        _, partner, mine = np.intersect1d(numbers, partners, return_indices=True)
        terms = float(lost[mine] @ whole[partner])
        return min(2 * terms / float(whole[mine] @ whole[partner]), 1) if terms else 0.0

    def misread(self, signal: Signal, kept: Array, is_paired: bool) -> str | None:
        """Why the signal of these entries cannot be rebuilt from the grid and the modes that the manifest states."""
        band = signal.band(self._case.size)
        if band is None:
            return None
        values = self._values * kept
        # The modes of d that reach the signal by themselves, and those that reach it in pairs, through B.
        singles = paired = self._modes[:0]
        if signal.orders != "quadratic":
            singles = self._modes[self._after_collision(values) > 0]
        if is_paired and signal.orders != "linear":
            paired = self._modes[self._reaching_b(values) > 0]
        if (len(singles) or len(paired)) and self._misses_modes_of_walls(signal):
            return "walls spread its signal over every mode, and its manifest lists only some"
        if self._is_aliased(signal, singles, paired, band):
            return "its grid and periods cannot tell the modes of its signal apart"
        if signal.modes is None:
            return None
        occupied = self._occupied(singles, paired)
        unread = occupied[~self._among(occupied, band)]
        if len(unread):
            return f"its signal has the mode {unread[0].tolist()}, which its manifest does not list"
        return None

    def _misses_modes_of_walls(self, signal: Signal) -> bool:
        """With walls, every site of a whole number of their periods must be read."""
        walls = self._case.walls
        if not walls:
            return False
        axes = enumerate(zip(signal.grid, signal.periods, self._case.size, strict=True))
        return signal.modes is not None or any(
            points * periods != sites or points % walls.period(axis) for axis, (points, periods, sites) in axes
        )

    def _is_aliased(self, signal: Signal, singles: Array, paired: Array, band: Array) -> bool:
        """Two modes look alike on the grid if they differ by its span. A sum reaches twice as far as its terms."""
        size = np.array(self._case.size)
        span = np.multiply(signal.grid, signal.periods)
        modes = np.vstack([singles, paired, band])
        reach = np.minimum(modes, size - modes)
        reach[len(singles) : len(singles) + len(paired)] *= 2
        return bool((modes % signal.periods).any() or ((2 * reach >= np.minimum(span, size)) & (span != size)).any())

    def _occupied(self, singles: Array, paired: Array) -> Array:
        """The modes of the signal that matter to the quantity: the single ones, and the sums of two paired ones."""
        if self._mode is not None:
            is_there = self._among(self._mode, singles)[0] or self._among(self._mode - paired, paired).any()
            return self._mode if is_there else self._mode[:0]
        size = np.array(self._case.size)
        require_array(len(paired) ** 2, "the list of the signal's modes")
        return np.asarray(np.vstack([singles, (paired[:, None] + paired).reshape(-1, len(size))]) % size)

    def _dropped(self, kept: Array | None) -> Array:
        return self._values if kept is None else np.where(kept, 0, self._values)

    def _after_collision(self, values: Array) -> Array:
        """For each mode, the size of what outlasts the first collision. No later step makes that larger."""
        if not self._case.steps:
            return np.asarray(np.linalg.norm(values, axis=1))
        return np.asarray(np.linalg.norm(values @ self._linear.T, axis=1))

    def _reaching_b(self, values: Array) -> Array:
        """For each mode, the size of all that B reads of it, in the first step or in a later one."""
        now = np.linalg.norm(values[:, self._read_by_b], axis=1)
        if self._case.steps < 2 or not self._read_by_b.any():
            return np.asarray(now)
        later = self._after_collision(
            values * (self._modes.any(axis=1, keepdims=True) | self._can_mix | self._read_after_a_step)
        )
        return np.asarray(np.maximum(now, later))

    def _numbered(self, modes: Array) -> Array:
        return np.asarray(np.ravel_multi_index(tuple((modes % self._case.size).T), self._case.size))

    def _among(self, modes: Array, others: Array) -> Array:
        return np.isin(self._numbered(modes), self._numbered(others))
