"""A Qiskit circuit, built directly, since parsing long OpenQASM is slow."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from qlbm_compiler.base.limits import require_memory
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.gates import Gate, unpacked
from qlbm_compiler.ir.operation import HERALD, PHYSICAL, Measure, Qubit
from qlbm_compiler.ir.program import Program

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def qiskit_circuit(program: Program, compact: bool = False) -> "QuantumCircuit":
    """The unrolled program. `compact` leaves out the qubits that it does not use, and numbers the others from 0."""
    from qiskit import ClassicalRegister

    size = total(program.blocks, lambda op: gates(op) or 1)
    require_memory(300 * size, f"a Qiskit circuit of {size:,} operations", "use fewer steps")
    bits = {
        name: ClassicalRegister(size, name)
        for name, size in {HERALD: program.herald_count(), **program.result_registers()}.items()
    }
    circuit, wires = _empty_circuit(program, bits.values(), compact)
    classes = _gate_classes()
    heralds = iter(bits[HERALD])
    for block in program.blocks:
        for _ in range(block.repeat):
            for op in unpacked(block.operations):
                qubits = [wires[qubit] for qubit in op.qubits]
                if isinstance(op, Measure):
                    circuit.measure(qubits[0], bits[op.bit.register][op.bit.place] if op.bit else next(heralds))
                elif not isinstance(op, Gate):
                    circuit.reset(qubits[0])
                elif op.condition:
                    with circuit.if_test((bits[op.condition.register][op.condition.place], True)):
                        circuit.append(classes[op.name](*op.parameters), qubits)
                else:
                    circuit.append(classes[op.name](*op.parameters), qubits, copy=False)
    return circuit


def _empty_circuit(
    program: Program, bit_registers: Iterable[Any], compact: bool
) -> tuple["QuantumCircuit", dict[Qubit, Any]]:
    """A circuit with no gates, and its qubit for each of the program's."""
    from qiskit import QuantumCircuit, QuantumRegister

    used = program.qubits()
    if compact:
        circuit = QuantumCircuit(QuantumRegister(len(used), "q"), *bit_registers)
        return circuit, dict(zip(used, circuit.qubits, strict=True))
    registers = {name: QuantumRegister(size, "q" if name == PHYSICAL else name) for name, size in program.registers}
    circuit = QuantumCircuit(*registers.values(), *bit_registers)
    return circuit, {qubit: registers[qubit.register][qubit.place] for qubit in used}


def _gate_classes() -> dict[str, Callable[..., Any]]:
    """For each name of a gate, what makes Qiskit's gate from its parameters."""
    from qiskit.circuit.library import RGate, get_standard_gate_name_mapping

    classes = {name: example.base_class for name, example in get_standard_gate_name_mapping().items()}
    return classes | {
        "U": classes["u"],
        "prx": RGate,
        "gpi": lambda axis: RGate(math.pi, axis),
        "gpi2": lambda axis: RGate(math.pi / 2, axis),
    }
