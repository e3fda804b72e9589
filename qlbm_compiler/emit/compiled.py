"""A compiled program, and the forms in which it can be had."""

import json
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import (
    PathLike,
    as_path,
    begins_with_mark,
    check_writable,
    protect_inputs,
    protect_others,
    replacing,
)
from qlbm_compiler.emit.braket import braket_lines
from qlbm_compiler.emit.cautions import case_concerns, tolerance_concern
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.emit.flat import QASM2_WIDTH, flat_lines
from qlbm_compiler.emit.qasm import qasm_lines
from qlbm_compiler.emit.text import require_writable
from qlbm_compiler.ir.calibration import Calibration
from qlbm_compiler.ir.layout import layout_of
from qlbm_compiler.ir.loaded import loaded_start
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import signal_of
from qlbm_compiler.ir.signal import Part, Signal
from qlbm_compiler.ir.target import Target
from qlbm_compiler.ir.validation import require_gates
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.trust import final_concerns
from qlbm_compiler.readout.manifest import KeyLayout, Manifest
from qlbm_compiler.readout.quantities import POPULATIONS, Flow, Quantity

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
    _tune: Callable[[], Trace]
    _lower: Callable[[Program], Trace]
    loop: bool = False
    calibration: Calibration | None = None
    """Set if this is a calibration. Its `algorithm` is then that of the program whose gates it shares."""
    part: Part | None = None
    """What was asked of it, if it is one program of an experiment."""

    readout: ClassVar[str] = POPULATIONS
    shares: ClassVar[tuple[float, ...]] = (1.0,)

    @property
    def programs(self) -> tuple["CompiledProgram", ...]:
        """Itself alone, so that it can be handled like an `Experiment`."""
        return (self,)

    @cached_property
    def signal(self) -> Signal | None:
        """What it reads, if it is one program of an experiment."""
        signal, calibration = signal_of(self.algorithm), self.calibration
        if signal and calibration:
            return replace(signal, modes=calibration.modes, expected=calibration.expected, pattern=calibration.pattern)
        return signal

    @cached_property
    def tuning(self) -> Trace:
        """The front end and the algorithm passes."""
        return self._tune()

    @property
    def algorithm(self) -> Program:
        """The program after the algorithm passes, with its collision and streaming still whole."""
        return self.tuning[-1][1]

    @cached_property
    def trace(self) -> Trace:
        return self.tuning + self._lower(self.algorithm)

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
        case, target, heralds = self.case, self.target, self.program.herald_count(self.loop)
        keys = KeyLayout.of(self.program, target, min(heralds, QASM2_WIDTH) if target.dialect == "qasm2" else heralds)
        return Manifest(case.name, self.method, target.name, case.steps, encoding, keys, self.signal, target.dialect)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the answer, as the commands print them."""
        quantity = Flow(self.case.lattice, self.case.size, self.case.walls) if self.signal else None
        concerns = case_concerns(self.case, quantity) + self.tolerance_concerns(self.case, quantity)
        if not self.signal and self.algorithm.encoding.is_open and self.target.is_noisy:
            concerns.append(
                f"with an outlet, the noise of {self.target.name} lowers the scale of f, and so the density"
            )
        return tuple(concerns)

    @cached_property
    def negative_population_warnings(self) -> list[str]:
        """For the last step. Counts cannot show a sign, so this solves the case classically, however long it takes."""
        return final_concerns(self.case, patience=math.inf)

    def tolerance_concerns(self, case: Case, quantity: Quantity | None) -> list[str]:
        """For the case and the readout that it serves."""
        if self.truncated_start is None:
            return []
        return [tolerance_concern(case, quantity, self.truncated_start, self.algorithm.encoding.truncation)]

    @cached_property
    def truncated_start(self) -> Field | None:
        """The initial populations that it loads, if a tolerance has changed them."""
        return loaded_start(self.case, (program for _, program in self.tuning))

    def qasm(self) -> str:
        return "".join(self.lines())

    def to_qiskit(self) -> "QuantumCircuit":
        if self.loop or self.target.dialect != "qiskit":
            raise InputError(
                "the manifest of this program describes its OpenQASM alone; "
                "for a Qiskit circuit, compile in the dialect qiskit, without loop"
            )
        require_gates(self.program)
        return qiskit_circuit(self.program)

    def paths(self, path: PathLike) -> list[Path]:
        return [as_path(path, "program")]

    def save(self, path: PathLike) -> Path:
        """Write the OpenQASM, and the manifest beside it; return the manifest's path."""
        self.require_whole("save")
        paths = self.paths(path)
        programs = [{"file": paths[0].name, "share": 1.0}]
        return write_programs([self], paths, lambda: self.manifest.to_dict() | {"programs": programs})

    def require_whole(self, verb: str) -> None:
        if self.signal:
            raise InputError(f"this is one program of an experiment, and means nothing alone; {verb} the experiment")

    def lines(self) -> Iterator[str]:
        # Lowering may take a minute, so the steps are counted first. A device has tighter limits.
        if not self.loop and self.target.capacity is None and self.target.reuses_heralds:
            # Each step has a gate, a measurement and one more operation.
            advice = "use fewer steps, or --loop" if self.target.dialect == "qiskit" else "use fewer steps"
            require_writable(3 * self.case.steps, advice, is_bound=True)
        require_gates(self.program)
        layout = None if self.calibration else layout_of(self.algorithm)
        if self.target.dialect == "braket":
            lines = braket_lines(self.program, self.manifest, layout)
        elif self.target.dialect == "qiskit":
            lines = qasm_lines(self.program, self.manifest, layout, self.loop)
        else:
            lines = flat_lines(self.program, self.manifest, layout)
        return (f"{line}\n" for line in lines)


def write_programs(
    programs: Sequence[CompiledProgram], paths: Sequence[Path], manifest: Callable[[], dict[str, Any]]
) -> Path:
    """Write every file or none. The manifest needs the gates, so it is made once the paths are known to be good."""
    beside = manifest_path(paths[0])
    check_program_paths(paths, *programs[0].case.sources)
    with replacing(*paths, beside) as drafts:
        for program, draft in zip(programs, drafts, strict=False):
            with draft.open("w", encoding="ascii", newline="\n") as stream:
                stream.writelines(program.lines())
        drafts[-1].write_text(json.dumps(manifest(), indent=1) + "\n", newline="\n")
    return beside


def check_program_paths(paths: Sequence[Path], *inputs: PathLike) -> None:
    """The user named only the first. The others, and the manifest, must not replace anything of theirs."""
    beside, advice = manifest_path(paths[0]), "give the program another name"
    check_writable(*paths, beside)
    protect_inputs([*paths, beside], *inputs)
    protect_others(paths[1:], lambda path: begins_with_mark(path, b"by qlbm-compiler"), advice)
    protect_others(
        [beside], lambda path: begins_with_mark(path, b'"qlbm-manifest"'), f"it is not a manifest, so {advice}"
    )


def manifest_path(program_path: PathLike) -> Path:
    path = as_path(program_path, "program")
    if not path.name:
        raise InputError("the program needs a file name, such as flow.qasm")
    if path.suffix.lower() == ".json":
        raise InputError(f"the program cannot be named {str(path)!r}, since its manifest ends in .json; use NAME.qasm")
    return path.with_suffix(".json")
