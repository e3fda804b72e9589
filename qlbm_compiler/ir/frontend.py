"""The algorithm of Bastida Zamora, Budinski, Sagaut and Lahtinen (arXiv:2511.13072), stated in the IR.

Read it beside the paper's Algorithm 1. Walls are the one addition.
"""

from collections.abc import Iterator

from qlbm_compiler.ir.algorithm import Collide, FlagSolid, Mcx, Prepare, Reverse, Shift, Stream
from qlbm_compiler.ir.operation import WORK, Bit, Controls, Factor, Measure, Operation, Qubit, herald, register
from qlbm_compiler.ir.program import PREPARE, READOUT, STEP, Block, Encoding, Program
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.lattice import AXES
from qlbm_compiler.physics.walls import Walls

ORDER = Qubit("order", 0)
"""The paper's tau register: 0 for f and 1 for g. OpenQASM reserves the name `tau`."""
DIAGONAL = Qubit("diagonal", 0)
LCU = Qubit(WORK, 0)
IN_G: Controls = ((ORDER, 1),)


def carleman_program(case: Case) -> Program:
    channels = len(case.lattice.channels)
    first, second = (
        Factor(
            tuple(register(f"p{n}{AXES[axis]}", sites.bit_length() - 1) for axis, sites in enumerate(case.size)),
            register(f"c{n}", (channels - 1).bit_length()),
        )
        for n in (1, 2)
    )
    initialisation = Prepare((first, second), ORDER, f=case.populations, h=case.populations)
    if case.walls:
        permutation = list(_xor_positions(first, second))
        propagation = [
            *permutation,
            *_bounce_back(first, case.walls, Qubit(WORK, 1), ()),
            *_bounce_back(second, case.walls, Qubit(WORK, 2), IN_G),
            *permutation,
        ]
    else:
        permutation, propagation = list(_subtract_positions(first, second)), list(_propagation(first, second))

    flag_diagonal = Mcx(tuple((qubit, 0) for qubit in second.site), DIAGONAL, clean=True)
    collision = Collide((first, second), ORDER, DIAGONAL, LCU, case.linear_operator(), case.quadratic_operator())
    step = (flag_diagonal, collision, *herald(LCU), flag_diagonal, *propagation)

    measurement = [*measure_factor(first), *measure_factor(second, "2"), Measure(ORDER, Bit("is_g", 0))]
    blocks = (
        Block(PREPARE, (initialisation, *permutation)),
        # With no step to run, one idle herald keeps the outcome in its usual form.
        Block(STEP, step, case.steps) if case.steps else Block(PREPARE, herald(LCU)),
        Block(READOUT, tuple(measurement)),
    )
    registers = (*first.position, first.channel, *second.position, second.channel, (ORDER,), (DIAGONAL,))
    encoding = Encoding(
        case.lattice, case.size, case.walls, case.mean_density * case.fluid_sites, tuple(range(channels))
    )
    return Program(encoding, tuple((qubits[0].register, len(qubits)) for qubits in registers), blocks)


def measure_factor(factor: Factor, suffix: str = "") -> Iterator[Measure]:
    names = [f"site{suffix}_{axis}" for axis in AXES[: len(factor.position)]] + [f"channel{suffix}"]
    for name, qubits in zip(names, (*factor.position, factor.channel), strict=True):
        yield from (Measure(qubit, Bit(name, place)) for place, qubit in enumerate(qubits))


def _subtract_positions(first: Factor, second: Factor) -> Iterator[Operation]:
    """p2 becomes x2 - x1, so that g(x, x) sits at p2 = 0, beside f."""
    for x1, x2 in zip(first.position, second.position, strict=True):
        for k, qubit in enumerate(x1):
            yield Shift(x2, -(2**k), ((qubit, 1), *IN_G))


def _propagation(first: Factor, second: Factor) -> Iterator[Operation]:
    """p1 moves by c1; in g, p2 moves by c2 - c1."""
    for axis, (x1, x2) in enumerate(zip(first.position, second.position, strict=True)):
        yield Stream(x1, first.channel, axis)
        yield Stream(x2, first.channel, axis, -1, IN_G)
        yield Stream(x2, second.channel, axis, +1, IN_G)


def _xor_positions(first: Factor, second: Factor) -> Iterator[Operation]:
    """Walls need x2 itself every step. Like x2 - x1, x2 xor x1 is zero on the diagonal, and it is cheaper to undo."""
    for x1, x2 in zip(first.site, second.site, strict=True):
        yield Mcx(((x1, 1), *IN_G), x2)


def _bounce_back(factor: Factor, walls: Walls, crossed: Qubit, controls: Controls) -> Iterator[Operation]:
    """Stream one factor, turning back whatever would cross between fluid and solid.

    A probe moves along a link and flips `crossed` if its two ends differ. Before and after the step a
    particle belongs to the same link, so a second probe clears the flag.
    """

    def move(controls: Controls) -> list[Operation]:
        return [Stream(x, factor.channel, axis, +1, controls) for axis, x in enumerate(factor.position)]

    flag = FlagSolid(factor.position, crossed, walls)
    probe = [flag, *move(controls), flag]
    free: Controls = ((crossed, 0), *controls)
    yield from (*probe, Reverse(factor.channel, controls))
    yield from (*move(free), Reverse(factor.channel, free))
    yield from probe
