"""The size of one flow's circuit, made in each of several ways. Every count of ours is taken from a circuit."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

from benchmarks.flows import flow, vortex
from benchmarks.report import Row
from qlbm_compiler import Case, InputError, compile_case, program_stats
from qlbm_compiler.driver.comparison import mean_gates
from qlbm_compiler.driver.forecasts import shot_forecast
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.ir import Program
from qlbm_compiler.passes import OPTIONAL, pass_name
from qlbm_compiler.passes.algorithm.focus_coupling import focus_coupling
from qlbm_compiler.passes.algorithm.narrow_sites import narrow_sites

SIZES = [(side, 2) for side in (4, 8, 16, 32, 1024)]
STEPS = [(8, steps) for steps in (1, 2, 6, 10)]
"""The vortex's side and steps at each point of the two sweeps."""

QLBM_BOX = 3100
"""The CX of a step of the qlbm package round the same box, with no collision. It is quoted, and not measured here."""

OPTIMISERS = ("tuned + Qiskit level 3", "tuned + pytket")
VARIANTS: dict[str, dict[str, Any]] = {
    "paper": {"method": "paper"},
    "tuned": {},
    "tuned, objective depth": {"objective": "depth"},
    **{
        f"without {pass_name(function)}": {"skip": [pass_name(function)]}
        for function in OPTIONAL
        if function not in (focus_coupling, narrow_sites)
    },
    **{name: {} for name in OPTIMISERS},
}


def comparison(points: list[tuple[int, int]], variants: list[str]) -> list[Row]:
    """Each measurement has a fresh process, so that its time and memory are its own."""
    rows = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for side, steps in points:
            print(f"vortex {side}x{side}, steps = {steps}", file=sys.stderr)
            rows += [pool.submit(measure, side, steps, variant).result() for variant in variants]
    return [row for row in rows if row]


def measure(side: int, steps: int, variant: str) -> Row:
    case, start = vortex(side, steps), time.perf_counter()
    try:
        compiled = compile_case(case, **VARIANTS[variant])
        compiled.qasm()
    except InputError:
        return {}  # The paper's circuit is not built at this size.
    seconds, memory = time.perf_counter() - start, peak_megabytes()
    stats = program_stats(compiled)
    whole, step = (stats["two_qubit_gates"], stats["two_qubit_depth"]), stats["stages"][1]["two_qubit_gates"]
    if variant in OPTIMISERS:
        step = _optimised(one_step(compiled.program), variant)[0]
        start = time.perf_counter()
        whole = _optimised(compiled.program, variant)
        seconds, memory = seconds + time.perf_counter() - start, peak_megabytes()
    return {
        "side": side,
        "steps": steps,
        "circuit": variant,
        "qubits": stats["qubits"],
        "CX a step": step,
        "CX": whole[0],
        "2q depth": whole[1],
        "acceptance": stats["acceptance"],
        "CX per accepted shot": whole[0] / stats["acceptance"],
        "compile s": seconds,
        "peak MB": round(memory),
    }


def steps_of_other_flows(optimisers: tuple[str, ...]) -> list[Row]:
    """One step for any field of each size, which is without the pass that narrows the registers."""
    wall = {"obstacles": [{"shape": "box", "lower": [6, 6], "upper": [9, 9]}]}
    flows: dict[str, tuple[Case, dict[str, Any]]] = {
        "D1Q3, 4 sites": (flow("random", (4,), 2, 0.8), {}),
        **{f"D2Q9, {side}x{side}": (vortex(side, 2), {}) for side in (4, 32, 1024)},
        "D2Q9, 1024x1024, objective depth": (vortex(1024, 2), {"objective": "depth"}),
        "D2Q9, 16x16, box (6,6) to (9,9)": (vortex(16, 2, **wall), {}),
        "D3Q27, 4x4x4": (flow("taylor-green", (4, 4, 4), 2, 1.0, u_max=0.1), {}),
    }
    rows = []
    for name, (case, options) in flows.items():
        compiled = compile_case(case, skip=["narrow-modes"], **options)
        stats = program_stats(compiled)
        step = stats["stages"][1]
        row = {"lattice": name, "qubits": stats["qubits"], "CX": step["two_qubit_gates"]}
        row |= {"2q depth": step["two_qubit_depth"], "heralds": step["measurements"]}
        rows.append(row | {f"CX, {tool}": _optimised(one_step(compiled.program), tool)[0] for tool in optimisers})
    return rows


