"""Dense unitaries as gates, by Qiskit."""

import numpy as np

from qlbm_compiler.base.progress import SYNTHESISING
from qlbm_compiler.ir.algorithm import Unitary
from qlbm_compiler.ir.gates import GateArray
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, update


def synthesize_unitaries(program: Program, context: Context) -> Program:
    """Run Qiskit's Shannon decomposition once for each matrix, however many steps use it."""
    unitaries = [op for op in program.operations() if isinstance(op, Unitary)]
    if not unitaries:
        return program
    arrays = {op: synthesize(op) for op in context.progress(unitaries, SYNTHESISING)}
    return update(program, Unitary, arrays.__getitem__)


def synthesize(op: Unitary) -> GateArray:
    from qiskit import QuantumCircuit, transpile

    circuit = QuantumCircuit(len(op.operands))
    circuit.unitary(op.matrix, circuit.qubits)
    circuit = transpile(
        circuit, basis_gates=["u", "cx"], optimization_level=1, seed_transpiler=0, qubits_initially_zero=False
    )
    place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    wires = np.empty((len(circuit.data), 2), dtype=np.uint8)
    parameters = np.zeros((len(wires), 3))
    for row, instruction in enumerate(circuit.data):
        qubits = instruction.qubits
        wires[row] = place[qubits[0]], place[qubits[-1]]
        if len(qubits) == 1:
            parameters[row] = instruction.params
    return GateArray(op.operands, ("U", "cx"), (wires[:, 0] != wires[:, 1]).astype(np.uint8), wires, parameters)
