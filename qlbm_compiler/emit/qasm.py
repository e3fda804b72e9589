"""OpenQASM 3 with the standard gate library, as Qiskit and IBM read it."""

import itertools
import re
import string
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from qlbm_compiler.emit.marks import Marks, layout_comment
from qlbm_compiler.emit.text import call, definitions_used, header, require_writable
from qlbm_compiler.ir.cost import gates
from qlbm_compiler.ir.gates import GATES, Gate, GateArray
from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.operation import HERALD, PHYSICAL, Bit, Measure, Operation, Reset, runs, show
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.readout.manifest import Manifest

NOT_IN_STDGATES = {
    "rzz": "gate rzz(theta) a, b { cx a, b; rz(theta) b; cx a, b; }",
    "ecr": "gate ecr a, b { s a; sx b; cx a, b; x a; }",
    "rxx": "gate rxx(theta) a, b { cx a, b; rx(theta) a; cx a, b; }",
    "prx": "gate prx(alpha, axis) a { rz(-axis) a; rx(alpha) a; rz(axis) a; }",
    "gpi": "gate gpi(axis) a { rz(-axis) a; rx(pi) a; rz(axis) a; }",
    "gpi2": "gate gpi2(axis) a { rz(-axis) a; rx(pi / 2) a; rz(axis) a; }",
}
_HERALD_MEASURED = re.compile(rf"({HERALD}\[\d+\]) = measure .*")


class _Definition(NamedTuple):
    """A `gate` that the text defines."""

    call: Gate
    operations: list[Operation]


def qasm_lines(program: Program, manifest: Manifest, layout: Layout | None, loop: bool) -> Iterator[str]:
    """The program's text. With named registers a step is defined once, as the gates between its measurements."""
    bodies, definitions = _bodies_and_definitions(program)
    require_writable(_statement_count(program.blocks, bodies, definitions, loop), "use fewer steps, or --loop")

    yield from ("OPENQASM 3.0;", 'include "stdgates.inc";', "")
    yield from header(manifest, layout_comment(layout))
    yield from definitions_used(program, NOT_IN_STDGATES)
    for definition in definitions:
        yield from _definition_lines(definition)
    yield ""
    yield from _declarations(program, manifest)

    next_herald = itertools.count()
    marks = Marks(layout)
    for block, body in zip(program.blocks, bodies, strict=True):
        if loop and block.repeat > 1:
            yield from _loop_lines(block, body, marks, next_herald)
            continue
        for _ in range(block.repeat):
            yield from ("", *marks.before(block))
            yield from _statements(body, next_herald, one_by_one=False)


def _bodies_and_definitions(program: Program) -> tuple[list[Sequence[Operation]], list[_Definition]]:
    """The operations to write for each block, and the definitions of the gates that they call."""
    bodies: list[Sequence[Operation]] = []
    definitions: list[_Definition] = []
    occurrences = Counter(block.role for block in program.blocks)
    for block in program.blocks:
        if not program.is_physical and block.is_step and occurrences[block.role] == 1:
            body, defined = _as_calls(block, program)
            bodies.append(body)
            definitions += defined
        else:
            bodies.append(block.operations)
    return bodies, definitions


def _statement_count(
    blocks: Sequence[Block], bodies: Sequence[Sequence[Operation]], definitions: Sequence[_Definition], loop: bool
) -> int:
    count = sum(gates(op) for definition in definitions for op in definition.operations)
    for block, body in zip(blocks, bodies, strict=True):
        copies = min(block.repeat, 2) if loop else block.repeat
        count += copies * sum(gates(op) or 1 for op in body)
    return count


def _definition_lines(definition: _Definition) -> Iterator[str]:
    names = {qubit: f"{qubit.register}_{qubit.place}" for qubit in definition.call.operands}
    yield from ("", f"gate {definition.call.name} {', '.join(names.values())} {{")
    for op in definition.operations:
        assert isinstance(op, Gate | GateArray)
        yield from _calls(op, [names[qubit] for qubit in op.operands], "  ")
    yield "}"


def _declarations(program: Program, manifest: Manifest) -> Iterator[str]:
    if not program.is_physical:
        yield from (f"qubit[{size}] {name};" for name, size in program.registers)
    yield f"bit[{manifest.keys.widths[-1]}] {HERALD};"
    yield from (f"bit[{size}] {name};" for name, size in program.result_registers().items())


