"""A recorded program as a circuit again, since the Sampler takes no OpenQASM."""

import contextlib
import io
from typing import Any

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_qasm3_import import convert

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.qasm_syntax import syntax_tree


def recorded_circuit(text: str, device_qubits: int) -> Any:
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            parsed = convert(syntax_tree(text))
    except Exception:  # The parser and the importer share no base class.
        raise InputError("the recorded program is not valid OpenQASM 3") from None
    circuit = QuantumCircuit(QuantumRegister(max(device_qubits, parsed.num_qubits), "q"), *parsed.cregs)
    wires = dict(zip(parsed.qubits, circuit.qubits, strict=False))
    standard = get_standard_gate_name_mapping()
    for instruction in parsed.data:
        operation = instruction.operation
        # The text defines the native gates that stdgates.inc lacks, and the device must get its own.
        if operation.name in ("rzz", "ecr"):
            operation = standard[operation.name].base_class(*operation.params)
        circuit.append(operation, [wires[qubit] for qubit in instruction.qubits], instruction.clbits)
    return circuit
