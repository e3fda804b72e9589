"""Shrink the position registers to one period of a flow between walls."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.operation import Factor, Heralding, Operation, Qubits
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout, ReadSignal
from qlbm_compiler.ir.sources import Hold, Inject
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.needs import MOMENT_COLLISION, follows_meaning, needs
from qlbm_compiler.passes.base import Context, rewrite
from qlbm_compiler.physics.field import Field, ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.padding import padded_field, padded_size, padded_walls

_KEEP_PERIODS = (PrepareMoments, CollideMoments, Inject, ChangeBasis, Hold, ChangeFrame, BounceBack, Heralding, Readout)


@follows_meaning
@needs(after=[MOMENT_COLLISION])
def narrow_sites(program: Program, context: Context) -> Program:
    """Where the walls and the start both repeat along an axis, so does the flow, and the upper bits can go.

    A channel then costs the same at any length. The test for x1 = x2 also spreads over fewer sites, which weakens the
    coupling and raises the acceptance.
    """
    prepare = program.first(PrepareMoments)
    field = prepare.positions.padding.unpadded if prepare.positions.padding else prepare.deviation
    walls, size = program.encoding.walls, program.encoding.size
    if not (walls and isinstance(field, ModalField) and prepare.deviation.size == padded_size(size)):
        return program
    for op in program.operations():
        if not isinstance(op, _KEEP_PERIODS) or (isinstance(op, BounceBack) and op.walls is not padded_walls(walls)):
            return program
    tile = tuple(_period(sites, walls.period(axis), field.modes[:, axis]) for axis, sites in enumerate(size))
    if tile == size:
        return program
    held, repeats = padded_size(tile), np.floor_divide(size, tile)
    shrink, tiled = math.sqrt(math.prod(held) / math.prod(padded_size(size))), padded_walls(walls).tile(held)
    deviation: Field = ModalField(tile, field.modes // repeats, field.coefficients / shrink)
    skipped = prepare.positions.skipped
    if prepare.positions.padding:
        deviation = padded_field(deviation, prepare.positions.padding.filled).centred(0)
    else:
        skipped = (*(int(count).bit_length() - 1 for count in repeats), *skipped[len(size) :])

    def low(position: tuple[Qubits, ...]) -> tuple[Qubits, ...]:
        return tuple(axis[: sites.bit_length() - 1] for axis, sites in zip(position, held, strict=True))

    def narrowed(factor: Factor) -> Factor:
        return factor._replace(position=low(factor.position))

    def rule(op: Operation) -> Operation:
        match op:
            case PrepareMoments():
                op = op.with_positions(skipped=skipped)
                return replace(op, factors=tuple(map(narrowed, op.factors)), deviation=deviation)
            case CollideMoments():
                terms = tuple(term.tiled(held) for term in op.boundary_terms)
                op = op.with_strength(op.coupling.strength * shrink)
                return replace(op, factors=tuple(map(narrowed, op.factors)), boundary_terms=terms)
            case ChangeFrame():
                return replace(op, first=low(op.first), second=low(op.second))
            case BounceBack():
                return replace(op, factor=narrowed(op.factor), walls=tiled)
            case ReadSignal() if op.part.is_sum or prepare.positions.padding:
                return replace(op, site=prepare.factors[0].position)
        return op

    return rewrite(program, lambda op: [rule(op)])


def _period(sites: int, of_walls: int, modes: Array) -> int:
    """Only a power of two is held by the low bits."""
    period = math.lcm(of_walls, sites // math.gcd(sites, int(np.gcd.reduce(modes))))
    return period if period.bit_count() == 1 else sites
