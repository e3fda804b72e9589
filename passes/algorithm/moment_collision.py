"""Move the collision to the moment basis, and f into the rest slot of the second factor."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.algorithm import Collide, Mcx, Prepare, Stream
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.operation import Factor, Operation, register
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.sources import AddSource
from qlbm_compiler.ir.terms import Coupling, ProductTerm, Relaxation
from qlbm_compiler.ir.tuned import NESTED, ONE_HOT, ChangeBasis, CollideMoments, PrepareMoments, axis_pair
from qlbm_compiler.passes.algorithm.needs import MOMENT_COLLISION, WEIGHT_AND_CENTRE, follows_meaning, needs
from qlbm_compiler.passes.base import Context, map_blocks, rewrite, update, with_encoding
from qlbm_compiler.physics.field import NEGLIGIBLE, superposed
from qlbm_compiler.physics.lattice import Array, Lattice
from qlbm_compiler.physics.moments import damping, moment_basis, moment_degrees, momentum_product

_MEASURED_CODE = {0: 0b00, 1: 0b10, -1: 0b11}


@follows_meaning
@needs(after=[WEIGHT_AND_CENTRE], before=[MOMENT_COLLISION])
def moment_collision(program: Program, context: Context) -> Program:
    """Give each axis two channel qubits, so that the dense collision becomes a diagonal and a move of a few states."""
    lattice = program.encoding.lattice
    start = _start_in_moments(program.first(Prepare), program)
    program = update(program, Prepare, lambda op: start)
    program = update(program, Collide, lambda op: _collision_in_moments(op, start, lattice))
    program = update(program, AddSource, lambda op: AddSource(op.field.transformed(moment_basis(lattice))))
    program = rewrite(program, _without_order)
    program = _with_paired_axes(program, start.factors)
    return map_blocks(program, lambda block: _with_basis_changes(block, start))


def _start_in_moments(prepare: Prepare, program: Program) -> PrepareMoments:
    lattice = program.encoding.lattice
    basis = moment_basis(lattice)
    f, deviation = prepare.f.transformed(basis), prepare.h.transformed(basis)
    density = (basis @ prepare.f.mean())[0]
    if superposed(f.centred(0), deviation, -1).norm() > 1e-13 * f.norm():
        raise InputError(
            f"the pass moment-collision cannot follow `{prepare}`: one loader makes f and h, and they differ"
        )
    # The mean density of d is zero by construction, and the loaders keep the rest state in its place.
    deviation = deviation.centred(0)
    rest = density * math.sqrt(math.prod(deviation.size))
    if deviation.norm() < 1e-14 * rest and deviation.stays_within(NEGLIGIBLE * density):
        # All that centring leaves of a fluid at rest is rounding, which need not be orthogonal to the rest state.
        deviation = deviation.transformed(0 * basis)
    # The NESTED code makes the D2Q9 move and relaxation of the first factor two CX cheaper.
    codes = (NESTED if lattice.dimension == 2 else ONE_HOT, ONE_HOT)
    factors = tuple(Factor(f.position, register(f.channel[0].register, 2 * lattice.dimension)) for f in prepare.factors)
    return PrepareMoments(factors, codes, float(rest), deviation, ProductTerm(prepare.balance))


def _collision_in_moments(op: Collide, start: PrepareMoments, lattice: Lattice) -> CollideMoments:
    """In moments, A is given by 1 - omega (two values for TRT), and B by one strength."""
    basis, product = moment_basis(lattice), momentum_product(lattice.dimension)
    linear = basis @ op.linear @ basis.T
    quadratic = np.einsum("ai,bj,ck,ijk->abc", basis, basis, basis, op.quadratic, optimize=True)
    even, coupling = float(linear[-1, -1]), float((quadratic * product).sum() / (product**2).sum())
    odds = np.diag(linear)[moment_degrees(lattice.dimension) == 3].tolist()
    odd = next((one for one in odds if abs(one - even) > 1e-14), None)
    kept = np.diag(damping(lattice.dimension, even, odd))
    if not (_matches(linear, kept) and _matches(quadratic, coupling * product)):
        raise InputError(f"the pass moment-collision cannot follow `{op}`: it needs the BGK operators, or those of TRT")
    relaxation = Relaxation(even, odd)
    if not relaxation.slowest < 1 - 1e-14:
        raise InputError(f"the pass moment-collision cannot follow `{op}`: it needs a finite tau above 1/2")
    return CollideMoments(start.factors, start.codes, op.herald, relaxation, Coupling(coupling))


def _matches(operator: Array, expected: Array) -> bool:
    """Equal up to rounding. B scales with 1 / density, so only its own size can say what rounding is."""
    return bool(np.abs(operator - expected).max() <= 1e-12 * np.abs(operator).max())


def _without_order(op: Operation) -> Iterator[Operation]:
    """Keep f as f (x) rest. That slot is empty in d (x) d, and whatever acts on the second factor leaves it alone.

    So the order qubit goes, and it was the only control with a meaning. The new collision finds the diagonal itself.
    """
    if not isinstance(op, Mcx):
        yield replace(op, controls=()) if hasattr(op, "controls") else op  # type: ignore[type-var]


def _with_paired_axes(program: Program, factors: tuple[Factor, ...]) -> Program:
    """Streaming along an axis now reads only that axis's two channel qubits."""
    paired = {factor.channel[0]: factor for factor in factors}
    program = update(program, Stream, lambda op: replace(op, channel=axis_pair(paired[op.channel[0]].channel, op.axis)))
    program = update(program, BounceBack, lambda op: replace(op, factor=paired[op.factor.channel[0]]))
    channels = program.encoding.lattice.channels
    measured = [sum(_MEASURED_CODE[c] << 2 * axis for axis, c in enumerate(channel)) for channel in channels]
    return with_encoding(program, channel_codes=tuple(measured), pairs_axes=True)


def _with_basis_changes(block: Block, start: PrepareMoments) -> Iterator[Operation]:
    """A collision takes moments, and streaming takes populations. Every block begins and ends in moments."""

    def change(to_moments: bool) -> list[Operation]:
        return [ChangeBasis(f.channel, code, to_moments) for f, code in zip(start.factors, start.codes, strict=True)]

    in_moments = True
    for op, following in itertools.pairwise((*block.operations, None)):
        assert op
        takes_moments = isinstance(op, CollideMoments | AddSource | Readout)
        if takes_moments != in_moments and (takes_moments or isinstance(op, Stream | BounceBack)):
            yield from change(in_moments := takes_moments)
        yield op
        if isinstance(op, CollideMoments | AddSource) and not isinstance(following, AddSource):
            # Changing at once keeps these gates ahead of the measurement of the herald.
            yield from change(in_moments := False)
    yield from () if in_moments else change(True)
