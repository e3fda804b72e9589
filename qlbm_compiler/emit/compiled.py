"""A compiled program, and the forms in which it can be had."""

import json
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, replacing
from qlbm_compiler.emit.braket import braket_lines
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.emit.qasm import qasm_lines
from qlbm_compiler.emit.text import require_writable
from qlbm_compiler.ir.layout import layout_of
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.target import Target
from qlbm_compiler.ir.verify import require_gates
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.trust import initial_concerns, model_concerns
from qlbm_compiler.readout.manifest import KeyLayout, Manifest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

Trace = tuple[tuple[str, Program], ...]
"""The name of each pass that ran, and the program that it gave."""


@dataclass(frozen=True, eq=False)
class CompiledProgram:
    """What `compile_case` returns. Gates are made when something first needs them."""

    case: Case
    method: str
    target: Target
    tuning: Trace
    _lower: Callable[[], Trace]
    loop: bool = False

    @property
    def algorithm(self) -> Program:
        """The program after the algorithm passes, with its collision and streaming still whole."""
        return self.tuning[-1][1]

    @cached_property
    def trace(self) -> Trace:
        return self.tuning + self._lower()

    @property
    def program(self) -> Program:
        """The program in the target's gates."""
        return self.trace[-1][1]

    def stages(self, names: Collection[str]) -> Trace:
        """The program after each of the named passes, or after `all`. Nothing is lowered unless it must be."""
        trace = self.tuning if set(names) <= set(dict(self.tuning)) else self.trace
        return tuple((name, program) for name, program in trace if name in names or "all" in names)

    @cached_property
    def manifest(self) -> Manifest:
        """The manifest for counts of `qasm()` and of `to_qiskit()`."""
        encoding = replace(self.program.encoding, log_scale=self.program.log_scale())
        keys = KeyLayout.of(self.program, self.target, self.loop)
        return Manifest(self.case.name, self.method, self.target.name, self.case.steps, encoding, keys)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the answer, as the commands print them."""
        concerns = initial_concerns(self.case) + model_concerns(self.case)
        if truncation := self.algorithm.encoding.truncation:
            concerns.append(
                f"the tolerance changed the initial deviation from rest by {truncation:.3g} in relative L2 norm"
            )
        return tuple(concerns)

    def qasm(self) -> str:
        return "".join(self.lines())

    def to_qiskit(self) -> "QuantumCircuit":
        if self.loop or self.target.dialect != "qiskit":
            raise InputError(
                "the manifest of this program describes its OpenQASM alone; "
                "for a Qiskit circuit, compile for generic or an ibm target, without loop"
            )
        require_gates(self.program)
        return qiskit_circuit(self.program)

    def save(self, path: PathLike) -> Path:
        """Write the OpenQASM, and the manifest beside it; return the manifest's path."""
        beside = manifest_path(path)
        with replacing(path, beside) as (program_draft, manifest_draft):
            with program_draft.open("w", encoding="ascii", newline="\n") as stream:
                stream.writelines(self.lines())
            manifest_draft.write_text(json.dumps(self.manifest.to_dict(), indent=1) + "\n", newline="\n")
        return beside

    def lines(self) -> Iterator[str]:
        # Lowering may take a minute, so the steps are counted first. A device has tighter limits.
        if not self.loop and self.target.capacity is None and self.target.reuses_heralds:
            # Each step has a gate, a measurement and one more operation.
            require_writable(3 * self.case.steps, "use fewer steps, or --loop", is_bound=True)
        require_gates(self.program)
        layout = layout_of(self.algorithm)
        if self.target.dialect == "braket":
            lines = braket_lines(self.program, self.manifest, layout)
        else:
            lines = qasm_lines(self.program, self.manifest, layout, self.loop)
        return (f"{line}\n" for line in lines)


def manifest_path(program_path: PathLike) -> Path:
    path = Path(program_path)
    if not path.name:
        raise InputError("the program needs a file name, such as flow.qasm")
    if path.suffix.lower() == ".json":
        raise InputError(f"the program cannot be named {str(path)!r}, since its manifest ends in .json; use NAME.qasm")
    return path.with_suffix(".json")
