"""The shots that compiled programs should need, and the share of them that they should accept."""

import math

from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.preview import patient_preview, preview
from qlbm_compiler.physics.spectral import has_few_modes
from qlbm_compiler.readout import forecast
from qlbm_compiler.readout.budget import Budget
from qlbm_compiler.readout.forecast import Forecast
from qlbm_compiler.readout.quantities import Quantity, Sum
from qlbm_compiler.readout.shot_noise import LEAST_MEAN_COUNT


def shot_forecast(compiled: Compiled, quantity: Quantity | None = None) -> Forecast:
    """The shots that a readout needs for its goal. For the populations that is in u, or in any other `quantity`."""
    if isinstance(compiled, Experiment):
        return _of_experiment(compiled)
    if quantity is None:
        return forecast.of_populations(compiled.case, compiled.algorithm)
    return _from_populations(compiled, quantity)


def log_acceptances(compiled: Compiled) -> list[float]:
    """For each program, the logarithm of the share of its shots that are samples."""
    if not isinstance(compiled, Experiment):
        return [forecast.log_acceptance(compiled.program, compiled.case)]
    budget = Budget(compiled.case, compiled.quantity, preview(compiled.case))
    return [budget.log_acceptance(program.algorithm, program.calibration) for program in compiled.programs]


def _of_experiment(experiment: Experiment) -> Forecast:
    budget = _budget(experiment.case, experiment.quantity)
    algorithms, shares, of_calibrations = [], [], 0.0
    for component in experiment.components:
        algorithms.append(experiment.programs[component.flow.plus].algorithm)
        shares.append(2 * experiment.shares[component.flow.plus])
        if component.calibration:
            plus = experiment.programs[component.calibration.plus]
            assert plus.calibration
            share = 2 * experiment.shares[component.calibration.plus]
            of_calibrations += budget.calibration_variance(plus.algorithm, plus.calibration) / share
    return budget.forecast(algorithms, shares, of_calibrations)


def _from_populations(compiled: CompiledProgram, quantity: Quantity) -> Forecast:
    """Populations are roots of counts, so a sum of them needs samples at every site, however little it asks."""
    case = compiled.case
    needed = _budget(case, quantity).forecast([compiled.algorithm], [1.0])
    least_samples = LEAST_MEAN_COUNT * case.fluid_sites / case.lattice.weights.min()
    least_error = needed.goal * math.sqrt(least_samples) * forecast.noise_of_rejection(compiled.algorithm, case)
    return needed._replace(error_of_one_shot=max(needed.error_of_one_shot, least_error))


def _budget(case: Case, quantity: Quantity) -> Budget:
    """Programs are designed from the quick preview. The size of one number can hang on detail, and is worth a wait."""
    is_worth_waiting = isinstance(quantity, Sum) and not has_few_modes(case)
    return Budget(case, quantity, patient_preview(case) if is_worth_waiting else preview(case))
