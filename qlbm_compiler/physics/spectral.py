"""The Carleman system in Fourier space, for a periodic flow of few modes. Its cost does not depend on the lattice size.

With f = rest + d + e, a step is a small matrix M(k) on each mode of d. Each pair of modes of d also feeds one mode of
e, through B. A force is one more entry of each mode, which stays 1.
A short run is stepped. A long one is a product of leaps of 1, 2, 4, ... steps, each the last one squared.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.driving import force_source
from qlbm_compiler.physics.field import DenseField, Field, ModalField, signed_modes, superposed
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import damping, moment_basis, moment_degrees

_LEAP_ENTRIES = 2**17
"""Pairs leap in batches whose couplings have about this many entries, which bounds the memory."""


class SpectralSolution(NamedTuple):
    linear: ModalField
    """rest + d, the populations of the linear scheme."""
    added: ModalField
    """e, what the quadratic term has added."""

    @property
    def f(self) -> Field:
        return superposed(self.linear, self.added)


def has_few_modes(case: Case) -> bool:
    """Whether the spectral solver takes this case."""
    return case.walls is None and isinstance(case.initial, ModalField) and not isinstance(case.force, DenseField)


def solve_spectral(case: Case) -> SpectralSolution:
    """The populations after the case's last step."""
    return spectral_history(case, [case.steps])[0]


def spectral_history(case: Case, times: Sequence[int]) -> list[SpectralSolution]:
    """The populations after each of these numbers of steps."""
    system = _ModeSystem(case)
    steps = np.array(times, dtype=np.int64)
    stepping, leaping = system.work(max(times))
    linear, added = system.stepped(steps) if stepping <= leaping else system.leapt(steps)
    return [system.solution(d, e) for d, e in zip(linear, added, strict=True)]


def spectral_work(case: Case) -> float:
    """The cost of `solve_spectral`, very roughly in nanoseconds. It is a count, and the same on every machine."""
    return min(_ModeSystem(case).work(case.steps))


