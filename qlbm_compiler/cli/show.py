"""Say what a case and its files hold, and draw its initial field and walls, without compiling it.

examples:
  qlbmc show examples/piv.toml -o piv.png
  qlbmc show examples/cylinder.toml
"""

import argparse
from pathlib import Path

from qlbm_compiler.base.files import protect_inputs
from qlbm_compiler.cli._console import Facts, print_facts, warn
from qlbm_compiler.cli._options import reading_facts
from qlbm_compiler.cli._outputs import add_slice_option
from qlbm_compiler.io.cases.case_file import load_case
from qlbm_compiler.io.plots.case import plot_case
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.lattice import SOUND_SPEED
from qlbm_compiler.physics.trust import fluid_sample, initial_concerns, peak_speed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", type=Path, help="the case file (TOML)")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.png", help="the picture: .png, .pdf or .svg")
    add_slice_option(parser)


def run(arguments: argparse.Namespace) -> None:
    case = load_case(arguments.case)
    if arguments.output:
        protect_inputs([arguments.output], arguments.case)
        plot_case(case, arguments.output, slices=arguments.slice)
    warn([*case.warnings, *initial_concerns(case)])
    speed = peak_speed(case, fluid_sample(case))
    print_facts(
        [
            ("lattice", f"{case.lattice.name} {'x'.join(map(str, case.size))}"),
            *reading_facts(case, always=True),
            ("also has", ", ".join(case.extensions) or None),
            ("peak speed", f"{_both(case, 'velocity', speed)}, Mach {speed / SOUND_SPEED:.2g}"),
            ("mean density", _both(case, "density", case.mean_density)),
            ("viscosity", f"{_both(case, 'viscosity', case.viscosity)}, tau {case.tau:.6g}"),
            *_steps(case),
            ("wrote", arguments.output),
        ]
    )


def _steps(case: Case) -> Facts:
    time = f" = {case.steps * case.units.dt:.4g} {case.units.time}" if case.units else ""
    return [("steps", f"{case.steps:,}{time}")]


def _both(case: Case, kind: str, value: float) -> str:
    """In lattice units, and in physical ones if the case has them."""
    units = case.units
    return f"{value:.4g}" + (
        f" = {value * units.scale(kind):.4g} {units.symbol(kind)}" if units and units.symbol(kind) else ""
    )
