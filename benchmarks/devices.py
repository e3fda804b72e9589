"""Routed sizes, and the answer under a device's noise."""

import math
import time
from dataclasses import replace

from benchmarks.circuits import one_step
from benchmarks.flows import flow, vortex
from benchmarks.report import Row
from qlbm_compiler import Case, compile_case, program_stats, simulate, solve
from qlbm_compiler.backends.ibm.devices import snapshot_backend
from qlbm_compiler.backends.targets import find_target
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.ir.cost import cost
from qlbm_compiler.ir.noise import log_fidelity
from qlbm_compiler.ir.schedule import duration
from qlbm_compiler.physics.solvers import relative_error

NOISY_SHOTS = 20_000
BOSTON = "ibm:boston"


def routed(quick: bool) -> list[Row]:
    line, square = ("D1Q3, 4 sites, random", flow("random", (4,), 1, 0.8)), ("D2Q9, 4x4 vortex", vortex(4, 2))
    shear = "D2Q9, 4x4 shear", flow("kolmogorov", (4, 4), 1, 1.0, u_max=0.1, u_cross=0.066, modes=[1, 1])
    jobs = [(line, "populations", BOSTON), (shear, "nonlinear", BOSTON), (square, "populations", BOSTON)]
    if not quick:
        larger = shear, (square[0], vortex(4, 10)), ("D2Q9, 8x8 vortex", vortex(8, 2))
        jobs += [*((one, "populations", BOSTON) for one in larger), (square, "populations", "ibm:nighthawk")]
        jobs += [(shear, "nonlinear", f"braket:{name}") for name in ("garnet", "emerald", "cepheus", "forte")]
        jobs += [(shear, "nonlinear", "quantinuum:helios")]
    return [_routed_row(*one, readout, target, quick) for one, readout, target in jobs]


def _routed_row(name: str, case: Case, readout: str, target: str, quick: bool) -> Row:
    find_target(target)
    start = time.process_time()
    compiled = compile_case(case, target=target, readout=readout)
    program, *_ = (one.program for one in compiled.programs)
    seconds, size = time.process_time() - start, cost(program.blocks)
    step = replace(program.blocks[1], repeat=1)
    row: Row = {"flow": name, "steps": case.steps, "readout": readout, "target": target, "qubits": size.qubits}
    row |= {
        "2q gates a step": cost([step]).two_qubit_gates if case.steps > 1 else None,
        "2q gates": size.two_qubit_gates,
        "microseconds": 1e6 * duration(program.blocks, compiled.target),
        "fidelity": math.exp(log_fidelity(program.blocks, compiled.target)),
        "compile s": seconds,
    }
    if target.startswith("ibm") and not quick:
        from qiskit import transpile

        program = compile_case(case, readout=readout, skip=["semiclassical-readout"]).programs[0].program
        circuit = transpile(
            qiskit_circuit(one_step(program) if case.steps > 1 else program, compact=True),
            snapshot_backend(target[4:]),
            optimization_level=3,
            seed_transpiler=0,
            qubits_initially_zero=case.steps == 1,
        )
        row["routed by Qiskit"] = circuit.count_ops()["cz"]
    return row


def noise() -> list[Row]:
    """The relative L2 error of u against the Carleman reference, beside two baselines that need no device."""
    rows = []
    for sites, steps in ((4, 1), (4, 2), (8, 1)):
        case = flow("sound-wave", (sites,), steps, 1.0, u_max=0.14)
        compiled = compile_case(case, target="ibm:boston")
        noisy = simulate(compiled, shots=NOISY_SHOTS, seed=0)
        answers = {
            "Boston's noise": noisy.f,
            "shot noise alone": simulate(compiled, engine="gates", shots=NOISY_SHOTS, seed=0).f,
            "unchanged initial field": solve(replace(case, steps=0)),
            "linear scheme": solve(replace(case, quadratic="none")),
        }
        exact = case.lattice.macroscopic(solve(case))[1]
        row = {
            "sites": sites,
            "steps": steps,
            "CZ": program_stats(compiled)["two_qubit_gates"],
            "acceptance": noisy.acceptance,
        }
        rows.append(row | {name: relative_error(case.lattice.macroscopic(f)[1], exact) for name, f in answers.items()})
    return rows
