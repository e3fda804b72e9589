"""Reproduce the experiments of arXiv:2511.13072, with the tuned method beside each. It takes about a minute."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.flows import flow, vortex
from benchmarks.report import Row, parser_for, publish
from qlbm_compiler import Case, Context, Result, compile_case, default_passes, plot_result, simulate, solve
from qlbm_compiler.ir import Operation, Program
from qlbm_compiler.ir.algorithm import Unitary
from qlbm_compiler.ir.cost import two_qubit_gates
from qlbm_compiler.passes.base import update
from qlbm_compiler.passes.lowering.synthesize_unitaries import synthesize
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import relative_error

SHOTS = 5 * 10**8
TAUS = (1, 5)
"""The paper gives no tau for its random fields. It names only 5, and its success of about 1e-2 a step suits 1."""
SHOT_CLAIMS = {
    2: ("below 5%", "higher than for f", "minimal", "minimal"),
    4: ("higher than at 2x2", "very high", "higher than at 2x2", "high"),
}


def both(case: Case, **settings: Any) -> tuple[Result, Result]:
    return simulate(compile_case(case, method="paper"), **settings), simulate(compile_case(case), **settings)


def claim(experiment: str, paper_says: str, paper_method: object, tuned: object) -> Row:
    return {"experiment": experiment, "the paper": paper_says, "paper method": paper_method, "tuned method": tuned}


def random_field(side: int, steps: int, tau: float) -> Case:
    return flow("random", (side, side), steps, tau, "paper", amplitude=0.1)


def reference_g(case: Case) -> Array:
    h = solve(replace(case, quadratic="none"))
    return np.einsum("abi,cdj->abcdij", h, h)


def worst(found: Array, expected: Array) -> float:
    return float(np.abs(found / expected - 1).max())


def compare(panels: Any, title: str, expected: Array, **found: Array) -> None:
    """Values above, and relative errors below, as in the paper's figures."""
    panels[0].plot(expected.ravel(), "k_", label="classical", markersize=12)
    for name, values in found.items():
        panels[0].plot(values.ravel(), ".", label=name)
        panels[1].semilogy(np.abs(values / expected - 1).ravel() + 1e-17, ".")
    panels[0].set_title(title, fontsize="medium")
    panels[0].legend(fontsize="small")
    panels[1].set_ylabel("relative error")


def exact_2x2(folder: Path) -> list[Row]:
    case = random_field(2, 5, tau=5)
    (paper, tuned), f = both(case), solve(case)
    figure = Figure((5, 5), layout="constrained")
    compare(
        figure.subplots(2),
        "f by channel at site 0, 2x2, 5 steps, exact",
        f[0, 0],
        paper=paper.f[0, 0],
        tuned=tuned.f[0, 0],
    )
    figure.savefig(folder / "exact_2x2.png", dpi=80)
    return [claim("2x2, 5 steps, exact: largest relative error of f", "minimal", worst(paper.f, f), worst(tuned.f, f))]


def with_shots(folder: Path, side: int, tau: float, claims: tuple[str, ...]) -> list[Row]:
    case = random_field(side, 2, tau)
    (paper, tuned), f, g = both(case, shots=SHOTS, seed=0), solve(case), reference_g(case)
    assert paper.g is not None
    views = {
        "f by channel at site 0": (f[0, 0], {"paper": paper.f[0, 0], "tuned": tuned.f[0, 0]}),
        "g by channel pair at sites 0, 0": (g[0, 0, 0, 0], {"paper": paper.g[0, 0, 0, 0]}),
        "sum of f by site": (f.sum(axis=-1), {"paper": paper.rho, "tuned": tuned.rho}),
        "sum of g by site pair": (g.sum(axis=(-2, -1)), {"paper": paper.g.sum(axis=(-2, -1))}),
    }
    figure, rows = Figure((15, 5), layout="constrained"), []
    figure.suptitle(f"{side}x{side}, 2 steps, tau {tau}, 5e8 shots")
    for panels, (title, (expected, found)), says in zip(figure.subplots(2, 4).T, views.items(), claims, strict=True):
        compare(panels, title, expected, **found)
        errors = [
            float(np.abs(found[name] / expected - 1).mean()) if name in found else None for name in ("paper", "tuned")
        ]
        rows.append(claim(f"{side}x{side}, 2 steps, tau {tau}, shots: {title}", says, *errors))
    figure.savefig(folder / f"shots_{side}x{side}_tau_{tau}.png", dpi=80)
    return rows


def velocity_error(case: Case, f: Array, scheme: Any) -> float:
    return relative_error(*(case.lattice.macroscopic(one)[1] for one in (f, solve(case, scheme))))


