"""Write a case's OpenQASM program, and beside it the manifest that decoding needs.

A readout of several programs writes OUT.qasm, OUT.2.qasm and so on. The manifest gives each its share of the shots.

examples:
  qlbmc compile examples/vortex.toml -o vortex.qasm
  qlbmc compile examples/sound_wave.toml -o wave.qasm --target ibm:boston
  qlbmc compile examples/large_vortex.toml -o large.qasm --loop
  qlbmc compile examples/sound_wave.toml -o wave.qasm --dialect qasm2 --target quantinuum:h2
  qlbmc compile examples/shear.toml -o shear.qasm --readout flow
"""

import argparse
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import check_writable
from qlbm_compiler.cli._console import print_facts
from qlbm_compiler.cli._options import (
    add_compile_options,
    compile_from,
    protect_inputs,
    quick_check,
    report_compilation,
    size_facts,
)
from qlbm_compiler.emit.compiled import manifest_path
from qlbm_compiler.io.json_files import read_json
from qlbm_compiler.readout.manifest import is_manifest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.qasm", help="the manifest is OUT.json")
    parser.add_argument("--loop", action="store_true", help="write the steps as a `for` loop, for tools that read one")
    parser.add_argument(
        "--dialect",
        type=str.lower,
        metavar="qiskit|cirq|pennylane|qasm2",
        help="the tool that will read it; pytket takes qasm2, and QDK and MQT qiskit (default: the target's own)",
    )
    add_compile_options(parser)


def run(options: argparse.Namespace) -> None:
    check_writable(options.output, manifest := manifest_path(options.output))
    _protect_other_json(manifest)
    compiled = compile_from(options, loop=options.loop, dialect=options.dialect)
    check_writable(*(outputs := [*compiled.paths(options.output), manifest]))
    protect_inputs(outputs, options.case, *compiled.case.sources)
    checked = quick_check(compiled)
    compiled.save(options.output)
    report_compilation(compiled, options)
    print_facts([*size_facts(compiled), ("checked", checked), ("wrote", ", ".join(map(str, outputs)))])


def _protect_other_json(path: Path) -> None:
    """The user did not name the manifest, so it must not replace counts or anything else of theirs."""
    try:
        data = read_json(path, "manifest")
    except InputError:
        return
    if data and not is_manifest(data):
        raise InputError(f"the manifest would replace {path}, which is not a manifest; give the program another name")
