"""How far outcomes are from those of any flow, by the manifest alone.

About half or more of the accepted shots sample the fluid at rest. So each velocity along an axis, and each value of a
bit of the site, is at least half as frequent as at rest. Unused codes, solid sites and a wrong `sign` never occur, and
the scale of the program bounds its acceptance.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.signal import SIGN, Channels
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.physics.padding import padded_size
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.readout.outcomes import Outcomes

_STRAY_SHARE = 0.02
"""A stray is an outcome that no flow gives. Up to this share of them is put down to noise."""
_FLOW_FACTOR = 1.25
"""The most by which a flow changes the acceptance from that of a fluid at rest."""
_SAMPLED_SITES = 4096


class Fit(NamedTuple):
    """All but `accepted` are Kullback-Leibler divergences. Shot noise alone exceeds x nats with a chance near e^-x."""

    accepted: float
    """The number of shots that passed the heralds."""
    misfit: float
    """How far the codes and sites are from those of a flow, for each accepted shot."""
    excess: float
    """How far the acceptance is above its bound, over all shots."""
    shortfall: float
    """How far it is below its bound. Noise causes a shortfall long before it causes anything else."""

    @property
    def evidence(self) -> float:
        return self.accepted * self.misfit + self.excess


def fit(programs: Sequence[Manifest], outcomes: Sequence[Outcomes]) -> Fit:
    """The two signs of a part are taken together, since either alone may cancel its reference."""
    accepted = divergence = excess = shortfall = 0.0
    together = 2 if programs[0].signal else 1
    for start in range(0, len(programs), together):
        part = slice(start, start + together)
        passed, *counts = np.sum(list(map(_events, programs[part], outcomes[part])), axis=0).tolist()
        least, most = _acceptance(programs[start])
        shots = sum(one.shots or 0 for one in outcomes[part])
        excess += _divergence(passed, shots, 0, most)
        shortfall += _divergence(passed, shots, least, 1)
        limits = _limits(programs[start])
        divergence += sum(_divergence(count, passed, *pair) for count, pair in zip(counts, limits, strict=True))
        accepted += passed
    return Fit(accepted, divergence / accepted if accepted else 0.0, excess, shortfall)


def _divergence(count: float, total: float, least: float, most: float) -> float:
    """The divergence of `count` events in `total` trials from the nearest share between `least` and `most`."""
    if least * total <= count <= most * total:
        return 0.0
    nearest = float(np.clip(least if count < least * total else most, 1e-300, 1 - 1e-15))
    return sum(n * math.log(n / (total * q)) for n, q in ((count, nearest), (total - count, 1 - nearest)) if n > 0)


def _acceptance(program: Manifest) -> tuple[float, float]:
    """The least and the greatest share of shots that pass the heralds without noise."""
    encoding, signal = program.encoding, program.signal
    mass = encoding.mass_after(program.steps) or encoding.mass
    fluid = encoding.mass / encoding.density
    if "is_g" in program.keys.columns or not math.isfinite(encoding.log_scale):
        return 0.0, 1.0
    sites = math.prod(encoding.size)
    norm = signal.reference * math.sqrt(fluid / sites) if signal else mass * math.sqrt(_at_rest(program).sum() / fluid)
    at_rest = math.exp(2 * min(math.log(abs(norm)) - encoding.log_scale, 0))
    with_padding = at_rest * (1 + (math.prod(padded_size(encoding.size)) - sites) / fluid)
    return at_rest / _FLOW_FACTOR, signal.most_passed if signal else _FLOW_FACTOR * with_padding


def _at_rest(program: Manifest) -> Array:
    """The squared amplitude of each channel in a fluid at rest, not normalised."""
    return np.asarray((program.encoding.lattice.weights / program.encoding.divisors) ** 2)


def _site_bits(program: Manifest) -> list[tuple[int, int]]:
    """The axis and the place of each bit of the site that is read."""
    sizes = (len(program.keys.columns.get(f"site_{axis}", ())) for axis in AXES)
    return [(axis, place) for axis, size in enumerate(sizes) for place in range(size)]


def _velocities(program: Manifest) -> tuple[Array, Array]:
    """Which channels have each velocity along each axis, and the share of each channel at rest."""
    signal = program.signal
    channels = Channels(program.encoding.lattice, bool(signal and signal.momenta))
    events = np.array([along == value for along in channels.velocities.T for value in np.unique(along)])
    weights = channels.weights if signal else _at_rest(program)
    return events, weights / weights.sum()


def _events(program: Manifest, outcomes: Outcomes) -> list[float]:
    """The accepted shots, and those of them that are strays, have each velocity, and have a 1 in each bit."""
    signal, read, weights = program.signal, outcomes.read, outcomes.weights
    channel = read("channel") if signal and signal.momenta else program.encoding.channel_of(read("channel"))
    # A calibration has no sign register, and a missing register reads 0.
    sign = signal is not None and not program.is_calibration and signal.reference < 0
    is_stray = (channel < 0) | (read(SIGN) != sign)
    if (walls := program.encoding.walls) and not signal:
        sites = np.column_stack([read(f"site_{axis}") for axis in AXES[: len(walls.size)]])
        is_inside = (sites < walls.size).all(axis=1)
        is_stray[is_inside] |= walls.holds(sites[is_inside])
    velocities = _velocities(program)[0][:, channel] & (channel >= 0)
    ones = (read(f"site_{AXES[axis]}") >> place & 1 for axis, place in _site_bits(program))
    return [weights.sum(), *(weights @ event for event in (is_stray, *velocities, *ones))]


def _limits(program: Manifest) -> list[tuple[float, float]]:
    """The least and the greatest share of the accepted shots for each event that `_events` counts."""
    walls = program.encoding.walls
    grid = program.signal.grid if program.signal else program.encoding.size
    sites = np.random.default_rng(0).integers(grid, size=(_SAMPLED_SITES, len(grid)))
    sites = sites[~walls.holds(sites)] if walls else sites
    events, weights = _velocities(program)
    at_rest = [[share] for share in events @ weights]
    at_rest += ([0.5, np.mean(sites[:, axis] >> n & 1)] if len(sites) else [0, 1] for axis, n in _site_bits(program))
    return [(0.0, _STRAY_SHARE), *((float(min(shares)) / 2, (1 + float(max(shares))) / 2) for shares in at_rest)]
