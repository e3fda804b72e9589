"""Compile, simulate on this machine, decode, and compare with the classical solvers.

examples:
  qlbmc run examples/vortex.toml -o vortex.npz --plot vortex.png
  qlbmc run examples/vortex.toml -o vortex.vti --shots 5e8 --seed 1 --region 0:3,0:3
  qlbmc run examples/sound_wave.toml -o wave.csv --target ibm:boston --shots 200
"""

import argparse
from typing import get_args

from qlbm_compiler.cli._console import print_facts, progress, warn
from qlbm_compiler.cli._options import (
    add_compile_options,
    compile_from,
    compile_settings,
    report_compilation,
    whole_number,
)
from qlbm_compiler.cli._outputs import Facts, add_output_options, check_outputs, write_outputs
from qlbm_compiler.compiled import CompiledProgram
from qlbm_compiler.ir.algorithm import Collide
from qlbm_compiler.ir.cost import cost
from qlbm_compiler.limits import require_whole
from qlbm_compiler.physics.solvers import relative_error, solve
from qlbm_compiler.physics.trust import negative_populations
from qlbm_compiler.pipeline import compile_case
from qlbm_compiler.result import Result
from qlbm_compiler.simulation import Engine, simulate

MAX_FRAMES = 10_000
_SLOW_ON_AER = range(18, 29)
"""Wider circuits are likely to be refused for their memory."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_options(parser)
    add = parser.add_argument
    add("--shots", type=whole_number, metavar="N", help="sample this many shots (default: exact probabilities)")
    add("--seed", type=whole_number, metavar="S", help="make the shots repeatable")
    add("--engine", type=str.lower, metavar="|".join(get_args(Engine)), help="what executes the program")
    add("--no-noise", action="store_true", help="rehearse an IBM target without its noise")
    add("--every", type=whole_number, metavar="N", help="also write every Nth step, as a time series")
    add_compile_options(parser)


def run(options: argparse.Namespace) -> None:
    compiled = compile_from(options)
    case = compiled.case
    check_outputs(options, case.size, options.case, *case.sources)
    frames = range(0)
    if options.every is not None:
        frames = range(0, case.steps, require_whole(options.every, "--every", case.steps // MAX_FRAMES + 1, 10**9))

    def execute(compiled: CompiledProgram, frame: int = 0) -> Result:
        return simulate(
            compiled,
            engine=options.engine,
            shots=options.shots,
            seed=None if options.seed is None else options.seed + frame,
            noise=not options.no_noise,
            progress=progress,
        )

    on_aer = options.engine == "aer" or (not options.engine and options.shots and options.target.startswith("ibm"))
    if on_aer and (qubits := len(compiled.program.qubits())) in _SLOW_ON_AER:
        warn([f"Aer may take minutes or hours over {qubits} qubits; --engine gates is quick, but has no noise"])
    result = execute(compiled)
    # A readout ends the program, so each frame is a program of its own.
    settings, series = compile_settings(options), []
    for steps in progress(frames, "Time series"):
        settings["steps"] = steps
        series.append(execute(compile_case(case, **settings), steps + 1))
    reference, facts = solve(case), _size(compiled, result)
    for name, populations in (("Carleman", reference), ("BGK", solve(case, "bgk"))):
        errors = (
            relative_error(result.f, populations),
            relative_error(result.u, case.lattice.macroscopic(populations)[1]),
        )
        facts.append((f"error against {name}", "f {:.2e}, u {:.2e} (relative L2)".format(*errors)))
    facts += write_outputs(options, result, reference, [*series, result] if options.every else ())
    report_compilation(compiled, options)
    warn(negative_populations(reference, f"after step {case.steps}") if case.steps else ())
    print_facts(facts)


def _size(compiled: CompiledProgram, result: Result) -> Facts:
    dense = compiled.algorithm.find(Collide)
    if dense and len(dense.operands) > 7 and result.engine == "ir":
        return [
            ("qubits", f"{len(compiled.algorithm.qubits())}, before the ancillas of lowering"),
            ("CX and depth", "not counted, since the dense collision ran whole; `qlbmc stats` synthesises it"),
        ]
    size = cost(compiled.program.blocks)
    name = "CX" if "cx" in compiled.target.gates else "two-qubit gates"
    return [("qubits", size.qubits), (name, size.two_qubit_gates), ("two-qubit depth", size.two_qubit_depth)]
