"""A readout that takes several programs, compiled as one."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NoReturn

from qlbm_compiler.base.errors import InputError, require_kind
from qlbm_compiler.base.files import PathLike, as_path
from qlbm_compiler.emit.cautions import case_concerns
from qlbm_compiler.emit.compiled import CompiledProgram, manifest_path, write_programs
from qlbm_compiler.ir.target import Target
from qlbm_compiler.physics.case import Case
from qlbm_compiler.readout.components import Component, ProgramRole, components_of, flow_programs
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest, shares_of
from qlbm_compiler.readout.quantities import Nonlinear, Quantity


@dataclass(frozen=True, eq=False)
class Experiment:
    """What `compile_case` returns for any readout but the populations."""

    case: Case
    quantity: Quantity
    programs: tuple[CompiledProgram, ...]
    """`components` says what each is for."""
    shares: tuple[float, ...]
    """The share of the shots that each program should get."""
    unmitigated: tuple[str, ...] = ()
    """A warning for each part whose noise should be mitigated, and cannot be."""

    @cached_property
    def components(self) -> tuple[Component, ...]:
        roles = []
        for program in self.programs:
            assert program.part
            roles.append(ProgramRole(program.part.orders, program.part.sign, program.calibration is not None))
        return components_of(roles)

    @property
    def is_calibrated(self) -> bool:
        return any(component.calibration for component in self.components)

    @cached_property
    def uncalibrated(self) -> "Experiment":
        """The programs that read the flow, with all of the shots."""
        kept = flow_programs(self.components)
        shares = shares_of([self.shares[index] for index in kept])
        return replace(self, programs=tuple(self.programs[index] for index in kept), shares=shares)

    @property
    def readout(self) -> str:
        return str(self.quantity)

    @property
    def method(self) -> str:
        return self.programs[0].method

    @property
    def target(self) -> Target:
        return self.programs[0].target

    @cached_property
    def manifest(self) -> ExperimentManifest:
        """The manifest for the counts of each of `programs`, in their order."""
        manifests = tuple(program.manifest for program in self.programs)
        return ExperimentManifest(self.quantity, manifests, self.shares, _names(self.paths("program.qasm")))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the answer, as the commands print them."""
        first = self.programs[0]
        concerns = case_concerns(self.case, self.quantity) + first.tolerance_concerns(self.case, self.quantity)
        if first.signal and first.signal.is_empty:
            what = "quadratic term" if isinstance(self.quantity, Nonlinear) else "motion"
            subject = "this case has" if first.truncated_start is None else "the tolerance has left"
            concerns.append(f"{subject} no {what} that reaches the readout {self.readout}, so the result will be 0")
        return (*concerns, *self.unmitigated)

    def paths(self, path: PathLike) -> list[Path]:
        """Where `save` puts the programs: OUT.qasm, OUT.2.qasm and so on."""
        manifest_path(first := as_path(path, "program"))
        return [first, *(first.with_suffix(f".{n + 1}{first.suffix}") for n in range(1, len(self.programs)))]

    def save(self, path: PathLike) -> Path:
        """Write every program, and their one manifest beside them; return the manifest's path."""
        paths = self.paths(path)
        return write_programs(self.programs, paths, lambda: replace(self.manifest, files=_names(paths)).to_dict())

    def qasm(self) -> NoReturn:
        raise InputError(
            f"the readout {self.readout} has {len(self.programs)} programs; use `save`, or take each of `programs`"
        )

    to_qiskit = qasm


Compiled = CompiledProgram | Experiment


def require_compiled(compiled: object) -> None:
    require_kind(compiled, Compiled, "the program", "give what compile_case returns")


def _names(paths: list[Path]) -> tuple[str, ...]:
    return tuple(path.name for path in paths)
