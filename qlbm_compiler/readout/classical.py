"""What a readout should give, from a classical solver. It is for comparisons, and is never shown as the circuit's."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import DenseField, Field, superposed
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import relative_error, solve
from qlbm_compiler.physics.spectral import has_few_modes, solve_spectral, spectral_work
from qlbm_compiler.readout.quantities import Flow, FourierMode, Quantity, Sum
from qlbm_compiler.readout.reading import Reading

Scheme = Literal["carleman", "bgk"]


def classical_reading(case: Case, quantity: Quantity, scheme: Scheme = "carleman") -> Reading:
    lattice, f = case.lattice, _solution(case, scheme)
    if isinstance(quantity, Sum):
        value = quantity.of(
            f.plus(-case.mean_density * lattice.weights).transformed(quantity.channels.from_populations)
        )
        entries = {quantity.entry: value + 0j if isinstance(quantity, FourierMode) else value.real}
    elif isinstance(quantity, Flow):
        entries = dict(zip(("rho", "u"), lattice.macroscopic(f.to_array()), strict=True))
    else:
        linear = _solution(replace(case, quadratic="none"), "carleman")
        whole_u, linear_u = (lattice.macroscopic(field.to_array())[1] for field in (f, linear))
        entries = {"f_nonlinear": superposed(f, linear, -1).to_array(), "u_nonlinear": whole_u - linear_u}
    return Reading(str(quantity), lattice, case.size, case.steps, entries, 1.0, f"the classical {scheme} solver")


def relative_errors(reading: Reading, reference: Reading) -> dict[str, float]:
    """In L2, for each entry. Populations are weighted by 1 / sqrt(w)."""

    def comparable(name: str, values: Array) -> Array:
        weighted = values / np.sqrt(reading.lattice.weights) if name.startswith("f_") else values
        return np.stack([weighted.real, weighted.imag]) if np.iscomplexobj(weighted) else weighted

    return {
        name: relative_error(comparable(name, reading.entries[name]), comparable(name, values))
        for name, values in reference.entries.items()
    }


def _solution(case: Case, scheme: Scheme) -> Field:
    dense_work = 30 * math.prod(case.size) * len(case.lattice.channels) * case.steps
    if scheme == "carleman" and has_few_modes(case) and spectral_work(case) <= max(dense_work, 1e6):
        return solve_spectral(case).f
    return DenseField(solve(case, scheme))
