"""What a readout should give, from a classical solver. It is for comparisons, and is never shown as the circuit's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from qlbm_compiler.base.limits import MAX_ARRAY_VALUES
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.driving import half_force
from qlbm_compiler.physics.field import DenseField, Field, superposed
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import relative_error, solutions
from qlbm_compiler.physics.spectral import has_few_modes, spectral_history, spectral_work
from qlbm_compiler.readout.quantities import Flow, FourierMode, Mean, Nonlinear, Quantity, Sum
from qlbm_compiler.readout.reading import Reading

Scheme = Literal["carleman", "bgk"]


def classical_reading(case: Case, quantity: Quantity, scheme: Scheme = "carleman") -> Reading:
    return next(classical_readings(case, quantity, [case.steps], scheme))


def classical_readings(
    case: Case, quantity: Quantity, times: Sequence[int], scheme: Scheme = "carleman", progress: Progress = silent
) -> Iterator[Reading]:
    """The reading after each of these numbers of steps, which must be in rising order."""
    linears = _solutions(replace(case, quadratic="none"), times, "carleman", silent)
    for steps, f in zip(times, _solutions(case, times, scheme, progress), strict=True):
        linear = next(linears) if isinstance(quantity, Nonlinear) else f
        yield replace(reading_of(case, quantity, f, linear, scheme), steps=steps)


def classical_field(case: Case, is_linear: bool = False) -> Field:
    """The final populations of the Carleman system, or of the linear scheme. They are in modes if those are few."""
    return next(_solutions(replace(case, quadratic="none") if is_linear else case, [case.steps], "carleman", silent))


def reading_of(case: Case, quantity: Quantity, f: Field, linear: Field, scheme: Scheme = "carleman") -> Reading:
    entries = entries_of(case, quantity, f, linear)
    source = f"the classical {scheme} solver"
    return Reading(str(quantity), case.lattice, case.size, case.steps, entries, 1.0, source)


def entries_of(case: Case, quantity: Quantity, f: Field, linear: Field) -> dict[str, Array]:
    """What a readout gives for these populations. Only `nonlinear` needs those of the linear scheme."""
    if isinstance(quantity, Flow):
        return dict(zip(("rho", "u"), _flow(case, f), strict=True))
    if not isinstance(quantity, Sum):
        added_u = _flow(case, f)[1] - _flow(case, linear)[1]
        return {"f_nonlinear": superposed(f, linear, -1).to_array(), "u_nonlinear": added_u}
    deviation = f.plus(-case.mean_density * case.lattice.weights)
    value = quantity.of(deviation.transformed(quantity.channels.from_populations))
    value = value + quantity.of_rest(0, case.mean_density)
    entries = {quantity.entry: value + 0j if isinstance(quantity, FourierMode) else value.real}
    if isinstance(quantity, Mean):
        density = float(quantity.mean_of(f).sum())
        entries["u_mean"] = quantity.velocity(value.real, density, case.force, case.mean_density)
    return entries


def relative_errors(reading: Reading, reference: Reading) -> dict[str, float]:
    """The relative L2 error of each entry. Populations are weighted by 1 / sqrt(w)."""
    return {name: relative_error(comparable(reading, name), comparable(reference, name)) for name in reference.entries}


def comparable(reading: Reading, name: str) -> Array:
    """An entry as real numbers that all have much the same noise."""
    values = reading.entries[name]
    weighted = values / np.sqrt(reading.lattice.weights) if name.startswith("f_") else values
    return np.stack([weighted.real, weighted.imag]) if np.iscomplexobj(weighted) else weighted


def _flow(case: Case, f: Field) -> tuple[Array, Array]:
    """The density and the velocity. A field of a few modes needs no array of all its populations."""
    moments = f.transformed(np.insert(case.lattice.velocities.T, 0, 1, axis=0)).to_array()
    with np.errstate(divide="ignore", invalid="ignore"):
        return moments[..., 0], (moments[..., 1:] + half_force(case.force, case.mean_density)) / moments[..., :1]


def _solutions(case: Case, times: Sequence[int], scheme: Scheme, progress: Progress) -> Iterator[Field]:
    populations = math.prod(case.size) * len(case.lattice.channels)
    dense_work = 30 * populations * times[-1] if populations <= MAX_ARRAY_VALUES else math.inf
    if scheme == "carleman" and has_few_modes(case) and spectral_work(case) <= max(dense_work, 1e6):
        yield from (solution.f for solution in spectral_history(case, times))
    else:
        yield from map(DenseField, solutions(case, times, scheme, progress))
