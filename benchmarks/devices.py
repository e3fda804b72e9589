"""Routed sizes, and the answer under a device's noise."""

from dataclasses import replace

from benchmarks.circuits import one_step
from benchmarks.flows import flow, vortex
from benchmarks.report import Row
from qlbm_compiler import compile_case, program_stats, simulate, solve
from qlbm_compiler.backends.ibm.devices import snapshot_backend
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.physics.solvers import relative_error

NOISY_SHOTS = 20_000


def routed(quick: bool) -> list[Row]:
    line, square = flow("random", (4,), 1, 0.8), vortex(4, 2)
    jobs = [("D1Q3, 4 sites, random", line, "ibm:boston"), ("D2Q9, 4x4 vortex", square, "ibm:boston")]
    if not quick:
        jobs += [("D2Q9, 8x8 vortex", vortex(8, 2), "ibm:boston"), ("D2Q9, 4x4 vortex", square, "ibm:nighthawk")]
        jobs += [
            ("D1Q3, 4 sites, random", line, f"braket:{name}") for name in ("garnet", "emerald", "cepheus", "forte")
        ]
    rows = []
    for name, case, target in jobs:
        stats = program_stats(compile_case(case, target=target))
        row = {"flow": name, "steps": case.steps, "target": target, "qubits": stats["qubits"]}
        row["2q gates a step"] = stats["stages"][1]["two_qubit_gates"] if case.steps > 1 else None
        row |= {
            "2q gates": stats["two_qubit_gates"],
            "microseconds": 1e6 * stats["duration"],
            "fidelity": stats["fidelity"],
        }
        if target.startswith("ibm") and not quick:
            from qiskit import transpile

            program = compile_case(case).program
            circuit = qiskit_circuit(one_step(program) if case.steps > 1 else program, compact=True)
            circuit = transpile(
                circuit,
                snapshot_backend(target[4:]),
                optimization_level=3,
                seed_transpiler=0,
                qubits_initially_zero=False,
            )
            row["routed by Qiskit"] = circuit.count_ops()["cz"]
        rows.append(row)
    return rows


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