class _ModeSystem:
    """The modes of d and e, and the pairs that join them.

    Vectors are in the eigenbasis of A, where the conserved mean is kept exactly, however many steps there are.
    """

    def __init__(self, case: Case) -> None:
        if not has_few_modes(case):
            raise InputError("the spectral solver needs a flow of few modes without walls; use solve")
        self.case = case
        self.start = case.initial.to_modes()
        if force := force_source(case):
            # Give the start and the force the same list of modes.
            start = self.start
            self.start = superposed(start, force, 0).to_modes()
            force = superposed(force, start, 0)
        lattice = case.lattice

        # Weighted, A is symmetric. Its conserved moments come first, and momentum is the only one that B reads.
        root = np.sqrt(lattice.weights)
        order = np.argsort(moment_degrees(lattice.dimension), kind="stable")
        extra_entries = 1 if force else 0
        basis = np.pad(moment_basis(lattice)[order], ((0, extra_entries), (0, 0)))
        self.to_moments = basis / root
        self.to_populations = root[:, None] * basis.T
        relaxation = damping(lattice.dimension, 1 - case.relaxation_rate, 1 - case.odd_relaxation_rate)[order]
        self.relaxation = np.append(relaxation, 1) if force else relaxation
        """The diagonal of A."""
        self.momentum = slice(1, lattice.dimension + 1)
        self.initial = (self.start.coefficients @ self.to_moments.T).astype(complex)
        self.initial[:, len(root) :] = 1
        self.force = force.to_modes().coefficients @ self.to_moments.T if force else None
        self._find_pairs()

    def _find_pairs(self) -> None:
        """List the pairs of modes of d, `first` and `second`, sorted by the mode of e that each has `fed`."""
        case, modes = self.case, self.start.modes
        # e is real, so one of each two opposite modes is enough. B is symmetric, so one order of each pair is too.
        first, second = np.triu_indices(0 if case.quadratic == "none" else len(modes))
        sums = (modes[first] + modes[second]) % case.size
        index, opposite = (np.ravel_multi_index(tuple((sign * sums % case.size).T), case.size) for sign in (1, -1))
        kept = np.flatnonzero(index <= opposite)
        kept = kept[np.argsort(index[kept], kind="stable")]
        self.first, self.second = first[kept], second[kept]
        _, self.group_starts, self.fed = np.unique(index[kept], return_index=True, return_inverse=True)
        self.added_modes = sums[kept[self.group_starts]]
        self.multiplicity = np.where(first == second, 1, 2)[kept] * np.where(index == opposite, 0.5, 1)[kept]

    def work(self, steps: int) -> tuple[float, float]:
        """The cost of this many steps by `stepped`, and by `leapt`."""
        channels = len(self.relaxation)
        pairs = len(self.first)
        modes = len(self.start.modes) + len(self.added_modes)
        step = 25_000 + 2 * modes * channels**2 + 25 * pairs * self.case.lattice.dimension**2
        leap = 100_000 + pairs * (5_000 + 30 * channels**3 + channels**4 / 2)
        return steps * step, steps.bit_length() * leap

    def stepped(self, times: Array) -> tuple[Array, Array]:
        """d and e, indexed [time, mode, moment]."""
        advance, advance_added, source = self._operators()
        source = source.reshape(*source.shape[:2], self.case.lattice.dimension**2)
        d = self.initial[..., None]
        e = np.zeros((*source.shape[:2], 1), dtype=complex)
        linear, added = (np.empty((len(times), *state.shape[:2]), dtype=complex) for state in (d, e))
        now = 0
        for index in np.argsort(times):
            for _ in range(times[index] - now):
                left, right = d[self.first, self.momentum], d[self.second, self.momentum]
                products = self.multiplicity[:, None, None] * left * right.swapaxes(1, 2)
                flux = np.add.reduceat(products, self.group_starts).reshape(len(e), source.shape[2], 1)
                d, e = advance @ d, advance_added @ e + source @ flux
            now = times[index]
            linear[index], added[index] = d[..., 0], e[..., 0]
        return linear, added

    def leapt(self, times: Array) -> tuple[Array, Array]:
        """The same, in one leap for each bit of the time."""
        advance, advance_added, source = self._operators()
        channels = len(self.relaxation)
        bits = [(times >> bit) & 1 == 1 for bit in range(int(times.max()).bit_length())]
        d = np.repeat(self.initial[..., None], len(times), axis=2)
        before_leaps = []
        for leaps in bits:
            before_leaps.append((advance, d))
            d = np.where(leaps, advance @ d, d)
            advance = advance @ advance

        e = np.zeros((len(self.added_modes), channels, len(times)), dtype=complex)
        batch = max(_LEAP_ENTRIES // channels**3, 1)
        for begin in range(0, len(self.first), batch):
            pairs = slice(begin, begin + batch)
            first, second, fed = self.first[pairs], self.second[pairs], self.fed[pairs]
            count = len(fed)
            carry = advance_added[fed]
            # What a leap adds to e, indexed [pair, moment of e, moment of the first mode, moment of the second].
            coupling = np.zeros((count, channels, channels, channels), dtype=complex)
            coupling[..., self.momentum, self.momentum] = self.multiplicity[pairs, None, None, None] * source[fed]
            share = np.zeros((count, channels, len(times)), dtype=complex)
            for bit, (leaps, (power, state)) in enumerate(zip(bits, before_leaps, strict=True)):
                flat = coupling.reshape(count, channels, -1)
                chosen = state[..., leaps]
                products = (chosen[first][:, :, None] * chosen[second][:, None]).reshape(count, channels**2, -1)
                share[..., leaps] = carry @ share[..., leaps] + flat @ products
                if bit + 1 < len(bits):
                    late = (coupling.reshape(count, -1, channels) @ power[second]).reshape(coupling.shape)
                    coupling = power[first].swapaxes(1, 2)[:, None] @ late + (carry @ flat).reshape(coupling.shape)
                    carry = carry @ carry
            np.add.at(e, fed, share)
        return np.moveaxis(d, 2, 0), np.moveaxis(e, 2, 0)

    def solution(self, d: Array, e: Array) -> SpectralSolution:
        size = self.case.size
        half = e @ self.to_populations.T
        return SpectralSolution(
            ModalField(size, self.start.modes, d @ self.to_populations.T),
            ModalField.summing(size, np.vstack([self.added_modes, -self.added_modes]), np.vstack([half, half.conj()])),
        )

    def _operators(self) -> tuple[Array, Array, Array]:
        """M for the modes of d and of e, and the streamed B, indexed [mode of e, moment, axis, axis]."""
        carried = self.to_populations[:, self.momentum]
        quadratic = np.tensordot(self.to_moments, carried.T @ self.case.quadratic_operator() @ carried, axes=1)
        quadratic[: self.momentum.stop] = 0  # B conserves mass and momentum; rounding must not add up.
        streaming = self._streaming(self.added_modes)
        source = np.tensordot(streaming, quadratic, axes=1)
        advance = self._streaming(self.start.modes) * self.relaxation
        if self.force is not None:
            advance[..., -1:] += advance[..., self.momentum] @ self.force[:, self.momentum, None]
        return advance, streaming * self.relaxation, source

    def _streaming(self, modes: Array) -> Array:
        size = np.array(self.case.size)
        turns = signed_modes(modes, size) / size @ self.case.lattice.velocities.T
        change = self.to_moments @ (np.expm1(-2j * np.pi * turns)[..., None] * self.to_populations)
        return np.asarray(np.eye(len(self.relaxation)) + change)
