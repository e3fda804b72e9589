"""Run an OpenQASM file's own gates, and say whether it solves a case. The exit status is 1 if it does not.

A small program is simulated whole, and a large one piece by piece. For a readout of several programs, give any one,
and all that its manifest lists are checked.

examples:
  qlbmc verify wave.qasm examples/sound_wave.toml
  qlbmc verify shear.qasm examples/shear.toml --readout flow
"""

import argparse
from dataclasses import replace
from pathlib import Path

from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.cli._console import print_facts, progress, warn
from qlbm_compiler.cli._options import reading_facts, whole_number
from qlbm_compiler.io.cases.case_file import load_case
from qlbm_compiler.verify.files import verify_qasm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("program", metavar="OUT.qasm", type=Path, help="its manifest, OUT.json, must be beside it")
    parser.add_argument("case", metavar="CASE", type=Path, help="the case file (TOML)")
    parser.add_argument("--steps", type=whole_number, metavar="N", help="instead of the case's own")
    parser.add_argument("--readout", metavar="R", help="refuse programs for any other (default: the manifest's)")
    parser.add_argument("--max-error", type=float, default=1e-9, metavar="E", help="relative (default: 1e-9)")


def run(arguments: argparse.Namespace) -> None:
    case = load_case(arguments.case)
    case = case if arguments.steps is None else replace(case, steps=arguments.steps)
    verdict = verify_qasm(arguments.program, case, arguments.readout, max_error=arguments.max_error, progress=progress)
    if not verdict.solves_case:
        raise QlbmError(f"{arguments.program} does not solve {arguments.case}: {verdict.reason}")
    print(f"{arguments.program} solves {arguments.case}: {verdict.reason}")
    print_facts([*reading_facts(case), *(("checked", part) for part in verdict.covered)])
    warn(case.warnings)
