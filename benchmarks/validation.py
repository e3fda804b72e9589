"""Textbook flows beside their closed forms, published values and another solver, in 15 to 45 minutes."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.driving import CHANNEL, cavity_sides, driven
from benchmarks.other_solver import beside_lbmpy
from benchmarks.report import Row, Tables, parser_for, publish
from qlbm_compiler import Case, compile_case, simulate, solve
from qlbm_compiler.physics.drag import drags
from qlbm_compiler.physics.driving import macroscopic
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import relative_error

SCHEMES = ("linear scheme", "circuit", "BGK")
# fmt: off
_SIXTEENTHS = np.arange(1, 16) / 16
CENTRE_LINES = {
    10: (  # Marchi, Suero and Araki (2009), table 6.
        (_SIXTEENTHS, [-0.03854, -0.06962, -0.09698, -0.12272, -0.14764, -0.17126, -0.19168, -0.20516, -0.20577,
                       -0.18493, -0.13139, -0.03188, 0.12691, 0.35443, 0.65053]),
        (_SIXTEENTHS, [0.09297, 0.15255, 0.17878, 0.17642, 0.15206, 0.11215, 0.06210, 0.00636, -0.05104, -0.10562,
                       -0.15162, -0.18163, -0.18702, -0.15990, -0.09641]),
    ),
    100: (  # Ghia, Ghia and Shin (1982), tables I and II.
        ([0.0547, 0.0625, 0.0703, 0.1016, 0.1719, 0.2813, 0.4531, 0.5, 0.6172, 0.7344, 0.8516, 0.9531, 0.9609, 0.9688,
          0.9766],
         [-0.03717, -0.04192, -0.04775, -0.06434, -0.10150, -0.15662, -0.21090, -0.20581, -0.13641, 0.00332, 0.23151,
          0.68717, 0.73722, 0.78871, 0.84123]),
        ([0.0625, 0.0703, 0.0781, 0.0938, 0.1563, 0.2266, 0.2344, 0.5, 0.8047, 0.8594, 0.9063, 0.9453, 0.9531, 0.9609,
          0.9688],
         [0.09233, 0.10091, 0.10890, 0.12317, 0.16077, 0.17507, 0.17527, 0.05454, -0.24533, -0.22445, -0.16914,
          -0.10313, -0.08864, -0.07391, -0.05906]),
    ),
}
"""For each Reynolds number, u along the upright centre line and v along the level one, as places and values."""
# fmt: on
CYLINDER_DRAG = 5.5795
"""Schäfer and Turek's case 2D-1, at Re 20."""


def final_populations(case: Case) -> dict[str, Array]:
    """The circuit's come from executing its program on the `ir` engine."""
    print(case.size, case.steps, file=sys.stderr)
    linear, circuit = solve(replace(case, quadratic="none")), simulate(compile_case(case)).f
    return dict(zip(SCHEMES, (linear, circuit, solve(case, "bgk")), strict=True))


def channels() -> Iterator[Row]:
    """At the steady state, between walls that are 14 sites apart."""
    width, force, speed = 14, 1e-5, 0.05
    y = np.arange(width) + 0.5
    for name, tau, collision in [("Poiseuille", t, c) for c in ("trt", "bgk") for t in (0.6, 3)] + [
        ("Couette", 0.8, "bgk")
    ]:
        viscosity, is_forced = (tau - 0.5) / 3, name == "Poiseuille"
        keys: dict[str, Any] = {"force": [force, 0], "sides": CHANNEL}
        keys = keys if is_forced else {"sides": CHANNEL | {"top": {"velocity": [speed, 0]}}}
        case = driven((2, width + 2), round(4 * width**2 / viscosity), tau=tau, collision=collision, **keys)
        result = simulate(compile_case(case))
        exact = force * y * (width - y) / (2 * viscosity) if is_forced else speed * y / width
        drag = width * force if is_forced else 2 * viscosity * speed / width
        assert result.drags is not None
        yield {
            "flow": name,
            "collision": collision.upper(),
            "tau": float(tau),
            "steps": case.steps,
            "error in u": float(np.abs(result.u[0, 1:-1, 0] - exact).max() / exact.max()),
            "error in the drag": float(abs(result.drags[0, 0] / drag - 1)),
        }


