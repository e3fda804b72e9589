"""The rules that every program obeys, checked between passes."""

from collections import deque
from contextlib import suppress

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.meaning import follow
from qlbm_compiler.ir.operation import (
    WORK,
    Bit,
    Heralding,
    Measure,
    NoMeaningError,
    Operation,
    Postselect,
    Qubit,
    Reset,
)
from qlbm_compiler.ir.program import InvalidProgramError, Program


def validate(program: Program) -> None:
    """Check each operation on its qubits. As far as the meaning can be followed, each must be given what it takes."""
    with suppress(NoMeaningError):
        deque(follow(program), maxlen=0)
    _check_operations(program.expanded())


def _check_operations(program: Program) -> None:
    sizes = dict(program.registers)
    measured: set[Qubit] = set()
    written: set[Bit] = set()

    def validation_error(operation: Operation) -> str | None:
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
        return operation.validation_error()

    for block in program.blocks:
        if block.repeat < 1:
            raise InvalidProgramError(f"block {block.name} repeats {block.repeat} times")
        # The second round shows what one repetition leaves to the next.
        for operation in block.operations * min(block.repeat, 2):
            if reason := validation_error(operation):
                raise InvalidProgramError(f"`{operation}` in block {block.name}: {reason}")
            if isinstance(operation, Measure):
                measured.add(operation.qubit)
                written.update([operation.bit] if operation.bit else [])
            elif isinstance(operation, Reset):
                measured.discard(operation.qubit)


def first_unlowered(program: Program) -> Operation | None:
    """The first operation that still has to be synthesised."""
    return next((op for op in program.operations() if not isinstance(op, Gate | GateArray | Heralding)), None)


def require_gates(program: Program) -> None:
    if op := first_unlowered(program) or program.find(Postselect):
        raise not_lowered(op)


def not_lowered(op: Operation) -> InputError:
    return InputError(f"`{op}` has not been lowered to gates; the list of passes lacks the one that does it")
