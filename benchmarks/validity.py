"""Where second-order Carleman holds, and how well the warning and the forecast of shots tell. It takes some minutes."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.flows import flow
from benchmarks.report import Row, parser_for, publish
from qlbm_compiler import Case, compile_case, program_stats, simulate, solve
from qlbm_compiler.physics import preview, trust
from qlbm_compiler.physics.field import DenseField
from qlbm_compiler.physics.solvers import bgk, carleman, relative_error
from qlbm_compiler.readout.model_error import readout_concerns
from qlbm_compiler.readout.quantities import Flow

SIDE, SPEED = 64, 0.1
REYNOLDS = (2, 5, 10, 20, 50, 100, 300, 1000)
TRAVELS = tuple(hundredths / 100 for hundredths in range(1, 151))
"""Times, in units of the side over the peak speed."""
JUDGED = (0.03, 0.07, 0.15, 0.3, 0.6, 1.0, 1.5)
"""The times at which the warning is tested."""
SWEEP = ((16, 0.05), (16, 0.12), (32, 0.06), (SIDE, SPEED))


def _walls(side: int, *axes: int) -> list[Row]:
    return [{"shape": "box", "lower": [0, 0], "upper": [0, side - 1] if axis == 0 else [side - 1, 0]} for axis in axes]


def _cylinder(side: int) -> list[Row]:
    return [{"shape": "ball", "centre": [side / 3, side / 2 - 0.5], "radius": side / 8}]


FLOWS: dict[str, Callable[[int, float, float], Case]] = {
    "vortex": lambda n, u, tau: flow("taylor-green", (n, n), 0, tau, u_max=u),
    "shear": lambda n, u, tau: flow("kolmogorov", (n, n), 0, tau, u_max=u, u_cross=0.66 * u, modes=[2, 1]),
    "sound": lambda n, u, tau: flow("sound-wave", (n,), 0, tau, u_max=u),
    "vortex in a box": lambda n, u, tau: flow("taylor-green", (n, n), 0, tau, u_max=u, obstacles=_walls(n, 0, 1)),
    "channel": lambda n, u, tau: flow("uniform", (n, n), 0, tau, velocity=[u, 0], obstacles=_walls(n, 1)),
    "cylinder": lambda n, u, tau: flow("uniform", (n, n), 0, tau, velocity=[u, 0], obstacles=_cylinder(n)),
}


class Run(NamedTuple):
    name: str
    reynolds: int
    travel: float
    case: Case
    error: float


def velocity_error(case: Case, f: np.ndarray, full: np.ndarray) -> float:
    """Relative to BGK's flow, or to a hundredth of the initial one if less is left. Infinite if BGK blew up."""
    fluid = np.isfinite(f).all(axis=-1)
    with np.errstate(over="ignore", invalid="ignore"):
        u, reference = (case.lattice.macroscopic(part[fluid])[1] for part in (f, full))
        error, scale = (np.sqrt((part**2).sum(axis=-1).mean()) for part in (u - reference, reference))
    return float(error / max(scale, preview.FADED * preview.from_start(case).speed)) if scale < 1 else np.inf


def runs(name: str, side: int, speed: float, reynolds: int) -> Iterator[Run]:
    case = FLOWS[name](side, speed, 0.5 + 3 * speed * side / reynolds)
    travels = {round(travel * side / speed): travel for travel in (TRAVELS if side == SIDE else JUDGED)}
    for step, f, full in zip(range(max(travels) + 1), carleman(case), bgk(case), strict=False):
        if step in travels:
            yield Run(name, reynolds, travels[step], replace(case, steps=step), velocity_error(case, f, full))


def other_flows(count: int) -> Iterator[tuple[Case, float]]:
    """Random cases of kinds that had no part in choosing the warning's limit, with their errors."""
    generator = np.random.default_rng(0)
    for number in range(count):
        u, tau = generator.uniform(0.02, 0.15), 0.5 + 10 ** generator.uniform(-1.7, 0.3)
        steps, modes = round(10 ** generator.uniform(0, 2.5)), generator.integers(1, 4, 2).tolist()
        box = [{"shape": "box", "lower": [4, 2], "upper": [4 + modes[0], 4 + modes[1]]}]
        kind, size, keys = (
            ("taylor-green", (8, 8, 8), {"u_max": u}),
            ("taylor-green", (32, 16), {"u_max": u, "modes": modes, "obstacles": box}),
            ("kolmogorov", (16, 32), {"u_max": u, "u_cross": u / 2, "modes": modes}),
            ("sound-wave", (32, 32), {"u_max": u, "modes": modes}),
            ("uniform", (32, 16), {"velocity": [u, u / 3], "obstacles": box}),
            ("random", (16, 16), {"amplitude": 2 * u, "seed": number}),
        )[number % 6]
        case = flow(kind, size, steps, tau, **keys)
        yield case, velocity_error(case, solve(case), solve(case, "bgk"))


def holds_until(sweep: list[Run]) -> list[Row]:
    """The longest time up to which every error is small."""

    def longest(name: str, reynolds: int) -> str:
        line = [run for run in sweep if (run.name, run.reynolds, run.case.size[0]) == (name, reynolds, SIDE)]
        good = list(itertools.takewhile(lambda run: run.error <= trust.LARGE_ERROR, line))
        return "all" if len(good) == len(line) else f"{good[-1].travel:g}" if good else "none"

    return [{"flow": name} | {f"Re {reynolds}": longest(name, reynolds) for reynolds in REYNOLDS} for name in FLOWS]


def concerns(case: Case, flow: preview.Preview) -> list[str]:
    """The warning about the velocity, if this is all that the preview has to go by."""
    return (
        trust.model_concerns(case, flow)
        if flow.basis == "start"
        else readout_concerns(case, Flow(case.lattice, case.size, case.walls))
    )


