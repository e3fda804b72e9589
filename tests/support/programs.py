"""Small programs made by hand, for tests of single passes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from qiskit.quantum_info import Operator

from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.ir import Block, Program
from qlbm_compiler.ir.gates import gate, unpacked
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.physics.lattice import D1Q3


def program_of(operations, registers, name="step", repeat=1):
    encoding = Encoding(D1Q3, (2,), None, 1.0, (0, 2, 3), pairs_axes=True)
    return Program(encoding, tuple(registers.items()), (Block(name, tuple(operations), repeat),))


def unitary(program):
    """By Qiskit's definitions of the gates, apart from the Margolus gate, which it lacks."""

    def spelled(op):
        if op.name != "margolus":
            return [op]
        a, b, t = op.operands
        return [gate("ccx", a, b, t), gate("x", b), gate("h", t), gate("ccx", a, b, t), gate("h", t), gate("x", b)]

    gates = tuple(part for op in unpacked(program.operations()) for part in spelled(op))
    return Operator(qiskit_circuit(replace(program, blocks=(Block("all", gates),))))


def run_on_bits(gates, bits):
    """Follow one basis state through gates that end in one. Returns its bits and its phase, to 14 digits."""
    state = {frozenset(qubit for qubit, value in bits.items() if value): 1}
    for op in gates:
        matrix, before, state = op.matrix(), state, defaultdict(complex)
        for ones, amplitude in before.items():
            column = matrix[:, sum(1 << place for place, qubit in enumerate(op.operands) if qubit in ones)]
            for row in np.flatnonzero(column) if abs(amplitude) > 1e-14 else ():
                lit = (qubit for place, qubit in enumerate(op.operands) if row >> place & 1)
                state[ones.difference(op.operands).union(lit)] += amplitude * column[row]
    ((ones, phase),) = (term for term in state.items() if abs(term[1]) > 1e-14)
    return dict.fromkeys(ones, 1), np.round(phase / abs(phase), 14)


def bits_of(*registers_and_values):
    return {
        qubit: 1 for qubits, value in registers_and_values for place, qubit in enumerate(qubits) if value >> place & 1
    }
