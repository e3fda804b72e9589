"""Aim the coupling at the wave numbers that the flow really has."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.ir.meaning import Tilts, follow, tilt_weights
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import ReadSignal
from qlbm_compiler.ir.tuned import CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.following import follows_meaning
from qlbm_compiler.passes.base import Context, update
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.lattice import Array

_MOST_AMPLITUDES = 256
"""A tilted field must be loaded mode by mode, which is dear for more."""
_LEAST_GAIN = 1.5
_STEEPEST = 0.02
_SWEEPS = 30


@follows_meaning
def focus_coupling(program: Program, context: Context) -> Program:
    """Store the second factor as d(k) / v(k), and let the coupling take the state v(k) instead of the uniform one.

    k is conserved until the coupling sums over it, so any v is exact. One that is large where d is makes d (x) d far
    smaller, and with it the shots. A product of one angle for each qubit only tilts Hadamards that are there already.
    The populations are left alone, since their shots go to the rest state.
    """
    prepare = program.find(PrepareMoments)
    if not (prepare and program.find(ReadSignal) and prepare.fourier and prepare.factors[1:]) or prepare.tilts:
        return program
    field = prepare.deviation
    codes = [state.factors[1].axes for op, state in follow(program) if isinstance(op, CollideMoments)]
    if not (isinstance(field, ModalField) and 0 < np.count_nonzero(field.coefficients) <= _MOST_AMPLITUDES):
        return program
    if not codes or any(axes != codes[0] for axes in codes):
        return program
    neutral = tuple((axis, mask, math.pi / 4) for axis, masks in enumerate(codes[0]) for mask in masks.values())
    modes = field.modes << prepare.skipped[: len(field.size)]
    tilted = replace(prepare, tilts=best_tilts(neutral, modes, (np.abs(field.coefficients) ** 2).sum(axis=1)))
    if _LEAST_GAIN * tilted.norms[1] ** 2 > prepare.norms[1] ** 2:
        return program
    program = update(program, PrepareMoments, lambda op: tilted)
    return update(program, CollideMoments, lambda op: replace(op, tilts=tuple(tilt[2] for tilt in tilted.tilts)))


def best_tilts(start: Tilts, modes: Array, squares: Array, sweeps: int = _SWEEPS) -> Tilts:
    """Minimise the sum of squares / v^2, one angle at a time: a / cos^2 + b / sin^2 is least at tan^4 = b / a."""
    tilts = list(start)
    for _ in range(sweeps):
        for index, (axis, mask, _) in enumerate(tilts):
            terms = squares / tilt_weights((*tilts[:index], *tilts[index + 1 :]), modes) ** 2
            even, odd = np.bincount(np.bitwise_count(modes[:, axis] & mask) & 1, terms, minlength=2) ** 0.25
            angle = min(max(math.atan2(odd, even), _STEEPEST), math.pi / 2 - _STEEPEST)
            tilts[index] = (axis, mask, round(angle, 6))
    return tuple(tilts)
