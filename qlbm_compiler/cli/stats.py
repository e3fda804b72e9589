"""Count qubits, gates, depth, acceptance and shots, by stage, by pass and by readout, without simulating.

examples:
  qlbmc stats examples/large_vortex.toml --steps 1000000
  qlbmc stats examples/sound_wave.toml --target braket:garnet --json
  qlbmc stats examples/cylinder.toml --readout drag
"""

import argparse
import json
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from qlbm_compiler.cli._console import CAVEATS, cell, print_facts, print_table
from qlbm_compiler.cli._options import add_compile_options, compile_options, report_compilation
from qlbm_compiler.driver.comparison import HOPELESS_SHOTS, readout_rows, remedies, size_rows
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.driver.stats import program_stats
from qlbm_compiler.io.cases.case_file import load_case

_COLUMNS = ("qubits", "two_qubit_gates", "two_qubit_depth", "one_qubit_gates", "measurements")
_PASS_COLUMNS = ("name", "operations", "acceptance", "two_qubit_gates_per_step")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument("--precision", type=float, default=1e-3, metavar="E", help="total error of the T estimate")
    add_compile_options(parser)


def run(arguments: argparse.Namespace) -> None:
    case, options = load_case(arguments.case), compile_options(arguments)
    compiled = compile_with(case, options)
    stats = program_stats(compiled, arguments.precision)
    if compiled.method == "tuned":
        stats["readouts"] = readout_rows(compiled.case, options, compiled)
        if sizes := size_rows(compiled.case, options):
            stats["sizes"] = sizes
        if (changes := remedies(compiled, stats["readouts"], options)) is not None:
            stats["remedies"] = changes
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        report_compilation(compiled, arguments)
    if arguments.json:
        print(json.dumps(stats, indent=1))
        return
    size = "x".join(map(str, stats["size"]))
    print(f"{stats['lattice']} {size}, steps = {stats['steps']:,}, {stats['method']} method, for {stats['target']}\n")
    if len(stats["programs"]) > 1:
        _print_programs(stats)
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
    if "readouts" in stats:
        _print_readouts(stats["readouts"], is_routed=bool(compiled.target.couplers))
    if "sizes" in stats:
        _print_sizes(stats["sizes"], is_routed=bool(compiled.target.couplers))
    tolerant = stats["fault_tolerant"]
    print_facts(
        [
            ("depth", stats["depth"]),
            ("acceptance", cell(stats["acceptance"]) + ("" if stats["acceptance_is_exact"] else CAVEATS["estimate"])),
            (f"shots for {stats['goal']}", _shots(stats["shots_needed"]) + CAVEATS[stats["shots_needed_is"]]),
            ("seconds a shot", stats["duration"]),
            ("estimated fidelity", stats["fidelity"]),
            ("Toffolis", tolerant["toffolis"]),
            ("rotations", tolerant["rotations"]),
            (f"T gates at precision {tolerant['precision']:g}", tolerant["t_gates"]),
        ]
    )
    if "remedies" in stats:
        _print_remedies(stats["remedies"])


def _print_remedies(rows: list[dict[str, Any]]) -> None:
    print(f"\nOn a device this is hopeless: it takes over {HOPELESS_SHOTS:,} shots. What would help:")
    for row in rows:
        shots = float(f"{row['shots_needed']:.2g}")
        print(f"  {row['change']}: {cell(shots)} shots")
    if not rows or rows[0]["shots_needed"] > HOPELESS_SHOTS:
        print("  a smaller lattice")


def _shots(needed: int | None) -> str:
    return "over 1e250" if needed is None else cell(needed)


def _print_programs(stats: dict[str, Any]) -> None:
    header = f"program of {stats['readout']}", "share of shots", "qubits", "2q gates", "2q depth", "acceptance"
    keys = "share", *_COLUMNS[:3], "acceptance"
    print_table([header, *((_program_name(program), *map(program.get, keys)) for program in stats["programs"])])
    print("\nThe stages, the passes, and all below but acceptance and shots are those of the one with most gates.\n")


def _program_name(program: dict[str, Any]) -> str:
    kind = f"{program['part']} calibration" if program["is_calibration"] else program["part"]
    return f"{kind} {'-' if program['sign'] < 0 else '+'}"


def _gates_heading(is_routed: bool) -> str:
    return "2q gates a shot, unrouted" if is_routed else "2q gates a shot"


def _print_readouts(rows: list[dict[str, Any]], is_routed: bool) -> None:
    table: list[Sequence[object]] = [
        ("readout", "programs", _gates_heading(is_routed), "shots", "from populations", "for")
    ]
    for row in rows:
        gates = row["two_qubit_gates_per_shot"]
        shots = (row[key] and float(f"{row[key]:.2g}") for key in ("shots_needed", "shots_from_populations"))
        goal = row["goal"] + CAVEATS[row["shots_needed_is"]]
        table.append((row["readout"], row["programs"], gates and round(gates), *shots, goal))
    print_table(table)
    print()


def _print_sizes(rows: list[dict[str, Any]], is_routed: bool) -> None:
    table: list[Sequence[object]] = [(f"size, for {rows[0]['readout']}", _gates_heading(is_routed), "shots")]
    for row, note in zip(rows, ("", ", the nearest powers of two"), strict=True):
        gates, shots = row["two_qubit_gates_per_shot"], row["shots_needed"]
        table.append(("x".join(map(str, row["size"])) + note, gates and round(gates), shots and float(f"{shots:.2g}")))
    print_table(table)
    print()
