"""Short gate identities, each alone. Those of the collision and of arithmetic have files of their own."""

import itertools
import math

import numpy as np
import pytest

from qlbm_compiler import Context
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import register
from qlbm_compiler.ir.tuned import Check, Fourier
from qlbm_compiler.passes.device.routing.replay import along, shift, swap
from qlbm_compiler.passes.lowering.lower_checks import lower_checks
from qlbm_compiler.passes.lowering.lower_mcx import lower_mcx
from qlbm_compiler.passes.lowering.lower_phases import lower_phases
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from qlbm_compiler.passes.lowering.split_checks import split_checks
from qlbm_compiler.passes.synthesis.reflections import (
    controlled_hadamard,
    controlled_load,
    controlled_x,
    selected_reflection,
)
from qlbm_compiler.passes.synthesis.walks import Walk, ry_walk
from tests.support.programs import program_of
from tests.support.sparse import ket, run

A, B, C, D = Q = register("q", 4)
KETS = [ket((Q, value)) for value in range(16)]
Z = np.diag([1, -1])


def matrix_of(operations, *functions):
    """On Q, after the given passes. Heralds read zero, and other ancillas must end as zero."""
    program = program_of(operations, {"q": 4})
    for function in functions:
        program = function(program, Context())
    columns = [run(program.operations(), {ones: 1}) for ones in KETS]
    assert set().union(*columns) <= set(KETS)
    return np.array([[column.get(ones, 0) for column in columns] for ones in KETS])


def on_d(choose):
    """The matrix that applies `choose(a, b, c)` to D."""
    values = itertools.product((0, 1), repeat=3)
    return sum(np.kron(choose(a, b, c), np.diag(np.eye(8)[n])) for n, (c, b, a) in enumerate(values))


def ry(angle):
    return gate("ry", angle, D).matrix()


def assert_equal(found, expected, up_to_phase=False):
    phase = np.exp(1j * np.angle(np.vdot(expected, found))) if up_to_phase else 1
    np.testing.assert_allclose(found, phase * expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("circuit", "name"), [(controlled_hadamard, "h"), (controlled_x, "x")])
def test_a_controlled_reflection(circuit, name):
    assert_equal(matrix_of(circuit(A, D)), on_d(lambda a, b, c: gate(name, D).matrix() if a else np.eye(2)))


def test_a_controlled_load_turns_a_target_that_is_zero():
    assert_equal(matrix_of(controlled_load(A, D, 0.7))[:, :8], on_d(lambda a, b, c: ry(0.7 * a))[:, :8])


def test_a_selected_reflection_takes_its_axis_from_a_parity():
    reflections = [ry(axis) @ Z @ ry(-axis) for axis in (0.4, 1.9)]
    expected = on_d(lambda a, b, c: reflections[b ^ c] if a else np.eye(2))
    assert_equal(matrix_of(selected_reflection(A, (B, C), D, 0.4, 1.9)), expected)


@pytest.mark.parametrize("pack_above", [0, 512])
def test_a_walk_turns_by_a_signed_sum_and_leaves_a_z_for_each_open_control(pack_above, monkeypatch):
    monkeypatch.setattr("qlbm_compiler.passes.synthesis.walks._PACK_ABOVE", pack_above)
    walk = Walk(np.array([0, 2, 0]), np.array([0.1, 0.3, 0.7, 1.5]))
    expected = on_d(lambda a, b, c: (Z if c else np.eye(2)) @ ry(walk.angles @ (-1) ** np.array([0, a, a ^ c, c])))
    assert_equal(matrix_of(ry_walk(walk, (A, B, C), D)), expected)


@pytest.mark.parametrize(
    ("op", "cost"),
    [(gate("cx", A, B), 1), (gate("rzz", 0.7, A, B), 2), (gate("margolus", A, B, C), 3), (gate("ccx", A, B, C), 6)],
    ids=str,
)
def test_a_gate_in_cz(op, cost):
    parts = list(lower_to_cz(program_of([op], {"q": 4}), Context()).operations())
    assert [part.name for part in parts if len(part.operands) > 1] == ["cz"] * cost
    assert_equal(matrix_of(parts), matrix_of([op]), up_to_phase=True)


@pytest.mark.parametrize("function", [split_checks, lower_checks])
@pytest.mark.parametrize(("parity", "bit"), list(itertools.product((0, 1), repeat=2)))
def test_a_check_discards_only_what_fails_under_its_control(function, parity, bit):
    check = Check(A, (((B, C), parity), ((D,), bit)))
    kept = [A not in ones or ((B in ones) ^ (C in ones), D in ones) == (parity, bit) for ones in KETS]
    assert_equal(matrix_of([check], function, lower_mcx), np.diag(kept))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_fourier_transform_has_its_bits_reversed(sign):
    reversed_bits = [int(f"{value:04b}"[::-1], 2) for value in range(16)]
    expected = np.exp(sign * 2j * math.pi * np.outer(reversed_bits, range(16)) / 16) / 4
    assert_equal(matrix_of([Fourier(Q, sign)], lower_phases), expected, up_to_phase=True)


def test_a_swap_is_cheaper_where_a_qubit_is_zero():
    exchange, is_zero = np.kron(np.eye(4), np.eye(4)[[0, 2, 1, 3]]), [B not in ones for ones in KETS]
    assert_equal(matrix_of(swap(A, B)), exchange)
    assert_equal(matrix_of(shift(A, B))[:, is_zero], exchange[:, is_zero])
    assert [sum(op.name == "cz" for op in gates) for gates in (swap(A, B), shift(A, B))] == [3, 2]


def test_a_failed_herald_still_shows_after_a_qubit_has_passed_it():
    has_failed, shows = ([qubit in ones for ones in KETS] for qubit in (B, A))
    assert np.linalg.norm(matrix_of(shift(A, B))[np.ix_(shows, has_failed)], axis=0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "between", "cost"),
    [("cz", [1], 4), ("cz", [0], 3), ("rzz", [0], 3), ("cz", [0, 0], 5), ("cz", [0, 1], 6), ("cz", [1, 0], 6)],
)
def test_a_gate_along_a_path_touches_only_neighbours(name, between, cost):
    path = Q[: len(between) + 2]
    op = gate(name, *[0.7] * (name == "rzz"), A, path[-1])
    gates, zeros = (
        along(op, path, [1, *between, 1]),
        {q for q, is_live in zip(path[1:], between, strict=False) if not is_live},
    )
    possible = [zeros.isdisjoint(ones) for ones in KETS]
    assert_equal(matrix_of(gates)[:, possible], matrix_of([op])[:, possible])
    # A herald that has failed keeps its bit.
    assert_equal(np.abs(matrix_of(gates)), np.eye(16))
    assert [abs(part.operands[0].place - part.operands[1].place) for part in gates if part.operands[1:]] == [1] * cost
