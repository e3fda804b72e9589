"""The trajectory engine against Aer's density matrices, on circuits with every kind of event."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from qlbm_compiler import Target, compile_case
from qlbm_compiler.backends.simulation import trajectories
from qlbm_compiler.backends.simulation.aer import aer_counts, noisy_circuit
from qlbm_compiler.backends.simulation.trajectories import trajectory_counts
from qlbm_compiler.base.progress import silent
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import PHYSICAL, Bit, Measure, Reset, register
from qlbm_compiler.ir.program import Block
from tests.support.cases import random_case

Q = register(PHYSICAL, 7)
ROUGH = Target(
    "rough",
    qubits=tuple(range(7)),
    one_qubit_error=0.004,
    two_qubit_error=0.02,
    readout_errors={qubit: 0.02 + 0.01 * qubit for qubit in range(7)},
    readout_biases={0: 0.8, 1: -0.6, 4: 0.5},
    durations={"U": 0.2, "cx": 0.5, "rzz": 0.5, "measure": 6, "reset": 4, "feed_forward": 3},
    relaxation_times={0: 60, 1: 200, 2: 90, 3: 150, 4: 70},
    coherence_times={0: 110, 1: 60, 2: 90, 3: 900, 5: 120},
)


def program_of(*operations, repeat=1):
    program = compile_case(random_case(2)).algorithm
    return replace(program, registers=((PHYSICAL, len(Q)),), blocks=(Block("step", operations, repeat),))


def tangle(seed, qubits, pairs):
    generator = np.random.default_rng(seed)
    for _ in range(pairs):
        a, b = (qubits[index] for index in generator.permutation(len(qubits))[:2])
        yield gate("U", *generator.normal(size=3), a)
        yield gate("rz", generator.normal(), b)
        yield gate("cx", a, b) if generator.random() < 0.7 else gate("rzz", generator.normal(), b, a)


def results(qubits):
    return [Measure(qubit, Bit("c", place)) for place, qubit in enumerate(qubits)]


def exact_chances(program, target, scale=1.0):
    """Of each accepted outcome, as a number, and lastly of a rejection. Each bit is copied to a qubit of its own."""
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    noisy = noisy_circuit(program, target, scale)
    last = {qubit: index for index, entry in enumerate(noisy.data) for qubit in entry.qubits}
    copies = sum(entry.name == "measure" and last[entry.qubits[0]] > index for index, entry in enumerate(noisy.data))
    circuit, spare, home = QuantumCircuit(noisy.num_qubits + copies), noisy.num_qubits, {}
    for index, entry in enumerate(noisy.data):
        wires = [noisy.find_bit(qubit).index for qubit in entry.qubits]
        if entry.name == "measure":
            home[entry.clbits[0]] = wires[0]
            if last[entry.qubits[0]] > index:
                circuit.cx(wires[0], spare)
                home[entry.clbits[0]], spare = spare, spare + 1
        elif entry.name == "if_else":
            matrix = entry.params[0].data[0].operation.to_matrix()
            controlled = np.kron(np.diag([1, 0]), np.eye(2)) + np.kron(np.diag([0, 1]), matrix)
            circuit.unitary(controlled, [*wires, home[entry.operation.condition[0]]])
        else:
            circuit.append(entry.operation, wires)
    circuit.save_probabilities([home[bit] for bit in noisy.clbits])
    chances = AerSimulator(method="density_matrix").run(circuit, shots=1).result().data()["probabilities"]
    accepted = chances[:: 2 ** program.herald_count()]
    return np.append(accepted, max(1 - accepted.sum(), 0))


def histogram(counts, size, heralds):
    found = np.zeros(size)
    for key, count in counts.items():
        number = int(key.replace(" ", ""), 2)
        found[-1 if number % 2**heralds else number >> heralds] += count
    return found


def assert_drawn_from(chances, counts, heralds):
    found = histogram(counts, len(chances), heralds)
    expected = found.sum() * chances
    is_rare = expected < 10
    found, expected = (np.append(table[~is_rare], table[is_rare].sum() + 10) for table in (found, expected))
    assert chi2.sf(((found - expected) ** 2 / expected).sum(), len(found) - 1) > 1e-3


def dynamic_program():
    """With a herald that is reused, a condition, a measured qubit that goes on, and a swap into an empty qubit."""
    swap = [gate("cx", Q[4], Q[5]), gate("cx", Q[5], Q[4])]
    return program_of(
        *tangle(0, Q[:5], 7),
        *swap,
        Measure(Q[1]),
        Reset(Q[1]),
        *tangle(1, Q[:6], 7),
        Measure(Q[0], Bit("c", 5)),
        Gate("U", (Q[2],), (2.0, 1.0, 0.5), Bit("c", 5)),
        *tangle(2, Q[:4], 3),
        Measure(Q[3]),
        *results([Q[2], Q[0], Q[4], Q[1], Q[5]]),
    )


@pytest.mark.parametrize("scale", [0, 1, 4])
def test_shots_follow_the_density_matrix(scale):
    program = dynamic_program()
    counts = trajectory_counts(program, ROUGH, 30_000, 1, scale)
    assert sum(counts.values()) == 30_000
    assert_drawn_from(exact_chances(program, ROUGH, scale), counts, heralds=2)
    with pytest.raises(AssertionError):
        assert_drawn_from(exact_chances(program, ROUGH, 1.2 * scale + 0.1), counts, heralds=2)


def test_small_batches_and_rounds_change_nothing(monkeypatch):
    for name, value in {"_BATCH": 2**14, "_WORTH_PARTING": 1, "_ROUND": 3000}.items():
        monkeypatch.setattr(trajectories, name, value)
    program = dynamic_program()
    counts = trajectory_counts(program, ROUGH, 10_000, 2)
    assert sum(counts.values()) == 10_000
    assert_drawn_from(exact_chances(program, ROUGH), counts, heralds=2)


def test_aer_takes_its_shots_under_the_same_noise():
    program = dynamic_program()
    assert_drawn_from(exact_chances(program, ROUGH), aer_counts(program, 3000, 1, ROUGH, silent), heralds=2)


def test_a_compiled_program_under_bostons_noise():
    compiled = compile_case(random_case(2, steps=1, quadratic="none"), target="ibm:boston")
    program, target = compiled.program, compiled.target
    counts = trajectory_counts(program, target, 50_000, 3, 3.0)
    assert_drawn_from(exact_chances(program, target, 3.0), counts, program.herald_count())


def test_shots_are_independent_and_repeatable():
    program = program_of(*tangle(3, Q[:3], 4), Measure(Q[0]), *results(Q[1:3]))
    chances = exact_chances(program, ROUGH)
    runs = np.array([histogram(trajectory_counts(program, ROUGH, 200, seed), 5, 1) for seed in range(150)])
    spread = ((runs - 200 * chances) ** 2 / (200 * chances)).sum()
    assert 1e-3 < chi2.sf(spread, 4 * len(runs)) < 1 - 1e-3
    assert np.array_equal(runs[7], histogram(trajectory_counts(program, ROUGH, 200, 7), 5, 1))
