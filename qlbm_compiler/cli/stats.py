"""Count qubits, gates, depth, acceptance and shots, by stage and by pass, without simulating.

examples:
  qlbmc stats examples/large_vortex.toml --steps 1000000
  qlbmc stats examples/sound_wave.toml --target braket:garnet --json
"""

import argparse
import json
import sys
from contextlib import redirect_stdout

from qlbm_compiler.cli._console import CAVEATS, cell, print_facts, print_table
from qlbm_compiler.cli._options import add_compile_options, compile_from, report_compilation
from qlbm_compiler.driver.stats import VELOCITY_ERROR, program_stats

_COLUMNS = ("qubits", "two_qubit_gates", "two_qubit_depth", "one_qubit_gates", "measurements")
_PASS_COLUMNS = ("name", "operations", "acceptance", "two_qubit_gates_per_step")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument("--precision", type=float, default=1e-3, metavar="E", help="total error of the T estimate")
    add_compile_options(parser)


def run(options: argparse.Namespace) -> None:
    compiled = compile_from(options)
    stats = program_stats(compiled, options.precision)
    with redirect_stdout(sys.stderr if options.json else sys.stdout):
        report_compilation(compiled, options)
    if options.json:
        print(json.dumps(stats, indent=1))
        return
    size = "x".join(map(str, stats["size"]))
    print(f"{stats['lattice']} {size}, steps = {stats['steps']:,}, {stats['method']} method, for {stats['target']}\n")
    print_table(
        [
            ("stage (each round)", "rounds", "qubits", "2q gates", "2q depth", "1q gates", "measurements"),
            *((stage["name"], stage["repeat"], *map(stage.get, _COLUMNS)) for stage in stats["stages"]),
            ("whole program", None, *map(stats.get, _COLUMNS)),
        ]
    )
    print()
    print_table(
        [
            ("after pass", "IR operations", "acceptance", "2q gates a step"),
            *(tuple(map(entry.get, _PASS_COLUMNS)) for entry in stats["passes"]),
        ]
    )
    print()
    shots = cell(stats["shots_needed"] or "over 1e250") + CAVEATS[stats["shots_needed_is"]]
    tolerant = stats["fault_tolerant"]
    print_facts(
        [
            ("depth", stats["depth"]),
            ("acceptance", cell(stats["acceptance"]) + ("" if stats["acceptance_is_exact"] else CAVEATS["estimate"])),
            (f"shots for {VELOCITY_ERROR:.0%} error in u", shots),
            ("seconds a shot", stats["duration"]),
            ("estimated fidelity", stats["fidelity"]),
            ("Toffolis", tolerant["toffolis"]),
            ("rotations", tolerant["rotations"]),
            (f"T gates at precision {tolerant['precision']:g}", tolerant["t_estimate"]),
        ]
    )