def cavity(folder: Path) -> Iterator[Row]:
    from matplotlib.figure import Figure
    from scipy.interpolate import CubicSpline

    width, figure = 62, Figure((9, 7), layout="constrained")
    places = (np.arange(width) + 0.5) / width
    for panels, (reynolds, published) in zip(figure.subplots(2, 2), CENTRE_LINES.items(), strict=True):
        speed = min(0.1, 0.0025 * reynolds)  # A faster lid would need a viscosity that all but empties one corner.
        keys = {"reynolds": reynolds, "length": width, "speed": speed, "collision": "trt", "sides": cavity_sides(speed)}
        case = driven((width + 2, width + 2), round(0.25 * reynolds * width / speed) + 3000, **keys)
        flows = {name: macroscopic(case, f)[1][1:-1, 1:-1] / speed for name, f in final_populations(case).items()}
        for (name, u), style in zip(flows.items(), (":", "-", "--"), strict=True):
            middle = slice(width // 2 - 1, width // 2 + 1)
            lines = u[middle, :, 0].mean(axis=0), u[:, middle, 1].mean(axis=1)
            gaps = [CubicSpline(places, line)(at) - values for line, (at, values) in zip(lines, published, strict=True)]
            for panel, line in zip(panels, lines, strict=True):
                panel.plot(places, line, style, label=name)
            yield {
                "Re": reynolds,
                "steps": case.steps,
                "scheme": name,
                "least u": float(lines[0].min()),
                "least v": float(lines[1].min()),
                "greatest v": float(lines[1].max()),
                "largest gap to the published values": float(np.abs(gaps).max()),
                "error against BGK": relative_error(u, flows["BGK"]) or None,
            }
        for panel, points, (along, of) in zip(panels, published, ("yu", "xv"), strict=True):
            panel.plot(*points, "ko", markersize=3, label="published")
            panel.set(xlabel=f"{along} / L", ylabel=f"{of} / U", title=f"Re {reynolds}")
    figure.axes[0].legend()
    figure.savefig(folder / "cavity.png", dpi=90)


def cylinder_case(reynolds: float, diameter: int = 10) -> tuple[Case, float]:
    """Schäfer and Turek's channel with its parabolic inlet, and the mean speed. It starts as a Poiseuille flow."""
    height, length, speed = round(4.1 * diameter), 22 * diameter, min(0.04, 0.004 * reynolds)
    shares = (np.arange(height + 2) - 0.5) / height
    profile = (6 * speed * shares * (1 - shares)).clip(0)
    inlet = [{"shape": "box", "lower": [0, y], "upper": [0, y], "velocity": [u, 0]} for y, u in enumerate(profile)]
    outlet = {"shape": "box", "lower": [length + 1, 0], "upper": [length + 1, height + 1], "density": 1.0}
    ball = {"shape": "ball", "centre": [2 * diameter + 0.5] * 2, "radius": diameter / 2}
    size, viscosity = (length + 2, height + 2), speed * diameter / reynolds
    velocity = np.zeros((*size, 2))
    velocity[..., 0] = profile
    density = np.ones(size) + 36 * viscosity * speed / height**2 * (length + 0.5 - np.arange(size[0]))[:, None]
    lattice = driven((2, 2), 0).lattice
    keys = {"viscosity": viscosity, "collision": "trt", "sides": CHANNEL, "obstacles": [ball, *inlet, outlet]}
    return driven(size, 20_000, initial=lattice.equilibrium(density, velocity), **keys), speed


def cylinder(folder: Path) -> Iterator[Row]:
    from matplotlib.figure import Figure

    rows, diameter = [], 10
    for reynolds in (2, 5, 10, 20):
        case, speed = cylinder_case(reynolds, diameter)
        assert case.walls
        row: Row = {"Re": reynolds}
        for name, f in final_populations(case).items():
            drag = drags(case.lattice, case.walls, f, case.mean_density)[0, 0]
            row[name] = float(2 * drag / (case.mean_density * speed**2 * diameter))
        rows.append(row | {"published": CYLINDER_DRAG if reynolds == 20 else None})
        yield rows[-1]
    figure = Figure((5.5, 4), layout="constrained")
    panel = figure.subplots()
    for name, style in zip((*SCHEMES, "published"), (":.", "-o", "--x", "k*"), strict=True):
        panel.plot(
            [row["Re"] for row in rows], [row["Re"] * (row[name] or math.nan) for row in rows], style, label=name
        )
    panel.set(xlabel="Re", ylabel="drag coefficient times Re")
    panel.legend()
    figure.savefig(folder / "cylinder_drag.png", dpi=90)


def main() -> None:
    makers = {
        "channels": lambda _: channels(),
        "cavity": cavity,
        "cylinder": cylinder,
        "lbmpy": lambda _: beside_lbmpy(),
    }
    parser = parser_for(__doc__, "validation")
    parser.add_argument("--tables", nargs="+", default=list(makers), choices=makers)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    tables: Tables = {name: list(makers[name](options.output)) for name in options.tables}
    publish(tables, options.output, "validation.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
