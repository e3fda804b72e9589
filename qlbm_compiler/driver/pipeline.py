"""The driver: front end, then passes, with the program verified after each."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, overload

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.driver.calibration import NoCalibrationError, plan_calibration
from qlbm_compiler.driver.design import Mitigation, design_experiment
from qlbm_compiler.driver.options import Method, Options
from qlbm_compiler.emit.compiled import CompiledProgram, Trace
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.ir.frontend import carleman_program
from qlbm_compiler.ir.program import InvalidProgramError, Program
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.ir.target import Dialect, DoesNotFitError, Target
from qlbm_compiler.ir.validation import validate
from qlbm_compiler.passes import LOWERING, TUNING, Context, Pass, pass_name
from qlbm_compiler.passes.algorithm.carry_source import carry_source
from qlbm_compiler.passes.algorithm.find_modes import find_modes
from qlbm_compiler.passes.algorithm.isolate_signal import isolate_signal
from qlbm_compiler.passes.algorithm.pad_axes import pad_axes
from qlbm_compiler.passes.base import Objective
from qlbm_compiler.passes.device.check_limits import check_data_qubits, check_limits
from qlbm_compiler.passes.device.fitting import FITTING, Refusal, advice, nothing_fits
from qlbm_compiler.passes.lowering.expand import expand
from qlbm_compiler.passes.lowering.split_checks import split_checks
from qlbm_compiler.passes.lowering.switches import add_switches, set_for_calibration, set_switches
from qlbm_compiler.physics.case import Case, require_case
from qlbm_compiler.physics.padding import padded_axes
from qlbm_compiler.readout.quantities import POPULATIONS, Quantity, parse_readout

FRONT_END = "front-end"


@overload
def compile_case(case: Case, *, readout: Literal["populations"] = ..., **options: Any) -> CompiledProgram: ...
@overload
def compile_case(case: Case, *, readout: str, **options: Any) -> Compiled: ...
def compile_case(  # type: ignore[misc]
    case: Case,
    *,
    readout: str = POPULATIONS,
    method: Method = "tuned",
    target: Any = "generic",
    steps: int | None = None,
    objective: Objective = "cx",
    tolerance: float = 0.0,
    ancillas: int | None = None,
    loop: bool = False,
    skip: Collection[str] = (),
    passes: Sequence[str | Pass] | None = None,
    mitigation: bool | None = None,
    dialect: Dialect | None = None,
    routing_effort: int | None = None,
    progress: Progress = silent,
) -> Compiled:
    """Compile a case: to one program for the populations, and to an `Experiment` for any other readout.

    `target` is a name, a file, a `Target` or a Qiskit backend. `passes` replaces the method's list with your own
    names and functions; docs/api.md has more.
    """
    require_case(case)
    options = Options.of(
        readout=readout,
        method=method,
        target=target,
        steps=steps,
        objective=objective,
        tolerance=tolerance,
        ancillas=ancillas,
        loop=loop,
        skip=skip,
        passes=passes,
        mitigation=mitigation,
        dialect=dialect,
        routing_effort=routing_effort,
        progress=progress,
    )
    return compile_with(case, options)


def compile_with(case: Case, options: Options) -> Compiled:
    require_case(case)
    if options.steps is not None:
        case = replace(case, steps=options.steps)
    passes = options.chosen_passes()
    if options.method == "paper":
        _require_case_of_the_paper(case)
    quantity = parse_readout(options.readout, case.lattice, case.size, case.walls, case.steps)
    if quantity and options.method == "paper":
        raise InputError(f"the paper's method reads only populations; for the readout {quantity}, use --method tuned")
    if options.mitigation and not quantity:
        raise InputError("the noise of `populations` cannot be mitigated; choose another --readout, such as flow")
    _require_needed_passes(passes, case, quantity, options)
    _require_native_last(passes, options.target)

    tuning, lowering = _split(passes, LOWERING)
    if lowering and lowering[0] is not expand:
        lowering = [expand, *lowering]  # Every other lowering counts on it, so a list need not name it.
    builder = _Builder(options.method, tuning, lowering, options.context, options.loop)
    if not quantity:
        return builder.program(case)
    return design_experiment(case, quantity, builder, _mitigation(options))


def _require_case_of_the_paper(case: Case) -> None:
    if case.extensions:
        raise InputError(f"the paper's method has no {' and no '.join(case.extensions)}; use --method tuned")
    if case.walls:
        raise InputError(
            "the paper's method has no walls, since it streams in relative coordinates; use --method tuned"
        )
    if padded_axes(case.size):
        raise InputError(
            f"the paper's method needs a power of two of sites on each axis, and this is {_size_text(case)}; "
            "use --method tuned"
        )


def _require_needed_passes(passes: Sequence[Pass], case: Case, quantity: Quantity | None, options: Options) -> None:
    if options.tolerance and find_modes not in passes:
        raise InputError("a tolerance needs the pass find-modes of the tuned method; leave out --tolerance")
    needs: dict[Pass, str] = {}
    if case.is_driven:
        needs[carry_source] = f"a {case.extensions[0]}"
    if padded_axes(case.size):
        needs[pad_axes] = f"a lattice of {_size_text(case)} sites"
    if quantity:
        needs[isolate_signal] = f"the readout {quantity}"
    for function, cause in needs.items():
        if function not in passes:
            raise InputError(f"{cause} needs the pass {pass_name(function)}; start from default_passes()")


def _size_text(case: Case) -> str:
    return "x".join(map(str, case.size))


def _mitigation(options: Options) -> Mitigation:
    if options.mitigation:
        return "required"
    return "where possible" if options.mitigation is None and options.target.is_noisy else "off"


@dataclass(frozen=True)
class _Builder:
    method: Method
    tuning: Sequence[Pass]
    lowering: Sequence[Pass]
    context: Context
    loop: bool

    def program(self, case: Case, part: Part | None = None) -> CompiledProgram:
        program = carleman_program(case, part)
        tuned = ((FRONT_END, program), *run_passes(program, self.tuning, self.context))
        lower = partial(_lower, tuned[-1][1], self.lowering, self.context, case.steps)
        return CompiledProgram(case, self.method, self.context.target, tuned, lower, self.loop)

    def calibrated(self, program: CompiledProgram) -> tuple[CompiledProgram, CompiledProgram]:
        if not set(self.tuning) <= set(TUNING):
            raise NoCalibrationError("an added pass may have changed the algorithm, and with it the closed form")
        if not {add_switches, set_switches} <= set(self.lowering):
            raise NoCalibrationError("the list of passes lacks add-switches or set-switches")
        calibration = plan_calibration(program.algorithm, program.case)
        context = replace(self.context, calibration=calibration)
        flow = replace(program, _lower=partial(_lower, program.algorithm, self.lowering, context, program.case.steps))

        def lower() -> Trace:
            shared = flow.trace[: [name for name, _ in flow.trace].index(pass_name(set_switches))]
            last = [set_for_calibration, *self.lowering[self.lowering.index(set_switches) + 1 :]]
            return shared[len(flow.tuning) :] + run_passes(shared[-1][1], last, context)

        return flow, replace(program, _lower=lower, calibration=calibration)


def _lower(algorithm: Program, passes: Sequence[Pass], context: Context, steps: int) -> Trace:
    """The first way of lowering that fits the target, or a refusal that says how many steps would."""
    try:
        if check_limits in passes:
            check_data_qubits(algorithm, context.target)
    except DoesNotFitError as error:
        raise DoesNotFitError(f"{error}; {nothing_fits(algorithm, steps)}") from None
    refusals = []
    for way in _ways_to_lower(passes, context.target):
        expanding, fitting = _split(way, FITTING)
        expanded = run_passes(algorithm, expanding, context)
        rolled = expanded[-1][1] if expanded else algorithm
        try:
            return expanded + run_passes(rolled, fitting, context)
        except DoesNotFitError as error:
            refusals.append(Refusal(error, rolled, fitting))
    raise DoesNotFitError(f"{refusals[-1].error}; {advice(algorithm, refusals, steps, context)}")


def _ways_to_lower(passes: Sequence[Pass], target: Target) -> list[Sequence[Pass]]:
    """Lists of passes, best first. Split checks save gates, but a herald that is not reused takes a qubit for good."""
    if target.reuses_heralds or split_checks not in passes:
        return [passes]
    gathered = [function for function in passes if function is not split_checks]
    # On a simulator qubits are what costs, and on a device they may run out.
    return [gathered] if target.qubits is None else [passes, gathered]


def _split(passes: Sequence[Pass], marks: Collection[Pass]) -> tuple[Sequence[Pass], Sequence[Pass]]:
    """The passes before the first of the marks, and the rest."""
    first = next((index for index, function in enumerate(passes) if function in marks), len(passes))
    return passes[:first], passes[first:]


def run_passes(program: Program, passes: Sequence[Pass], context: Context) -> Trace:
    trace = []
    for function in context.progress(passes, "Compiling"):
        rewritten = function(program, context)
        if not isinstance(rewritten, Program):
            raise InputError(f"the pass {pass_name(function)} returned {rewritten!r:.40}; it must return the program")
        if rewritten is not program:
            try:
                validate(rewritten)
            except InvalidProgramError as error:
                raise InvalidProgramError(f"the pass {pass_name(function)} broke the program: {error}") from None
        trace.append((pass_name(function), program := rewritten))
    return tuple(trace)


def _require_native_last(passes: Sequence[Pass], target: Target) -> None:
    """Any other wrong order is refused by the pass that meets it. These would leave gates that a device lacks."""
    names = [pass_name(function) for function in passes]
    if "native-gates" in names and (target.qubits is not None or "U" not in target.gates):
        later = names[len(names) - names[::-1].index("native-gates") :]
        makers = ("lower-to-cz", "cancel-gates", "route") if target.couplers else ("lower-to-cz", "cancel-gates")
        for name in makers:
            if name in later:
                raise InputError(f"the pass {name} makes gates that {target.name} lacks; run native-gates after it")
