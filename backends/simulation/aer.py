"""Real shots of the dynamic circuit on Qiskit Aer."""

from collections import Counter
from typing import Any

import numpy as np

from qlbm_compiler.backends.simulation.footprint import require_state_vector
from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.base.progress import ON_AER, Progress
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.ir.program import Program


def aer_counts(program: Program, shots: int, seed: int | None, backend: Any, progress: Progress) -> dict[str, int]:
    """Counts in Qiskit's form, under the noise of an IBM backend if one is given."""
    from qiskit_aer import AerSimulator

    require_state_vector(len(program.qubits()), "Aer", copies=3)
    if backend is None:
        # Shots share a state until a measurement parts them, which is far quicker while most pass every herald.
        simulator = AerSimulator(method="statevector", shot_branching_enable=True)
    else:
        used = {qubit.place for qubit in program.qubits()}
        simulator = AerSimulator(method="statevector", noise_model=noise_model(backend, used))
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


def noise_model(backend: Any, qubits: set[int]) -> Any:
    """The backend's noise on just these qubits. A whole device's model is slow to build, and to load for each run."""
    from qiskit.transpiler import Target
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel

    whole = backend.target
    part = Target(num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties)
    for name, facts in whole.items():
        if None in facts:  # Control flow belongs to no qubit.
            part.add_instruction(whole.operation_from_name(name), name=name)
        elif kept := {on: fact for on, fact in facts.items() if qubits.issuperset(on)}:
            part.add_instruction(whole.operation_from_name(name), kept, name=name)
    return NoiseModel.from_backend(AerSimulator(target=part))
