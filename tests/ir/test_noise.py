"""The schedule and the noise model, against closed forms, Qiskit's scheduler and the snapshot's own figures."""

import math
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import Target
from qlbm_compiler.backends.ibm.devices import snapshot_backend
from qlbm_compiler.backends.ibm.isa import with_mid_circuit_instructions
from qlbm_compiler.backends.simulation.aer import noisy_circuit
from qlbm_compiler.backends.simulation.trajectories import trajectory_counts
from qlbm_compiler.backends.targets import find_target
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.noise import Collapse, Decay, log_fidelity, noisy_events
from qlbm_compiler.ir.operation import PHYSICAL, Bit, Measure, Qubit, Reset
from qlbm_compiler.ir.program import Block
from qlbm_compiler.ir.schedule import duration, schedule
from tests.backends.test_trajectories import ROUGH, Q, program_of, results, tangle

SHOTS = 40_000


def assert_share(counts, key, chance):
    assert counts.get(key, 0) / SHOTS == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / SHOTS))


def waiting(before, after):
    """Qubit 0 waits while qubit 1 is measured and reset, and then for a condition. The CZs only set the order."""
    tie, bit = gate("cz", Q[0], Q[1]), Bit("c", 1)
    ending = Gate("rz", (Q[0],), (1.0,), bit), *after, Measure(Q[0], Bit("c", 0))
    return program_of(*before, tie, Measure(Q[1]), Reset(Q[1]), tie, Measure(Q[1], bit), *ending)


@pytest.mark.parametrize(("t1", "t2", "scale"), [(30, 12, 1), (30, 30, 1.5), (20, 36, 1), (None, 20, 2)])
def test_a_wait_relaxes_toward_zero_and_dephases(t1, t2, scale):
    times = {"measure": 5, "mid_circuit_measure": 2, "reset": 3, "feed_forward": 1}
    target = Target("slow", durations=times, relaxation_times={0: t1}, coherence_times={0: t2})
    seconds, h = scale * (2 + 3 + 2 + 1), gate("h", Q[0])

    def counts(before, after):
        return trajectory_counts(waiting(before, after), target, SHOTS, 0, scale)

    assert counts([], []) == {"00 0": SHOTS}
    assert_share(counts([gate("x", Q[0])], []), "01 0", math.exp(-seconds / t1) if t1 else 1)
    assert_share(counts([gate("x", Q[0])], [gate("x", Q[0])]), "00 0", math.exp(-seconds / t1) if t1 else 1)
    assert_share(counts([h], [h]), "00 0", (1 + math.exp(-seconds / t2)) / 2)


def test_measurements_and_resets_err_by_the_state_that_they_find():
    target = Target("blurred", readout_errors={0: 0.1}, mid_circuit_errors={0: 0.2}, readout_biases={0: 0.5})

    def counts(*operations):
        return trajectory_counts(program_of(*operations, Measure(Q[1])), target, SHOTS, 0)

    read, x = Measure(Q[0], Bit("c", 0)), gate("x", Q[0])
    assert_share(counts(read), "1 0", 0.05)
    assert_share(counts(x, read), "0 0", 0.15)
    assert_share(counts(x, read, Reset(Q[0])), "0 0", 0.3)
    assert_share(counts(x, Reset(Q[0]), read), "1 0", 0.15 * 0.85 + 0.85 * 0.05)


@pytest.mark.parametrize("name", ["sx", "cz"])
def test_a_gate_with_its_decay_has_the_reported_error(name):
    from qiskit.quantum_info import Operator, SuperOp, average_gate_fidelity

    target = find_target("ibm:boston")
    qubits = [Qubit(PHYSICAL, label) for label in (21, 22)[: 1 + (name == "cz")]]
    # Gates that take no time, and that the target has no error for, bring the decay to light.
    quiet = replace(target, one_qubit_errors={}, one_qubit_error=0) if name == "cz" else target
    program = program_of(gate(name, *qubits), *(gate("z", qubit) for qubit in qubits))
    noisy = noisy_circuit(replace(program, registers=((PHYSICAL, 156),)), quiet, 1.0)
    if name == "sx":
        del noisy.data[-1]  # The error of the z.
    channel = SuperOp(np.eye(4 ** len(qubits)))
    for entry in noisy.data:
        part = getattr(entry.operation, "_quantum_error", entry.operation)
        channel = channel.compose(SuperOp(part), [noisy.find_bit(qubit).index for qubit in entry.qubits])
    assert any(isinstance(event, Decay) for event in noisy_events(program.blocks, quiet))
    reported = snapshot_backend("boston").target[name][tuple(qubit.place for qubit in qubits)].error
    ideal = Operator(qiskit_circuit(program, compact=True))
    assert 1 - average_gate_fidelity(channel, ideal) == pytest.approx(reported, rel=1e-3)


