"""The parts of the collision, each alone on the channel qubits."""

import itertools
import math

import numpy as np
import pytest

from qlbm_compiler import Context
from qlbm_compiler.ir.operation import WORK, Factor, Qubit, herald, register
from qlbm_compiler.ir.terms import Coupling, Relaxation
from qlbm_compiler.ir.tuned import NESTED, ONE_HOT, ChangeBasis, Check, CollideMoments, moment_codes
from qlbm_compiler.passes.lowering.lower_collision import lower_collision
from qlbm_compiler.passes.lowering.lower_mcx import lower_mcx
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from qlbm_compiler.passes.lowering.split_checks import split_checks
from qlbm_compiler.passes.synthesis.moves import general_move, move_1d, move_2d
from qlbm_compiler.passes.synthesis.relaxation import NESTED_SUM, ONE_HOT_SUM, relax
from qlbm_compiler.physics.moments import HERMITE, damping, moment_orders, momentum_product
from tests.support.programs import program_of
from tests.support.sparse import assert_same_state, ket, run

FIRST, SECOND, ANCILLA = register("a", 6), register("b", 6), Qubit("ancilla", 0)


def lowered(operations, *more):
    program = program_of(operations, {"a": 6, "b": 6, "ancilla": 1})
    for function in (lower_collision, split_checks, lower_mcx, *more):
        program = function(program, Context())
    return list(program.operations())


@pytest.mark.parametrize("code", [ONE_HOT, NESTED])
def test_the_change_of_basis_takes_each_population_to_its_moments(code):
    pair = FIRST[:2]
    rest = {ket((pair, value)): math.sqrt(0.5) for value in (0b00, 0b01)}
    for populations, column in zip((rest, {ket((pair, 0b10)): 1}, {ket((pair, 0b11)): 1}), HERMITE.T, strict=True):
        moments = {ket((pair, value)): amplitude for value, amplitude in zip(code, column, strict=True)}
        assert_same_state(run(lowered([ChangeBasis(pair, code, to_moments=True)]), populations), moments)
        assert_same_state(run(lowered([ChangeBasis(pair, code, to_moments=False)]), moments), populations)


def stored(code, dimension):
    """The register's value for each moment as it is relaxed. A nested one is then in the frame of `move_2d`."""
    return [value ^ (value & 0b11) << 2 if code == NESTED else value for value in moment_codes(code, dimension)]


def sign_of(code, orders):
    return -1 if (code, orders) == (NESTED, (2, 0)) else 1


@pytest.mark.parametrize(("code", "dimension"), [(ONE_HOT, 1), (ONE_HOT, 2), (NESTED, 2), (ONE_HOT, 3)])
def test_relaxation_scales_what_relaxes_and_returns_second_order_to_ancilla_0(code, dimension):
    channel = FIRST[: 2 * dimension]
    gates = [*relax(channel, code, ANCILLA, 2 * math.acos(0.6)), *herald(ANCILLA)]
    for orders, value in zip(moment_orders(dimension), stored(code, dimension), strict=True):
        moment = ket((channel, value))
        assert_same_state(run(gates, {moment: 1}), {moment: 0.6 if sum(orders) > 1 else 1})
        if sum(orders) == 2:
            assert_same_state(run(gates, {moment | {ANCILLA}: 1}), {moment: -0.8 * sign_of(code, orders)})


@pytest.mark.parametrize(("code", "terms"), [(ONE_HOT, ONE_HOT_SUM), (NESTED, NESTED_SUM)])
def test_no_d2q9_relaxation_walk_is_shorter(code, terms):
    """A search of all walks, and of all the ways in which each moment that relaxes may turn."""
    signs = np.array([[(-1) ** (value & parity).bit_count() for parity in range(16)] for value in stored(code, 2)])
    turns = np.array(list(itertools.product(*((1, -1) if sum(orders) > 1 else (0,) for orders in moment_orders(2))))).T

    def relaxes(flips):
        span = signs[:, np.bitwise_xor.accumulate([0, *flips])]
        return np.abs(span @ np.linalg.lstsq(span, turns, rcond=1e-9)[0] - turns).max(axis=0).min() < 1e-9

    steps = [before ^ after for before, after in itertools.pairwise(terms)]
    assert all(step.bit_count() == 1 for step in steps)
    assert relaxes(steps)
    # Any shorter walk is the start of one of these.
    assert not any(map(relaxes, itertools.product((1, 2, 4, 8), repeat=len(steps) - 1)))


