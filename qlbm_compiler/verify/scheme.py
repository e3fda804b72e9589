"""What one step of the Carleman scheme does to any state of the two factors. It comes from the case alone."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.meaning import mode_weights_at
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import signed_modes
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_basis, moment_degrees
from qlbm_compiler.physics.padding import padded_size, padded_walls, ring_sizes, shifted
from qlbm_compiler.physics.streaming import bounced, channels_of
from qlbm_compiler.verify.source import expected_source, for_each_moment


class Pairs(NamedTuple):
    """A state on some pairs of sites, or of wave numbers. With one factor, the second is always zero."""

    first: Array
    """Indexed [pair, axis]."""
    second: Array
    values: Array
    """Indexed [pair, channel of the first, channel of the second], in weighted populations."""


class Terms(NamedTuple):
    """A state as a list of amplitudes, each with its own sites and channels."""

    first: Array
    second: Array
    channel: Array
    channel2: Array
    amplitudes: Array


class Scheme:
    def __init__(self, case: Case, layout: Layout) -> None:
        self.case, self.fourier, self.is_paired = case, layout.frame == "fourier", len(layout.factors) == 2
        self.size = case.size if self.fourier else padded_size(case.size)
        """Sites include the padding, and so does the rest state."""
        self.walls, self.rings = case.walls and padded_walls(case.walls), ring_sizes(case.size, case.walls)
        self.root_sites, self._mode_weights = math.sqrt(math.prod(self.size)), layout.mode_weights
        root = np.sqrt(case.lattice.weights)
        self.rest = root if self.is_paired else np.ones(1)
        """The channels of the second factor in the slot that holds f."""
        self._linear = case.linear_operator() * root / root[:, None]
        self._quadratic = case.quadratic_operator() * np.outer(root, root) / root[:, None, None] / layout.balance
        first, self._gains, self._velocities = layout.factors[0].registers, layout.gains, case.lattice.velocities
        if layout.gains:
            basis, each = moment_basis(case.lattice), np.eye(len(root))
            gains = for_each_moment(layout.gains[0], layout.gains[-1], case.lattice.dimension)
            self._linear = np.block([[self._linear, basis.T * gains @ basis], [0 * each, each]])
        self._linear = np.kron(np.eye(1 + len(first.mark)), self._linear)
        self.channels, live = len(self._linear), first.live_sector * len(root)
        """Those of each sector in turn."""
        self._quadratic = np.pad(self._quadratic, (live, self.channels - live - len(root)))
        self.rest = np.pad(self.rest, (0, (self.channels - len(root)) * self.is_paired))
        sectors = np.arange(self.channels) // len(root)
        self._is_source = (sectors % 2 == 1) & bool(first.source)
        self._is_unmarked = sectors < first.live_sector

    def possible(self, sites: Array) -> Array:
        """For each site or mode, the projector on the channels that a factor can have there.

        A step may count on a source having no moment that relaxes, or in modes on its not varying along an axis; and
        on all that has no mark being at rest.
        """
        lattice = self.case.lattice
        degrees = np.resize(moment_degrees(lattice.dimension), self.channels)
        is_absent = self._is_source & (degrees > 1) & (len(self._gains) == 1)
        is_absent = np.tile(is_absent | (self._is_unmarked & (self._is_source | (degrees > 0))), (len(sites), 1))
        if self.fourier and self._gains:
            is_absent[sites[:, self._even_axes].any(axis=1)] |= self._is_source
        basis = np.kron(np.eye(self.channels // len(lattice.channels)), moment_basis(lattice))
        return np.asarray(np.eye(self.channels) - basis.T * is_absent[:, None] @ basis)

    @cached_property
    def _even_axes(self) -> Array:
        driving = expected_source(self.case)
        assert driving
        field = driving.to_modes()
        sizes = np.abs(field.coefficients).max(axis=1)
        return np.asarray(~field.modes[sizes > 1e-13 * sizes.max()].any(axis=0))

    def mode_weights(self, modes: Array) -> Array:
        """For wave numbers of the second factor, what it is stored divided by."""
        return mode_weights_at(self._mode_weights, signed_modes(modes, self.size))

    def is_fluid(self, sites: Array) -> Array:
        is_inside = (sites < self.case.size).all(axis=1)
        return np.asarray(is_inside & ~self.walls.holds(sites) if self.walls else is_inside)

    def link_kinds(self, velocity: Array) -> Array:
        """For each site, a number that is the same wherever the scheme treats a link with this velocity alike."""
        kinds = np.zeros(self.size, dtype=np.int16)
        kinds[tuple(map(slice, self.case.size))] = 1
        if walls := self.walls:
            kinds += 2 * walls.solid() + (0 if walls.outlets is None else 4 * walls.outlets)
        axes = zip(self.size, velocity, self.rings, strict=True)
        ahead = [shifted(np.arange(sites), step, ring, sites) for sites, step, ring in axes]
        links = 8 * kinds + kinds[np.ix_(*ahead)]
        for ends, starts, step in zip(np.ix_(*ahead), np.indices(self.size, sparse=True), velocity, strict=True):
            links = 2 * links + (ends != starts + step)  # Whether it wraps round.
        if walls and walls.slip is not None:
            starts = np.argwhere(walls.solid() != walls.solid()[np.ix_(*ahead)])
            sliding = walls.sliding(starts, shifted(starts, velocity, np.array(self.rings), np.array(self.size)))
            links = links << len(self.size)
            links[*starts.T] += sliding @ 2 ** np.arange(len(self.size))
        return np.asarray(links)

    def stepped(self, state: Pairs, rest_sites: Array) -> Terms:
        """The state after a step. What the quadratic term adds to f is listed with these sites of the rest state."""
        if not self.is_paired:
            sites, channel, amplitudes = self._streamed(state.first, state.values[..., 0] @ self._linear.T)
            return Terms(sites, 0 * sites, channel, 0 * channel, amplitudes)
        kept = self._linear @ state.values @ self._linear.T
        parts = [_terms(*self._moves(state.first), *self._moves(state.second), kept)]
        sites, source = self._quadratic_term(state)
        for site in rest_sites:
            added = source[:, :, None] * self.rest / (1 if self.fourier else self.root_sites)
            idle = np.broadcast_to(site, (*source.shape, len(site))), np.indices(source.shape)[1], np.ones(source.shape)
            parts.append(_terms(*self._moves(sites), *idle, added))
        return Terms(*map(np.concatenate, zip(*parts, strict=True)))

    def advanced(self, state: Pairs) -> Pairs:
        """The state after a step in Fourier space, where each pair keeps its wave numbers."""
        values, (*_, phases) = self._linear @ state.values, self._moves(state.first)
        if not self.is_paired:
            return state._replace(values=values * phases[:, :, None])
        values = values @ self._linear.T * phases[:, :, None] * self._moves(state.second)[2][:, None]
        sums, source = self._quadratic_term(state)
        sums, row = np.unique(sums, axis=0, return_inverse=True)
        np.add.at(f := np.zeros((len(sums), len(self.rest)), dtype=complex), row.ravel(), source)
        added = Pairs(sums, 0 * sums, (f * self._moves(sums)[2])[:, :, None] * self.rest)
        return Pairs(*map(np.concatenate, zip(state._replace(values=values), added, strict=True)))

    def first_order(self, state: Pairs, step: bool) -> tuple[Array, Array, Array]:
        """The sites, channels and amplitudes of f in the state, or in the state after a step."""
        sites, f = state.first, state.values @ self.rest
        if self.is_paired:
            f = f * ~state.second.any(axis=1, keepdims=True) if self.fourier else f / self.root_sites
        if step:
            f = f @ self._linear.T
            if self.is_paired:
                sites, f = map(np.concatenate, zip((sites, f), self._quadratic_term(state), strict=True))
            sites, channel, f = self._streamed(sites, f)
        else:
            sites, channel, f = np.repeat(sites, f.shape[1], axis=0), np.indices(f.shape)[1].ravel(), f.ravel()
        is_flow = ~self._is_source[channel]
        return sites[is_flow], channel[is_flow] % len(self._velocities), f[is_flow]

    def _quadratic_term(self, state: Pairs) -> tuple[Array, Array]:
        """B on the diagonal x1 = x2: where it adds to f, and what."""
        added = np.einsum("ijk,njk->ni", self._quadratic, state.values)
        if self.fourier:
            sums = (state.first + state.second) % self.case.size
            return sums, added * self.mode_weights(state.second)[:, None] / self.root_sites
        diagonal = (state.first == state.second).all(axis=1)
        sites, added = state.first[diagonal], added[diagonal]
        if self.walls and self.walls.outlets is not None:
            ahead = shifted(sites[:, None], self._velocities, np.array(self.rings), np.array(self.size))
            is_entering = np.tile(self.walls.outlet_walls.holds(ahead), self.channels // len(self._velocities))
            added = added * (1 - 2 * self.case.tau * is_entering)
        return sites, added

    def _streamed(self, sites: Array, values: Array) -> tuple[Array, Array, Array]:
        ends, channel, phase = self._moves(sites)
        return ends.reshape(-1, sites.shape[1]), channel.ravel(), (values * phase).ravel()

    def _moves(self, sites: Array) -> tuple[Array, Array, Array]:
        """For each site and channel, the site and channel that streaming takes it to, and its phase."""
        size, flow = np.array(self.size), len(self._velocities)
        velocities = np.tile(self._velocities, (self.channels // flow, 1)) * ~self._is_source[:, None]
        starts = np.repeat(sites[:, None], self.channels, axis=1)
        channel = np.indices(starts.shape[:2])[1]
        if self.fourier:
            return starts, channel, np.exp(-2j * np.pi * (sites / size) @ velocities.T)
        ends = shifted(starts, velocities, np.array(self.rings), size)
        signs = np.ones(channel.shape)
        if walls := self.walls:
            if walls.outlets is not None:
                signs[(walls.outlet_walls.holds(starts) != walls.outlet_walls.holds(ends)) & ~self._is_unmarked] = -1
            ends, velocities = bounced(walls, starts, ends, velocities)
            turned = channel - channel % flow + channels_of(velocities, self._velocities)
            channel = np.where(self._is_source, channel, turned)
        return ends, channel, signs


def _terms(
    first: Array, channel: Array, phase: Array, second: Array, channel2: Array, phase2: Array, values: Array
) -> Terms:
    pair, i, j = np.indices(values.shape).reshape(3, -1)
    amplitudes = values.ravel() * phase[pair, i] * phase2[pair, j]
    return Terms(first[pair, i], second[pair, j], channel[pair, i], channel2[pair, j], amplitudes)
