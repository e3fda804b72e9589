"""OpenQASM text back into the IR, through Qiskit's importer, so that a file can be checked for what it really says."""

import contextlib
import io
import re
from collections.abc import Iterator
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import PHYSICAL, Bit, Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import Block, InvalidProgramError, Program
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.verify.qasm.dialects import in_default_spelling
from qlbm_compiler.verify.qasm.marked_text import without_scratch

# The importer binds a gate's parameters in alphabetical order, so they are named in that order.
_BRAKET_GATES = """OPENQASM 3.0;
include "stdgates.inc";
gate cnot a, b { cx a, b; }
gate phaseshift(theta) a { p(theta) a; }
gate ecr a, b { s a; sx b; cx a, b; x a; }
gate zz(theta) a, b { cx a, b; rz(theta) b; cx a, b; }
gate xx(theta) a, b { h a; h b; zz(theta) a, b; h a; h b; }
gate prx(p0, p1) a { U(p0, p1 - pi / 2, pi / 2 - p1) a; }
gate gpi(axis) a { prx(pi, axis) a; }
gate gpi2(axis) a { prx(pi / 2, axis) a; }
"""


def parse_program(text: str, manifest: Manifest, source: str) -> Program:
    """The program that the text states, with its bits named as the manifest says."""
    circuit = _imported(text, manifest, source)
    reader = _CircuitReader(_result_bits(circuit, manifest, source), source)
    qubits = {qubit: Qubit(PHYSICAL, place) for place, qubit in enumerate(circuit.qubits)}
    if circuit.layout is None:
        qubits |= {qubit: Qubit(named.name, place) for named in circuit.qregs for place, qubit in enumerate(named)}
    blocks = [block for instruction in circuit.data for block in reader.blocks(instruction, qubits)]
    sizes = {qubit.register: len(qubits) for qubit in qubits.values()}
    return Program(manifest.encoding, tuple(sizes.items()), without_scratch(blocks))


def _imported(text: str, manifest: Manifest, source: str) -> Any:
    """The text of any dialect as a Qiskit circuit."""
    from qiskit_qasm3_import import convert

    from qlbm_compiler.io.qasm_syntax import syntax_tree

    text = "\n".join(in_default_spelling(text.split("\n"), manifest.dialect))
    added_lines = 0
    if manifest.keys.measured_qubits:
        text = _BRAKET_GATES + re.sub(r"^[ \t]*(OPENQASM.*|#pragma.*|box *\{|\}) *$", "", text, flags=re.MULTILINE)
        added_lines = _BRAKET_GATES.count("\n")
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # The parser prints its errors as well as raising them.
            return convert(syntax_tree(text))
    except Exception as error:  # The parser and the importer share no base class.
        token = next((getattr(cause, "offendingToken", None) for cause in getattr(error.__cause__, "args", ())), None)
        if token:
            reason = f"syntax error at line {token.line - added_lines}"
        else:
            reason = str(error)[:200] if text.strip() else "it is empty"
        raise InputError(f"{source} cannot be read as OpenQASM 3: {reason}") from None


def _result_bits(circuit: Any, manifest: Manifest, source: str) -> dict[Any, Bit]:
    """What the manifest takes each of the circuit's bits for. All others are heralds."""
    is_braket = bool(manifest.keys.measured_qubits)
    registers = circuit.cregs if is_braket else circuit.cregs[::-1]
    if tuple(map(len, registers)) != manifest.keys.widths:
        raise InputError(f"the bit registers of {source} are not those of its manifest; compile the case again")
    columns = [bit for register in registers for bit in (register if is_braket else register[::-1])]
    return {
        columns[column]: Bit(name, place)
        for name, register in manifest.keys.columns.items()
        for place, column in enumerate(register)
    }


