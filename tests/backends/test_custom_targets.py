"""Targets that users bring: Qiskit backends, and files."""

import json
import math
import tomllib

import numpy as np
import pytest
from qiskit import transpiler
from qiskit.circuit import Gate, Measure, Parameter, Reset
from qiskit.circuit.library import CXGate, CZGate, RGate, RXXGate, RZGate, SXGate
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import fake_provider

from qlbm_compiler import InputError, compare_readouts, compile_case, decode, find_target, plan_job, program_stats
from qlbm_compiler.backends.ibm.devices import snapshot_backend
from qlbm_compiler.backends.targets import as_target
from tests.support.cases import EXAMPLES, random_case
from tests.support.literal import literal_carleman
from tests.support.oracle import exact_counts

RING = EXAMPLES / "targets" / "ring.toml"
ONE_WAY = [[n + 1, n] if n % 2 else [n, n + 1] for n in range(11)]
A, B = Parameter("a"), Parameter("b")


def instructions(*operations, qubits=12):
    """A Qiskit target on which all of these run everywhere."""
    isa = transpiler.Target(num_qubits=qubits)
    for operation in operations:
        isa.add_instruction(operation)
    return isa


BACKENDS = {
    "one-way ecr": lambda: GenericBackendV2(12, ["ecr", "rz", "sx", "x", "id"], coupling_map=ONE_WAY, seed=1),
    "only u": lambda: GenericBackendV2(12, ["cx", "u"], coupling_map=ONE_WAY, seed=1, control_flow=True),
    "r and cz": lambda: GenericBackendV2(9, ["cz", "r"], seed=1),
    "aer": AerSimulator,
    "aer on a line": lambda: AerSimulator(coupling_map=ONE_WAY),
    "basic": BasicSimulator,
    "an old ibm device": fake_provider.FakeGuadalupeV2,
    "ions without reset": lambda: instructions(RXXGate(math.pi / 2), RGate(A, B), RZGate(A), Measure()),
}


@pytest.mark.parametrize("name", BACKENDS)
def test_a_backend_gets_only_its_own_instructions_and_the_right_flow(name):
    backend, case = BACKENDS[name](), random_case(4, steps=2, quadratic="none")
    compiled, isa = compile_case(case, target=backend), getattr(backend, "target", backend)

    def check(circuit, labels):
        for instruction in circuit.data:
            on = tuple(labels[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
            assert isa.instruction_supported(instruction.name, on), (instruction.name, on)
            for block in getattr(instruction.operation, "blocks", ()):
                check(block, on)

    check(circuit := compiled.to_qiskit(), range(circuit.num_qubits))
    result = decode(compiled.manifest, exact_counts(circuit))
    np.testing.assert_allclose(result.f, literal_carleman(case)[0], rtol=0, atol=1e-9)


def test_a_backend_brings_its_errors_and_loses_its_dead_parts():
    backend = BACKENDS["one-way ecr"]()
    backend.target["ecr"][10, 11].error, backend.target["measure"][0,].error = 1.0, 0.5
    target = as_target(backend)
    assert (target.qubits, len(target.couplers), target.feed_forward) == (tuple(range(1, 12)), 9, False)
    assert target.couplers[2, 1] == backend.target["ecr"][2, 1].error
    assert target.coherence_times[3] == backend.target.qubit_properties[3].t2
    case = random_case(4, steps=1, quadratic="none")
    assert 0 < program_stats(compile_case(case, target=backend))["fidelity"] < 1
    assert compare_readouts(case, target=backend)


def test_couplers_that_a_backend_keeps_apart_or_spreads_over_two_gates():
    assert set(as_target(BACKENDS["aer on a line"]()).couplers) == set(map(tuple, ONE_WAY))
    mixed = instructions(RZGate(A), SXGate(), Measure())
    mixed.add_instruction(CZGate(), {(0, 1): None, (5, 6): None, (7, 8): None})
    mixed.add_instruction(CXGate(), {(1, 2): None, (2, 3): None})
    assert (as_target(mixed).gates, set(as_target(mixed).couplers)) == ({"rz", "sx", "cx"}, {(1, 2), (2, 3)})


def test_an_ibm_backend_is_the_target_of_its_name():
    assert vars(as_target(snapshot_backend("kingston"))) == vars(find_target("ibm:kingston"))


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (42, "give a name, a file, a Target or a Qiskit BackendV2"),
        (instructions(CZGate(), RZGate(A), Measure()), "offers cz, measure, rz; a target needs"),
        (instructions(CZGate(), RGate(math.pi, 0), Measure()), "a target needs"),
        (instructions(CZGate(), Gate("r", 1, [A, B]), Measure()), "Qiskit's gates"),
        (instructions(CZGate(), RZGate(A), SXGate(), Measure(), Reset(), qubits=3), "allows 3"),
    ],
)
def test_a_backend_that_cannot_serve_is_told_why(target, cause):
    with pytest.raises(InputError, match=cause):
        compile_case(random_case(4), target=target).qasm()


