"""Bounce-back, as gates, on every site and channel."""

import itertools

import numpy as np
import pytest

from qlbm_compiler import Context
from qlbm_compiler.backends.simulation.fusion import fused
from qlbm_compiler.backends.simulation.scattered import Scattered
from qlbm_compiler.ir import BounceBack, FlagSolid
from qlbm_compiler.ir.cost import two_qubit_gates
from qlbm_compiler.ir.gates import unpacked
from qlbm_compiler.ir.operation import WORK, Factor, Qubit, register
from qlbm_compiler.passes.base import with_encoding
from qlbm_compiler.passes.lowering.expand import expand
from qlbm_compiler.passes.lowering.lower_walls import lower_walls
from qlbm_compiler.physics.walls import Walls, ball
from tests.support.programs import program_of


def boxes(size, *corners):
    return Walls(size, tuple(tuple(range(low, high + 1) for low, high in spans) for spans in corners))


def masked(solid, *corners):
    return Walls(solid.shape, boxes(solid.shape, *corners).boxes, solid)


RANDOM = np.random.default_rng(0).random
WALLS = {
    "two sites": boxes((2,), [(1, 1)]),
    "thin, at the middle and the edge": boxes((32,), [(0, 0)], [(15, 15)], [(21, 26)]),
    "clear of the edges": boxes((16, 8), [(3, 9), (2, 4)]),
    "clear of the middles": boxes((8, 16), [(0, 1), (11, 15)], [(7, 7), (0, 2)]),
    "mirrored": boxes((16, 16), [(6, 9), (5, 10)]),
    "mirrored along one axis": boxes((16, 8), [(2, 6), (0, 1)], [(2, 6), (6, 7)]),
    "corner to corner": boxes((4, 8), [(1, 1), (3, 3)], [(2, 2), (4, 4)], [(0, 0), (0, 0)], [(3, 3), (7, 7)]),
    "a channel": boxes((8, 4), [(0, 7), (0, 0)]),
    "sides and a box": boxes((32, 16), [(0, 31), (0, 2)], [(0, 31), (15, 15)], [(0, 0), (0, 15)], [(0, 12), (1, 6)]),
    "mostly solid": masked(RANDOM((8, 16)) < 0.8),
    "a ball across the edges, in a channel": masked(ball((32, 16), (29, 2.5), 5.3), [(0, 31), (9, 9)]),
    "porous": masked(RANDOM((32, 16)) < 0.4),
    "a duct": boxes((4, 8, 2), [(0, 0), (0, 7), (0, 1)], [(0, 3), (5, 6), (0, 1)]),
    "a sphere": masked(ball((8, 4, 16), (3, 1.5, 9), 2.1)),
}


@pytest.mark.parametrize("walls", WALLS.values(), ids=WALLS)
def test_bounce_back_is_the_right_permutation_with_no_stray_sign(walls, monkeypatch):
    monkeypatch.setattr("qlbm_compiler.passes.lowering.expand._FEW_BITS", 0)
    size, solid = walls.size, walls.solid()
    position = tuple(register(name, sites.bit_length() - 1) for name, sites in zip("xyz", size, strict=False))
    factor = Factor(position, register("c", 2 * len(size)))
    program = with_encoding(program_of([BounceBack(factor, walls, Qubit(WORK, 0))], {}), size=size)
    gates = list(unpacked(lower_walls(expand(program, Context()), Context()).operations()))

    # An axis's code is its sign and whether it moves. At rest both signs have one amplitude.
    sites = np.indices(size).reshape(len(size), -1).T
    codes = np.array(list(itertools.product(range(4), repeat=len(size))))
    site, code = np.repeat(sites, len(codes), axis=0), np.tile(codes, (len(sites), 1))
    velocity = np.array([0, 0, 1, -1])[code]
    amplitudes = (1 + RANDOM((*size, *[3] * len(size))))[(*site.T, *velocity.T)]
    ahead = (site + velocity) % size
    bounces = (solid[tuple(site.T)] != solid[tuple(ahead.T)])[:, None]

    blank = Scattered([*factor.qubits, *(qubit for op in gates for qubit in op.operands)], 2**22)

    def state(site, code):
        registers = {**dict(zip(position, site.T, strict=True)), factor.channel: code @ 4 ** np.arange(len(size))}
        return blank.holding(registers, amplitudes)

    got = state(site, code)
    for part in fused(gates):
        got.apply(*part)
    wanted = state(np.where(bounces, site, ahead), code ^ bounces)
    phase = wanted.overlap(got) / wanted.overlap(wanted)
    assert abs(phase) == pytest.approx(1)
    assert got.distance(wanted, phase) < 1e-10


def test_a_porous_picture_costs_under_one_cx_a_site():
    walls = masked(np.random.default_rng(0).random((256, 256)) < 0.5)
    flag = FlagSolid((register("x", 8), register("y", 8)), Qubit(WORK, 0), walls)
    assert sum(map(two_qubit_gates, lower_walls(program_of([flag], {}), Context()).operations())) == 52_112
