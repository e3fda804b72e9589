"""The rules that every program obeys, checked between passes."""

from qlbm_compiler.base.errors import InputError, QlbmError
from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.operation import WORK, Bit, Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import Program


class InvalidProgramError(QlbmError):
    """A program that breaks a rule of the IR. The fault lies with the pass that made it."""


def verify(program: Program) -> None:
    sizes = dict(program.registers)
    measured: set[Qubit] = set()
    written: set[Bit] = set()

    def fault(operation: Operation) -> str | None:
        qubits = operation.qubits
        if len(set(qubits)) < len(qubits):
            return "it names a qubit twice"
        for qubit in qubits:
            if qubit.register != WORK and not 0 <= qubit.place < sizes.get(qubit.register, 0):
                return f"{qubit} is not declared"
            if qubit in measured and not isinstance(operation, Reset):
                return f"{qubit} was measured and not reset"
        if isinstance(operation, Gate) and operation.condition and operation.condition not in written:
            return f"{operation.condition} has not been measured"
        if isinstance(operation, Measure) and operation.bit in written:
            return f"{operation.bit} is written twice"
        return operation.fault()

    for block in program.blocks:
        if block.repeat < 1:
            raise InvalidProgramError(f"block {block.name} repeats {block.repeat} times")
        # The second round shows what one repetition leaves to the next.
        for operation in block.operations * min(block.repeat, 2):
            if reason := fault(operation):
                raise InvalidProgramError(f"`{operation}` in block {block.name}: {reason}")
            if isinstance(operation, Measure):
                measured.add(operation.qubit)
                written.update([operation.bit] if operation.bit else [])
            elif isinstance(operation, Reset):
                measured.discard(operation.qubit)


def first_unlowered(program: Program) -> Operation | None:
    return next((op for op in program.operations() if not isinstance(op, Gate | GateArray | Measure | Reset)), None)


def require_gates(program: Program) -> None:
    if op := first_unlowered(program):
        raise not_lowered(op)


def not_lowered(op: Operation) -> InputError:
    return InputError(f"`{op}` has not been lowered to gates; the list of passes lacks the one that does it")
