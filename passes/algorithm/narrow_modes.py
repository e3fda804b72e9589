"""Shrink the wave-number registers to the band that the flow occupies."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.frames import ChangeFrame, GrayCode
from qlbm_compiler.ir.operation import Operation, Qubit, Qubits
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.tuned import CollideMoments, PhaseStream, PrepareMoments
from qlbm_compiler.passes.algorithm.following import follows_meaning, framed_at_once
from qlbm_compiler.passes.base import Context, required, rewrite
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.padding import padded_size


class _Band(NamedTuple):
    """The wave numbers of one axis are signed numbers of `width` bits, times 2 ** skipped."""

    skipped: int
    width: int


@follows_meaning
def narrow_modes(program: Program, context: Context) -> Program:
    """Keep only the bits of K and k that can vary.

    Streaming conserves both, and the collision only sends k to 0, so k stays among the initial modes and K among
    their pairwise sums. A step then costs the same at any lattice size. The test for x1 = x2 also spreads over
    fewer values of k, which weakens the coupling and raises the acceptance.
    """
    prepare = required(program, PrepareMoments, narrow_modes, "after moment-collision")
    field, size = prepare.deviation, program.encoding.size
    if not (prepare.fourier and isinstance(field, ModalField) and field.size == padded_size(size)):
        return program
    if program.find(GrayCode):
        raise InputError("the pass narrow-modes must run before gray-code")
    if prepare.tilts or not framed_at_once(program, prepare):
        return program
    # A readout of every site transforms the whole register, so the bits must then keep their places in it.
    in_place = any(isinstance(op, Readout) and op.site for op in program.operations())
    # The periods of the flow must divide the axis, and an interpolation takes every bit.
    periods = [1 if in_place and sites.bit_count() > 1 else sites for sites in size]
    bands = [_band(*axis) for axis in zip(field.modes.T, field.size, periods, strict=True)]
    coarse = tuple(2**band.width for band in bands)
    shrink = math.sqrt(math.prod(coarse) / math.prod(field.size))
    modes = (field.modes >> np.array([band.skipped for band in bands])) % coarse

    first, *others = prepare.factors
    carry = len(others)
    kept: dict[Qubits, Qubits] = {}
    moved: dict[Qubit, tuple[Qubit, int]] = {}  # For each bit that is kept, its new place and the sign of its weight.
    for axis, (skipped, width) in enumerate(bands):
        for factor in prepare.factors:
            old = factor.position[axis]
            live = old[skipped : skipped + width + (carry if factor is first and width else 0)]
            kept[old] = live if factor is first and in_place else old[: len(live)]
            signs = [-1 if qubit == live[-1] != old[-1] else 1 for qubit in live]
            moved |= zip(live, zip(kept[old], signs, strict=True), strict=True)
    factors = tuple(
        f._replace(position=tuple(kept[old][: band.width] for old, band in zip(f.position, bands, strict=True)))
        for f in prepare.factors
    )
    skipped_bits = (*(band.skipped for band in bands), *prepare.skipped[len(bands) :])
    deviation = ModalField(coarse, modes, field.coefficients / shrink)

    def rule(op: Operation) -> Iterator[Operation]:
        match op:
            case PrepareMoments():
                yield replace(op, factors=factors, deviation=deviation, skipped=skipped_bits)
            case CollideMoments():
                yield replace(op, factors=factors, coupling=op.coupling * shrink)
            case ChangeFrame():
                yield replace(op, first=tuple(map(kept.__getitem__, op.first)), second=factors[1].position)
            case PhaseStream():
                terms: list[tuple[Qubits, Fraction]] = [
                    ((moved[qubit][0],), turns * moved[qubit][1]) for (qubit,), turns in op.terms if qubit in moved
                ]
                yield replace(op, terms=tuple(terms))
            case _:
                yield op

    return rewrite(program, rule)


def _band(modes: Array, sites: int, periods: int) -> _Band:
    bits = sites.bit_length() - 1
    present = int(np.bitwise_or.reduce(modes))
    if not present:
        return _Band(0, 0)
    skipped = math.gcd(present & -present, periods).bit_length() - 1
    largest = int(np.minimum(modes, sites - modes).max()) >> skipped
    return _Band(skipped, min(largest.bit_length() + 1, bits - skipped))
