"""OpenQASM 3 with the standard gate library, as Qiskit and IBM read it."""

import itertools
import re
import string
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from qlbm_compiler.emit.marks import Marks, layout_comment
from qlbm_compiler.emit.text import call, header, require_writable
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


def qasm_lines(program: Program, manifest: Manifest, layout: Layout | None, loop: bool) -> Iterator[str]:
    """The program's text. With named registers a step is defined once, as the gates between its measurements."""
    bodies, definitions, occurrences = [], [], Counter(block.role for block in program.blocks)
    for block in program.blocks:
        named = not program.is_physical and block.is_step and occurrences[block.role] == 1
        body, defined = _as_gates(block, program) if named else (block.operations, [])
        bodies.append(body)
        definitions += defined
    require_writable(
        sum(sum(map(gates, operations)) for _, operations in definitions)
        + sum(
            (min(block.repeat, 2) if loop else block.repeat) * sum(gates(op) or 1 for op in body)
            for block, body in zip(program.blocks, bodies, strict=True)
        ),
        "use fewer steps, or --loop",
    )

    yield from ("OPENQASM 3.0;", 'include "stdgates.inc";', "")
    yield from header(manifest, layout_comment(layout))
    used = {op.name for op in program.operations() if isinstance(op, Gate)}
    yield from (definition for name, definition in NOT_IN_STDGATES.items() if name in used)
    for signature, operations in definitions:
        names = {qubit: f"{qubit.register}_{qubit.place}" for qubit in signature.operands}
        yield from ("", f"gate {signature.name} {', '.join(names.values())} {{")
        for op in operations:
            assert isinstance(op, Gate | GateArray)
            yield from _calls(op, [names[qubit] for qubit in op.operands], "  ")
        yield "}"
    yield ""
    yield from (f"qubit[{size}] {name};" for name, size in program.registers if not program.is_physical)
    yield f"bit[{manifest.keys.widths[-1]}] {HERALD};"
    yield from (f"bit[{size}] {name};" for name, size in program.result_registers().items())

    next_herald, marks = itertools.count(), Marks(layout)
    for block, body in zip(program.blocks, bodies, strict=True):
        if loop and block.repeat > 1:
            # Some readers refuse to test a bit that has not been written, so the first round stands before the loop.
            first = list(_statements(body, next_herald, one_by_one=True))
            yield from ("", *marks.before(block), *first)
            rounds = marks.rounds(block.repeat - 1)
            yield from ("", "// A herald that has failed keeps its 1.")
            yield f"for int round in [{rounds[0]}:{rounds[-1]}] {{"
            yield from ("  " + _HERALD_MEASURED.sub(r"if (!\1) { \g<0> }", line) for line in first)
            yield "}"
            continue
        for _ in range(block.repeat):
            yield from ("", *marks.before(block))
            yield from _statements(body, next_herald, one_by_one=False)


def _calls(op: Gate | GateArray, operands: Sequence[str], indent: str = "") -> Iterator[str]:
    if isinstance(op, Gate):
        yield indent + call(op.name, op.parameters, operands)
        return

    @lru_cache(maxsize=2**14)  # The test for a mask repeats a few thousand gates.
    def line(kind: int, first: int, second: int, *parameters: float) -> str:
        width, count, _ = GATES[name := op.names[kind]]
        return indent + call(name, parameters[:count], (operands[first], operands[second])[:width])

    for start in range(0, len(op), 2**16):
        rows = slice(start, start + 2**16)
        yield from map(line, op.kinds[rows].tolist(), *op.wires[rows].T.tolist(), *op.parameters[rows].T.tolist())


def _is_unitary(op: Operation) -> bool:
    return isinstance(op, GateArray) or (isinstance(op, Gate) and not op.condition)


def _as_gates(block: Block, program: Program) -> tuple[Sequence[Operation], list[tuple[Gate, list[Operation]]]]:
    """The block with each run of gates replaced by a call, and the definitions of what it calls."""
    groups = [(is_gates, list(run)) for is_gates, run in itertools.groupby(block.operations, _is_unitary)]
    count, order = sum(is_gates for is_gates, _ in groups), program.qubits()
    body: list[Operation] = []
    definitions: list[tuple[Gate, list[Operation]]] = []
    for is_gates, run in groups:
        if is_gates:
            part = len(definitions)
            suffix = "" if count == 1 else f"_{string.ascii_lowercase[part] if count <= 26 else part + 1}"
            used = {qubit for op in run for qubit in op.qubits}
            definitions.append((Gate(f"{block.role}{suffix}", tuple(filter(used.__contains__, order))), run))
        body += [definitions[-1][0]] if is_gates else run
    return body, definitions


def _statements(operations: Iterable[Operation], next_herald: Iterator[int], one_by_one: bool) -> Iterator[str]:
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
