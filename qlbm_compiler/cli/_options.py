"""Options that several subcommands share."""

import argparse
import math
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, get_args

from qlbm_compiler.backends.targets import is_target_file
from qlbm_compiler.base.errors import unknown
from qlbm_compiler.cli._console import Facts, cell, print_facts, progress, warn
from qlbm_compiler.driver.builder import FRONT_END
from qlbm_compiler.driver.options import Method, Options, default_passes
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.ir.cost import cost
from qlbm_compiler.passes.base import ROUTING_EFFORT, Objective
from qlbm_compiler.physics.case import Case
from qlbm_compiler.readout.quantities import POPULATIONS
from qlbm_compiler.verify.compiled import check_compiled, require_right
from qlbm_compiler.verify.pieces import QUICK


def whole_number(text: str) -> int:
    """An integer, which may be written as 5e8 or 500_000_000."""
    try:
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < 40 and value == value.to_integral_value():
            return int(value)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


_COMPILE_KEYWORDS = (
    "readout",
    "method",
    "target",
    "steps",
    "objective",
    "ancillas",
    "tolerance",
    "skip",
    "mitigation",
    "routing_effort",
)
_READOUTS = """readouts (`qlbmc stats` gives the shots and gates of each):
  populations    every population, from one program. Shots grow with the lattice
  flow           density and velocity. For a smooth flow without walls, few shots at any size
  nonlinear      only what the quadratic term has added
  mode:KX,KY     one Fourier mode of the momentum, such as the decay of a wave
  mean:0:3,2:5   the mean momentum of a region, such as the flux through a channel
  drag:N         the force on obstacle N, counted from 0"""


def add_compile_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"{_READOUTS}\n\n{parser.epilog}"
    parser.add_argument("case", metavar="CASE", type=Path, help="the case file (TOML)")
    add = parser.add_argument_group("compilation").add_argument
    add("--readout", default=POPULATIONS, metavar="R", help="what to measure; see below (default: populations)")
    add("--method", type=str.lower, default="tuned", metavar="|".join(get_args(Method)), help="default: tuned")
    add("--target", default="generic", metavar="T", help="a name from `qlbmc targets`, or a file (default: generic)")
    add("--steps", type=whole_number, metavar="N", help="instead of the case's own")
    add("--objective", type=str.lower, default="cx", metavar="|".join(get_args(Objective)), help="default: cx")
    add("--ancillas", type=whole_number, metavar="N", help="ancillas to use before reusing one (default: 4 for cx)")
    add("--tolerance", type=float, default=0.0, metavar="E", help="drop small initial modes, up to this relative norm")
    add(
        "--routing-effort",
        type=whole_number,
        metavar="N",
        help=f"how long to search for a device's route; less is quicker and noisier (default: {ROUTING_EFFORT})",
    )
    add("--skip", action="append", default=[], metavar="PASS", help="leave out an optional pass; may be repeated")
    add(
        "--mitigation",
        action=argparse.BooleanOptionalAction,
        help="measure how noise shrinks the signal, and undo that (default: on a device, but not for populations)",
    )
    add(
        "--print-after", action="append", default=[], metavar="PASS", help="print the IR after a pass, front-end or all"
    )


def compile_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `compile_case`."""
    stages = [FRONT_END, *(name for name in default_passes(arguments.method) if name not in arguments.skip), "all"]
    for name in arguments.print_after:
        if name not in stages:
            raise unknown("pass", name, stages)
    return {name: getattr(arguments, name) for name in _COMPILE_KEYWORDS} | {"progress": progress}


def compile_options(arguments: argparse.Namespace, **more: Any) -> Options:
    return Options.of(**compile_settings(arguments), **more)


def report_compilation(compiled: Compiled, arguments: argparse.Namespace) -> None:
    """Print what was read, any IR that was asked for, and the warnings. Call it once nothing can be refused."""
    print_facts(reading_facts(compiled.case))
    for number, one in enumerate(compiled.programs, 1):
        for name, program in one.stages(arguments.print_after):
            heading = f"program {number}, after {name}" if one.part else f"after {name}"
            print(f"// {heading}\n{program}\n")
    warn(compiled.warnings)


def reading_facts(case: Case, always: bool = False) -> Facts:
    """What was taken from the case's files. A case without any has nothing to report."""
    if not (case.notes or always):
        return []
    sites, obstacles = math.prod(case.size), case.walls.obstacles if case.walls else 0
    solid = f"{sites - case.fluid_sites:,} of {sites:,} sites"
    if obstacles > 1:
        solid += f", in {obstacles:,} obstacles"
    return [*(("read", note) for note in case.notes), ("solid", solid)]


def quick_check(compiled: Compiled) -> str:
    """Refuse gates that the quick check finds wrong, and say in one line what it covered."""
    require_right(compiled, verdict := check_compiled(compiled, QUICK))
    if not verdict.covered:
        return "nothing, since there are too many gates to check quickly; run `qlbmc verify`"
    covered = f"{'; '.join(verdict.covered)} (`qlbmc verify` is thorough)"
    if verdict.left_out:
        return f"in part: {covered}"
    return f"on a sample: {covered}" if verdict.is_sampled else covered


def size_facts(compiled: Compiled, gates: str = "two-qubit gates") -> Facts:
    """For an experiment, each figure is a list with an entry for each program."""
    sizes = [cost(one.program.blocks) for one in compiled.programs]
    facts = {"qubits": "qubits", gates: "two_qubit_gates", "two-qubit depth": "two_qubit_depth"}
    listed = [(name, ", ".join(cell(getattr(size, key)) for size in sizes)) for name, key in facts.items()]
    if not isinstance(compiled, Experiment):
        return [*listed]
    programs = (one.signal.name for one in compiled.programs if one.signal)
    shares = ", ".join(f"{share:.1%}" for share in compiled.shares)
    return [("readout", compiled.readout), ("programs", ", ".join(programs)), ("shares of shots", shares), *listed]


def input_files(arguments: argparse.Namespace, case: Case) -> list[Path]:
    """All that a command which compiles has read."""
    target = [Path(arguments.target)] if is_target_file(arguments.target) else []
    return [arguments.case, *target, *case.sources]
