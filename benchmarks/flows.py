"""The flows that the benchmarks use."""

from typing import Any

from qlbm_compiler import Case, make_case


def flow(
    kind: str, size: tuple[int, ...], steps: int, tau: float, quadratic: str = "consistent", **initial: Any
) -> Case:
    obstacles = initial.pop("obstacles", [])
    keys = {"size": size, "tau": tau, "steps": steps, "quadratic": quadratic, "obstacles": obstacles}
    return make_case(lattice=("D1Q3", "D2Q9", "D3Q27")[len(size) - 1], initial={"kind": kind, **initial}, **keys)


def vortex(side: int, steps: int, tau: float = 5.0, **keys: Any) -> Case:
    return flow("taylor-green", (side, side), steps, tau, u_max=0.15, **keys)
