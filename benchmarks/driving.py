"""What driving costs in gates and in acceptance."""

from collections.abc import Iterator
from typing import Any

from benchmarks.report import Row
from qlbm_compiler import Case, compile_case, make_case, program_stats

CHANNEL = {"bottom": "wall", "top": "wall"}


def driven(size: tuple[int, ...], steps: int, **keys: Any) -> Case:
    """From rest, at tau 0.8 unless the keys give a viscosity."""
    usual = {"initial": {"kind": "rest"}} | ({} if {"tau", "reynolds", "viscosity"} & set(keys) else {"tau": 0.8})
    return make_case(lattice=("D1Q3", "D2Q9", "D3Q27")[len(size) - 1], size=size, steps=steps, **usual | keys)


def cavity_sides(speed: float) -> dict[str, Any]:
    return {"left": "wall", "right": "wall", "bottom": "wall", "top": {"velocity": [speed, 0]}}


def _flows() -> Iterator[tuple[str, tuple[int, ...], int, dict[str, Any]]]:
    vortex = {"initial": {"kind": "taylor-green", "u_max": 0.1}}
    waves = [{"amplitude": [1e-5, 0], "modes": [0, 1]}, {"amplitude": [0, 1e-5], "modes": [1, 0]}]
    yield "vortex", (256, 256), 6, vortex
    yield "vortex, TRT", (256, 256), 6, vortex | {"collision": "trt"}
    yield "vortex, uniform force", (256, 256), 6, vortex | {"force": [1e-5, 0]}
    yield "vortex, Kolmogorov force", (256, 256), 6, vortex | {"force": waves[:1]}
    yield "vortex, two crossed forces", (256, 256), 6, vortex | {"force": waves}
    yield "Poiseuille", (2, 16), 100, {"force": [1e-4, 0], "sides": CHANNEL}
    yield "Couette", (2, 16), 100, {"sides": CHANNEL | {"top": {"velocity": [0.05, 0]}}}
    yield "cavity", (8, 8), 10, {"sides": cavity_sides(0.1)}
    yield "cavity", (16, 16), 100, {"sides": cavity_sides(0.05)}
    yield "vortex between slip walls", (16, 16), 6, vortex | {"sides": {"bottom": "slip", "top": "slip"}}
    ends = {"left": {"velocity": [0.03, 0]}, "right": {"density": 1.0}}
    yield "channel from an inlet to an outlet", (16, 8), 20, {"sides": CHANNEL | ends}


def costs() -> list[Row]:
    rows = []
    for name, size, steps, keys in _flows():
        row: Row = {"flow": f"{name}, {'x'.join(map(str, size))}", "steps": steps}
        for quadratic, label in (("consistent", ""), ("none", ", linear")):
            stats = program_stats(compile_case(driven(size, steps, quadratic=quadratic, **keys)))
            step = next(stage for stage in stats["stages"] if stage["name"] == "step")
            row |= {f"qubits{label}": stats["qubits"], f"CX a step{label}": step["two_qubit_gates"]}
            row[f"acceptance{label}"] = stats["acceptance"]
        rows.append(row)
    return rows
