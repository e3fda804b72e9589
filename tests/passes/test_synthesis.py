"""The synthesis routines on their own: right at the edges of what they take, and refusing what lies beyond."""

from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import compile_case, default_passes
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import Bit, Qubit, register
from qlbm_compiler.ir.tuned import NESTED, CollideMoments, PrepareMoments
from qlbm_compiler.passes.base import update
from qlbm_compiler.passes.lowering.packing import packed
from qlbm_compiler.passes.synthesis.loading import bits, load_dense, load_sparse
from qlbm_compiler.passes.synthesis.logic import conjunction
from qlbm_compiler.passes.synthesis.one_qubit import simplest
from qlbm_compiler.passes.synthesis.preconditions import SynthesisError
from qlbm_compiler.passes.synthesis.renaming import renamed
from qlbm_compiler.passes.synthesis.walks import Walk, fitted_walk, product_walk, ry_walk, walsh_hadamard
from tests.support.cases import random_case

*QUBITS, SPARE = WIRES = register("q", 5)
A, B, C, D = QUBITS


def applied(operations, start):
    """The state that the gates make of one basis state."""
    state = np.eye(2 ** len(WIRES), dtype=complex)[start].reshape([2] * len(WIRES))
    for op in operations:
        axes = [len(WIRES) - 1 - qubit.place for qubit in reversed(op.operands)]
        moved = np.moveaxis(state, axes, range(len(axes)))
        state = np.moveaxis(
            (op.matrix() @ moved.reshape(2 ** len(axes), -1)).reshape(moved.shape), range(len(axes)), axes
        )
    return state.ravel()


@pytest.mark.parametrize("flagged", [False, True])
@pytest.mark.parametrize("dense", [False, True])
def test_loaders_ignore_the_scale_and_the_signs_of_tiny_amplitudes(dense, flagged):
    generator = np.random.default_rng(0)
    for _ in range(60):
        state = generator.choice([0.0, -0.0, 0.0, 1e-200, -1e-17, 1e-9, 1, -0.3], 16)
        state = state if dense else state * generator.choice([1, 1j, np.exp(2j)], 16)
        state[generator.integers(1, 16)] = -0.5
        state[0] *= not flagged
        scaled = state * generator.choice([1e-180, 1, 1e180])
        if dense:
            order = generator.permutation(4)
            loader = load_dense([A, B], bits(order, 2), [C, D], scaled.reshape(4, 4).T[order], flagged)
        else:
            present = generator.permutation(np.flatnonzero(scaled))
            loader = load_sparse(QUBITS, bits(present, 4), scaled[present], SPARE, flagged)
        expected = np.append(state / np.linalg.norm(state), np.zeros(16))
        made = applied(loader.operations, 2**loader.flag.place if flagged else 0)
        phase = applied(loader.operations, 0)[0] if flagged else np.vdot(expected, made)
        assert abs(made - phase * expected).max() < 1e-12
        assert abs(phase) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("call", "precondition"),
    [
        (lambda: load_sparse(QUBITS, bits([0, 3], 4), np.array([-1e-15, 1]), SPARE, True), "leave .0...0> empty"),
        (lambda: load_dense([A], bits([0], 1), [B], np.array([[-1e-15, 1]]), True), "leave .0...0> empty"),
        (lambda: load_sparse(QUBITS, bits([3, 3], 4), np.ones(2), SPARE), "distinct"),
        (lambda: load_sparse(QUBITS, bits([3], 2), np.ones(1), SPARE), "a bit for each qubit"),
        (lambda: load_sparse(QUBITS, bits([3], 4), np.zeros(1), SPARE), "not all zero"),
        (lambda: load_sparse(QUBITS, bits([3], 4), np.array([np.nan]), SPARE), "finite"),
        (lambda: load_dense([A], bits([1], 1), [B], np.array([[1, 1j]])), "real"),
        (lambda: load_dense([A], bits([1], 1), [], np.array([[-1.0]]), given=1), "a tail"),
        (lambda: bits([4], 2), "fit its 2 qubits"),
        (lambda: fitted_walk(bits([1, 1, 2], 2), np.array([0.1, 0.2, 0.3])), "one angle for each"),
        (lambda: fitted_walk(bits([1, 2], 2), np.array([0.1, np.inf])), "finite"),
        (lambda: product_walk(bits([1, 1], 2), np.eye(2)), "distinct"),
        (lambda: walsh_hadamard(np.ones(6)), "power of two"),
        (lambda: ry_walk(Walk(np.array([1]), np.ones(2)), [A], B), "controls"),
        (lambda: ry_walk(Walk(np.array([0]), np.ones(1)), [A], B), "one more angle"),
        (lambda: simplest((1, 0, 1, 1), A), "unitary"),
        (lambda: list(renamed([gate("x", A), gate("h", B)], {A: C, B: C})), "apart"),
        (lambda: conjunction(((A, 1), (A, 0)), iter([SPARE])), "none twice"),
        (lambda: packed([replace(gate("x", A), condition=Bit("m", 0))], (A,)), "no condition"),
        (lambda: packed([gate("cx", A, Qubit("other", 0))], (A,)), "their inputs"),
    ],
)
def test_a_failed_precondition_is_refused(call, precondition):
    with pytest.raises(SynthesisError, match=precondition):
        call()


@pytest.mark.parametrize(
    ("kind", "change", "precondition"),
    [
        (PrepareMoments, lambda op: {"deviation": op.deviation.plus(np.array([-1e-9, 0, 0]))}, "along the rest"),
        (CollideMoments, lambda op: {"codes": (NESTED, NESTED)}, "codes"),
        (CollideMoments, lambda op: {"factors": op.factors[:1], "codes": op.codes[:1]}, "second factor"),
    ],
)
def test_lowering_refuses_what_an_added_pass_broke(kind, change, precondition):
    passes = default_passes()
    passes.insert(
        passes.index("lcu-collision"), lambda program, _: update(program, kind, lambda op: replace(op, **change(op)))
    )
    with pytest.raises(SynthesisError, match=precondition):
        compile_case(random_case(4), passes=passes).qasm()
