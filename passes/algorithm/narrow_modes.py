"""Shrink the wave-number registers to the band that the flow occupies."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.operation import Factor, Operation, Qubit, Qubits
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.tuned import CollideMoments, PhaseStream, PrepareMoments
from qlbm_compiler.passes.algorithm.needs import GRAY_CODE, MOMENT_COLLISION, follows_meaning, framed_at_once, needs
from qlbm_compiler.passes.base import Context, rewrite
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.padding import padded_size


class _Band(NamedTuple):
    """The wave numbers of one axis are signed numbers of `width` bits, times 2 ** skipped."""

    skipped: int
    width: int


def _has_no_whole_spectrum(program: Program) -> bool:
    """Whether it is in sites, or its modes are not listed, or its registers are narrow already."""
    if (prepare := program.find(PrepareMoments)) is None:
        return False
    field = prepare.deviation
    return not (prepare.fourier and isinstance(field, ModalField) and field.size == padded_size(program.encoding.size))


@follows_meaning
@needs(after=[MOMENT_COLLISION], before=[GRAY_CODE], unless=_has_no_whole_spectrum)
def narrow_modes(program: Program, context: Context) -> Program:
    """Keep only the bits of K and k that can vary.

    Streaming conserves both, and the collision only sends k to 0, so k stays among the initial modes and K among
    their pairwise sums. A step then costs the same at any lattice size. The test for x1 = x2 also spreads over
    fewer values of k, which weakens the coupling and raises the acceptance.
    """
    prepare = program.first(PrepareMoments)
    field, size = prepare.deviation, program.encoding.size
    assert isinstance(field, ModalField)
    if prepare.product.mode_weights or not framed_at_once(program, prepare):
        return program
    # A readout of every site transforms the whole register, so the bits must then keep their places in it.
    in_place = any(isinstance(op, Readout) and op.site for op in program.operations())
    # The periods of the flow must divide the axis, and an interpolation takes every bit.
    periods = [1 if in_place and sites.bit_count() > 1 else sites for sites in size]
    bands = [_band(*axis) for axis in zip(field.modes.T, field.size, periods, strict=True)]
    coarse = tuple(2**band.width for band in bands)
    shrink = math.sqrt(math.prod(coarse) / math.prod(field.size))
    modes = (field.modes >> np.array([band.skipped for band in bands])) % coarse
    kept, moved = _kept_bits(prepare.factors, bands, in_place)
    factors = tuple(_narrowed(factor, kept, bands) for factor in prepare.factors)
    skipped = (*(band.skipped for band in bands), *prepare.positions.skipped[len(bands) :])
    deviation = ModalField(coarse, modes, field.coefficients / shrink)

    def rule(op: Operation) -> Operation:
        match op:
            case PrepareMoments():
                return replace(op.with_positions(skipped=skipped), factors=factors, deviation=deviation)
            case CollideMoments():
                return replace(op.with_strength(op.coupling.strength * shrink), factors=factors)
            case ChangeFrame():
                return replace(op, first=tuple(map(kept.__getitem__, op.first)), second=factors[1].position)
            case PhaseStream():
                terms = (((moved[q][0],), turns * moved[q][1]) for (q,), turns in op.terms if q in moved)
                return replace(op, terms=tuple(terms))
        return op

    return rewrite(program, lambda op: [rule(op)])


def _kept_bits(
    factors: tuple[Factor, ...], bands: list[_Band], in_place: bool
) -> tuple[dict[Qubits, Qubits], dict[Qubit, tuple[Qubit, int]]]:
    """What is left of each register; and for each bit that is kept, its new qubit and the sign of its weight."""
    kept: dict[Qubits, Qubits] = {}
    moved: dict[Qubit, tuple[Qubit, int]] = {}
    first, carry = factors[0], len(factors) - 1  # K = k1 + k2 needs one more bit than either.
    for axis, (skipped, width) in enumerate(bands):
        for factor in factors:
            old = factor.position[axis]
            live = old[skipped : skipped + width + (carry if factor is first and width else 0)]
            kept[old] = live if factor is first and in_place else old[: len(live)]
            signs = [-1 if qubit == live[-1] != old[-1] else 1 for qubit in live]
            moved |= zip(live, zip(kept[old], signs, strict=True), strict=True)
    return kept, moved


def _narrowed(factor: Factor, kept: dict[Qubits, Qubits], bands: list[_Band]) -> Factor:
    axes = zip(factor.position, bands, strict=True)
    return factor._replace(position=tuple(kept[old][: band.width] for old, band in axes))


def _band(modes: Array, sites: int, periods: int) -> _Band:
    bits = sites.bit_length() - 1
    present = int(np.bitwise_or.reduce(modes))
    if not present:
        return _Band(0, 0)
    skipped = math.gcd(present & -present, periods).bit_length() - 1
    largest = int(np.minimum(modes, sites - modes).max()) >> skipped
    return _Band(skipped, min(largest.bit_length() + 1, bits - skipped))
