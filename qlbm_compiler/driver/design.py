"""Choose the programs of an experiment, and their shares of the shots."""

import math
from dataclasses import replace
from typing import Literal, Protocol

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.driver.calibration import NoCalibrationError
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.orders import Orders
from qlbm_compiler.physics.preview import patient_preview, preview
from qlbm_compiler.physics.spectral import has_few_modes
from qlbm_compiler.readout import forecast
from qlbm_compiler.readout.budget import Budget
from qlbm_compiler.readout.experiment_manifest import shares_of
from qlbm_compiler.readout.forecast import Forecast
from qlbm_compiler.readout.quantities import Flow, Nonlinear, Quantity, Sum
from qlbm_compiler.readout.shot_noise import LEAST_MEAN_COUNT


class Builder(Protocol):
    def program(self, case: Case, part: Part) -> CompiledProgram: ...

    def calibrated(self, program: CompiledProgram) -> tuple[CompiledProgram, CompiledProgram]:
        """The program again, and a calibration with the same gates. It may raise `NoCalibrationError`."""


Mitigation = Literal["off", "where possible", "required"]
Design = list[tuple[Part, CompiledProgram]]
"""The parts, each with the program whose reference is positive."""

_STRONG = 0.5
"""A reference that is this share of the rest state's norm, or more, is past what differences of counts are good for."""


def design_experiment(case: Case, quantity: Quantity, builder: Builder, mitigation: Mitigation) -> Experiment:
    """The orders run apart or together, whichever should take fewer shots. Noise damps each by its own amount."""
    budget = Budget(case, quantity, preview(case))

    def program(part: Part) -> CompiledProgram:
        return builder.program(replace(case, quadratic="none") if part.orders == "linear" else case, part)

    def design(*orders: Orders, roots: bool = False) -> Design:
        parts = [(part, program(part)) for part in (budget.part(order, roots) for order in orders)]
        if isinstance(quantity, Nonlinear) and _is_empty(parts[0][1]):
            return parts[:1]
        return [pair for pair in parts if not _is_empty(pair[1])] or parts[:1]

    def shares(parts: Design) -> list[float]:
        return budget.shares([compiled.algorithm for _, compiled in parts])

    def noise(parts: Design) -> float:
        return budget.forecast([compiled.algorithm for _, compiled in parts], shares(parts)).error_of_one_shot

    def experiment(parts: Design) -> Experiment:
        programs = tuple(signed for part, plus in parts for signed in (plus, program(replace(part, sign=-1))))
        return Experiment(case, quantity, programs, tuple(share / 2 for share in shares(parts) for _ in range(2)))

    best = design("quadratic", "linear") if isinstance(quantity, Nonlinear) else design("linear", "quadratic")
    unmitigated: tuple[str, ...] = ()
    if mitigation != "off":
        calibrated = _calibrated(experiment(best), budget, builder, mitigation)
        if len(calibrated.programs) > 2 * len(best):
            return calibrated
        unmitigated = calibrated.unmitigated
    if not isinstance(quantity, Nonlinear):
        designs = [best]
        if len(best) == 2:
            designs.append(design("both"))
        if isinstance(quantity, Flow) and _needs_roots(designs[-1]):
            designs.append(design(designs[-1][0][0].orders, roots=True))
        best = min(designs, key=noise)
    return replace(experiment(best), unmitigated=unmitigated)


def _calibrated(experiment: Experiment, budget: Budget, builder: Builder, mitigation: Mitigation) -> Experiment:
    """Give each program a calibration, and a part of its shots."""
    flow, calibrations, reasons = [], [], []
    for program, share in zip(experiment.programs, experiment.shares, strict=True):
        # This leaves out what is empty, and the linear flow that `nonlinear` needs only for a small correction.
        if budget.variance(program.algorithm):
            try:
                program, calibration = builder.calibrated(program)
            except NoCalibrationError as reason:
                if mitigation == "required":
                    raise InputError(f"noise cannot be mitigated here: {reason}; leave out --mitigation") from None
                reasons.append(f"noise will shrink the result, and cannot be mitigated here: {reason}")
            else:
                assert calibration.calibration
                taken = share * budget.calibration_share(program.algorithm, calibration.calibration)
                calibrations.append((calibration, taken))
                share -= taken
        flow.append((program, share))
    programs, shares = zip(*flow, *calibrations, strict=True)
    return replace(experiment, programs=programs, shares=shares_of(shares), unmitigated=tuple(dict.fromkeys(reasons)))


def shot_forecast(compiled: Compiled, quantity: Quantity | None = None) -> Forecast:
    """The shots that a readout needs for its goal. For the populations that is in u, or in any other `quantity`."""
    case = compiled.case
    if isinstance(compiled, Experiment):
        budget, algorithms, shares, added = _forecaster(case, compiled.quantity), [], [], 0.0
        for program, share in zip(compiled.programs[::2], compiled.shares[::2], strict=True):
            if program.calibration:
                added += budget.calibration_variance(program.algorithm, program.calibration) / (2 * share)
            else:
                algorithms.append(program.algorithm)
                shares.append(2 * share)
        return budget.forecast(algorithms, shares, added)
    if quantity is not None:
        # Populations are roots of counts, so a sum of them needs samples at every site, however little it asks.
        needed = _forecaster(case, quantity).forecast([compiled.algorithm], [1.0])
        least = LEAST_MEAN_COUNT * case.fluid_sites / case.lattice.weights.min()
        floor = needed.goal * math.sqrt(least) * forecast.noise_of_rejection(compiled.algorithm, case)
        return needed._replace(error_of_one_shot=max(needed.error_of_one_shot, floor))
    return forecast.of_populations(case, compiled.algorithm)


def _forecaster(case: Case, quantity: Quantity) -> Budget:
    """Programs are designed from the quick preview. The size of one number can hang on detail, and is worth a wait."""
    is_worth_waiting = isinstance(quantity, Sum) and not has_few_modes(case)
    return Budget(case, quantity, patient_preview(case) if is_worth_waiting else preview(case))


def log_acceptances(compiled: Compiled) -> list[float]:
    """For each program, of the share of its shots that are samples."""
    if not isinstance(compiled, Experiment):
        return [forecast.log_acceptance(compiled.program, compiled.case)]
    budget = Budget(compiled.case, compiled.quantity, preview(compiled.case))
    return [
        budget.log_acceptance(program.algorithm, program.signal.expected if program.signal else None)
        for program in compiled.programs
    ]


def _is_empty(program: CompiledProgram) -> bool:
    return bool(program.signal and program.signal.is_empty)


def _needs_roots(parts: Design) -> bool:
    """Differences of counts are noisier where the signal is strong, which can leave them behind the populations."""
    (_, program), *others = parts
    signal, case = program.signal, program.case
    rest = case.mean_density * case.fluid_sites**0.5
    return bool(signal and not others and not signal.is_empty and signal.reference > _STRONG * rest)
