"""The `ir` engine on large lattices, beside the classical solver in the same process."""

import math
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.report import Row, parser_for, publish
from qlbm_compiler import Case, Noise, Result, compile_case, make_case, solve
from qlbm_compiler.base.progress import silent
from qlbm_compiler.driver.simulation import execute

_REPEATS = 3

FLOWS = [
    ("ball", (256, 64), 1000, "populations"),
    ("ball", (256, 64), 1000, "flow"),
    ("ball", (32, 32, 32), 20, "populations"),
    ("ball", (32, 32, 32), 20, "flow"),
    ("random", (256, 64), 1000, "populations"),
]
GROWTH = [("ball", (256, 64), (1024, 256), 100), ("ball", (32, 32, 32), (64, 64, 64), 20)]


def _case(kind: str, size: tuple[int, ...], steps: int) -> Case:
    settings = {"lattice": "D2Q9" if len(size) == 2 else "D3Q27", "size": list(size), "tau": 0.8, "steps": steps}
    if kind == "random":
        return make_case(**settings, initial={"kind": "random"})
    centre = [size[0] / 4, *(sites / 2 - 0.5 for sites in size[1:])]
    return make_case(
        **settings,
        initial={"kind": "uniform", "velocity": [0.02, 0.0, 0.0][: len(size)]},
        obstacles=[{"shape": "ball", "centre": centre, "radius": size[1] * 10 / 64}],
    )


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _measured(kind: str, size: tuple[int, ...], steps: int, readout: str) -> tuple[Row, float]:
    """With the megabytes that the process had before it simulated."""
    case = _case(kind, size, steps)
    compiled, before, times = compile_case(case, readout=readout), _peak_megabytes(), []
    for _ in range(_REPEATS):
        start = time.process_time()
        result, _ = execute(compiled, "ir", shots=None, seed=None, noise=Noise(), progress=silent)
        middle = time.process_time()
        f = solve(case)
        times.append((middle - start, time.process_time() - middle))
    engine, solver = np.min(times, axis=0).tolist()
    error = result.f - f if isinstance(result, Result) else result.u - case.lattice.macroscopic(f)[1]
    name = f"{'x'.join(map(str, size))} {'round a ball' if kind == 'ball' else 'random field'}, {steps:,} steps"
    return {
        "flow": name,
        "readout": readout,
        "programs": len(compiled.programs),
        "engine, seconds": engine,
        "over the solver": engine / solver,
        "peak MB": round(_peak_megabytes()),
        "error": float(np.nanmax(np.abs(error))),
    }, before


def _apart(kind: str, size: tuple[int, ...], steps: int, readout: str = "populations") -> tuple[Row, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        row, before = pool.submit(_measured, kind, size, steps, readout).result()
    print(row, file=sys.stderr)
    return row, before


def _growth(kind: str, small: tuple[int, ...], large: tuple[int, ...], steps: int) -> Row:
    (one, base), (other, other_base) = (_apart(kind, size, steps) for size in (small, large))
    sites, slower = math.prod(large) // math.prod(small), other["engine, seconds"] / one["engine, seconds"]
    larger = (other["peak MB"] - other_base) / (one["peak MB"] - base)
    return {
        "from": one["flow"],
        "to": "x".join(map(str, large)),
        "time grows": slower,
        "the solver's": slower * one["over the solver"] / other["over the solver"],
        "memory grows": larger,
        "time at ten times": slower ** math.log(10, sites),
        "memory at ten times": larger ** math.log(10, sites),
        "peak MB": other["peak MB"],
    }


def main() -> None:
    options = parser_for(__doc__, "lattices").parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    # Idle threads spin, and would count as work.
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    tables = {"lattices": [_apart(*flow)[0] for flow in FLOWS], "lattice growth": [_growth(*pair) for pair in GROWTH]}
    publish(tables, options.output, "benchmarks.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
