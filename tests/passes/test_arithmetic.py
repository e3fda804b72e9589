"""Wide circuits, where no state vector fits, checked on bit strings and their phases."""

import random
from fractions import Fraction

import numpy as np
import pytest

from qlbm_compiler import Context
from qlbm_compiler.ir.algorithm import FlagSolid, Mcx, Shift, Stream
from qlbm_compiler.ir.operation import Qubit, register
from qlbm_compiler.ir.target import Target
from qlbm_compiler.ir.tuned import Add, PhaseStream
from qlbm_compiler.passes.lowering.lower_arithmetic import lower_arithmetic
from qlbm_compiler.passes.lowering.lower_mcx import lower_mcx
from qlbm_compiler.passes.lowering.lower_phases import lower_phases
from qlbm_compiler.passes.lowering.lower_walls import lower_walls
from qlbm_compiler.physics.walls import Walls, ball
from tests.support.programs import bits_of, program_of, run_on_bits

A, B, C = register("a", 41), register("b", 41), register("c", 3)


def lowered(op, function, context=Context()):  # noqa: B008
    return list(function(program_of([op], {"a": 41, "b": 41, "c": 3}), context).operations())


def numbers(width, count=12):
    """Random values, and those at which a carry runs the whole way."""
    return [
        0,
        1 % 2**width,
        2**width - 1,
        2 ** (width - 1),
        *(random.Random(n).getrandbits(width) for n in range(count)),
    ]


@pytest.mark.parametrize("width", [1, 2, 3, 40])
@pytest.mark.parametrize("amount", [1, -1, -4, 11])
def test_shift(width, amount):
    controls = ((C[0], 1), (C[1], 0), (C[2], 1))
    for held in range(4):
        gates = lowered(Shift(A[:width], amount, controls[:held]), lower_arithmetic)
        for value, code in zip(numbers(width), [5] * 8 + list(range(8)), strict=True):
            moved = (value + amount * ((code ^ 5) % 2**held == 0)) % 2**width
            assert run_on_bits(gates, bits_of((A, value), (C, code))) == (bits_of((A, moved), (C, code)), 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_stream(sign):
    gates = lowered(Stream(A[:40], C[:2], 0, sign), lower_arithmetic)
    for value in numbers(40):
        for code, velocity in enumerate([0, 0, 1, -1]):
            expected = bits_of((A, (value + sign * velocity) % 2**40), (C, code))
            assert run_on_bits(gates, bits_of((A, value), (C, code))) == (expected, 1)


@pytest.mark.parametrize("width", [1, 2, 3, 40])
@pytest.mark.parametrize("carry", [0, 1])
def test_add(width, carry):
    gates = lowered(Add(B[: width + carry], A[:width]), lower_arithmetic)
    for a in numbers(width, 3):
        for b in numbers(width + carry, 3):
            assert run_on_bits(gates, bits_of((A, a), (B, b))) == (
                bits_of((A, a), (B, (a + b) % 2 ** (width + carry))),
                1,
            )


@pytest.mark.parametrize("width", [0, 1, 2, 3, 40])
def test_mcx(width):
    pattern = random.Random(width).getrandbits(41) % 2**width
    gates = lowered(Mcx(tuple((qubit, pattern >> n & 1) for n, qubit in enumerate(A[:width])), C[0]), lower_mcx)
    for value in (pattern, *(pattern ^ 1 << place for place in range(width))):
        for target in (0, 1):
            expected = bits_of((A, value), (C, target ^ (value == pattern)))
            assert run_on_bits(gates, bits_of((A, value), (C, target))) == (expected, 1)


@pytest.mark.parametrize(
    "context", [Context(), Context(objective="depth"), Context(Target("zz", frozenset({"U", "rzz"})))]
)
@pytest.mark.parametrize("is_gray", [False, True])
def test_streaming_phases(context, is_gray):
    width = 20
    terms = [
        (
            qubits[: place + 1] if is_gray and place < width - 1 else (qubits[place],),
            Fraction(sign, 2 ** (width - place)),
        )
        for qubits, sign in ((A, 1), (B, -1))
        for place in range(width)
    ]
    gates = lowered(PhaseStream((C[0], C[1]), tuple(terms)), lower_phases, context)
    reference = run_on_bits(gates, {})[1]
    for big, small in zip(numbers(width), reversed(numbers(width)), strict=True):
        stored = [n ^ (n << 1) % 2 ** (width - 1) if is_gray else n for n in (big, small)]
        for code, velocity in enumerate([0, 0, 1, -1]):
            bits, phase = run_on_bits(gates, bits_of((A, stored[0]), (B, stored[1]), (C, code)))
            # The sign of a particle at rest is |+>, so it may flip.
            assert {**bits, **({} if velocity else {C[0]: 1})} == bits_of(
                (A, stored[0]), (B, stored[1]), (C, code | (not velocity))
            )
            assert phase / reference == pytest.approx(
                np.exp(-2j * np.pi * velocity * (big - small) / 2**width), abs=1e-12
            )


def assert_flags(walls, sites, is_solid):
    position = tuple(qubits[: n.bit_length() - 1] for qubits, n in zip((A, B), walls.size, strict=True))
    gates = lowered(FlagSolid(position, Qubit("c", 0), walls), lower_walls)
    for x, y in sites:
        flag = (x + y // 2) % 2
        expected = bits_of((A, x), (B, y), (C, flag ^ int(is_solid(x, y))))
        assert run_on_bits(gates, bits_of((A, x), (B, y), (C, flag))) == (expected, 1)


def test_overlapping_boxes_on_a_huge_lattice(monkeypatch):
    monkeypatch.setattr("qlbm_compiler.passes.lowering.lower_walls._PACK_ABOVE", 10**6)
    boxes = (
        (range(12345, 700_001), range(99, 100)),
        (range(5000, 20_000), range(2**20)),
        (range(2**20 - 1, 2**20), range(7, 333)),
    )
    edges = [
        sorted(
            {(edge + shift) % 2**20 for one in boxes for edge in (one[axis].start, one[axis].stop) for shift in (-1, 0)}
        )
        for axis in (0, 1)
    ]
    sites = [(x, y) for x in edges[0] for y in edges[1]]
    assert_flags(Walls((2**20, 2**20), boxes), sites, lambda x, y: any(x in xs and y in ys for xs, ys in boxes))


@pytest.mark.parametrize(
    "mask", [np.random.default_rng(0).random((16, 8)) < 0.4, ball((128, 64), (120.5, 30), 21.3)], ids=["random", "ball"]
)
def test_masks(mask, monkeypatch):
    monkeypatch.setattr("qlbm_compiler.passes.lowering.lower_walls._PACK_ABOVE", 10**6)
    walls = Walls(mask.shape, ((range(3, 6), range(2)),), mask)
    sites = random.Random(0).sample(list(np.ndindex(mask.shape)), 128)
    assert_flags(walls, sites, lambda x, y: mask[x, y] or (3 <= x < 6 and y < 2))
