"""Real shots of the dynamic circuit on Qiskit Aer."""

import itertools
import math
from collections import Counter
from typing import Any

import numpy as np

from qlbm_compiler.backends.simulation.footprint import require_state_vector
from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.base.progress import ON_AER, Progress
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.ir.noise import Collapse, Decay, Depolarize, OverRotation, noisy_events
from qlbm_compiler.ir.operation import Reset
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.target import Target


def aer_counts(
    program: Program, shots: int, seed: int | None, noisy: Target | None, progress: Progress, scale: float = 1.0
) -> dict[str, int]:
    """Counts in Qiskit's form, under the noise of a target if one is given."""
    from qiskit_aer import AerSimulator

    require_state_vector(len(program.qubits()), "Aer", copies=3)
    # Shots share a state until a measurement parts them, which is far quicker while most pass every herald.
    simulator = AerSimulator(method="statevector", shot_branching_enable=noisy is None)
    circuit = noisy_circuit(program, noisy, scale) if noisy else qiskit_circuit(program, compact=True)
    generator, batch = np.random.default_rng(seed), max(1000, -(-shots // 20))
    counts: Counter[str] = Counter()
    for start in progress(range(0, shots, batch), ON_AER):
        job = simulator.run(circuit, shots=min(batch, shots - start), seed_simulator=int(generator.integers(2**31)))
        if not (result := job.result()).success:
            raise QlbmError(f"Aer could not run the program: {result.status}")
        counts.update(result.get_counts())
    return dict(counts)


def noisy_circuit(program: Program, target: Target, scale: float) -> Any:
    """The compact circuit, with each fault as one of Aer's channels."""
    from qiskit_aer import noise

    clean = qiskit_circuit(program, compact=True)
    circuit, instructions = clean.copy_empty_like(), iter(clean.data)
    wire = dict(zip(program.qubits(), circuit.qubits, strict=True))
    for event in noisy_events(program.blocks, target, scale):
        wires = [wire[qubit] for qubit in event.qubits]
        if isinstance(event, Depolarize):
            _, *paulis = map("".join, itertools.product("IXYZ", repeat=len(wires)))
            terms = [("I" * len(wires), 1 - event.chance), *((pauli, event.chance / len(paulis)) for pauli in paulis)]
            circuit.append(noise.pauli_error(terms), wires)
        elif isinstance(event, OverRotation):
            circuit.unitary(event.matrix(), wires)
        elif isinstance(event, Decay):
            t1, t2 = (-1 / math.log1p(-min(lost, 1 - 1e-15)) if lost else math.inf for lost in event[1:])
            circuit.append(noise.thermal_relaxation_error(t1, t2, 1), wires)
        else:
            instruction = next(instructions)
            is_reset = isinstance(event, Collapse) and isinstance(event.operation, Reset)
            if isinstance(event, Collapse):
                zero, one = event.misread
                to_one = np.array([zero, one if is_reset else 1 - one])
                roots = np.sqrt([*(1 - to_one), *to_one])
                circuit.append(noise.kraus_error(list(np.diag(roots).reshape(4, 2, 2))), wires)
            if not is_reset:
                circuit.append(instruction)
    return circuit