def verdicts(label: str, judged: list[tuple[Case, float, preview.Preview]]) -> Row:
    errors = np.array([error for _, error, _ in judged])
    warned = np.array([bool(concerns(case, flow)) for case, _, flow in judged])
    wrong = errors > trust.LARGE_ERROR
    return {
        "cases": label,
        "runs": len(errors),
        "over 5%": int(wrong.sum()),
        "missed": int((wrong & ~warned).sum()),
        "worst unwarned, %": float(100 * errors[~warned].max()),
        "false alarms": int((warned & ~wrong).sum()),
        "of those, under 2%": int((warned & (errors < 0.02)).sum()),
    }


def errors_by_ratio(judged: list[tuple[Case, float, preview.Preview]]) -> Iterator[Row]:
    for low, high in itertools.pairwise((0, 0.05, trust.STRONG_NONLINEARITY, 0.2, 0.5, np.inf)):
        errors = [100 * error for _, error, flow in judged if low <= trust.nonlinearity(flow) < high]
        shown = np.percentile(errors, [10, 50, 90], method="nearest")
        yield {
            "ratio": f"{low:g} to {high:g}" if high < np.inf else f"over {low:g}",
            "runs": len(errors),
            **dict(zip(("error, %: lowest tenth", "median", "highest tenth"), map(float, shown), strict=True)),
        }


def sampled_error(case: Case, shots: int | None = None) -> Row:
    """Draw the forecast number of shots, or the given one, from the circuit's probabilities, and decode them."""
    compiled = compile_case(case)
    stats = program_stats(compiled)
    result = simulate(compiled, shots=shots or stats["shots_needed"], seed=0)
    return {
        "steps": case.steps,
        "forecast": stats["shots_needed_is"],
        "shots": float(result.shots),
        "error in u, %": 100 * relative_error(result.u, case.lattice.macroscopic(solve(case))[1]),
        "acceptance, forecast": stats["acceptance"],
        "acceptance, found": result.acceptance,
    }


def forecast_shots() -> Iterator[Row]:
    def stream(side: int, steps: int, tau: float, obstacles: list[Row]) -> Case:
        return flow("uniform", (side, side), steps, tau, "none", velocity=[SPEED, 0], obstacles=obstacles)

    vortex = flow("taylor-green", (64, 64), 1000, 0.8, u_max=SPEED)
    cases = {
        "vortex 64x64, tau 0.8": vortex,
        "vortex 64x64, tau 1.5": replace(vortex, tau=1.5),
        "the first, as an array": replace(vortex, initial=DenseField(vortex.initial.to_array())),
        "shear 32x32, tau 0.8": flow("kolmogorov", (32, 32), 500, 0.8, u_max=0.05, u_cross=0.03, modes=[2, 1]),
        "sound 256, tau 2": flow("sound-wave", (256,), 3000, 2.0, u_max=0.01),
        "cylinder 32x32, tau 0.8, linear": stream(32, 500, 0.8, _cylinder(32)),
        "cylinder 64x64, tau 2, linear": stream(64, 400, 2.0, _cylinder(64)),
        "channel 64x64, tau 3, linear": stream(64, 400, 3.0, _walls(64, 1)),
        "random 128x128, tau 0.8, linear": flow("random", (128, 128), 100, 0.8, "none", amplitude=0.2),
        "random 128x128, tau 0.52, linear": flow("random", (128, 128), 100, 0.52, "none", amplitude=0.2),
    }
    return ({"flow": name} | sampled_error(case) for name, case in cases.items())


def decay() -> Iterator[Row]:
    start = flow("taylor-green", (64, 64), 0, 0.8, u_max=SPEED)
    for steps in range(0, 1251, 250):
        case = replace(start, steps=steps)
        row = sampled_error(case)
        fewer = round(row["shots"] * (preview.preview(case).speed / preview.preview(start).speed) ** 2)
        yield row | {"shots, no decay": float(fewer), "error, no decay": sampled_error(case, fewer)["error in u, %"]}


def draw(rows: list[Row], folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.4), layout="constrained")
    panels = {"shots": ("shots", "shots, no decay"), "error in u, %": ("error in u, %", "error, no decay")}
    for panel, (title, columns) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for column, label, style in zip(columns, ("forecast", "if decay is ignored"), ("ko-", "rx--"), strict=True):
            panel.plot([row["steps"] for row in rows], [row[column] for row in rows], style, label=label)
        panel.set(xlabel="steps", title=title)
    figure.axes[0].set_yscale("log")
    figure.axes[1].set_ylim(bottom=0)
    figure.axes[1].legend()
    figure.savefig(folder / "shots_and_decay.png", dpi=80)


def main() -> None:
    options = parser_for(__doc__, "validity").parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    sweep = [run for name, size, re in itertools.product(FLOWS, SWEEP, REYNOLDS) for run in runs(name, *size, re)]
    swept = [(run.case, run.error, preview.preview(run.case)) for run in sweep if run.travel in JUDGED]
    others = [(case, error, preview.preview(case)) for case, error in other_flows(600)]
    tables = {
        "holds until": holds_until(sweep),
        "errors by ratio": list(errors_by_ratio(swept)),
        "warnings": [
            verdicts("the six flows, solved", [entry for entry in swept if entry[2].basis == "solution"]),
            verdicts("the six flows, by a surrogate", [entry for entry in swept if entry[2].basis == "surrogate"]),
            verdicts("other flows", others),
            verdicts(
                "the six flows, by the start alone", [(*entry[:2], preview.from_start(entry[0])) for entry in swept]
            ),
        ],
        "shots": list(forecast_shots()),
        "decay": list(decay()),
    }
    draw(tables["decay"], options.output)
    publish(tables, options.output, "validity.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
