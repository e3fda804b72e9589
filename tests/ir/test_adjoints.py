"""An operation followed by its adjoint changes nothing, by its definition and in its gates."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from qlbm_compiler import Context, QlbmError, compile_case
from qlbm_compiler.backends.simulation.exact import planned, run_plan
from qlbm_compiler.backends.simulation.state import State
from qlbm_compiler.ir import BounceBack, ChangeFrame, FlagSolid, Mcx, Postselect, Reverse, Shift, Stream, Unitary
from qlbm_compiler.ir.calibration import Switch
from qlbm_compiler.ir.frames import GrayCode
from qlbm_compiler.ir.gates import GATES, adjoint, gate
from qlbm_compiler.ir.operation import WORK, Factor, Qubit, register
from qlbm_compiler.ir.sources import Hold
from qlbm_compiler.ir.tuned import NESTED, Add, ChangeBasis, Fourier, PhaseStream
from qlbm_compiler.passes import LOWERING
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from qlbm_compiler.passes.lowering.packing import packed
from qlbm_compiler.physics.walls import Walls
from tests.support.cases import random_case
from tests.support.programs import program_of

Q = register("q", 6)
LOW, HIGH, PAIR = Q[:3], Q[3:], Q[4:]
WALLS = Walls((8,), ((range(2, 4),),))
ANCILLA = Qubit(WORK, 0)
MATRIX = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j])[0]

OPERATIONS = [
    Shift(LOW, 3, ((Q[5], 0),)),
    Stream(LOW, PAIR, 0),
    FlagSolid((LOW,), Q[3], WALLS),
    Mcx(((Q[0], 1), (Q[1], 0), (Q[2], 1)), Q[3]),
    Unitary(MATRIX, Q[:2]),
    ChangeBasis(PAIR, NESTED, to_moments=False),
    PhaseStream(PAIR, (((Q[0],), Fraction(1, 8)), (Q[:2], Fraction(1, 4)))),
    Add(LOW, HIGH),
    Fourier(LOW, +1),
    GrayCode(LOW),
    ChangeFrame((LOW,), (HIGH,), "difference"),
    BounceBack(Factor((LOW,), PAIR), WALLS, ANCILLA),
    Hold(Q[0], Q[1], ANCILLA),
    replace(packed([gate("ccx", *LOW), gate("h", Q[0]), gate("cx", Q[0], Q[2])], LOW), operands=LOW),
]


def after(program, start):
    state = State()
    state.load((), np.zeros(1, dtype=int), start[None].copy(), Q)
    run_plan(state, planned(program.expanded().operations()), program.encoding)
    (values, ancilla), amplitudes = state.amplitudes(Q, [ANCILLA])
    end = np.zeros(2 ** (len(Q) + 1), dtype=complex)
    end[values + (ancilla << len(Q))] = amplitudes
    return end[: len(start)] * np.exp(state.log_probability / 2)


@pytest.mark.parametrize("in_gates", [False, True])
@pytest.mark.parametrize("op", OPERATIONS, ids=lambda op: type(op).__name__)
def test_the_adjoint_undoes_the_operation(op, in_gates):
    start = np.random.default_rng(1).normal(size=(4, 16, 2)) @ [1, 1j]
    # Both populations and moments use only three of the four states of the pair.
    start[1] = 0 if isinstance(op, ChangeBasis) else start[0]
    start = start.ravel() / np.linalg.norm(start)
    overlaps = []
    for operations in ([op], [op, op.adjoint()]):
        program = program_of(operations, {"q": 6})
        for function in LOWERING[: LOWERING.index(lower_to_cz)] if in_gates else ():
            program = function(program, Context())
        overlaps.append(abs(np.vdot(start, after(program, start))))
    assert overlaps[0] < 0.99
    assert overlaps[1] == pytest.approx(1, abs=1e-12)


def test_reversing_a_channel_undoes_itself():
    op, start = Reverse(PAIR), np.arange(64.0) / np.linalg.norm(np.arange(64))
    np.testing.assert_allclose(after(program_of([op, op.adjoint()], {"q": 6}), start), start, atol=1e-12)


@pytest.mark.parametrize("name", GATES)
def test_the_adjoint_of_each_gate(name):
    op = Switch.of(gate(name, *(0.3, -1.1, 2.0)[: GATES[name].parameters], *Q[: GATES[name].qubits]), True)
    product = op.adjoint().matrix() @ op.matrix()
    np.testing.assert_allclose(product, product[0, 0] * np.eye(len(product)), atol=1e-14)
    assert op.adjoint().in_calibration


def test_a_sequence_is_undone_from_its_end():
    assert adjoint([gate("h", Q[0]), gate("ry", 0.3, Q[0])]) == [gate("ry", -0.3, Q[0]), gate("h", Q[0])]


def test_what_is_not_unitary_has_no_adjoint():
    prepare, step, *_, readout = compile_case(random_case(4, steps=2)).algorithm.blocks
    for op in (prepare.operations[0], step.operations[0], Postselect(ANCILLA), readout.operations[0]):
        with pytest.raises(QlbmError, match="declares no adjoint"):
            op.adjoint()
