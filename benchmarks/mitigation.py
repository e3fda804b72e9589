"""The quadratic term through a device's noise, in rehearsal. It takes about half an hour."""

import math
import sys
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.flows import flow
from benchmarks.report import Row, parser_for, publish
from qlbm_compiler import AccuracyWarning, Case, Experiment, InputError, Noise, compile_case, program_stats, simulate
from qlbm_compiler.ir.noise import log_fidelity
from qlbm_compiler.readout.classical import classical_reading

SHOTS, SEEDS = 40_000, 5
CONDITIONS = {
    "as reported": Noise(),
    "noise x 1.5": Noise(1.5),
    "skewed": Noise(over_rotation=0.02, readout_bias=1),
    "skewed, not twirled": Noise(over_rotation=0.02, readout_bias=1, twirled=False),
}
_USUAL = ("as reported", "skewed")
DEVICES = {"ibm:boston": tuple(CONDITIONS)} | dict.fromkeys(
    ("ibm:kingston", "braket:forte", "braket:emerald", "quantinuum:helios"), _USUAL
)


def sound_wave(steps: int) -> Case:
    return flow("sound-wave", (8,), steps, 1.0, u_max=0.14)


def shear(steps: int) -> Case:
    return flow("kolmogorov", (4, 4), steps, 1.0, u_max=0.1, u_cross=0.066, modes=[1, 1])


FLOWS = {"wave": (sound_wave, (1, 2, 4)), "shear": (shear, (1, 3))}
_LEAST_FIDELITY, _MOST_QUBITS = 0.02, 18
"""Past these a rehearsal takes long: nearly every shot has a history of its own, or each history is dear."""


def rehearsals(devices: list[str], flows: list[str], seeds: int) -> Iterator[Row]:
    for device in devices:
        for name in flows:
            make, lengths = FLOWS[name]
            for steps in lengths:
                experiment = compile_case(make(steps), readout="nonlinear", target=device)
                assert isinstance(experiment, Experiment)
                try:
                    stats = program_stats(experiment)
                except InputError:
                    continue  # It does not fit.
                for condition in DEVICES.get(device, _USUAL):
                    noise = CONDITIONS[condition]
                    row = {"device": device, "noise": condition, "flow": name, "steps": steps}
                    row["2q gates"], row["fidelity"] = stats["two_qubit_gates"], fidelity(experiment, noise)
                    if row["fidelity"] >= _LEAST_FIDELITY and stats["qubits"] <= _MOST_QUBITS:
                        row |= rehearsed(experiment, noise, seeds)
                    print(row, file=sys.stderr)
                    yield row


def fidelity(experiment: Experiment, noise: Noise) -> float:
    """Of the first program. Coherent errors count as if they did not add in phase."""
    log = log_fidelity(experiment.programs[0].program.blocks, noise.device(experiment.target))
    return float(f"{math.exp(noise.scale * log):.2g}")


def rehearsed(experiment: Experiment, noise: Noise, seeds: int) -> Row:
    """Errors are relative to the term, in L2 weighted by 1 / sqrt(w), as root mean squares over the seeds."""
    exact = classical_reading(experiment.case, experiment.quantity).f_nonlinear
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        readings = [simulate(experiment, shots=SHOTS, seed=seed, noise=noise) for seed in range(seeds)]

    def relative(fields: list[np.ndarray]) -> float:
        weights = experiment.case.lattice.weights
        return round(math.sqrt(np.mean(np.square(fields) / weights) / np.mean(exact**2 / weights)), 3)

    dampings = [reading.damping["quadratic"] for reading in readings]
    return {
        "damping": round(float(np.mean([damping.value for damping in dampings])), 2),
        "distortion": round(float(np.mean([reading.distortion["quadratic"] for reading in readings])), 2),
        "recovered": f"{sum(damping.is_applied for damping in dampings)} of {seeds}",
        "raw error": relative([reading.f_nonlinear_raw - exact for reading in readings]),
        "mitigated error": relative([reading.f_nonlinear - exact for reading in readings]),
        "stated error": relative([reading.f_nonlinear_stderr for reading in readings]),
    }


def main() -> None:
    parser = parser_for(__doc__, "mitigation")
    parser.add_argument("--devices", nargs="+", default=list(DEVICES))
    parser.add_argument("--flows", nargs="+", default=list(FLOWS), choices=FLOWS)
    parser.add_argument("--seeds", type=int, default=SEEDS)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    rows = list(rehearsals(options.devices, options.flows, options.seeds))
    publish({"mitigation": rows}, options.output, "benchmarks.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
