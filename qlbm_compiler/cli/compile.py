"""Write a case's OpenQASM program, and beside it the manifest that decoding needs.

A readout of several programs writes OUT.qasm, OUT.2.qasm and so on. The manifest gives each its share of the shots.
With --twirls, each also has OUT.twirl2.qasm and so on, and its share is split evenly over its files.

examples:
  qlbmc compile examples/vortex.toml -o vortex.qasm
  qlbmc compile examples/sound_wave.toml -o wave.qasm --target ibm:boston
  qlbmc compile examples/large_vortex.toml -o large.qasm --loop
  qlbmc compile examples/sound_wave.toml -o wave.qasm --dialect qasm2 --target quantinuum:h2
  qlbmc compile examples/shear.toml -o shear.qasm --readout flow
  qlbmc compile examples/nonlinear_wave.toml -o term.qasm --readout nonlinear --mitigation --twirls 16
"""

import argparse
import re
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import leftovers
from qlbm_compiler.cli._console import Facts, print_facts, some_of, warn
from qlbm_compiler.cli._options import (
    add_compile_options,
    compile_options,
    input_files,
    quick_check,
    report_compilation,
    size_facts,
    whole_number,
)
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.driver.twirling import partly_twirled, twirl
from qlbm_compiler.emit.compiled import check_program_paths, manifest_path
from qlbm_compiler.emit.twirled import Twirled
from qlbm_compiler.io.cases.case_file import load_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.qasm", help="the manifest is OUT.json")
    parser.add_argument("--loop", action="store_true", help="write the steps as a `for` loop, for tools that read one")
    parser.add_argument(
        "--dialect",
        type=str.lower,
        metavar="qiskit|cirq|pennylane|qasm2",
        help="the tool that will read it; pytket takes qasm2, and QDK and MQT qiskit (default: the target's own)",
    )
    parser.add_argument(
        "--twirls",
        type=whole_number,
        metavar="N",
        help="write N Pauli twirls of each program, against coherent errors; a multiple of 4 works best",
    )
    parser.add_argument("--seed", type=whole_number, metavar="N", help="of the twirls (default: 0)")
    add_compile_options(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.seed is not None and arguments.twirls is None:
        raise InputError("--seed chooses the Paulis of the twirls; add --twirls N, or leave it out")
    check_program_paths([arguments.output], arguments.case)
    case = load_case(arguments.case)
    compiled = compile_with(case, compile_options(arguments, loop=arguments.loop, dialect=arguments.dialect))
    twirled = None if arguments.twirls is None else twirl(compiled, arguments.twirls, seed=arguments.seed or 0)
    written = twirled or compiled
    check_program_paths(outputs := written.paths(arguments.output), *input_files(arguments, compiled.case))
    checked = quick_check(compiled)
    written.save(arguments.output)
    report_compilation(compiled, arguments)
    listed = ", ".join(map(str, [*compiled.paths(arguments.output), manifest_path(arguments.output)]))
    twirls = _twirl_facts(twirled, arguments.output) if twirled else []
    print_facts([*size_facts(compiled), ("checked", checked), ("wrote", listed), *twirls])
    stem, suffix = map(re.escape, (arguments.output.stem, arguments.output.suffix))
    if stale := leftovers(arguments.output.parent, rf"{stem}(\.\d)?(\.twirl\d+)?{suffix}", outputs):
        warn([f"programs of an earlier compilation remain: {some_of(stale)}. The new manifest does not list them"])


def _twirl_facts(twirled: Twirled, output: Path) -> Facts:
    names = f", up to {twirled.paths(output)[-1]}" if len(twirled.twirls[0]) > 1 else ""
    facts: Facts = [("twirls", f"{len(twirled.twirls[0]):,} of each program{names}; each is checked against it")]
    return [*facts, ("partly twirled", partly_twirled(twirled.compiled))]
