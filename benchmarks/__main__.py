"""Compare the paper's circuit with the tuned one, and measure the compiler. The full run takes under an hour."""

import json
import sys
from pathlib import Path

from benchmarks import circuits, devices, driving, processes, shots
from benchmarks.paper_text import check_paper_text
from benchmarks.report import Row, Tables, machine, parser_for, publish

BASELINE = Path(__file__).with_name("baseline.json")
_LABELS = ("side", "steps", "circuit", "lattice", "field", "flow", "readout", "target")
_COUNTS = ("qubits", "CX", "2q", "heralds")


def quick_tables() -> Tables:
    tuned = [name for name in circuits.VARIANTS if name != "paper" and name not in circuits.OPTIMISERS]
    return {
        "comparison": [circuits.measure(side, 2, variant) for side in (4, 32, 1024) for variant in tuned],
        "step": circuits.steps_of_other_flows(()),
        "walls": circuits.walls(),
        "driving": driving.costs(),
        "preparation": circuits.preparations(),
        "sizes": circuits.sizes(),
        "routed": devices.routed(quick=True),
        "readout gates": shots.gates(),
    }


def full_tables() -> Tables:
    rows = circuits.comparison(list(dict.fromkeys(circuits.SIZES + circuits.STEPS)), list(circuits.VARIANTS))
    paper, tuned = rows[:2]
    ratios = {name: paper[name] / tuned[name] for name in ("CX a step", "CX per accepted shot", "compile s", "peak MB")}
    return {
        "machine": machine(),
        "comparison": rows,
        "paper and tuned": [row for row in rows if row["circuit"] in ("paper", "tuned")],
        "ratios": [{"4x4, 2 steps": "paper over tuned", **ratios}],
        "passes": [{name: row[name] for name in list(row)[2:]} for row in rows if row["side"] == 32][1:],
        "step": circuits.steps_of_other_flows(circuits.OPTIMISERS),
        "walls": circuits.walls(),
        "driving": driving.costs(),
        "preparation": circuits.preparations(),
        "sizes": circuits.sizes(),
        "speed": processes.speed(),
        "growth": processes.growth(),
        "routed": devices.routed(quick=False),
        "noise": devices.noise(),
        "paper text": check_paper_text(),
    }


def counts(tables: Tables) -> dict[str, int]:
    """Every gate count, depth and qubit count, by a name that says where it came from."""
    return {
        f"{table}: {', '.join(str(row[label]) for label in _LABELS if label in row)}: {column}": value
        for table, rows in tables.items()
        for row in rows
        for column, value in row.items()
        if column.startswith(_COUNTS) and type(value) is int
    }


def regressions(found: dict[str, int], baseline: dict[str, int]) -> list[str]:
    return [
        f"{name} was {was}, and is {found.get(name)}"
        for name, was in baseline.items()
        if found.get(name, was + 1) > was
    ]


def draw(rows: list[Row], folder: Path) -> None:
    from matplotlib.figure import Figure

    measures = ("qubits", "CX", "2q depth", "acceptance", "CX per accepted shot", "compile s", "peak MB")
    for name, axis, points in (("size", "side", circuits.SIZES), ("steps", "steps", circuits.STEPS)):
        figure = Figure((15, 7), layout="constrained")
        *panels, legend = figure.subplots(2, 4).ravel()
        for panel, measure in zip(panels, measures, strict=True):
            for number, variant in enumerate(circuits.VARIANTS):
                line = [row for row in rows if row["circuit"] == variant and (row["side"], row["steps"]) in points]
                line.sort(key=lambda row: row[axis])
                style = (
                    {"color": "k" if number else "r", "marker": "o", "zorder": 3} if number < 2 else {"linewidth": 0.9}
                )
                dashes = ":" if number > 11 else "-"
                panel.plot([row[axis] for row in line], [row[measure] for row in line], dashes, label=variant, **style)
            panel.set(xlabel=axis, title=measure, xscale="log" if name == "size" else "linear")
            panel.set_yscale("linear" if measure == "qubits" else "log")
        legend.axis("off")
        legend.legend(*panels[0].get_legend_handles_labels(), loc="center")
        figure.savefig(folder / f"by_{name}.png", dpi=80)


def main() -> None:
    parser = parser_for(__doc__, "benchmarks")
    parser.add_argument("--quick", action="store_true", help="count gates only, and fail if any count has got worse")
    parser.add_argument("--accept", action="store_true", help="with --quick: make these counts the baseline")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    if not options.quick:
        tables = full_tables()
        draw(tables["comparison"], options.output)
        publish(tables, options.output, "benchmarks.md" if options.write_docs else None)
        return
    tables = quick_tables()
    publish(tables, options.output, None)
    if options.accept:
        BASELINE.write_text(json.dumps(counts(tables), indent=1) + "\n")
    baseline = json.loads(BASELINE.read_text())
    if worse := regressions(counts(tables), baseline):
        sys.exit("\n".join(worse))
    print(f"none of {len(baseline)} counts has got worse")


if __name__ == "__main__":
    main()