def _loop_lines(block: Block, body: Sequence[Operation], marks: Marks, next_herald: Iterator[int]) -> Iterator[str]:
    """Some readers refuse to test a bit that has not been written, so the first round stands before the loop."""
    first_round = list(_statements(body, next_herald, one_by_one=True))
    yield from ("", *marks.before(block), *first_round)
    rounds = marks.rounds(block.repeat - 1)
    yield from ("", "// A herald that has failed keeps its 1.")
    yield f"for int round in [{rounds[0]}:{rounds[-1]}] {{"
    yield from ("  " + _HERALD_MEASURED.sub(r"if (!\1) { \g<0> }", line) for line in first_round)
    yield "}"


def _calls(op: Gate | GateArray, operands: Sequence[str], indent: str = "") -> Iterator[str]:
    if isinstance(op, Gate):
        yield indent + call(op.name, op.parameters, operands)
        return

    @lru_cache(maxsize=2**14)  # The circuit that tests a site against a wall mask repeats a few thousand gates.
    def line(kind: int, first: int, second: int, *parameters: float) -> str:
        name = op.names[kind]
        width, count, _ = GATES[name]
        return indent + call(name, parameters[:count], (operands[first], operands[second])[:width])

    for start in range(0, len(op), 2**16):
        rows = slice(start, start + 2**16)
        yield from map(line, op.kinds[rows].tolist(), *op.wires[rows].T.tolist(), *op.parameters[rows].T.tolist())


def _is_unitary(op: Operation) -> bool:
    return isinstance(op, GateArray) or (isinstance(op, Gate) and not op.condition)


def _as_calls(block: Block, program: Program) -> tuple[Sequence[Operation], list[_Definition]]:
    """The block with each run of gates replaced by a call, and the definitions of what it calls."""
    groups = [(is_unitary, list(run)) for is_unitary, run in itertools.groupby(block.operations, _is_unitary)]
    count = sum(is_unitary for is_unitary, _ in groups)
    all_qubits = program.qubits()
    body: list[Operation] = []
    definitions: list[_Definition] = []
    for is_unitary, run in groups:
        if not is_unitary:
            body += run
            continue
        used = {qubit for op in run for qubit in op.qubits}
        name = f"{block.role}{_suffix(len(definitions), count)}"
        defined = Gate(name, tuple(qubit for qubit in all_qubits if qubit in used))
        definitions.append(_Definition(defined, run))
        body.append(defined)
    return body, definitions


def _suffix(index: int, count: int) -> str:
    """What tells a block's `count` definitions apart: letters, or numbers if there are too many."""
    if count == 1:
        return ""
    return f"_{string.ascii_lowercase[index]}" if count <= 26 else f"_{index + 1}"


def _statements(operations: Iterable[Operation], next_herald: Iterator[int], one_by_one: bool) -> Iterator[str]:
    """Neighbouring resets share a statement on a slice of a register. So do heralds, unless `one_by_one`."""

    def kind(op: Operation) -> type | None:
        is_herald = isinstance(op, Measure) and not op.bit
        return type(op) if isinstance(op, Reset) or (is_herald and not one_by_one) else None

    for shared, group in itertools.groupby(operations, kind):
        if shared is None:
            for op in group:
                if isinstance(op, GateArray):
                    yield from _calls(op, list(map(str, op.operands)))
                else:
                    yield _statement(op, next_herald)
            continue
        qubits = [op.qubits[0] for op in group]
        # A device's qubits have no slices.
        for run in zip(qubits) if qubits[0].register == PHYSICAL else runs(qubits):
            if shared is Reset:
                yield f"reset {show(run)};"
            else:
                first, *others = itertools.islice(next_herald, len(run))
                places = f"{first}:{others[-1]}" if others else first
                yield f"{HERALD}[{places}] = measure {show(run)};"


def _statement(op: Operation, next_herald: Iterator[int]) -> str:
    if isinstance(op, Measure):
        return f"{op.bit or Bit(HERALD, next(next_herald))} = measure {op.qubit};"
    assert isinstance(op, Gate)
    text = call(op.name, op.parameters, map(str, op.operands))
    return f"if ({op.condition}) {{ {text} }}" if op.condition else text
