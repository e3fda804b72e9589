"""Compile, simulate on this machine, decode, and compare with the classical solvers.

examples:
  qlbmc run examples/vortex.toml -o vortex.npz --plot vortex.png
  qlbmc run examples/vortex.toml -o vortex.vti --shots 5e8 --seed 1 --region 0:3,0:3
  qlbmc run examples/sound_wave.toml -o wave.csv --target ibm:boston --shots 20000
  qlbmc run examples/shear.toml -o shear.vti --readout flow --shots 1e6
  qlbmc run examples/cylinder.toml -o cylinder.vti --every 2 --plot cylinder.gif
"""

import argparse
from contextlib import suppress
from typing import get_args

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import silent
from qlbm_compiler.cli._console import Facts, print_facts, progress, warn
from qlbm_compiler.cli._options import (
    add_compile_options,
    compile_from,
    compile_settings,
    quick_check,
    report_compilation,
    size_facts,
    whole_number,
)
from qlbm_compiler.cli._outputs import add_output_options, check_outputs, write_outputs
from qlbm_compiler.driver.rehearsal import Noise
from qlbm_compiler.driver.series import frame_steps, run_series
from qlbm_compiler.driver.simulation import Engine, chosen_engine, is_slow_to_lower
from qlbm_compiler.driver.verification.compiled import references, require_agreement
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.physics.driving import macroscopic
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import relative_error, solutions, solve
from qlbm_compiler.physics.trust import negative_populations
from qlbm_compiler.readout.classical import classical_reading, classical_readings, relative_errors
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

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


def run(options: argparse.Namespace) -> None:
    compiled = compile_from(options)
    case = compiled.case
    check_outputs(options, compiled.readout, case.size, options.case, *case.sources)
    times = [case.steps] if options.every is None else frame_steps(compiled, options.every, "--every")

    asked: Engine = options.engine or "auto"
    engine = chosen_engine(compiled, asked, options.shots, _noise(options))
    if engine == "aer" and (qubits := max(len(one.program.qubits()) for one in compiled.programs)) in _SLOW_ON_AER:
        warn([f"Aer may take minutes or hours over {qubits} qubits; --engine trajectories is quicker"])
    facts = _gates(compiled, engine, options)
    series, reference = _checked(compiled, times, asked, options)
    result = series[-1]
    if result.engine == "ir" != engine:
        facts = _gates(compiled, engine := "ir", options)
    facts.insert(0, ("ran", _LEVELS[engine]))
    facts += _errors(compiled, result, reference)
    facts += write_outputs(options, result, reference, series if options.every else ())
    report_compilation(compiled, options)
    if case.steps and not isinstance(reference, Reading):
        warn(negative_populations(reference, f"after step {case.steps}"))
    print_facts(facts)


def _noise(options: argparse.Namespace) -> Noise:
    scale = 0.0 if options.no_noise else options.noise_scale
    return Noise(scale, options.over_rotation, options.readout_bias, options.twirling)


def _checked(
    compiled: Compiled, times: list[int], engine: Engine, options: argparse.Namespace
) -> tuple[list[Result | Reading], Array | Reading]:
    """The results, and what the classical Carleman solver gives in the end. An exact engine must agree at each."""
    case, series, reference = compiled.case, [], None
    settings, solved = compile_settings(options), None
    for frame in run_series(compiled, settings, times, engine, options.shots, options.seed, _noise(options), progress):
        if frame.exact:
            # In a series the solver keeps pace with the simulation, which shows the progress of both.
            solved = solved or references(compiled, times, silent if times[1:] else progress)
            require_agreement(frame.compiled, frame.exact(), reference := next(solved))
        series.append(frame.result)
    if reference is None or compiled.programs[0].algorithm.encoding.truncation:
        reference = classical_reading(case, compiled.quantity) if isinstance(compiled, Experiment) else solve(case)
    return series, reference


def _errors(compiled: Compiled, result: Result | Reading, reference: Array | Reading) -> Facts:
    """Against the Carleman system, and against BGK if a classical solver can step the whole lattice."""
    case, errors = compiled.case, {}
    if isinstance(result, Result) and not isinstance(reference, Reading):
        for name, f in (("Carleman", reference), ("BGK", next(solutions(case, [case.steps], "bgk", progress)))):
            errors[name] = {
                "f": relative_error(result.f, f),
                "u": relative_error(result.u, macroscopic(case, f)[1]),
            }
    elif isinstance(compiled, Experiment) and isinstance(result, Reading) and isinstance(reference, Reading):
        errors["Carleman"] = relative_errors(result, reference)
        with suppress(TooLargeError):
            (bgk,) = classical_readings(case, compiled.quantity, [case.steps], "bgk", progress)
            errors["BGK"] = relative_errors(result, bgk)
    return [
        (f"error against {name}", ", ".join(f"{entry} {error:.2e}" for entry, error in each.items()) + " (relative L2)")
        for name, each in errors.items()
    ]


def _gates(compiled: Compiled, engine: Engine, options: argparse.Namespace) -> Facts:
    """The size of the final gates. If they were too slow to run, they get the quick check."""
    if engine == "ir" and is_slow_to_lower(compiled):
        return [
            ("qubits", f"{len(compiled.programs[0].algorithm.qubits())}, before the ancillas of lowering"),
            ("CX and depth", "not counted, since the dense collision ran whole; `qlbmc stats` synthesises it"),
        ]
    facts = size_facts(compiled, "CX" if "cx" in compiled.target.gates else "two-qubit gates")
    if engine == "ir" and options.engine != "ir":
        facts.insert(0, ("gates checked", quick_check(compiled)))
    return facts
