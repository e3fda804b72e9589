"""Aim the coupling at the wave numbers that the flow really has."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.ir.meaning import Axes, ModeWeights, follow, mode_weights_at, uniform_weights
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import ReadSignal
from qlbm_compiler.ir.terms import Coupling
from qlbm_compiler.ir.tuned import CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.needs import follows_meaning
from qlbm_compiler.passes.base import Context, update
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.lattice import Array

_MOST_AMPLITUDES = 256
"""A field with mode weights must be loaded mode by mode, which takes too many gates for more amplitudes."""
_LEAST_GAIN = 1.5
"""The factor by which the weights must lower |d (x) d|^2 to be worth a second loader."""
_STEEPEST = 0.02
"""How near an angle may come to 0 or pi / 2, where some weights would vanish."""
_SWEEPS = 30


@follows_meaning
def focus_coupling(program: Program, context: Context) -> Program:
    """Store the second factor as d(k) / v(k), and let the coupling project on the mode weights v(k).

    k is conserved until the coupling sums over it, so any v is exact. One that is large where d is makes d (x) d far
    smaller, and with it the shots. v has one angle for each qubit, which only changes gates that are there already.
    The populations are left alone, since their shots go to the rest state.
    """
    prepare = program.find(PrepareMoments)
    if not (prepare and program.find(ReadSignal) and _may_be_weighted(prepare)):
        return program
    field, axes = prepare.deviation, _second_axes(program)
    if axes is None or not isinstance(field, ModalField):
        return program
    squares = (np.abs(field.coefficients) ** 2).sum(axis=1)
    weights = best_mode_weights(uniform_weights(axes), prepare.positions.wave_numbers(field), squares)
    weighted = prepare.with_product(mode_weights=weights)
    if _LEAST_GAIN * weighted.norms[1] ** 2 > prepare.norms[1] ** 2:
        return program
    angles = tuple(angle for _, _, angle in weights)
    program = update(program, PrepareMoments, lambda op: weighted)
    return update(program, CollideMoments, lambda op: replace(op, coupling=Coupling(op.coupling.strength, angles)))


def _may_be_weighted(prepare: PrepareMoments) -> bool:
    field = prepare.deviation
    has_few_modes = isinstance(field, ModalField) and 0 < np.count_nonzero(field.coefficients) <= _MOST_AMPLITUDES
    return bool(has_few_modes and prepare.fourier and prepare.factors[1:] and not prepare.product.mode_weights)


def _second_axes(program: Program) -> Axes | None:
    """The parities that the second position register holds, if they are the same at every collision."""
    found = [state.factors[1].axes for op, state in follow(program) if isinstance(op, CollideMoments)]
    return found[0] if found and all(axes == found[0] for axes in found) else None


def best_mode_weights(start: ModeWeights, modes: Array, squares: Array, sweeps: int = _SWEEPS) -> ModeWeights:
    """Minimise the sum of squares / v^2, one angle at a time: a / cos^2 + b / sin^2 is least at tan^4 = b / a."""
    weights = list(start)
    for _ in range(sweeps):
        for index, (axis, mask, _) in enumerate(weights):
            terms = squares / mode_weights_at((*weights[:index], *weights[index + 1 :]), modes) ** 2
            even, odd = np.bincount(np.bitwise_count(modes[:, axis] & mask) & 1, terms, minlength=2) ** 0.25
            angle = min(max(math.atan2(odd, even), _STEEPEST), math.pi / 2 - _STEEPEST)
            weights[index] = (axis, mask, round(angle, 6))
    return tuple(weights)
