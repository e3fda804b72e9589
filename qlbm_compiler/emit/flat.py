"""Text for readers that take only a part of OpenQASM: one statement for each operation, on single qubits and bits."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from qlbm_compiler.emit.marks import Marks, layout_comment
from qlbm_compiler.emit.qasm import NOT_IN_STDGATES
from qlbm_compiler.emit.text import call, header, require_writable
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
    """How each is declared. Without a `{size}` there are no registers, and each has a name of its own."""
    measure: str = "{bit} = measure {qubit};"
    condition: str | None = None

    @property
    def has_registers(self) -> bool:
        return "{size}" in self.qubits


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
"""In the gates of the first OpenQASM 2 library, which every reader has."""
_WITHOUT_POINT = re.compile(r"(?<=[(\s-])(\d+)(?=e[-+]\d)")
"""OpenQASM 2 has no number like 1e-05."""


def flat_lines(program: Program, manifest: Manifest, layout: Layout | None) -> Iterator[str]:
    require_writable(total(program.blocks, lambda op: gates(op) or 1), "use fewer steps")
    syntax, width = SYNTAXES[manifest.dialect], manifest.keys.widths[-1]

    def name(item: Qubit | Bit) -> str:
        pattern = "{}[{}]" if syntax.has_registers else "{}_{}"
        return pattern.format(DEVICE if item.register == PHYSICAL else item.register, item.place)

    def declared(pattern: str, items: list[Qubit] | list[Bit]) -> Iterator[str]:
        if not syntax.has_registers:
            return (pattern.format(name=name(item)) for item in items)
        sizes = {DEVICE if register == PHYSICAL else register: place + 1 for register, place in items}
        return (pattern.format(name=register, size=size) for register, size in sizes.items())

    yield from (*syntax.preamble, "")
    yield from header(manifest, layout_comment(layout))
    used = {op.name for op in program.operations() if isinstance(op, Gate)}
    yield from (definition for gate, definition in DEFINITIONS.items() if gate in used)
    yield ""
    yield from declared(syntax.qubits, qubits := program.qubits())
    sizes = {HERALD: width, **program.result_registers()}
    yield from declared(syntax.bits, [Bit(register, n) for register, size in sizes.items() for n in range(size)])

    names, heralds, marks = {qubit: name(qubit) for qubit in qubits}, itertools.count(), Marks(layout)
    for block in program.blocks:
        for _ in range(block.repeat):
            yield from ("", *marks.before(block))
            for op in unpacked(block.operations):
                if isinstance(op, Gate):
                    spelt = _SPELLINGS[op.name](*op.parameters) if op.name in _SPELLINGS else (op.name, op.parameters)
                    text = _WITHOUT_POINT.sub(r"\1.0", call(*spelt, map(names.__getitem__, op.operands)))
                    if op.condition:
                        assert syntax.condition
                        text = syntax.condition.format(bit=name(op.condition), gate=text)
                    yield text
                elif isinstance(op, Measure):
                    # Past the width of `herald`, its bits are used again as long as none has failed.
                    lap, place = (0, 0) if op.bit else divmod(next(heralds), width)
                    text = syntax.measure.format(bit=name(op.bit or Bit(HERALD, place)), qubit=names[op.qubit])
                    yield f"if ({HERALD} == 0) {text}" if lap else text
                else:
                    yield f"reset {names[op.qubits[0]]};"
