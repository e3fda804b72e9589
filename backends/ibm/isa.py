"""The checks that the Sampler does not make, and the last changes that only hardware can take."""

from typing import Any

from qlbm_compiler.base.errors import QlbmError, TooLargeError
from qlbm_compiler.ir.target import DEAD

MAX_BROADCASTS = 2400
"""One-bit conditions that the control system takes in a job."""


def check_isa(circuit: Any, isa: Any) -> None:
    """Require the device's own instructions, on working qubits and couplers, with flat conditions on single bits."""

    def check(body: Any, labels: list[int], is_nested: bool) -> None:
        for instruction in body.data:
            operation = instruction.operation
            name = operation.name
            on = tuple(labels[body.find_bit(qubit).index] for qubit in instruction.qubits)
            if is_nested and (name.startswith(("measure", "reset")) or instruction.is_control_flow()):
                raise QlbmError(f"the circuit has {name} inside a condition, which IBM devices do not run")
            if name == "if_else" and name in isa.operation_names:
                for block in operation.blocks:
                    check(block, list(on), is_nested=True)
            elif instruction.is_control_flow() or not isa.instruction_supported(name, on):
                raise QlbmError(f"the circuit has {name} on qubits {on}, which the device does not offer")
            elif _is_dead(isa, name, on) and name != "reset":
                raise QlbmError(f"the circuit has {name} on qubits {on}, which the device reports as dead")
            elif name == "rzz" and not 0 < operation.params[0] <= 1.5707963267949:
                raise QlbmError(f"the circuit has rzz({operation.params[0]}), and the device takes 0 to pi/2")

    check(circuit, list(range(circuit.num_qubits)), is_nested=False)
    if (conditions := circuit.count_ops().get("if_else", 0)) > MAX_BROADCASTS:
        raise TooLargeError(
            f"the circuit has {conditions:,} conditions, and IBM allows {MAX_BROADCASTS:,}; "
            "add --skip semiclassical-readout"
        )


def with_mid_circuit_instructions(circuit: Any, isa: Any) -> Any:
    """Use the device's shorter measurement before the end, where it works. Aer and OpenQASM cannot take it."""
    if "measure_2" not in isa.operation_names:
        return circuit
    converted = circuit.copy()
    used_later: set[Any] = set()
    for index, instruction in reversed(list(enumerate(circuit.data))):
        wires = {*instruction.qubits, *instruction.clbits}
        if instruction.name == "measure":
            if used_later.isdisjoint(wires):
                continue  # It is final.
            on = (circuit.find_bit(instruction.qubits[0]).index,)
            if isa.instruction_supported("measure_2", on) and not _is_dead(isa, "measure_2", on):
                converted.data[index] = instruction.replace(operation=isa.operation_from_name("measure_2"))
        used_later |= wires
    return converted


def untimed_instruction(circuit: Any, isa: Any) -> str | None:
    """One for which the device gives no duration, so that the circuit cannot be scheduled."""
    for instruction in circuit.data:
        if not instruction.is_control_flow():
            on = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            if getattr(isa[instruction.name].get(on), "duration", None) is None:
                return str(instruction.name)
    return None


def most_circuits_with(conditions: int) -> int:
    """How many circuits of that many conditions a job may have."""
    return MAX_BROADCASTS // conditions


def _is_dead(isa: Any, name: str, qubits: tuple[int, ...]) -> bool:
    return (getattr(isa[name].get(qubits), "error", None) or 0) >= DEAD