def vortices(folder: Path) -> list[Row]:
    large = vortex(32, 10, quadratic="paper")
    tuned = simulate(compile_case(large))
    figure = Figure((12, 3.4), layout="constrained")
    panels = {"initial": large.initial.to_array(), "Carleman, with matrices": solve(large), "tuned circuit": tuned.f}
    for panel, (title, f) in zip(figure.subplots(1, 4), (panels | {"BGK": solve(large, "bgk")}).items(), strict=True):
        figure.colorbar(panel.imshow(np.linalg.norm(large.lattice.macroscopic(f)[1], axis=-1).T, origin="lower"))
        panel.set_title(f"|u|, {title}", fontsize="medium")
    figure.savefig(folder / "vortex_32x32.png", dpi=80)
    errors = (velocity_error(large, f, "bgk") for f in (solve(large), tuned.f))
    rows = [
        claim("32x32 vortex, 10 steps: error of u against BGK (paper method by matrices)", "the same field", *errors)
    ]

    small = vortex(8, 6, quadratic="paper", modes=[0.5, 0.5])
    results = both(small)
    for name, result in zip(("paper", "tuned"), results, strict=True):
        plot_result(result, folder / f"vortex_8x8_{name}.png", solve(small))
    errors = (velocity_error(small, result.f, "carleman") for result in results)
    rows.append(claim("8x8 vortex, 6 steps: error of u, circuit against classical", "zero", *errors))
    return [
        *rows,
        claim("8x8 vortex, 6 steps: share of shots that sample f", "not given", *(r.acceptance for r in results)),
    ]


def success_against_tau(folder: Path) -> list[Row]:
    def per_step(tau: float) -> list[float]:
        before, after = (both(vortex(4, steps, tau, quadratic="paper")) for steps in (0, 2))
        return [(end.acceptance / start.acceptance) ** 0.5 for start, end in zip(before, after, strict=True)]

    success = {tau: per_step(tau) for tau in (0.6, 0.8, 1, 1.5, 2, 3, 5, 10)}
    two_lines(folder / "success.png", success, "tau", "success a step, 4x4 vortex")
    return [claim(f"4x4 vortex: success a step at tau {tau}", "of order 1e-2", *success[tau]) for tau in (1, 2, 5)]


def gates_against_size(folder: Path) -> list[Row]:
    synthesised: dict[bytes, Operation] = {}

    def synthesize_once(program: Program, context: Context) -> Program:
        """The collision is the same at every size."""

        def cached(op: Unitary) -> Operation:
            key = op.matrix.tobytes()
            return synthesised.get(key) or synthesised.setdefault(key, synthesize(op))

        return update(program, Unitary, cached)

    def per_step(side: int, **options: Any) -> int:
        step = compile_case(vortex(side, 2, quadratic="paper"), **options).program.blocks[1]
        return sum(map(two_qubit_gates, step.operations))

    passes = [synthesize_once if name == "synthesize-unitaries" else name for name in default_passes("paper")]
    counts = {
        side: [per_step(side, method="paper", passes=passes), per_step(side, skip=["narrow-modes"])]
        for side in (4, 8, 16, 32, 64, 128)
    }
    two_lines(folder / "gates.png", counts, "sites along an axis", "CX a step")
    return [claim(f"CX a step at {side}x{side}", "O(log^2 N + Q^3)", *counts[side]) for side in (4, 32, 128)]


def two_lines(path: Path, values: dict[Any, Any], x: str, y: str) -> None:
    figure = Figure((5, 3.6), layout="constrained")
    panel = figure.subplots()
    panel.loglog(list(values), list(values.values()), "o-", label=["paper method", "tuned method"])
    panel.set(xlabel=x, ylabel=y)
    panel.legend()
    figure.savefig(path, dpi=80)


def factor_of_two() -> list[Row]:
    flows = {
        "Taylor-Green, u_max 0.15, tau 5": vortex(32, 10),
        "u = (0.1 cos ky, 0.066 cos 2kx), tau 1": flow(
            "kolmogorov", (32, 32), 10, 1, u_max=0.1, u_cross=0.066, modes=[2, 1]
        ),
    }
    choices: tuple[Any, ...] = ("none", "paper", "consistent")
    return [
        {"flow": name}
        | {q: velocity_error(case, simulate(compile_case(replace(case, quadratic=q))).f, "bgk") for q in choices}
        for name, case in flows.items()
    ]


def main() -> None:
    options = parser_for(__doc__, "paper").parse_args()
    folder = options.output
    folder.mkdir(parents=True, exist_ok=True)
    claims = [
        *exact_2x2(folder),
        *(row for side, says in SHOT_CLAIMS.items() for tau in TAUS for row in with_shots(folder, side, tau, says)),
        *vortices(folder),
        *success_against_tau(folder),
        *gates_against_size(folder),
    ]
    publish({"claims": claims, "factor of two": factor_of_two()}, folder, "paper.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
