"""The algorithm of Bastida Zamora, Budinski, Sagaut and Lahtinen (arXiv:2511.13072), stated in the IR.

Read it beside the paper's Algorithm 1. Walls, driving and sizes that are not powers of two are the additions.
"""

from collections.abc import Iterator

from qlbm_compiler.ir.algorithm import Collide, Mcx, Prepare, Stream
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.meaning import Meaning
from qlbm_compiler.ir.operation import WORK, Controls, Factor, Operation, Postselect, Qubit, register
from qlbm_compiler.ir.program import PREPARE, READOUT, STEP, Block, Encoding, Program
from qlbm_compiler.ir.readout import ReadPopulations, ReadSignal
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.ir.sources import AddSource
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.driving import source
from qlbm_compiler.physics.lattice import AXES
from qlbm_compiler.physics.padding import padded_axes, padded_walls

ORDER = Qubit("order", 0)
"""The paper's tau register: 0 for f and 1 for g. OpenQASM reserves the name `tau`."""
DIAGONAL = Qubit("diagonal", 0)
LCU, CROSSED_1, CROSSED_2, SPARE = register(WORK, 4)
IN_G: Controls = ((ORDER, 1),)


def carleman_program(case: Case, part: Part | None = None) -> Program:
    """It reads the populations, or else one part of an experiment."""
    channels, walls = len(case.lattice.channels), case.walls
    first, second = (
        Factor(
            tuple(register(f"p{n}{AXES[axis]}", (sites - 1).bit_length()) for axis, sites in enumerate(case.size)),
            register(f"c{n}", (channels - 1).bit_length()),
        )
        for n in (1, 2)
    )
    initialisation = Prepare((first, second), ORDER, f=case.populations, h=case.populations)
    # Walls and padding need x2 itself in every step, and an xor is cheaper to undo than a difference.
    is_absolute = walls or padded_axes(case.size)
    permutation = ChangeFrame(first.position, second.position, "xor" if is_absolute else "difference", IN_G)
    propagation = list(_propagation(first, second))
    if walls:
        solid = padded_walls(walls)
        bounces = BounceBack(first, solid, CROSSED_1), BounceBack(second, solid, CROSSED_2, IN_G)
        propagation = [permutation, *bounces, permutation]
    elif is_absolute:
        propagation = [permutation, *_streams(first, ()), *_streams(second, IN_G), permutation]

    flag_diagonal = Mcx(tuple((qubit, 0) for qubit in second.site), DIAGONAL, clean=True)
    collision = Collide((first, second), ORDER, DIAGONAL, LCU, case.linear_operator(), case.quadratic_operator())
    driving = [AddSource(field)] if (field := source(case)) else []
    step = (flag_diagonal, collision, *driving, Postselect(LCU), flag_diagonal, *propagation)

    state = initialisation.gives(Meaning())
    measurement = (
        ReadSignal(state, site=(), part=part, marker=SPARE)
        if part
        else ReadPopulations(state, first.position, SPARE if walls else None)
    )
    blocks = (
        Block(PREPARE, (initialisation, permutation)),
        # With no step to run, one idle herald keeps the outcome in its usual form.
        Block(STEP, step, case.steps) if case.steps else Block(PREPARE, (Postselect(LCU),)),
        Block(READOUT, (measurement,)),
    )
    registers = (*first.position, first.channel, *second.position, second.channel, (ORDER,), (DIAGONAL,))
    mass = case.mean_density * case.fluid_sites
    encoding = Encoding(
        case.lattice, case.size, walls, mass, tuple(range(channels)), force=case.force, units=case.units
    )
    return Program(encoding, tuple((qubits[0].register, len(qubits)) for qubits in registers), blocks)


def _streams(factor: Factor, controls: Controls) -> Iterator[Operation]:
    return (Stream(position, factor.channel, axis, +1, controls) for axis, position in enumerate(factor.position))


def _propagation(first: Factor, second: Factor) -> Iterator[Operation]:
    """p1 moves by c1; in g, p2 moves by c2 - c1."""
    for axis, (x1, x2) in enumerate(zip(first.position, second.position, strict=True)):
        yield Stream(x1, first.channel, axis)
        yield Stream(x2, first.channel, axis, -1, IN_G)
        yield Stream(x2, second.channel, axis, +1, IN_G)
