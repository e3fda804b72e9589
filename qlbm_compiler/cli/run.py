"""Compile, simulate on this machine, decode, and compare with the classical solvers.

examples:
  qlbmc run examples/vortex.toml -o vortex.npz --plot vortex.png
  qlbmc run examples/vortex.toml -o vortex.vti --shots 5e8 --seed 1 --region 0:3,0:3
  qlbmc run examples/sound_wave.toml -o wave.csv --target ibm:boston --shots 20000
  qlbmc run examples/shear.toml -o shear.vti --readout flow --shots 1e6
"""

import argparse
from contextlib import suppress
from typing import get_args

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.limits import require_whole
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
from qlbm_compiler.driver.pipeline import compile_case
from qlbm_compiler.driver.simulation import Engine, chosen_engine, execute, is_slow_to_lower
from qlbm_compiler.driver.verification.compiled import require_agreement
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.ir.target import GENERIC
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import relative_error, solve
from qlbm_compiler.physics.trust import negative_populations
from qlbm_compiler.readout.classical import classical_reading, relative_errors
from qlbm_compiler.readout.quantities import Drag
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

MAX_FRAMES = 10_000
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
    add("--every", type=whole_number, metavar="N", help="also write every Nth step, as a time series")
    add_compile_options(parser)


def run(options: argparse.Namespace) -> None:
    compiled = compile_from(options)
    case = compiled.case
    check_outputs(options, compiled.readout, case.size, options.case, *case.sources)
    frames = range(0)
    if options.every is not None:
        frames = range(0, case.steps, require_whole(options.every, "--every", case.steps // MAX_FRAMES + 1, 10**9))
        if isinstance(compiled, Experiment) and isinstance(compiled.quantity, Drag):
            frames = frames[1:]  # No force has acted before the first step.

    asked: Engine = options.engine or "auto"
    engine = chosen_engine(compiled, asked, options.shots, _noise(options))
    # The frames of a series share the few seconds.
    frame_engine = "ir" if asked == "auto" and compiled.target is GENERIC else engine
    if engine == "aer" and (qubits := max(len(one.program.qubits()) for one in compiled.programs)) in _SLOW_ON_AER:
        warn([f"Aer may take minutes or hours over {qubits} qubits; --engine trajectories is quicker"])
    facts = _gates(compiled, engine, options)
    result, reference = _checked(compiled, asked, options)
    if result.engine == "ir" != engine:
        facts = _gates(compiled, engine := "ir", options)
    facts.insert(0, ("ran", _LEVELS[engine]))
    # A readout ends the program, so each frame is a program of its own.
    settings, series = compile_settings(options), []
    for steps in progress(frames, "Time series"):
        settings["steps"] = steps
        series.append(_checked(compile_case(case, **settings), frame_engine, options, steps + 1)[0])
    facts += _errors(compiled, result, reference)
    facts += write_outputs(options, result, reference, [*series, result] if options.every else ())
    report_compilation(compiled, options)
    if case.steps and not isinstance(reference, Reading):
        warn(negative_populations(reference, f"after step {case.steps}"))
    print_facts(facts)


def _noise(options: argparse.Namespace) -> float:
    return 0.0 if options.no_noise else float(options.noise_scale)


def _checked(
    compiled: Compiled, engine: Engine, options: argparse.Namespace, frame: int = 0
) -> tuple[Result | Reading, Array | Reading]:
    """The result, and what the classical Carleman solver gives. An exact engine must agree with it."""
    seed = None if options.seed is None else options.seed + frame
    result, exact = execute(compiled, engine, options.shots, seed, _noise(options), progress)
    case = compiled.case
    reference = classical_reading(case, compiled.quantity) if isinstance(compiled, Experiment) else solve(case)
    if exact:
        require_agreement(compiled, exact(), reference)
    return result, reference


def _errors(compiled: Compiled, result: Result | Reading, reference: Array | Reading) -> Facts:
    """Against the Carleman system, and against BGK if a classical solver can step the whole lattice."""
    case, errors = compiled.case, {}
    if isinstance(result, Result) and not isinstance(reference, Reading):
        for name, f in (("Carleman", reference), ("BGK", solve(case, "bgk"))):
            errors[name] = {
                "f": relative_error(result.f, f),
                "u": relative_error(result.u, case.lattice.macroscopic(f)[1]),
            }
    elif isinstance(compiled, Experiment) and isinstance(result, Reading) and isinstance(reference, Reading):
        errors["Carleman"] = relative_errors(result, reference)
        with suppress(TooLargeError):
            errors["BGK"] = relative_errors(result, classical_reading(case, compiled.quantity, "bgk"))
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
