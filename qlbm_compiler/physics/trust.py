"""Reasons not to trust an answer."""

import math

import numpy as np

from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.lattice import SOUND_SPEED, Array

HIGH_MACH = 0.3
_SAMPLED_SITES = 4096


def initial_concerns(case: Case) -> list[str]:
    populations = fluid_sample(case)
    mach = peak_speed(case, populations) / SOUND_SPEED
    concerns = negative_populations(populations, "at the start")
    if mach > HIGH_MACH:
        concerns.append(
            f"the Mach number reaches {mach:.2f}; above {HIGH_MACH} neither lattice Boltzmann nor its second-order "
            "Carleman form is accurate"
        )
    return concerns


def negative_populations(populations: Array, when: str) -> list[str]:
    if (least := np.nanmin(populations)) >= 0:
        return []
    return [
        f"some populations are negative {when} (down to {least:.3g}); counts cannot show a sign, "
        "so a field decoded from such a state is wrong"
    ]


def peak_speed(case: Case, populations: Array) -> float:
    return float(np.linalg.norm(case.lattice.macroscopic(populations)[1], axis=-1).max())


def fluid_sample(case: Case) -> Array:
    """The initial populations at all fluid sites, or at some thousands of sites of a large built-in flow."""
    field = case.initial
    if isinstance(field, ModalField) and math.prod(case.size) > _SAMPLED_SITES:
        turns = np.random.default_rng(0).integers(0, case.size, (_SAMPLED_SITES, len(case.size))) / case.size
        return np.asarray((np.exp(2j * np.pi * turns @ field.modes.T) @ field.coefficients).real)
    values = field.to_array()
    return np.asarray(values[~case.walls.solid()]) if case.walls else values.reshape(-1, values.shape[-1])
