"""Compile, simulate on this machine, decode, and compare with the classical solvers.

examples:
  qlbmc run examples/vortex.toml -o vortex.npz --plot vortex.png
  qlbmc run examples/vortex.toml -o vortex.vti --shots 5e8 --seed 1 --region 0:3,0:3
  qlbmc run examples/sound_wave.toml -o wave.csv --target ibm:boston --shots 20000
  qlbmc run examples/shear.toml -o shear.vti --readout flow --shots 1e6
  qlbmc run examples/cylinder.toml -o cylinder.vti --every 2 --plot cylinder.gif
"""

import argparse
from typing import get_args

from qlbm_compiler.base.progress import silent
from qlbm_compiler.cli._console import Facts, print_facts, progress, warn
from qlbm_compiler.cli._options import (
    add_compile_options,
    compile_options,
    input_files,
    quick_check,
    report_compilation,
    size_facts,
    whole_number,
)
from qlbm_compiler.cli._outputs import add_output_options, check_outputs, write_outputs
from qlbm_compiler.driver.assessment import Assessment, assess, errors_between
from qlbm_compiler.driver.options import Options
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.driver.rehearsal import Noise
from qlbm_compiler.driver.series import frame_steps, run_series
from qlbm_compiler.driver.simulation import Engine, checked_request, is_slow_to_lower
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.io.cases.case_file import load_case
from qlbm_compiler.io.plots.result import Comparison
from qlbm_compiler.io.plots.titles import origin_of
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.trust import negative_populations
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result
from qlbm_compiler.verify.compiled import references, require_agreement

