"""Moving gates to other qubits."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from qlbm_compiler.ir.algorithm import Unitary
from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.operation import Measure, Operation, Postselect, Qubit, Reset
from qlbm_compiler.ir.tuned import Fourier
from qlbm_compiler.ir.validation import not_lowered
from qlbm_compiler.passes.synthesis.preconditions import require


def renamed(operations: Iterable[Operation], names: Mapping[Qubit, Qubit]) -> Iterator[Operation]:
    """The operations with each qubit in `names` replaced. No two may get the same name."""
    require(len(set(names.values())) == len(names), "renaming must keep qubits apart")
    for op in operations:
        qubits = tuple(names.get(qubit, qubit) for qubit in op.qubits)
        match op:
            case Postselect() | Measure() | Reset():
                yield replace(op, qubit=qubits[0])
            case Gate() | GateArray() | Unitary():
                yield replace(op, operands=qubits)
            case Fourier():
                yield Fourier(qubits, op.sign, frozenset(names.get(qubit, qubit) for qubit in op.zeros))
            case _:
                raise not_lowered(op)
