"""Run the front end and the passes, to make one program."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.driver.calibration import NoCalibrationError, plan_calibration
from qlbm_compiler.driver.options import Options
from qlbm_compiler.emit.compiled import CompiledProgram, Trace
from qlbm_compiler.ir.frontend import carleman_program
from qlbm_compiler.ir.program import InvalidProgramError, Program
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.ir.target import DoesNotFitError, Target
from qlbm_compiler.ir.validation import validate
from qlbm_compiler.passes import LOWERING, TUNING, Context, Pass, pass_name
from qlbm_compiler.passes.device.check_limits import check_data_qubits, check_limits
from qlbm_compiler.passes.device.fitting import FITTING, Refusal, advice, nothing_fits
from qlbm_compiler.passes.lowering.expand import expand
from qlbm_compiler.passes.lowering.split_checks import split_checks
from qlbm_compiler.passes.lowering.switches import add_switches, set_for_calibration, set_switches
from qlbm_compiler.passes.order import run_pass
from qlbm_compiler.physics.case import Case

FRONT_END = "front-end"


@dataclass(frozen=True)
class Builder:
    options: Options
    tuning: Sequence[Pass]
    """The algorithm passes."""
    lowering: Sequence[Pass]

    @staticmethod
    def of(options: Options) -> "Builder":
        tuning, lowering = _split(options.chosen_passes(), LOWERING)
        if lowering and lowering[0] is not expand:
            lowering = [expand, *lowering]  # Every other lowering counts on it, so a list need not name it.
        return Builder(options, tuning, lowering)

    def program(self, case: Case, part: Part | None = None) -> CompiledProgram:
        """Its algorithm passes run at once, so that whatever they refuse is refused here."""
        compiled = self.program_on_demand(case, part)
        assert compiled.algorithm
        return compiled

    def program_on_demand(self, case: Case, part: Part | None) -> CompiledProgram:
        """No pass runs until something needs it."""
        options = self.options

        @cache
        def tune() -> Trace:
            program = carleman_program(case, part)
            return ((FRONT_END, program), *self._run(program, self.tuning, options.context))

        lower = partial(self._lower, options.context, case.steps)
        return CompiledProgram(case, options.method, options.target, tune, lower, options.loop, part=part)

    def calibrated(self, program: CompiledProgram) -> tuple[CompiledProgram, CompiledProgram]:
        """The program again, and a calibration with the same gates. It may raise `NoCalibrationError`."""
        if not set(self.tuning) <= set(TUNING):
            raise NoCalibrationError("an added pass may have changed the algorithm, and with it the closed form")
        if not {add_switches, set_switches} <= set(self.lowering):
            raise NoCalibrationError("the list of passes lacks add-switches or set-switches")
        calibration = plan_calibration(program.algorithm, program.case)
        context = replace(self.options.context, calibration=calibration)
        flow = replace(program, _lower=partial(self._lower, context, program.case.steps))

        def lower_calibration(algorithm: Program) -> Trace:
            """It shares the flow's lowering up to the pass that sets the switches."""
            parting = [name for name, _ in flow.trace].index(pass_name(set_switches))
            own_passes = [set_for_calibration, *self.lowering[self.lowering.index(set_switches) + 1 :]]
            _, shared = flow.trace[parting - 1]
            return flow.trace[len(flow.tuning) : parting] + self._run(shared, own_passes, context)

        return flow, replace(program, _lower=lower_calibration, calibration=calibration)

    def _lower(self, context: Context, steps: int, algorithm: Program) -> Trace:
        """The first way of lowering that fits the target, or a refusal that says how many steps would."""
        try:
            if check_limits in self.lowering:
                check_data_qubits(algorithm, context.target)
        except DoesNotFitError as error:
            raise DoesNotFitError(f"{error}; {nothing_fits(algorithm, steps)}") from None
        refusals = []
        for passes in _ways_to_lower(self.lowering, context.target):
            expanding, fitting = _split(passes, FITTING)
            expanded = self._run(algorithm, expanding, context)
            rolled = expanded[-1][1] if expanded else algorithm
            try:
                return expanded + self._run(rolled, fitting, context)
            except DoesNotFitError as error:
                refusals.append(Refusal(error, rolled, fitting))
        raise DoesNotFitError(f"{refusals[-1].error}; {advice(algorithm, refusals, steps, context)}")

    def _run(self, program: Program, passes: Sequence[Pass], context: Context) -> Trace:
        """With a user's own list, the program is validated after each pass, and otherwise after the last."""
        trace = []
        for function in context.progress(passes, "Compiling"):
            name, rewritten = pass_name(function), run_pass(function, program, context)
            if not isinstance(rewritten, Program):
                raise InputError(f"the pass {name} returned {rewritten!r:.40}; it must return the program")
            if self.options.passes is not None and rewritten is not program:
                _validate_after(name, rewritten)
            trace.append((name, rewritten))
            program = rewritten
        if self.options.passes is None and trace:
            _validate_last(trace)
        return tuple(trace)


def _validate_after(name: str, program: Program) -> None:
    try:
        validate(program)
    except InvalidProgramError as error:
        raise InvalidProgramError(f"the pass {name} broke the program: {error}") from None


def _validate_last(trace: Sequence[tuple[str, Program]]) -> None:
    """If the last program is invalid, the error names the first pass that left one so."""
    try:
        validate(trace[-1][1])
    except InvalidProgramError:
        for name, program in trace:
            _validate_after(name, program)


def _ways_to_lower(passes: Sequence[Pass], target: Target) -> list[Sequence[Pass]]:
    """Lists of passes, best first. Split checks save gates, but a herald that is not reused takes a qubit for good."""
    if target.reuses_heralds or split_checks not in passes:
        return [passes]
    gathered = [function for function in passes if function is not split_checks]
    # On a simulator qubits are what costs, and on a device they may run out.
    return [gathered] if target.qubits is None else [passes, gathered]


def _split(passes: Sequence[Pass], boundary: Collection[Pass]) -> tuple[Sequence[Pass], Sequence[Pass]]:
    """The passes before the first that is in `boundary`, and the rest."""
    first = next((index for index, function in enumerate(passes) if function in boundary), len(passes))
    return passes[:first], passes[first:]
