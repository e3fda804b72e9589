"""What an answer costs: the shots that each readout needs, and their gates. It takes about ten minutes."""

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.flows import flow
from benchmarks.report import ROOT, Row, parser_for, publish
from qlbm_compiler import Case, Experiment, InputError, Reading, compile_case, load_case
from qlbm_compiler.base.progress import silent
from qlbm_compiler.driver.comparison import mean_gates
from qlbm_compiler.driver.forecasts import shot_forecast
from qlbm_compiler.driver.rehearsal import Noise
from qlbm_compiler.driver.simulation import execute
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.ir.cost import total, two_qubit_gates
from qlbm_compiler.readout.classical import classical_reading, relative_errors
from qlbm_compiler.readout.quantities import Quantity, parse_readout

SIDES = (4, 8, 16, 32, 64, 256, 1024)
WAYS: dict[str, dict[str, Any]] = {"paper": {"method": "paper"}, "populations": {}, "flow": {"readout": "flow"}}
PRODUCT = "shots x CX"


def vortex(side: int, speed: float = 0.1) -> Case:
    return flow("taylor-green", (side, side), 6, 0.8, u_max=speed)


def shear(side: int, speed: float = 0.1) -> Case:
    """The flow of examples/shear.toml."""
    return flow("kolmogorov", (side, side), 10, 1.0, u_max=speed, u_cross=0.66 * speed, modes=[2, 1])


def cylinder(speed: float = 0.1) -> Case:
    case = load_case(ROOT / "examples" / "cylinder.toml")
    return replace(case, initial=flow("uniform", case.size, 0, 1, velocity=[speed, 0]).initial)


def by_size() -> list[Row]:
    rows = []
    for way, options in WAYS.items():
        for side in SIDES:
            print(f"{way}, {side}x{side}", file=sys.stderr)
            try:
                compiled = compile_case(vortex(side), **options)
                count = mean_gates(compiled)
            except InputError:
                break  # The paper's circuit is not built at this size.
            shots = float(f"{shot_forecast(compiled).shots or math.inf:.3g}")
            rows.append({"way": way, "side": side, "CX a shot": round(count), "shots": shots, PRODUCT: shots * count})
    return rows


def sampled() -> list[Row]:
    dense = {speed: flow("random", (8, 8), 6, 0.8, amplitude=speed) for speed in (0.1, 0.01)}
    trials = [
        *((f"vortex, {n}x{n}", vortex(n), "flow", "flow") for n in (256, 1024)),
        ("vortex, 256x256, a tenth of the speed", vortex(256, 0.01), "flow", "flow"),
        ("vortex, 256x256", vortex(256), "populations", "flow"),
        ("vortex, 1024x1024", vortex(1024), "mode:1,1", "mode:1,1"),
        *((f"shear, {n}x{n}", shear(n), "flow", "flow") for n in (256, 1024)),
        ("shear, 256x256, a tenth of the speed", shear(256, 0.01), "flow", "flow"),
        ("shear, 32x32", shear(32), "nonlinear", "nonlinear"),
        ("shear, 32x32, a tenth of the speed", shear(32, 0.01), "nonlinear", "nonlinear"),
        ("shear, 1024x1024", shear(1024), "mean:0:1023,0:255", "mean:0:1023,0:255"),
        *(("random, 8x8", dense[0.1], readout, "flow") for readout in ("populations", "flow")),
        ("random, 8x8, a tenth of the amplitude", dense[0.01], "flow", "flow"),
        *(("cylinder", cylinder(), readout, "flow") for readout in ("populations", "flow")),
        ("cylinder, a tenth of the speed", cylinder(0.01), "flow", "flow"),
        *(("cylinder", cylinder(), readout, "drag") for readout in ("populations", "drag")),
        *(("cylinder, a tenth of the speed", cylinder(0.01), readout, "drag") for readout in ("populations", "drag")),
    ]
    return [{"flow": name, **_trial(*trial)} for name, *trial in trials]


def _trial(case: Case, readout: str, wanted: str) -> Row:
    print(f"{readout} on {case.size}", file=sys.stderr)
    compiled, quantity = compile_case(case, readout=readout), parse_readout(wanted, *_where(case))
    assert quantity
    forecast = shot_forecast(compiled, None if wanted == "flow" else quantity)
    assert forecast.shots
    return {
        "readout": readout,
        "goal": str(forecast),
        "CX a shot": round(mean_gates(compiled)),
        "shots": float(f"{forecast.shots:.3g}"),
        "error, sampled": f"{measured_error(compiled, quantity, forecast.shots):.2%}",
    }


def measured_error(compiled: Compiled, quantity: Quantity, shots: int) -> float:
    """The root mean square of the relative error, over seeded draws from the program's exact probabilities."""
    case = compiled.case
    is_small = case.walls is None and math.prod(case.size) > 64 and isinstance(compiled, Experiment)
    redraw = execute(compiled, "gates" if is_small else "ir", None, None, Noise(0), silent)[1]
    assert redraw
    reference, errors = classical_reading(case, quantity), []
    for seed in range(200 if reference.entries[quantity.entry].ndim == 1 else 20):
        result = redraw(shots, seed)
        if not isinstance(result, Reading):
            entries = {"rho": result.rho, "u": result.u, "drag": result.drags is not None and result.drags[0]}
            result = replace(reference, entries=entries)
        errors.append(relative_errors(result, reference)[quantity.entry])
    return math.sqrt(np.mean(np.square(errors)))


def gates() -> list[Row]:
    """For the quick benchmark: each part's program with the positive reference."""
    rows = []
    for name, case in (("vortex, 1024x1024", vortex(1024)), ("shear, 32x32", shear(32))):
        for readout in ("flow", "nonlinear", "mode:0,1" if "shear" in name else "mode:1,1"):
            experiment = compile_case(case, readout=readout)
            programs = [experiment.programs[component.flow.plus] for component in experiment.components]
            counts = {f"CX, {one.signal.orders}": total(one.program.blocks, two_qubit_gates) for one in programs}
            rows.append({"flow": name, "readout": readout, **counts})
    return rows


def _where(case: Case) -> tuple[Any, ...]:
    return case.lattice, case.size, case.walls, case.steps


def draw(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4), layout="constrained")
    panel = figure.subplots()
    for way in WAYS:
        line = [row for row in rows if row["way"] == way]
        label = "the paper's method" if way == "paper" else f"--readout {way}"
        panel.loglog([row["side"] for row in line], [row[PRODUCT] for row in line], "o-", label=label)
    panel.set(xlabel="sites along each side", ylabel="shots x CX for a 1% error in u")
    panel.set_xticks(SIDES, map(str, SIDES))
    panel.tick_params(axis="x", which="minor", bottom=False)
    panel.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    options = parser_for(__doc__, "shots").parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    tables = {"cost by size": by_size(), "readouts": sampled()}
    draw(tables["cost by size"], options.output / "cost_by_size.png")
    publish(tables, options.output, "benchmarks.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