_SLOW_ON_AER = range(18, 29)
"""Wider circuits are likely to be refused for their memory."""
_LEVELS = {
    "ir": "the program before it is lowered to gates; --engine gates runs those",
    "gates": "the final gates",
    "trajectories": "the final gates, shot by shot",
    "aer": "the final gates, shot by shot",
    "braket": "the emitted text, shot by shot",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_options(parser)
    add = parser.add_argument
    add("--shots", type=whole_number, metavar="N", help="sample this many in all (default: exact probabilities)")
    add("--seed", type=whole_number, metavar="S", help="make the shots repeatable")
    engines = "|".join(get_args(Engine))
    add("--engine", type=str.lower, metavar=engines, help="default: auto, the final gates if they are quick")
    noise = parser.add_mutually_exclusive_group().add_argument
    noise("--no-noise", action="store_true", help="rehearse a device without its noise")
    noise("--noise-scale", type=float, default=1.0, metavar="K", help="rehearse it with K times its errors and decay")
    add("--over-rotation", type=float, metavar="F", help="with each two-qubit gate turning this share too far, as 0.02")
    add("--readout-bias", type=float, metavar="B", help="with one-sided readout errors: at 1, only a 1 is misread")
    add(
        "--twirling",
        action=argparse.BooleanOptionalAction,
        help="rehearse twirled gates (default: as `submit` sends them, for IBM and Braket)",
    )
    add("--every", type=whole_number, metavar="N", help="also write every Nth step, as a time series")
    add_compile_options(parser)


def run(arguments: argparse.Namespace) -> None:
    noise, case, options = _noise(arguments), load_case(arguments.case), compile_options(arguments)
    compiled = compile_with(case, options)
    case, is_series = compiled.case, arguments.every is not None
    times = frame_steps(compiled, arguments.every, "--every") if is_series else [case.steps]
    inputs = input_files(arguments, case)
    check_outputs(arguments, compiled.readout, case.size, *inputs, times=times if is_series else ())

    asked: Engine = arguments.engine or "auto"
    engine = checked_request(compiled, asked, arguments.shots, arguments.seed, noise)[1]
    if engine == "aer" and (qubits := max(len(one.program.qubits()) for one in compiled.programs)) in _SLOW_ON_AER:
        warn([f"Aer may take minutes or hours over {qubits} qubits; --engine trajectories is quicker"])
    facts = _gates(compiled, engine, arguments)
    series, reference = _checked(compiled, options, times, asked, arguments)
    result = series[-1]
    if result.engine == "ir" != engine:
        facts = _gates(compiled, engine := "ir", arguments)
    assessment = assess(compiled, reference, progress)
    later = _later_warnings(compiled, assessment)
    errors = _errors(result, assessment)
    comparison = _comparison(compiled, result, assessment, errors, [*compiled.warnings, *later])
    written = write_outputs(arguments, result, comparison, series if is_series else ())
    report_compilation(compiled, arguments)
    warn(later)
    print_facts([("ran", _LEVELS[engine]), *facts, *errors, *written])


def _noise(arguments: argparse.Namespace) -> Noise:
    scale = 0.0 if arguments.no_noise else arguments.noise_scale
    return Noise(scale, arguments.over_rotation, arguments.readout_bias, arguments.twirling)


def _checked(
    compiled: Compiled, options: Options, times: list[int], engine: Engine, arguments: argparse.Namespace
) -> tuple[list[Result | Reading], Array | Reading | None]:
    """The results, and any classical Carleman solution of the case that was needed. An exact engine must agree."""
    series, reference = [], None
    solved = None
    for frame in run_series(
        compiled, options, times, engine, arguments.shots, arguments.seed, _noise(arguments), progress
    ):
        if frame.exact:
            # In a series the solver keeps pace with the simulation, which shows the progress of both.
            solved = solved or references(compiled, times, silent if times[1:] else progress)
            require_agreement(frame.compiled, frame.exact(), reference := next(solved))
        series.append(frame.result)
    return series, None if compiled.programs[0].algorithm.encoding.truncation else reference


def _errors(result: Result | Reading, assessment: Assessment) -> Facts:
    full = assessment.full
    return [
        ("error against Carleman", errors_between(result, assessment.carleman)),
        ("error against BGK", errors_between(result, full) if full else assessment.lack),
        # Without noise, the circuit's error is the model's.
        ("model error, Carleman against BGK", assessment.model_error if result.shots else None),
    ]


def _later_warnings(compiled: Compiled, assessment: Assessment) -> list[str]:
    """What the classical solutions show, and could not be told before."""
    case, carleman = compiled.case, assessment.carleman
    is_foretold = any("BGK" in warning for warning in compiled.warnings)
    later = [] if is_foretold else list(assessment.concerns)
    if case.steps and isinstance(carleman, Result):
        later += negative_populations(carleman.f, f"after step {case.steps}")
    return later


def _comparison(
    compiled: Compiled, result: Result | Reading, assessment: Assessment, errors: Facts, warnings: list[str]
) -> Comparison:
    origin = origin_of(result)
    if not compiled.target.is_generic and compiled.target.name not in origin:
        origin += f", as compiled for {compiled.target.name}"
    notes = [f"{name[0].upper()}{name[1:]}: {value}" for name, value in errors if value]
    notes += [f"Warning: {warning}" for warning in warnings]
    return Comparison(assessment.carleman, assessment.full, "Carleman (second order)", origin, notes)


def _gates(compiled: Compiled, engine: Engine, arguments: argparse.Namespace) -> Facts:
    """The size of the final gates. If they were too slow to run, they get the quick check."""
    if engine == "ir" and is_slow_to_lower(compiled):
        return [
            ("qubits", f"{len(compiled.programs[0].algorithm.qubits())}, before the ancillas of lowering"),
            ("CX and depth", "not counted, since the dense collision ran whole; `qlbmc stats` synthesises it"),
        ]
    facts = size_facts(compiled, "CX" if "cx" in compiled.target.gates else "two-qubit gates")
    if engine == "ir" and arguments.engine != "ir":
        facts.insert(0, ("gates checked", quick_check(compiled)))
    return facts
