"""Relaxation as a walk: an ancilla turns by 0 for mass and momentum, and else by +-2 arccos(1 - omega)."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from qlbm_compiler.ir.meaning import Code
from qlbm_compiler.ir.operation import Operation, Qubit, Qubits
from qlbm_compiler.ir.tuned import NESTED, CollideMoments, moment_codes
from qlbm_compiler.passes.synthesis.loading import bits
from qlbm_compiler.passes.synthesis.walks import Walk, fitted_walk, ry_walk
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_degrees

# The shortest walks for D2Q9, as tests/passes/test_collision.py shows. Each is a sum {parity: quarters of the angle}.
UX, VX, UY, VY = 1, 2, 4, 8
# With capitals as signs, (1 - UX)(1 - UY) + UY (4 - (1 + VX)(1 + VY)): a whole angle where both u are set, or any v.
ONE_HOT_SUM = {0: 1, UX: -1, UX ^ UY: 1, UY: 2, UY ^ VX: -1, UY ^ VX ^ VY: -1, UY ^ VY: -1}
# (1 - VX)(1 - VY) + (1 + UX UY)(VX - VY): +1 where both v are set and for yy, and -1 for xx. It runs in the frame of
# `move_2d`, where the y qubits hold the parities UX UY and VX VY.
ODD_U, ODD_V = UY, VY
NESTED_SUM = {0: 1, ODD_V: 1, ODD_V ^ VX: -2, ODD_V ^ VX ^ ODD_U: -1, VX ^ ODD_U: 1}


def relax_factor(op: CollideMoments, factor: int, ancilla: Qubit) -> list[Operation]:
    """The relaxation of one factor of a collision."""
    registers, code = op.factors[factor], op.codes[factor]
    if op.relaxation.odd is None and not op.relaxation.spares_source:
        return relax(registers.channel, code, ancilla, 2 * math.acos(op.relaxation.even))
    walk, patterns = _unit_walk(len(registers.channel) // 2, code)
    # The senses of the turns stay, since the move counts on them.
    turns = walk.totals(patterns).round() * 2 * np.arccos(op.relaxation.diagonal(op.factors[0])[: len(patterns)])
    if not op.relaxation.spares_source:
        return ry_walk(fitted_walk(patterns, turns), registers.channel, ancilla)
    half = walk._replace(angles=walk.angles * math.acos(op.relaxation.even))
    half = half if op.relaxation.odd is None else fitted_walk(patterns, turns / 2)
    # Under the source's qubit, the way back undoes the way out.
    flips = np.concatenate([half.flips, [len(registers.channel)], half.flips[::-1]]).astype(int)
    there_and_back = Walk(flips, np.concatenate([half.angles, half.angles[::-1]]))
    return ry_walk(there_and_back, (*registers.channel, *registers.source), ancilla)


def _unit_walk(dimension: int, code: Code) -> tuple[Walk, Array]:
    """The walk for an angle of 1, and the bits that it sees for each moment."""
    patterns = bits(moment_codes(code, dimension), 2 * dimension)
    if dimension != 2:
        return fitted_walk(patterns, (moment_degrees(dimension) > 1).astype(float)), patterns
    parities, quarters = np.array(list((NESTED_SUM if code == NESTED else ONE_HOT_SUM).items())).T
    patterns[:, 2:] ^= patterns[:, :2] * (code == NESTED)
    return Walk(np.log2(parities[1:] ^ parities[:-1]).astype(int), quarters / 4), patterns


def relax(
    channel: Qubits,
    code: Code,
    ancilla: Qubit,
    angle: float,
    moments: Collection[int] | None = None,
    spared: Sequence[int] = (),
) -> list[Operation]:
    """With `moments`, it need be right only on those. It must not turn for the `spared` values of the channel."""
    walk, patterns = _unit_walk(len(channel) // 2, code)
    if moments is not None:
        patterns = patterns[sorted(moments)]
        turns = np.append(walk.totals(patterns), np.zeros(len(spared)))
        fitted = fitted_walk(np.vstack([patterns, bits(spared, len(channel))]), turns)
        walk = fitted if spared or len(fitted.flips) < len(walk.flips) else walk
    return ry_walk(walk._replace(angles=walk.angles * angle), channel, ancilla)
