"""Choose the programs of an experiment, and their shares of the shots."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.driver.builder import Builder
from qlbm_compiler.driver.calibration import NoCalibrationError
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Experiment
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.orders import Orders
from qlbm_compiler.physics.preview import preview
from qlbm_compiler.readout.budget import Budget
from qlbm_compiler.readout.experiment_manifest import shares_of
from qlbm_compiler.readout.quantities import Flow, Nonlinear, Quantity

Mitigation = Literal["off", "where possible", "required"]
_Design = list[CompiledProgram]
"""For each component, the program whose reference is positive."""

_STRONG_REFERENCE = 0.5
"""A reference that is this share of the rest state's norm, or more, is past what differences of counts are good for."""


def design_experiment(case: Case, quantity: Quantity, builder: Builder, mitigation: Mitigation) -> Experiment:
    """The linear and the quadratic order run apart or together, whichever should take fewer shots.

    With calibrations they always run apart, since noise damps each by its own amount.
    """
    designer = _Designer(case, quantity, builder)
    apart = designer.apart()
    unmitigated: tuple[str, ...] = ()
    if mitigation != "off":
        calibrated = designer.with_calibrations(designer.experiment(apart), is_required=mitigation == "required")
        if calibrated.is_calibrated:
            return calibrated
        unmitigated = calibrated.unmitigated
    return replace(designer.experiment(designer.least_noisy(apart)), unmitigated=unmitigated)


@dataclass(frozen=True)
class _Designer:
    case: Case
    quantity: Quantity
    builder: Builder

    @cached_property
    def budget(self) -> Budget:
        return Budget(self.case, self.quantity, preview(self.case))

    def apart(self) -> _Design:
        """A component for each order, less any that nothing can reach. If none is left, the first stays."""
        if isinstance(self.quantity, Nonlinear):
            programs = [self._plus("quadratic"), self._plus("linear")]
            if _is_empty(programs[0]):
                return programs[:1]
        else:
            programs = [self._plus("linear"), self._plus("quadratic")]
        return [program for program in programs if not _is_empty(program)] or programs[:1]

    def least_noisy(self, apart: _Design) -> _Design:
        """That design, or one with both orders together, or one that takes roots of counts."""
        if isinstance(self.quantity, Nonlinear):
            return apart
        designs = [apart]
        if len(apart) == 2:
            designs.append([self._plus("both")])
        (lone,) = designs[-1]
        if isinstance(self.quantity, Flow) and _has_strong_reference(lone):
            assert lone.part
            designs.append([self._plus(lone.part.orders, roots=True)])
        return min(designs, key=self._error_of_one_shot)

    def experiment(self, design: _Design) -> Experiment:
        programs, shares = [], []
        for plus, share in zip(design, self._shares(design), strict=True):
            assert plus.part
            programs += [plus, self.builder.program_on_demand(plus.case, replace(plus.part, sign=-1))]
            shares += [share / 2, share / 2]
        return Experiment(self.case, self.quantity, tuple(programs), tuple(shares))

    def with_calibrations(self, experiment: Experiment, is_required: bool) -> Experiment:
        """Give each program a calibration, which takes some of its shots."""
        flow, calibrations, reasons = [], [], []
        for program, share in zip(experiment.programs, experiment.shares, strict=True):
            # This leaves out what is empty, and the linear flow that `nonlinear` needs only for a small correction.
            if self.budget.variance(program.algorithm):
                try:
                    program, calibration = self.builder.calibrated(program)
                except NoCalibrationError as reason:
                    if is_required:
                        raise InputError(f"noise cannot be mitigated here: {reason}; leave out --mitigation") from None
                    reasons.append(f"noise will shrink the result, and cannot be mitigated here: {reason}")
                else:
                    assert calibration.calibration
                    taken = share * self.budget.calibration_share(program.algorithm, calibration.calibration)
                    calibrations.append((calibration, taken))
                    share -= taken
            flow.append((program, share))
        programs, shares = zip(*flow, *calibrations, strict=True)
        unmitigated = tuple(dict.fromkeys(reasons))
        return replace(experiment, programs=programs, shares=shares_of(shares), unmitigated=unmitigated)

    def _plus(self, orders: Orders, roots: bool = False) -> CompiledProgram:
        case = replace(self.case, quadratic="none") if orders == "linear" else self.case
        return self.builder.program(case, self.budget.part(orders, roots))

    def _shares(self, design: _Design) -> list[float]:
        return self.budget.shares([program.algorithm for program in design])

    def _error_of_one_shot(self, design: _Design) -> float:
        algorithms = [program.algorithm for program in design]
        return self.budget.forecast(algorithms, self._shares(design)).error_of_one_shot


def _is_empty(program: CompiledProgram) -> bool:
    return bool(program.signal and program.signal.is_empty)


def _has_strong_reference(program: CompiledProgram) -> bool:
    """Differences of counts are noisier where the signal is strong, which can leave them behind the populations."""
    signal, case = program.signal, program.case
    rest = case.mean_density * case.fluid_sites**0.5
    return bool(signal and not signal.is_empty and signal.reference > _STRONG_REFERENCE * rest)