class _CircuitReader:
    """Turns Qiskit's instructions into operations of the IR."""

    def __init__(self, results: dict[Any, Bit], source: str) -> None:
        self._results = results
        self._source = source
        self._written: set[Any] = set()

    def blocks(self, instruction: Any, qubits: dict[Any, Qubit]) -> list[Block]:
        """The block of one instruction at the top level. A loop without rounds gives none."""
        if instruction.name != "for_loop":
            return [Block("main", tuple(self.read(instruction, qubits, {})))]
        (body,) = instruction.operation.blocks
        inner, bits = _bound(body, instruction, qubits, {})
        rounds = len(instruction.operation.params[0])
        operations = [op for item in body.data for op in self.read(item, inner, bits, in_loop=rounds > 1)]
        return [Block("loop", tuple(operations), rounds)] if rounds else []

    def read(
        self, instruction: Any, qubits: dict[Any, Qubit], bits: dict[Any, Any], in_loop: bool = False, guard: Any = None
    ) -> Iterator[Operation]:
        """`guard` is the bit on which an enclosing `if` depends."""
        operation = instruction.operation
        on = tuple(qubits[qubit] for qubit in instruction.qubits)
        condition = self._results.get(guard)
        if operation.name == "if_else" and guard is None and isinstance(operation.condition, tuple):
            yield from self._branch(instruction, qubits, bits, in_loop)
        elif operation.name == "measure" and not condition:
            yield self._measure(on[0], bits.get(instruction.clbits[0], instruction.clbits[0]), in_loop, guard)
        elif operation.name == "reset" and not condition:
            yield Reset(on[0])
        else:
            yield from self._gates(instruction, on, bits, in_loop, guard)

    def _branch(
        self, instruction: Any, qubits: dict[Any, Qubit], bits: dict[Any, Any], in_loop: bool
    ) -> Iterator[Operation]:
        """An `if` on a result conditions its gates. One on a herald is settled: that is 0 in every shot that counts."""
        operation = instruction.operation
        bit, wanted = operation.condition
        bit = bits.get(bit, bit)
        is_result = bit in self._results
        is_register = hasattr(bit, "size")
        if is_register or (is_result and (not wanted or len(operation.blocks) > 1)):
            raise self._unsupported("a condition other than one bit being set")
        for body in operation.blocks[:1] if is_result or not wanted else operation.blocks[1:]:
            inner = _bound(body, instruction, qubits, bits)
            for item in body.data:
                yield from self.read(item, *inner, in_loop, bit)

    def _measure(self, qubit: Qubit, bit: Any, in_loop: bool, guard: Any) -> Measure:
        if (bit in self._written or in_loop) and bit != guard:
            raise InvalidProgramError("a bit is measured twice, which loses its first outcome")
        self._written.add(bit)
        return Measure(qubit, self._results.get(bit))

    def _gates(
        self, instruction: Any, on: tuple[Qubit, ...], bits: dict[Any, Any], in_loop: bool, guard: Any
    ) -> Iterator[Operation]:
        """A gate that the IR has, or else the gates of its definition."""
        operation = instruction.operation
        if instruction.is_parameterized() and not instruction.is_control_flow():
            raise self._unsupported("an angle that is not a constant")
        if operation.name in ("u", "cx", "cz", "p", "rz", "ry", "h", "x", "sx") and instruction.is_standard_gate():
            yield Gate(
                operation.name.replace("u", "U"), on, tuple(map(float, operation.params)), self._results.get(guard)
            )
        elif getattr(operation, "definition", None) is not None and not instruction.clbits:
            body = operation.definition
            for item in body.data:
                yield from self.read(item, dict(zip(body.qubits, on, strict=True)), bits, in_loop, guard)
        elif operation.name not in ("barrier", "delay", "id"):
            raise self._unsupported(operation.name)

    def _unsupported(self, what: str) -> InputError:
        return InputError(f"{self._source} uses {what}, which cannot be simulated here")


def _bound(
    body: Any, call: Any, qubits: dict[Any, Qubit], bits: dict[Any, Any]
) -> tuple[dict[Any, Qubit], dict[Any, Any]]:
    """The outer qubit and bit for each of a block's own."""
    return (
        {own: qubits[outer] for own, outer in zip(body.qubits, call.qubits, strict=True)},
        {own: bits.get(outer, outer) for own, outer in zip(body.clbits, call.clbits, strict=True)},
    )
