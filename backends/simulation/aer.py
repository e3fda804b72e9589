"""Real shots of the dynamic circuit on Qiskit Aer."""

from collections import Counter
from typing import Any

import numpy as np

from qlbm_compiler.backends.simulation.footprint import require_state_vector
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.errors import QlbmError
from qlbm_compiler.ir.program import Program
from qlbm_compiler.progress import ON_AER, Progress


def aer_counts(program: Program, shots: int, seed: int | None, backend: Any, progress: Progress) -> dict[str, int]:
    """Counts in Qiskit's form, under the noise of an IBM backend if one is given."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel

    require_state_vector(len(program.qubits()), "Aer", copies=3)
    if backend is None:
        # Shots share a state until a measurement parts them, which is far quicker while most pass every herald.
        simulator = AerSimulator(method="statevector", shot_branching_enable=True)
    else:
        simulator = AerSimulator(method="statevector", noise_model=NoiseModel.from_backend(backend))
    # Noise is tied to physical qubits. Aer drops the idle ones itself.
    circuit = qiskit_circuit(program, compact=backend is None)
    generator, batch = np.random.default_rng(seed), max(250 if backend else 1000, -(-shots // 20))
    counts: Counter[str] = Counter()
    for start in progress(range(0, shots, batch), ON_AER):
        job = simulator.run(circuit, shots=min(batch, shots - start), seed_simulator=int(generator.integers(2**31)))
        if not (result := job.result()).success:
            raise QlbmError(f"Aer could not run the program: {result.status}")
        counts.update(result.get_counts())
    return dict(counts)