def test_the_forecast_is_the_share_of_shots_without_a_fault():
    """Each noisy qubit is half of a Bell pair, so every fault shows. Two that cancel are rare."""
    pairs = [(Q[0], Q[3]), (Q[1], Q[4]), (Q[2], Q[5])]
    bell = [op for a, b in pairs for op in (gate("h", b), gate("cx", b, a))]
    there = [gate("cz", Q[0], Q[1]), gate("x", Q[2]), gate("cz", Q[1], Q[2]), gate("x", Q[0])]
    program = program_of(*bell, *there, *there[::-1], *bell[::-1], *map(Measure, Q[:5]), *results([Q[5]]))
    target = Target(
        "half",
        couplers={(0, 1): 0.015, (1, 2): 0.01},
        one_qubit_errors={0: 0.006, 2: 0.004},
        readout_errors={0: 0.01, 3: 0.02},
        readout_biases={3: 0.5},
        durations={"cz": 1, "x": 1},
        relaxation_times={0: 400, 2: 300},
        coherence_times={0: 500, 1: 300, 2: 200},
    )
    forecast = math.exp(log_fidelity(program.blocks, target))
    assert forecast < 0.9
    assert_share(trajectory_counts(program, target, SHOTS, 0), "0 00000", forecast)


def test_the_schedule_is_qiskits_for_the_circuit_that_is_sent():
    from qiskit.transpiler import PassManager
    from qiskit.transpiler.passes import ALAPScheduleAnalysis

    target, isa = find_target("ibm:boston"), snapshot_backend("boston").target
    generator, operations = np.random.default_rng(0), []
    for left in generator.integers(6, size=40):
        a, b = Q[left], Q[left + 1]
        operations += [gate("sx", a), gate("cz", a, b), *([Measure(b), Reset(b)] * (generator.random() < 0.2))]
    program = program_of(*operations, *results(Q))
    sent = with_mid_circuit_instructions(qiskit_circuit(program), isa)
    sent = PassManager([ALAPScheduleAnalysis(target=isa)]).run(sent)
    slots = schedule(program.blocks, target)
    events = [event for event in noisy_events(program.blocks, target) if isinstance(event, Collapse)]
    for qubit in Q:
        theirs = [
            pair
            for pair in zip(sent.data, sent.op_start_times, strict=True)
            if sent.qubits[qubit.place] in pair[0].qubits
        ]
        ours = [slot.start for slot in slots if qubit in slot.operation.qubits]
        np.testing.assert_allclose(ours, [start * isa.dt for _, start in theirs], rtol=0, atol=1e-12)
        errors = [isa[entry.name][qubit.place,].error for entry, _ in theirs if entry.name.startswith("measure")]
        facts = snapshot_backend("boston").properties().qubit_property(qubit.place)
        share = facts["prob_meas1_prep0"][0] / facts["readout_error"][0]
        measures = [e for e in events if e.qubits == (qubit,) and isinstance(e.operation, Measure)]
        assert [event.misread[0] for event in measures] == pytest.approx([share * error for error in errors])
    assert sent.count_ops()["measure_2"] > 3


@pytest.mark.parametrize(("zones", "layers"), [(None, 2), (3, 2), (2, 3), (1, 6)])
def test_gates_take_turns_in_the_zones(zones, layers):
    target = Target("ions", durations={"cz": 1, "transport": 4}, parallel_gates=zones)
    layer = tuple(gate("cz", Q[n], Q[n + 1]) for n in (0, 2, 4))
    assert duration([Block("step", layer, 2)], target) == pytest.approx(5 * layers)


def test_a_long_program_is_forecast_from_a_few_rounds(monkeypatch):
    step = Block("step", (*tangle(0, Q[:5], 9), gate("cx", Q[2], Q[1]), Measure(Q[1]), Reset(Q[1])), 60)
    blocks = [Block("prepare", tuple(tangle(1, Q[:5], 4))), step, Block("readout", tuple(results(Q[:5])))]
    exact = log_fidelity(blocks, ROUGH), duration(blocks, ROUGH)
    monkeypatch.setattr("qlbm_compiler.ir.schedule._MOST_UNROLLED", 0)
    assert (log_fidelity(blocks, ROUGH), duration(blocks, ROUGH)) == pytest.approx(exact, rel=1e-6)
    assert duration([replace(step, repeat=6 * 10**8)], ROUGH) == pytest.approx(1e7 * exact[1], rel=0.02)
