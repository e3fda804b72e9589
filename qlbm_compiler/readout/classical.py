"""What a readout should give, from a classical solver. It is for comparisons, and is never shown as the circuit's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.driving import macroscopic
from qlbm_compiler.physics.field import DenseField, Field, superposed
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import relative_error, solutions
from qlbm_compiler.physics.spectral import has_few_modes, spectral_history, spectral_work
from qlbm_compiler.readout.quantities import Flow, FourierMode, Quantity, Sum
from qlbm_compiler.readout.reading import Reading

Scheme = Literal["carleman", "bgk"]


def classical_reading(case: Case, quantity: Quantity, scheme: Scheme = "carleman") -> Reading:
    return next(classical_readings(case, quantity, [case.steps], scheme))


def classical_readings(
    case: Case, quantity: Quantity, times: Sequence[int], scheme: Scheme = "carleman", progress: Progress = silent
) -> Iterator[Reading]:
    """After each of these steps, which rise."""
    lattice, linears = case.lattice, _solutions(replace(case, quadratic="none"), times, "carleman", silent)
    for steps, f in zip(times, _solutions(case, times, scheme, progress), strict=True):
        if isinstance(quantity, Sum):
            deviation = f.plus(-case.mean_density * lattice.weights)
            value = quantity.of(deviation.transformed(quantity.channels.from_populations))
            value = value + quantity.of_rest(0, case.mean_density)
            entries = {quantity.entry: value + 0j if isinstance(quantity, FourierMode) else value.real}
        elif isinstance(quantity, Flow):
            entries = dict(zip(("rho", "u"), macroscopic(case, f.to_array()), strict=True))
        else:
            linear = next(linears)
            whole_u, linear_u = (macroscopic(case, field.to_array())[1] for field in (f, linear))
            entries = {"f_nonlinear": superposed(f, linear, -1).to_array(), "u_nonlinear": whole_u - linear_u}
        yield Reading(str(quantity), lattice, case.size, steps, entries, 1.0, f"the classical {scheme} solver")


def relative_errors(reading: Reading, reference: Reading) -> dict[str, float]:
    """In L2, for each entry. Populations are weighted by 1 / sqrt(w)."""

    def comparable(name: str, values: Array) -> Array:
        weighted = values / np.sqrt(reading.lattice.weights) if name.startswith("f_") else values
        return np.stack([weighted.real, weighted.imag]) if np.iscomplexobj(weighted) else weighted

    return {
        name: relative_error(comparable(name, reading.entries[name]), comparable(name, values))
        for name, values in reference.entries.items()
    }


def _solutions(case: Case, times: Sequence[int], scheme: Scheme, progress: Progress) -> Iterator[Field]:
    dense_work = 30 * math.prod(case.size) * len(case.lattice.channels) * times[-1]
    if scheme == "carleman" and has_few_modes(case) and spectral_work(case) <= max(dense_work, 1e6):
        yield from (solution.f for solution in spectral_history(case, times))
    else:
        yield from map(DenseField, solutions(case, times, scheme, progress))
