"""Amazon Braket's dialect of OpenQASM 3: flat, with one qubit array, one bit array and its own gate names."""

import math
from collections.abc import Iterator

from qlbm_compiler.emit.text import call, header, require_writable
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.gates import Gate, unpacked
from qlbm_compiler.ir.program import Program
from qlbm_compiler.manifest import Manifest

_SPELLINGS: dict[str, tuple[str, tuple[float, ...]]] = {
    "cx": ("cnot", ()),
    "rzz": ("zz", ()),
    "rxx": ("xx", ()),
    "sx": ("rx", (math.pi / 2,)),
    "x": ("rx", (math.pi,)),
}
"""Braket's name for a gate, and the parameters that come before the gate's own."""


def braket_lines(program: Program, manifest: Manifest) -> Iterator[str]:
    """The text of a program whose measurements all come last. On physical qubits, its gates are verbatim."""
    require_writable(total(program.blocks, gates), "use fewer steps")
    is_physical, keys = program.is_physical, manifest.keys
    pattern = "${}" if is_physical else "q[{}]"
    names = {qubit: pattern.format(number) for qubit, number in program.qubit_numbers().items()}
    layout = [f"{name}: bits {', '.join(map(str, columns))} of b" for name, columns in keys.columns.items()]

    yield "OPENQASM 3.0;"
    yield from header(manifest, [*layout, "herald: all other bits of b"])
    yield f"bit[{keys.widths[0]}] b;"
    yield from ("#pragma braket verbatim", "box {") if is_physical else (f"qubit[{len(names)}] q;",)
    for op in unpacked(program.operations()):
        if isinstance(op, Gate):
            name, leading = _SPELLINGS.get(op.name, (op.name, ()))
            yield call(name, leading + op.parameters, map(names.__getitem__, op.operands))
    if is_physical:
        yield "}"
    yield from (f"b[{bit}] = measure {pattern.format(number)};" for bit, number in enumerate(keys.measured_qubits))
