"""Text for readers that take only a part of OpenQASM: one statement for each operation, on single qubits and bits."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from qlbm_compiler.emit.marks import Marks, layout_comment
from qlbm_compiler.emit.qasm import NOT_IN_STDGATES
from qlbm_compiler.emit.text import call, definitions_used, header, require_writable
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.gates import Gate, unpacked
from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.operation import HERALD, PHYSICAL, Bit, Measure, Qubit
from qlbm_compiler.ir.program import Program
from qlbm_compiler.readout.manifest import Manifest

DEVICE = "q"
"""The register that holds a device's qubits, by their labels. These readers take no `$`."""
QASM2_WIDTH = 32
"""The widest bit register that pytket reads unless it is told otherwise."""
DEFINITIONS = {
    "rzz": NOT_IN_STDGATES["rzz"],
    "rxx": NOT_IN_STDGATES["rxx"],
    "ecr": "gate ecr a, b { s a; rx(pi / 2) b; cx a, b; x a; }",
}


class Syntax(NamedTuple):
    preamble: tuple[str, ...]
    qubits: str
    bits: str
    """The patterns that declare qubits and bits. Without a `{size}` each is declared alone, and not in a register."""
    measure: str = "{bit} = measure {qubit};"
    condition: str | None = None

    @property
    def has_registers(self) -> bool:
        return "{size}" in self.qubits

    def name(self, item: Qubit | Bit) -> str:
        register = _register_name(item)
        return f"{register}[{item.place}]" if self.has_registers else f"{register}_{item.place}"

    def declarations(self, pattern: str, items: Sequence[Qubit | Bit]) -> list[str]:
        """The items of each register must be in rising order."""
        if not self.has_registers:
            return [pattern.format(name=self.name(item)) for item in items]
        sizes = {_register_name(item): item.place + 1 for item in items}
        return [pattern.format(name=register, size=size) for register, size in sizes.items()]


def _register_name(item: Qubit | Bit) -> str:
    return DEVICE if item.register == PHYSICAL else item.register


SYNTAXES = {
    "cirq": Syntax(
        ("OPENQASM 3.0;", 'include "stdgates.inc";'),
        "qubit[{size}] {name};",
        "bit[{size}] {name};",
        condition="if ({bit} == 1) {gate}",
    ),
    "pennylane": Syntax(("OPENQASM 3.0;",), "qubit {name};", "bit {name};", condition="if ({bit}) {{ {gate} }}"),
    "qasm2": Syntax(
        ("OPENQASM 2.0;", 'include "qelib1.inc";'),
        "qreg {name}[{size}];",
        "creg {name}[{size}];",
        "measure {qubit} -> {bit};",
    ),
}


def _pulse(angle: float, axis: float) -> tuple[str, tuple[float, ...]]:
    return "u3", (angle, axis - math.pi / 2, math.pi / 2 - axis)


_SPELLINGS: dict[str, Callable[..., tuple[str, tuple[float, ...]]]] = {
    "U": lambda *angles: ("u3", angles),
    "p": lambda angle: ("u1", (angle,)),
    "sx": lambda: ("rx", (math.pi / 2,)),
    "prx": _pulse,
    "gpi": lambda axis: _pulse(math.pi, axis),
    "gpi2": lambda axis: _pulse(math.pi / 2, axis),
}
"""Gates rewritten as those of the original `qelib1.inc`, which every reader has."""
_WITHOUT_POINT = re.compile(r"(?<=[(\s-])(\d+)(?=e[-+]\d)")
"""OpenQASM 2 has no number like 1e-05."""


def flat_lines(program: Program, manifest: Manifest, layout: Layout | None) -> Iterator[str]:
    require_writable(total(program.blocks, lambda op: gates(op) or 1), "use fewer steps")
    syntax = SYNTAXES[manifest.dialect]
    herald_width = manifest.keys.widths[-1]
    names = {qubit: syntax.name(qubit) for qubit in program.qubits()}
    sizes = {HERALD: herald_width, **program.result_registers()}
    bits = [Bit(register, place) for register, size in sizes.items() for place in range(size)]

    yield from (*syntax.preamble, "")
    yield from header(manifest, layout_comment(layout))
    yield from definitions_used(program, DEFINITIONS)
    yield ""
    yield from syntax.declarations(syntax.qubits, list(names))
    yield from syntax.declarations(syntax.bits, bits)

    heralds = itertools.count()
    marks = Marks(layout)
    for block in program.blocks:
        for _ in range(block.repeat):
            yield from ("", *marks.before(block))
            for op in unpacked(block.operations):
                if isinstance(op, Gate):
                    yield _gate_line(op, syntax, names)
                elif not isinstance(op, Measure):
                    yield f"reset {names[op.qubits[0]]};"
                elif op.bit:
                    yield syntax.measure.format(bit=syntax.name(op.bit), qubit=names[op.qubit])
                else:
                    yield _herald_line(names[op.qubit], next(heralds), herald_width, syntax)


def _gate_line(op: Gate, syntax: Syntax, names: Mapping[Qubit, str]) -> str:
    name, parameters = _SPELLINGS[op.name](*op.parameters) if op.name in _SPELLINGS else (op.name, op.parameters)
    text = _WITHOUT_POINT.sub(r"\1.0", call(name, parameters, map(names.__getitem__, op.operands)))
    if not op.condition:
        return text
    assert syntax.condition
    return syntax.condition.format(bit=syntax.name(op.condition), gate=text)


def _herald_line(qubit: str, number: int, width: int, syntax: Syntax) -> str:
    """Past the width of the register, its bits are used again as long as none has failed."""
    text = syntax.measure.format(bit=syntax.name(Bit(HERALD, number % width)), qubit=qubit)
    return text if number < width else f"if ({HERALD} == 0) {text}"
