"""Amazon Braket's dialect of OpenQASM 3: flat, with one qubit array, one bit array and its own gate names."""

import math
from collections.abc import Iterator, Mapping

from qlbm_compiler.emit.marks import Marks, layout_comment
from qlbm_compiler.emit.text import call, header, require_writable
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.gates import Gate, unpacked
from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.operation import Measure, Qubit
from qlbm_compiler.ir.program import Program
from qlbm_compiler.readout.manifest import Manifest

SPELLINGS: dict[str, tuple[str, tuple[float, ...]]] = {
    "cx": ("cnot", ()),
    "p": ("phaseshift", ()),
    "rzz": ("zz", ()),
    "rxx": ("xx", ()),
    "sx": ("rx", (math.pi / 2,)),
    "x": ("rx", (math.pi,)),
}
"""Braket's name for a gate, and the parameters that come before the gate's own."""


def braket_lines(program: Program, manifest: Manifest, layout: Layout | None) -> Iterator[str]:
    """The text of a program whose measurements all come last. On physical qubits, its gates are verbatim."""
    require_writable(total(program.blocks, gates), "use fewer steps")
    is_physical, keys = program.is_physical, manifest.keys
    pattern = "${}" if is_physical else "q[{}]"
    names = {qubit: pattern.format(number) for qubit, number in program.qubit_numbers().items()}
    bits = [f"{name}: bits {', '.join(map(str, columns))} of b" for name, columns in keys.columns.items()]

    yield "OPENQASM 3.0;"
    yield from header(manifest, [*bits, "herald: all other bits of b", *layout_comment(layout)])
    yield f"bit[{keys.widths[0]}] b;"
    if is_physical:
        yield from ("#pragma braket verbatim", "box {")
        yield from _gate_lines(program, names, Marks(layout))
        yield "}"
    else:
        yield f"qubit[{len(names)}] q;"
        yield from _gate_lines(program, names, Marks(layout, names.get))
        yield from _identities_on_idle_qubits(program, names)
    yield from (f"b[{bit}] = measure {pattern.format(number)};" for bit, number in enumerate(keys.measured_qubits))


def _gate_lines(program: Program, names: Mapping[Qubit, str], marks: Marks) -> Iterator[str]:
    for block in program.blocks:
        yield from marks.before(block)
        for op in unpacked(block.operations):
            if isinstance(op, Gate):
                name, leading = SPELLINGS.get(op.name, (op.name, ()))
                yield call(name, leading + op.parameters, map(names.__getitem__, op.operands))


def _identities_on_idle_qubits(program: Program, names: Mapping[Qubit, str]) -> list[str]:
    """A simulator may count only the qubits that have gates, and wants no gap in their numbers."""
    gated = {qubit for op in program.operations() if not isinstance(op, Measure) for qubit in op.qubits}
    return [call("rz", (0.0,), [name]) for qubit, name in names.items() if qubit not in gated]
