"""Short circuits on a few basis states, with signs and heralds. A state is {the qubits that are 1: amplitude}."""

from collections import defaultdict

import pytest

from qlbm_compiler.ir import Measure, Postselect, Reset
from qlbm_compiler.ir.gates import unpacked


def ket(*registers_and_values):
    return frozenset(q for qubits, value in registers_and_values for n, q in enumerate(qubits) if value >> n & 1)


def run(operations, state):
    """The part of the state in which every measurement reads zero. It is not normalised."""
    for op in unpacked(operations):
        if isinstance(op, Postselect | Measure | Reset):
            state = {ones: amplitude for ones, amplitude in state.items() if op.qubit not in ones}
            continue
        operands, matrix = frozenset(op.operands), op.matrix()
        kets = [ket((op.operands, value)) for value in range(len(matrix))]
        images = {
            column: [(row, entry) for row, entry in zip(kets, entries, strict=True) if entry]
            for column, entries in zip(kets, matrix.T.tolist(), strict=True)
        }
        result = defaultdict(complex)
        for ones, amplitude in state.items():
            for row, entry in images[ones & operands]:
                result[ones - operands | row] += entry * amplitude
        state = {ones: amplitude for ones, amplitude in result.items() if abs(amplitude) > 1e-14}
    return state


def assert_same_state(found, expected):
    expected = {ones: amplitude for ones, amplitude in expected.items() if abs(amplitude) > 1e-14}
    assert expected
    assert found == pytest.approx(expected, abs=1e-12)
