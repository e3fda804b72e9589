"""Compare what an experiment gives with the classical solver, each entry at its own scale."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.driving import flow_scale
from qlbm_compiler.physics.field import NEGLIGIBLE
from qlbm_compiler.readout.quantities import Drag, Nonlinear, Quantity
from qlbm_compiler.readout.reading import Reading

_SOLVER_ROUNDING, _CIRCUIT_ROUNDING = 2e-15, 1e-13
"""The rounding error of one step: the solver's relative to the density, and the circuit's to the reference."""


class Disagreement(NamedTuple):
    error: float
    entry: str


def disagreement(
    reading: Reading, reference: Reading, case: Case, quantity: Quantity, signals: Sequence[Signal], allowed: float
) -> Disagreement:
    """The worst entry, with its largest error as a share of its largest value. For `rho`, that is less the mean.

    An entry may be zero, or as small as rounding. So no scale is less than the rounding error divided by `allowed`.
    """
    density = case.mean_density
    rounding = _rounding(case, quantity, signals)
    worst = []
    for entry, values in reference.entries.items():
        is_fluid = ~np.isnan(values)
        at_rest = density if entry == "rho" else 0.0
        scale = np.abs(values[is_fluid] - at_rest).max(initial=0)
        floor = rounding if entry.startswith("u") else rounding * density
        error = np.abs(reading.entries[entry] - values)[is_fluid].max(initial=0) / max(scale, floor / allowed)
        worst.append(Disagreement(float(error) if np.isfinite(error) else math.inf, entry))
    return max(worst)


def _rounding(case: Case, quantity: Quantity, signals: Sequence[Signal]) -> float:
    """What a right result may be off by, as a share of the density."""
    if isinstance(quantity, Nonlinear):
        signals = signals[:1]
        ignored = NEGLIGIBLE * flow_scale(case) / case.mean_density
    else:
        ignored = NEGLIGIBLE
    rest = case.mean_density * math.sqrt(math.prod(case.size))
    reference = min(max(abs(signal.reference) for signal in signals) / rest, 1)
    at_a_site = 4 * ignored + (case.steps + 4) * (_SOLVER_ROUNDING + _CIRCUIT_ROUNDING * reference)
    return at_a_site * (float(quantity.squared_weights.sum()) if isinstance(quantity, Drag) else 1)
