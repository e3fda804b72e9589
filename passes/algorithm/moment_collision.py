"""Move the collision to the moment basis, and f into the rest slot of the second factor."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.algorithm import Collide, FlagSolid, Mcx, Prepare, Reverse, Shift, Stream
from qlbm_compiler.ir.frontend import DIAGONAL, ORDER, measure_factor
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import Controls, Factor, Measure, Operation, Qubit, register
from qlbm_compiler.ir.program import READOUT, STEP, Block, Program
from qlbm_compiler.ir.tuned import NESTED, ONE_HOT, ChangeBasis, Code, CollideMoments, PrepareMoments, axis_pair
from qlbm_compiler.passes.base import Context, map_blocks, required, unused_work, with_encoding, with_fitted_registers
from qlbm_compiler.passes.synthesis.reflections import controlled_hadamard
from qlbm_compiler.physics.field import NEGLIGIBLE
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import damping, moment_basis, momentum_product

_MEASURED_CODE = {0: 0b00, 1: 0b10, -1: 0b11}


def moment_collision(program: Program, context: Context) -> Program:
    """Give each axis two channel qubits, so that the dense collision becomes a damping and a move of a few states.

    f is kept as f (x) rest. That slot is empty in d (x) d, and A (x) A and every permutation of the second
    factor leave it alone, so the order qubit and all controls on it go.
    """
    prepare = required(program, Prepare, moment_collision, "once, before any lowering")
    lattice = program.encoding.lattice
    basis = moment_basis(lattice)
    density, deviation = (basis @ prepare.f.mean())[0], prepare.h.transformed(basis)
    if not program.encoding.weighted or abs(deviation.mean()[0]) > 1e-9 * density:
        raise InputError("the pass moment-collision must run after weight and centre")
    # The mean density of d is zero by construction, and the loaders keep the rest state in its place.
    deviation = deviation.centred(0)
    rest = density * math.sqrt(math.prod(deviation.size))
    if deviation.norm() < 1e-14 * rest and deviation.stays_within(NEGLIGIBLE * density):
        # All that centring leaves of a fluid at rest is rounding, which need not be orthogonal to the rest state.
        deviation = deviation.transformed(0 * basis)

    # The NESTED code makes the D2Q9 move and damping of the first factor two CX cheaper.
    codes = (NESTED if lattice.dimension == 2 else ONE_HOT, ONE_HOT)
    factors = tuple(Factor(f.position, register(f.channel[0].register, 2 * lattice.dimension)) for f in prepare.factors)
    widened = {old.channel: new.channel for old, new in zip(prepare.factors, factors, strict=True)}

    def change_basis(to_moments: bool) -> list[Operation]:
        return [ChangeBasis(factor.channel, code, to_moments) for factor, code in zip(factors, codes, strict=True)]

    def translate(op: Operation) -> list[Operation]:
        match op:
            case Prepare():
                return [PrepareMoments(factors, codes, float(rest), deviation, op.balance)]
            case Collide():
                survival, coupling = _coefficients(op, basis, lattice.dimension)
                return [CollideMoments(factors, codes, op.herald, survival, coupling), *change_basis(False)]
            case Mcx() if op.target == DIAGONAL:
                return []
            case Mcx() | Shift():
                return [replace(op, controls=_without_order(op.controls))]
            case Stream():
                pair = axis_pair(widened[op.channel], op.axis)
                return [replace(op, channel=pair, controls=_without_order(op.controls))]
            case Reverse():
                return [Mcx(_without_order(op.controls), sign) for sign in widened[op.channel][::2]]
        return [op]

    def rebuild(block: Block) -> list[Operation]:
        if block.name == READOUT:
            return list(_readout(program, factors, codes[0], next(unused_work(program))))
        operations = [new for op in block.operations for new in translate(op)]
        return operations + change_basis(True) if block.name == STEP else operations

    measured = [sum(_MEASURED_CODE[c] << 2 * axis for axis, c in enumerate(channel)) for channel in lattice.channels]
    rebuilt = with_encoding(map_blocks(program, rebuild), channel_codes=tuple(measured), pairs_axes=True)
    return with_fitted_registers(rebuilt)


def _without_order(controls: Controls) -> Controls:
    return tuple(control for control in controls if control[0] != ORDER)


def _coefficients(collide: Collide, basis: Array, dimension: int) -> tuple[float, float]:
    """The two numbers that are left of A and B in moments."""
    linear = basis @ collide.linear @ basis.T
    quadratic = np.einsum("ai,bj,ck,ijk->abc", basis, basis, basis, collide.quadratic, optimize=True)
    product = momentum_product(dimension)
    survival, coupling = float(linear[-1, -1]), float((quadratic * product).sum() / (product**2).sum())
    if not (_matches(linear, np.diag(damping(dimension, survival))) and _matches(quadratic, coupling * product)):
        raise InputError("the pass moment-collision needs the BGK operators, and an earlier pass changed them")
    return survival, coupling


def _matches(operator: Array, expected: Array) -> bool:
    """Equal up to rounding. B scales with 1 / density, so only its own size can say what rounding is."""
    return bool(np.abs(operator - expected).max() <= 1e-12 * np.abs(operator).max())


def _readout(program: Program, factors: tuple[Factor, ...], code: Code, solid: Qubit) -> Iterator[Operation]:
    """Measure the first factor, and herald that the second is at rest, so that every accepted shot samples f."""
    first, second = factors
    yield ChangeBasis(first.channel, code, to_moments=False)
    for sign, moving in zip(first.channel[::2], first.channel[1::2], strict=True):
        # Rest goes from |+, 0> to |0, 0>. The code that this frees shows noise.
        yield from (gate("h", sign), *controlled_hadamard(moving, sign))
    if program.encoding.walls:
        yield from (FlagSolid(first.position, solid, program.encoding.walls), Measure(solid))
    yield from (gate("h", qubit) for qubit in second.site)
    yield from (Measure(qubit) for qubit in second.qubits)
    yield from measure_factor(first)
