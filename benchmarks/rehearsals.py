"""Time noisy rehearsals, beside Aer on the same channels. It takes a few minutes."""

import time

from benchmarks.flows import flow
from benchmarks.report import Row, parser_for, publish
from qlbm_compiler import compile_case, program_stats
from qlbm_compiler.backends.simulation.aer import aer_counts
from qlbm_compiler.backends.simulation.trajectories import trajectory_counts
from qlbm_compiler.base.progress import silent

JOBS = (("sound wave", 1, 20_000, 100), ("sound wave", 4, 5000, 10), ("shear", 1, 10_000, 3), ("shear", 3, 500, 0))
"""The flow, its steps, and the shots for each engine. The last is too slow on Aer."""


def speed(name: str, steps: int, shots: int, shots_on_aer: int) -> Row:
    case = (
        flow("kolmogorov", (4, 4), steps, 1.0, u_max=0.1, u_cross=0.066, modes=[1, 1])
        if name == "shear"
        else flow("sound-wave", (8,), steps, 1.0, u_max=0.14)
    )
    compiled = compile_case(case, target="ibm:boston", readout="nonlinear")
    program, target = compiled.programs[0].program, compiled.target
    stats = program_stats(compiled)["programs"][0]

    def on_aer(count: int) -> float:
        start = time.process_time()
        aer_counts(program, count, 0, target, silent)
        return time.process_time() - start

    aer_counts(compile_case(case, steps=0).program, 1, 0, None, silent)  # Imports are not timed.
    start = time.process_time()
    trajectory_counts(program, target, shots, 0)
    ours = (time.process_time() - start) / shots
    # The difference of two runs leaves out the time that Aer takes to build and load its channels.
    theirs = (on_aer(6 * shots_on_aer) - on_aer(shots_on_aer)) / (5 * shots_on_aer) if shots_on_aer else 0
    return {
        "flow": name,
        "steps": steps,
        "qubits": stats["qubits"],
        "CZ": stats["two_qubit_gates"],
        "fidelity": stats["fidelity"],
        "s for 40,000 shots": round(40_000 * ours, 1),
        "times quicker than Aer": int(float(f"{theirs / ours:.2g}")) or None,
    }


def main() -> None:
    options = parser_for(__doc__, "rehearsals").parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    rows = [speed(*job) for job in JOBS]
    publish({"rehearsals": rows}, options.output, "noise.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
