"""Find the Fourier modes that the initial state really has."""

from dataclasses import replace

import numpy as np

from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.passes.algorithm.needs import MOMENT_COLLISION, needs
from qlbm_compiler.passes.base import Context, update, with_encoding
from qlbm_compiler.physics.field import NEGLIGIBLE, ModalField
from qlbm_compiler.physics.lattice import Array

_ROUNDING = 2e-15
"""Coefficients below this share of the mean density may be the rounding of double precision."""


@needs(after=[MOMENT_COLLISION])
def find_modes(program: Program, context: Context) -> Program:
    """Keep the deviation's non-zero Fourier moments. A tolerance also drops the smallest, up to that relative norm.

    A source is added again and again, so it loses only its own rounding.
    """
    prepare = program.first(PrepareMoments)
    field = prepare.deviation.to_modes().centred(0)
    is_source = prepare.is_source
    start = replace(field, coefficients=field.coefficients * ~is_source) if is_source.any() else field
    sizes = np.abs(start.coefficients)
    sizes[_is_rounding(start, prepare.rest / np.sqrt(np.prod(field.size, dtype=float)))] = 0
    keep, truncation = sizes > 0, program.encoding.truncation
    if context.tolerance and keep.any():
        ascending = np.sort(sizes[keep])
        energy = np.cumsum(ascending**2)
        smallest_kept = ascending[np.searchsorted(energy[:-1], context.tolerance**2 * energy[-1], side="right")]
        # The margin keeps a mode together with its conjugate, so that the field stays real.
        keep = sizes >= smallest_kept * (1 - 1e-6)
        truncation = float(np.sqrt((sizes[~keep] ** 2).sum() / energy[-1]))
    if is_source.any():
        source = replace(field, coefficients=field.coefficients[:, is_source])
        keep[:, is_source] = ~_is_rounding(source, float(np.linalg.norm(source.coefficients)))
    program = update(program, PrepareMoments, lambda op: replace(op, deviation=field.keeping(keep)))
    return with_encoding(program, truncation=truncation)


def _is_rounding(field: ModalField, density: float) -> Array:
    """Which coefficients to drop. A disturbance at one site spreads thinly over all modes, so their sum counts too."""
    sizes, cut = np.abs(field.coefficients), _ROUNDING * density
    while not field.keeping(sizes <= cut).stays_within(NEGLIGIBLE * density):
        cut /= 8
    return np.asarray(sizes <= cut)