def move_gates(move, dimension, final, *more):
    work = (Qubit(WORK, place) for place in itertools.count())
    frame, tests, gates = move(ANCILLA, FIRST[: 2 * dimension], SECOND[: 2 * dimension], final, work)
    return lowered([*frame, Check(ANCILLA, tuple(tests)), *gates, *reversed(frame)], *more)


def state_of(table, code, dimension, ancilla=0):
    """The state with the amplitudes `table[moment of the first factor, moment of the second]`."""
    codes = itertools.product(moment_codes(code, dimension), moment_codes(ONE_HOT, dimension))
    kets = (ket((FIRST, a), (SECOND, b), ([ANCILLA], ancilla)) for a, b in codes)
    return {ones: amplitude for ones, amplitude in zip(kets, table.ravel(), strict=True) if amplitude}


def random_table(dimension, symmetric):
    table = np.random.default_rng(0).normal(size=(3**dimension,) * 2)
    return table + table.T if symmetric else table


def moved(table, dimension):
    result = np.zeros_like(table)
    result[:, 0] = np.tensordot(momentum_product(dimension), table)
    return result


def seen(state, final):
    """After a final step, the readout keeps only a second factor of zero."""
    return run([op for qubit in SECOND for op in herald(qubit)], state) if final else state


@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize(
    ("move", "code", "dimension"),
    [(move_1d, ONE_HOT, 1), (move_2d, NESTED, 2), *((general_move, ONE_HOT, dimension) for dimension in (1, 2, 3))],
)
def test_a_move_takes_two_momenta_to_their_moment_under_the_ancilla_and_discards_the_rest(move, code, dimension, final):
    table, gates = random_table(dimension, symmetric=True), move_gates(move, dimension, final)
    signs = np.array([[sign_of(code, orders)] for orders in moment_orders(dimension)])
    for ancilla, expected in enumerate((table, signs * moved(table, dimension))):
        found = run(gates, state_of(table, code, dimension, ancilla))
        assert_same_state(seen(found, final), seen(state_of(expected, code, dimension, ancilla), final))


def test_the_general_move_keeps_an_antisymmetric_pair_that_b_would_discard():
    x, y = 0b0001, 0b0100
    pair = {
        ket((FIRST, a), (SECOND, b), ([ANCILLA], 1)): sign * math.sqrt(0.5) for a, b, sign in ((x, y, 1), (y, x, -1))
    }
    ((ones, amplitude),) = run(move_gates(general_move, 2, final=False), pair).items()
    assert (ones, abs(amplitude)) == (ket((FIRST, x | y), (SECOND, x | y), ([ANCILLA], 1)), pytest.approx(1))


@pytest.mark.parametrize(("move", "dimension", "expected"), [(move_1d, 1, [9, 30]), (move_2d, 2, [34, 78])])
def test_what_the_special_moves_save(move, dimension, expected):
    circuits = (move_gates(one, dimension, False, lower_to_cz) for one in (move, general_move))
    assert [sum(len(op.qubits) == 2 for op in gates) for gates in circuits] == expected


@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_parts_make_up_the_collision_and_only_d3q27_needs_symmetry(dimension, final):
    factors = tuple(Factor(((),) * dimension, channel[: 2 * dimension]) for channel in (FIRST, SECOND))
    code = NESTED if dimension == 2 else ONE_HOT
    op = CollideMoments(factors, (code, ONE_HOT), ANCILLA, Relaxation(-0.3), Coupling(0.7), final=final)
    table, linear = random_table(dimension, symmetric=dimension == 3), damping(dimension, op.relaxation.even)
    expected = (np.outer(linear, linear) * table + op.coupling.strength * moved(table, dimension)) / op.normalisation
    found = run(lowered([op, *herald(ANCILLA)]), state_of(table, code, dimension))
    assert_same_state(seen(found, final), seen(state_of(expected, code, dimension), final))