def walls() -> list[Row]:
    """One step with walls. Only the box has a figure from elsewhere."""

    def box(*corners: int) -> dict[str, Any]:
        return {"shape": "box", "lower": corners[:2], "upper": corners[2:]}

    def ball(*centre: float, radius: float) -> dict[str, Any]:
        return {"shape": "ball", "centre": centre, "radius": radius}

    def plug(size: tuple[int, ...], *obstacles: dict[str, Any]) -> Case:
        return flow("uniform", size, 3, 0.8, velocity=[0.1, 0, 0][: len(size)], obstacles=obstacles)

    flows = {
        "vortex, 16x16, box (6,6) to (9,9)": vortex(16, 3, obstacles=[box(6, 6, 9, 9)]),
        "vortex, 16x16, box (3,5) to (6,8)": vortex(16, 3, obstacles=[box(3, 5, 6, 8)]),
        "vortex, 16x16, walled on every side": vortex(16, 3, obstacles=[box(0, 0, 15, 0), box(0, 0, 0, 15)]),
        "uniform, 2x16 channel": plug((2, 16), box(0, 0, 1, 0)),
        "uniform, 1024x16 channel": plug((1024, 16), box(0, 0, 1023, 0)),
        "uniform, 256x64, ball of radius 10 at (63.5,31.5)": plug((256, 64), ball(63.5, 31.5, radius=10)),
        "uniform, 256x64, ball of radius 10 at (64,32)": plug((256, 64), ball(64, 32, radius=10)),
        "uniform, 32x32x32, ball of radius 6 at (16,16,16)": plug((32, 32, 32), ball(16, 16, 16, radius=6)),
    }
    rows: list[Row] = []
    for name, case in flows.items():
        stats = program_stats(compile_case(case))
        counts = {"qubits": stats["qubits"], "CX a step": stats["stages"][1]["two_qubit_gates"]}
        rows.append({"flow": name, **counts, "acceptance, 3 steps": stats["acceptance"]})
    rows[0]["qlbm's CX, streaming only"] = QLBM_BOX
    return rows


def preparations() -> list[Row]:
    flows = {
        "vortex, 1024x1024": (vortex(1024, 1), []),
        "vortex, 1024x1024, without narrow-modes": (vortex(1024, 1), ["narrow-modes"]),
        "vortex, 2^20 x 2^20": (vortex(2**20, 1), []),
        **{f"random, {side}x{side}": (flow("random", (side, side), 1, 0.8), []) for side in (4, 32, 128)},
    }
    rows = []
    for name, (case, skip) in flows.items():
        stats = program_stats(compile_case(case, skip=skip))
        stages = {f"CX, {stage['name']}": stage["two_qubit_gates"] for stage in stats["stages"]}
        rows.append(
            {"field": name, **stages, "CX": stats["two_qubit_gates"], "T gates": stats["fault_tolerant"]["t_estimate"]}
        )
    return rows


def sizes() -> list[Row]:
    def channel(nx: int, ny: int) -> Case:
        walls = [{"shape": "box", "lower": [0, y], "upper": [nx - 1, y]} for y in (0, ny - 1)]
        return flow("uniform", (nx, ny), 10, 0.8, velocity=[0.05, 0], obstacles=walls)

    vortices = [flow("taylor-green", size, 10, 0.8, u_max=0.1) for size in ((1000, 600), (1024, 512))]
    flows = [
        *(("vortex", case, readout) for readout in ("flow", "populations") for case in vortices),
        *(("channel", channel(*size), "populations") for size in ((201, 101), (256, 128))),
        *(("random", flow("random", size, 10, 0.8), "populations") for size in ((30, 20), (32, 32))),
    ]
    rows = []
    for name, case, readout in flows:
        compiled = compile_case(case, readout=readout)
        row = {"flow": f"{name}, {'x'.join(map(str, case.size))}", "readout": readout}
        rows.append(row | {"CX": round(mean_gates(compiled)), "shots": float(shot_forecast(compiled).shots or "nan")})
    return rows


def one_step(program: Program) -> Program:
    return replace(program, blocks=(replace(program.blocks[1], repeat=1),))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _optimised(program: Program, tool: str) -> tuple[int, int]:
    """The two-qubit gates and depth that another compiler leaves."""
    circuit = qiskit_circuit(program, compact=True)
    if "pytket" in tool:
        from pytket.extensions.qiskit import qiskit_to_tk
        from pytket.passes import FullPeepholeOptimise

        converted = qiskit_to_tk(circuit)
        FullPeepholeOptimise().apply(converted)
        return converted.n_2qb_gates(), converted.depth_2q()
    from qiskit import transpile

    gates = ["u", "cx", "if_else"]
    circuit = transpile(
        circuit, basis_gates=gates, optimization_level=3, seed_transpiler=0, qubits_initially_zero=False
    )
    return circuit.count_ops()["cx"], circuit.depth(lambda instruction: instruction.name == "cx")
