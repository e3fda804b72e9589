"""The built-in initial states. With whole mode numbers, no wave builds an array of the lattice's size."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.physics.field import DenseField, Field, ModalField
from qlbm_compiler.physics.lattice import SOUND_SPEED, Array, Lattice, Size

_Flow = Callable[[Sequence[Array]], tuple[Array | float, Sequence[Array | float]]]
"""Density and velocity components as functions of the phase `k x` along each axis."""

_HARMONICS = np.array([0, 1, 2, 3, -4, -3, -2, -1])


def taylor_green(lattice: Lattice, size: Size, u_max: float, modes: Sequence[float]) -> Field:
    """The vortex array. In three dimensions both components carry a factor cos(kz z)."""
    kx, ky = modes[0] / size[0], modes[1] / size[1]

    def flow(phase: Sequence[Array]) -> tuple[float, list[Array]]:
        speed = u_max / max(kx, ky) * (np.cos(phase[2]) if len(phase) == 3 else 1)
        x, y = phase[:2]
        return 1.0, [speed * ky * np.sin(x) * np.cos(y), -speed * kx * np.cos(x) * np.sin(y)]

    return _periodic(lattice, size, modes, flow)


def kolmogorov(lattice: Lattice, size: Size, u_max: float, u_cross: float, modes: Sequence[float]) -> Field:
    """The shear flow u = (u_max cos(ky y), u_cross cos(kx x))."""
    return _periodic(lattice, size, modes, lambda phase: (1.0, [u_max * np.cos(phase[1]), u_cross * np.cos(phase[0])]))


def sound_wave(lattice: Lattice, size: Size, u_max: float, modes: Sequence[float]) -> Field:
    """A plane wave that travels along k: u = u_max cos(k . x), and density 1 + u / c_s."""
    direction = np.divide(modes, size)
    direction /= np.linalg.norm(direction)

    def flow(phase: Sequence[Array]) -> tuple[Array, list[Array]]:
        speed = u_max * np.cos(sum(phase))
        return 1 + speed / SOUND_SPEED, [speed * share for share in direction]

    return _periodic(lattice, size, modes, flow)


def uniform(lattice: Lattice, size: Size, velocity: Sequence[float], density: float) -> Field:
    populations = lattice.equilibrium(np.array([density]), np.array([velocity], dtype=float))
    return ModalField.summing(size, np.zeros((1, len(size)), dtype=int), populations)


def double_shear_layer(lattice: Lattice, size: Size, u_max: float, sharpness: float, perturbation: float) -> Field:
    """Minion and Brown's two layers, at a quarter and three quarters of y, with a wave across them."""
    require_array(math.prod(size) * len(lattice.channels), "a double shear layer")

    def flow(phase: Sequence[Array]) -> tuple[float, list[Array]]:
        along = np.tanh(sharpness * (0.25 - np.abs(phase[1] / (2 * np.pi) - 0.5)))
        return 1.0, [u_max * along, u_max * perturbation * np.cos(phase[0])]

    return DenseField(_sample(lattice, [np.arange(sites) / sites for sites in size], flow))


def seeded_random(lattice: Lattice, size: Size, amplitude: float, density: float, seed: int) -> Field:
    """The rest state with each population scaled by its own factor, uniform in 1 +- amplitude."""
    require_array(math.prod(size) * len(lattice.channels), "a random field")
    noise = np.random.default_rng(seed).uniform(-amplitude, amplitude, (*size, len(lattice.channels)))
    return DenseField(density * lattice.weights * (1 + noise))


def _periodic(lattice: Lattice, size: Size, modes: Sequence[float], flow: _Flow) -> Field:
    if any(mode != int(mode) for mode in modes):
        require_array(math.prod(size) * len(lattice.channels), "a flow with fractional modes")
        turns = [mode * np.arange(sites) / sites for mode, sites in zip(modes, size, strict=True)]
        return DenseField(_sample(lattice, turns, flow))
    # The equilibrium is cubic in the flow, so eight samples of each phase hold all of its harmonics.
    harmonics = DenseField(_sample(lattice, [np.arange(8) / 8] * len(size), flow)).to_modes()
    harmonics = harmonics.keeping(np.abs(harmonics.coefficients) > 1e-16)
    return ModalField.summing(size, _HARMONICS[harmonics.modes] * np.array(modes, dtype=int), harmonics.coefficients)


def _sample(lattice: Lattice, turns: Sequence[Array], flow: _Flow) -> Array:
    phases = np.meshgrid(*(2 * np.pi * axis for axis in turns), indexing="ij")
    density, components = flow(phases)
    velocity = np.zeros((*phases[0].shape, lattice.dimension))
    for axis, component in enumerate(components):
        velocity[..., axis] = component
    return lattice.equilibrium(np.broadcast_to(density, phases[0].shape), velocity)