def test_a_target_from_a_file_goes_through_every_command(qlbmc, tmp_path):
    case, target = EXAMPLES / "sound_wave.toml", ["--target", RING]
    assert qlbmc("compile", case, "-o", "p.qasm", *target).status == 0
    assert qlbmc("verify", "p.qasm", case).status == 0
    assert 0 < json.loads(qlbmc("stats", case, "--json", *target).out)["fidelity"] < 1
    assert "noise of ring" in qlbmc("run", case, "-o", "r.npz", "--shots", 500, *target).out
    assert "takes no jobs" in qlbmc("submit", case, "--shots", 500, "--dry-run", *target).err
    with pytest.raises(InputError, match="takes no jobs"):
        plan_job(random_case(4), AerSimulator(), 100)

    ring = find_target(RING)
    assert (ring.couplers[5, 6], ring.readout_errors[11], ring.durations["cz"]) == (0.004, 0.01, 70e-9)
    (tmp_path / "ring.json").write_text(json.dumps(tomllib.loads(RING.read_text())))
    assert vars(find_target("ring.json")) == vars(ring)


def test_figures_by_qubit_and_the_dead_in_a_file(tmp_path):
    lines = ['Gates = ["PRX", "cz", "id"]', "qubits = [4, 1, 2, 3]", "couplers = [[1, 2, 0.5], [2, 3], [3, 4, 0.01]]"]
    lines += ["readout_errors = [0.04, 0.01, 0.3, 0.03]", "relaxation_times = { 4 = 1e-4 }", "max_shots = 1e4"]
    (path := tmp_path / "t.toml").write_text("\n".join([*lines, "durations = { cz = 1e-7 }"]))
    target = find_target(path)
    assert (target.gates, target.qubits, target.couplers) == ({"prx", "cz"}, (1, 3, 4), {(3, 4): 0.01})
    assert (target.readout_errors[4], target.relaxation_times, target.max_shots) == (0.04, {4: 1e-4}, 10_000)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('gates = ["rz", "sx", "czz"]', "did you mean 'cz'"),
        ('gates = ["rz", "sx"]', "none of the two-qubit gates"),
        ('gates = ["rz", "cz"]', "none of the one-qubit gate sets"),
        ("qubit = 5", "did you mean 'qubits'"),
        ("qubits = [0, 0]", "different labels"),
        ("couplers = [[0, 12]]", "does not join two of the labels"),
        ("couplers = [[0, 1], [0, 1, 0.1]]", "twice"),
        ("couplers = [0, 1]", "list of pairs"),
        ("couplers = [[0, 1, 1.0]]", "connected qubits"),
        ("readout_errors = 1.5", "give figures from 0 to 1"),
        ("readout_errors = { 99 = 0.1 }", "not among the qubits"),
        ("two_qubit_error = nan", "finite numbers"),
        ("coherence_time = 1e-4", "add a table [durations]"),
        ("durations = { cx = 1e-7 }", "not among the gates"),
        ('reset = "no"', "true or false"),
        ("durations = { wait = 1 }", "unknown duration"),
    ],
)
def test_a_bad_target_file_gets_one_line(qlbmc, tmp_path, line, cause):
    usual = {"gates": 'gates = ["rz", "sx", "cz"]', "qubits": "qubits = 12"}
    (tmp_path / "t.toml").write_text("\n".join((usual | {line.split()[0]: line}).values()))
    outcome = qlbmc("compile", EXAMPLES / "sound_wave.toml", "-o", "p.qasm", "--target", "t.toml")
    assert (outcome.status, outcome.err.count("\n"), cause in outcome.err) == (2, 1, True), outcome.err
