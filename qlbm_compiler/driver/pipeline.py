"""The driver: front end, then passes, with the program verified after each."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args, overload

from qlbm_compiler.backends.targets import as_target
from qlbm_compiler.base.errors import InputError, require_choice, require_kind, unknown
from qlbm_compiler.base.limits import MAX_STEPS, is_number, require_whole
from qlbm_compiler.base.progress import Progress, require_progress, silent
from qlbm_compiler.driver.calibration import NoCalibrationError, plan_calibration
from qlbm_compiler.driver.design import Mitigation, design_experiment
from qlbm_compiler.emit.compiled import CompiledProgram, Trace
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.ir.frontend import carleman_program
from qlbm_compiler.ir.program import InvalidProgramError, Program
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.ir.target import Dialect, DoesNotFitError, Target
from qlbm_compiler.ir.verify import verify
from qlbm_compiler.passes import LOWERING, OPTIONAL, TUNING, Context, Pass, pass_name
from qlbm_compiler.passes.algorithm.carry_source import carry_source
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
from qlbm_compiler.readout.quantities import POPULATIONS, parse_readout

Method = Literal["tuned", "paper"]

FRONT_END = "front-end"
_DIALECT_OF_TOOL = {"pytket": "qasm2", "tket": "qasm2", "quantinuum": "qasm2", "qdk": "qiskit", "mqt": "qiskit"}
PASSES = {pass_name(function): function for function in TUNING + LOWERING}


def default_passes(method: Method = "tuned") -> list[str]:
    """The names of the passes that a method runs, in order."""
    require_choice("method", method, get_args(Method))
    return [pass_name(function) for function in (TUNING if method == "tuned" else ()) + LOWERING]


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
    progress: Progress = silent,
) -> Compiled:
    """Compile a case: to one program for the populations, and to an `Experiment` for any other readout.

    `target` is a name, a file, a `Target` or a Qiskit backend. `passes` replaces the method's list with your own
    names and functions; docs/api.md has more.
    """
    require_case(case)
    require_progress(progress)
    if steps is not None:
        case = replace(case, steps=require_whole(steps, "steps", 0, MAX_STEPS))
    target = _in_dialect(as_target(target), dialect)
    require_choice("method", method, get_args(Method))
    require_choice("objective", objective, get_args(Objective))
    if not (is_number(tolerance) and 0 <= tolerance < 1):
        raise InputError(f"tolerance is {tolerance!r:.40}; give a relative error from 0 up to, but below, 1")
    if ancillas is not None:
        ancillas = require_whole(ancillas, "ancillas", 1, 1000)
    if loop and (target.qubits is not None or not target.reuses_heralds):
        raise InputError(f"{target.name} takes no loops; leave out --loop, or use the generic target")
    if loop and target.dialect != "qiskit":
        raise InputError(f"the dialect {target.dialect} has no loops; leave out --loop or --dialect")
    chosen = _chosen(default_passes(method) if passes is None else passes, [skip] if isinstance(skip, str) else skip)
    if tolerance and PASSES["find-modes"] not in chosen:
        raise InputError("a tolerance needs the pass find-modes of the tuned method; leave out --tolerance")
    if case.extensions and method == "paper":
        raise InputError(f"the paper's method has no {' and no '.join(case.extensions)}; use --method tuned")
    if case.is_driven and carry_source not in chosen:
        raise InputError(f"a {case.extensions[0]} needs the pass carry-source; start from default_passes()")
    if case.walls and method == "paper":
        raise InputError(
            "the paper's method has no walls, since it streams in relative coordinates; use --method tuned"
        )
    if padded_axes(case.size) and pad_axes not in chosen:
        size = "x".join(map(str, case.size))
        raise InputError(
            f"the paper's method needs a power of two of sites on each axis, and this is {size}; use --method tuned"
            if method == "paper"
            else f"a lattice of {size} sites needs the pass pad-axes; start from default_passes()"
        )
    quantity = parse_readout(readout, case.lattice, case.size, case.walls, case.steps)
    if quantity and method == "paper":
        raise InputError(f"the paper's method reads only populations; for the readout {quantity}, use --method tuned")
    if quantity and isolate_signal not in chosen:
        raise InputError(f"the readout {quantity} needs the pass isolate-signal; start from default_passes()")
    if mitigation and not quantity:
        raise InputError("the noise of `populations` cannot be mitigated; choose another --readout, such as flow")
    _require_native_last(chosen, target)

    context = Context(target, objective, ancillas, tolerance, progress)
    tuning, lowering = _split(chosen, LOWERING)
    # Every other lowering counts on `expand`, so a list need not name it.
    lowering = [expand, *lowering] if lowering and lowering[0] is not expand else lowering
    builder = _Builder(method, tuning, lowering, context, loop)
    if not quantity:
        return builder.program(case)
    by_default: Mitigation = "where possible" if mitigation is None and target.is_noisy else "off"
    return design_experiment(case, quantity, builder, "required" if mitigation else by_default)


def _in_dialect(target: Target, dialect: Dialect | None) -> Target:
    """The target, less what the dialect cannot write."""
    require_kind(dialect, str | None, "the dialect", "give a name such as 'qasm2'")
    if dialect == "braket" != target.dialect:
        raise InputError(
            f"the dialect braket is for Braket's own gates; use a target like braket:sv1, not {target.name}"
        )
    if reads := _DIALECT_OF_TOOL.get(str(dialect)):
        raise InputError(f"{dialect} has no dialect of its own; use the dialect {reads}")
    if (dialect := dialect or target.dialect) not in get_args(Dialect):
        raise unknown("dialect", dialect, get_args(Dialect))
    # A condition of OpenQASM 2 tests a whole register, and feed-forward needs single bits.
    lacks = {"qasm2": ["feed_forward"], "braket": ["feed_forward", "reset"]}.get(dialect, [])
    changes: dict[str, Any] = {name: False for name in lacks if getattr(target, name)}
    return replace(target, dialect=dialect, **changes) if changes or dialect != target.dialect else target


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
                verify(rewritten)
            except InvalidProgramError as error:
                raise InvalidProgramError(f"the pass {pass_name(function)} broke the program: {error}") from None
        trace.append((pass_name(function), program := rewritten))
    return tuple(trace)


def _require_native_last(passes: Sequence[Pass], target: Target) -> None:
    """Any other wrong order is refused by the pass that meets it. These would leave gates that a device lacks."""
    names = [pass_name(function) for function in passes]
    if "native-gates" in names and (target.qubits is not None or "U" not in target.gates):
        later = names[len(names) - names[::-1].index("native-gates") :]
        for name in ("lower-to-cz", "cancel-gates", *["route"] * bool(target.couplers)):
            if name in later:
                raise InputError(f"the pass {name} makes gates that {target.name} lacks; run native-gates after it")


def _chosen(passes: Sequence[str | Pass], skip: Collection[str]) -> list[Pass]:
    require_kind(skip, Collection, "skip", "give a list of the names of passes")
    if isinstance(passes, str) or not isinstance(passes, Iterable):
        raise InputError(f"passes is {passes!r:.40}; give a list, such as default_passes()")
    optional, passes = [pass_name(function) for function in OPTIONAL], list(passes)
    for name in skip:
        require_kind(name, str, "a pass to skip", "give its name")
        if name in PASSES and name not in optional:
            raise InputError(f"the pass {name} cannot be skipped; the optional passes are {', '.join(optional)}")
        if name not in optional:
            raise unknown("optional pass", name, optional)
    for item in passes:
        if not callable(item):
            require_choice("pass", item, PASSES)
    functions = [PASSES[item] if isinstance(item, str) else item for item in passes]
    return [function for function in functions if pass_name(function) not in skip]
