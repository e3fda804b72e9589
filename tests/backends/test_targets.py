import json
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from qlbm_compiler import (
    InputError,
    QlbmError,
    compile_case,
    decode,
    find_target,
    program_stats,
    simulate,
    solve,
    target_names,
)
from qlbm_compiler.backends.braket.capabilities import capability_target
from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.ibm.devices import backend_target, snapshot_backend
from qlbm_compiler.backends.ibm.isa import check_isa
from tests.support.braket_stand_in import capability_document, check_with_emulator
from tests.support.cases import ROOT, random_case
from tests.support.literal import literal_carleman
from tests.support.oracle import exact_counts
from tests.support.text import two_qubit_gates

DOCUMENTS = {
    "garnet": "iqm_garnet",
    "emerald": "iqm_emerald",
    "cepheus": "rigetti_cepheus",
    "forte": "ionq_forte_enterprise",
}


def assert_runs_on_boston(compiled):
    backend = snapshot_backend("boston")
    circuit = qasm3.loads(compiled.qasm(), num_qubits=backend.num_qubits)  # With the reference parser.
    assert not is_isa_circuit(circuit, backend.target)
    for a, b in two_qubit_gates(compiled.qasm()):
        assert backend.target["cz"][int(a[1:]), int(b[1:])].error < 0.1
    result = decode(compiled.manifest, exact_counts(circuit))
    np.testing.assert_allclose(result.f, literal_carleman(compiled.case)[0], rtol=0, atol=1e-9)


def test_a_whole_small_program_on_boston(full_routing):
    compiled = compile_case(random_case(4, steps=1), target="ibm:boston")
    assert_runs_on_boston(compiled)
    assert len(two_qubit_gates(compiled.qasm())) == 90
    stats = program_stats(compiled)
    assert 0.5 < stats["fidelity"] < 0.9
    assert 5e-6 < stats["duration"] < 50e-6


@pytest.mark.slow
def test_a_repeated_step_on_boston(full_routing):
    assert_runs_on_boston(compile_case(random_case(4, steps=3), target="ibm:boston"))
    case = random_case(4, 4, steps=3)
    compiled = compile_case(case, target="ibm:boston")
    assert len(two_qubit_gates(compiled.qasm().split("// step 2")[1].split("// step 3")[0])) == 219
    np.testing.assert_allclose(simulate(compiled).f, solve(case), rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in target_names() if name != "ibm:boston"])
def test_every_target_compiles_offline_and_is_exact(name):
    case, target = random_case(4, steps=2), find_target(name)
    compiled = compile_case(case, target=name)
    np.testing.assert_allclose(simulate(compiled, engine="gates").f, solve(case), rtol=0, atol=1e-9)
    is_dynamic = not name.startswith("braket") and name not in ("ibm:miami", "ibm:berlin")
    assert ("\nreset " in compiled.qasm()) == is_dynamic
    assert ("\nif (" in compiled.qasm()) == (is_dynamic and not name.startswith("ibm"))
    if name.startswith("ibm"):
        check_isa(compiled.to_qiskit(), snapshot_backend(name[4:]).target)
    elif name.startswith("braket") and target.qubits:
        check_with_emulator(compiled.qasm(), capability_document(target))


def test_the_emulator_refuses_a_gate_where_there_is_no_coupler():
    garnet = find_target("braket:garnet")
    text = compile_case(random_case(2, steps=0), target=garnet).qasm()
    with pytest.raises(Exception, match="not connected"):
        check_with_emulator(re.sub(r"cz \$\d+, \$\d+", "cz $1, $20", text), capability_document(garnet))


def test_dead_couplers_and_qubits_are_left_out():
    isa, target = snapshot_backend("boston").target, find_target("ibm:boston")
    dead = {pair for pair, facts in isa["cz"].items() if facts.error == 1}
    assert dead
    assert dead.isdisjoint(target.couplers)
    circuit = QuantumCircuit(156)
    circuit.cz(*min(dead))
    with pytest.raises(QlbmError, match="reports as dead"):
        check_isa(circuit, isa)


def test_our_isa_check_refuses_what_ibm_would():
    def refusal(build):
        circuit = QuantumCircuit(3, 1)
        build(circuit)
        with pytest.raises(QlbmError) as caught:
            check_isa(circuit, snapshot_backend("fez").target)
        return str(caught.value)

    def nested(circuit):
        with circuit.if_test((0, True)), circuit.if_test((0, True)):
            circuit.x(0)

    def looped(circuit):
        with circuit.for_loop(range(2)):
            circuit.x(0)

    assert "h on qubits (0,)" in refusal(lambda circuit: circuit.h(0))
    assert "cz on qubits (0, 2)" in refusal(lambda circuit: circuit.cz(0, 2))
    assert "inside a condition" in refusal(nested)
    assert "for_loop" in refusal(looped)


@pytest.mark.parametrize("snapshot", ["FakeSherbrooke", "FakeFractionalBackend"])
def test_other_entanglers_of_ibm(snapshot):
    from qiskit_ibm_runtime import fake_provider

    backend = getattr(fake_provider, snapshot)()
    case = random_case(4, steps=1, quadratic="none")
    compiled = compile_case(case, target=backend_target(backend, "other"))
    check_isa(compiled.to_qiskit(), backend.target)
    assert ("ecr" if snapshot == "FakeSherbrooke" else "rzz") in compiled.to_qiskit().count_ops()
    result = decode(compiled.manifest, exact_counts(qasm3.loads(compiled.qasm())))
    np.testing.assert_allclose(result.f, solve(case), rtol=0, atol=1e-9)


def test_native_rzz_saves_gates():
    forte, case = find_target("braket:forte"), random_case(8, steps=1)
    with_cz = replace(forte, gates=frozenset({"gpi", "gpi2", "cz"}))
    counts = [len(two_qubit_gates(compile_case(case, target=target).qasm())) for target in (forte, with_cz)]
    assert counts[0] < counts[1]


@pytest.mark.parametrize(
    ("size", "target", "need"),
    [
        ((4,), "braket:garnet", "qubits.*allows 20"),
        ((64,), "braket:forte", "gates.*allows 2,000"),
        ((4, 2), "braket:sv1", "allows 34"),
    ],
)
def test_a_program_that_does_not_fit_is_told_how_many_steps_would(size, target, need):
    case = random_case(*size)
    with pytest.raises(InputError, match=f"needs [\\d,]+ .*{need}") as caught:
        compile_case(case, target=target, steps=3 if "forte" in target else 10**6).qasm()
    most = int(re.search(r"--steps (\d+)", str(caught.value))[1])
    assert compile_case(case, target=target, steps=most).qasm()
    with pytest.raises(InputError, match=f"--steps {most}"):
        compile_case(case, target=target, steps=most + 1).qasm()


def test_a_lattice_that_can_never_fit():
    with pytest.raises(InputError, match="not even 1 step"):
        compile_case(random_case(16, 16), target="braket:garnet").qasm()


def test_the_core_names_no_vendor():
    sources = [*(ROOT / "passes").rglob("*.py"), *(ROOT / "qlbm_compiler" / "ir").rglob("*.py")]
    naming = [path.name for path in sources if re.search(r"ibm|braket|iqm|ionq|rigetti", path.read_text(), re.I)]
    assert naming == ["target.py"]  # It lists the dialects of text.


@pytest.mark.skipif("QLBMC_DEVICE_DOCUMENTS" not in os.environ, reason="needs a folder of Braket's own documents")
@pytest.mark.parametrize("name", DOCUMENTS)
def test_profiles_against_brakets_own_documents(name):
    document = json.loads(Path(os.environ["QLBMC_DEVICE_DOCUMENTS"], f"{DOCUMENTS[name]}.json").read_text())
    document = json.loads(document) if isinstance(document, str) else document
    arn, profile = PROFILES[name]
    live = capability_target(name, arn, document)
    assert {pair for pair in live.couplers or () if pair[0] < pair[1]} == set(profile.couplers or ())
    for fact in ("gates", "min_shots", "max_shots", "usd_per_shot", "max_gates"):
        assert getattr(live, fact) == getattr(profile, fact)
    assert live.two_qubit_error == pytest.approx(profile.two_qubit_error, rel=0.05)
    assert live.one_qubit_error == pytest.approx(profile.one_qubit_error, rel=0.2)
    for target in (profile, live):
        compiled = compile_case(random_case(4, steps=2), target=target)
        check_with_emulator(compiled.qasm(), document)
        np.testing.assert_allclose(simulate(compiled).f, solve(compiled.case), rtol=0, atol=1e-9)


def test_a_document_with_other_units_and_unnamed_fidelities():
    arn, forte = PROFILES["forte"]
    document = capability_document(forte)
    document["standardized"] = {
        "T2": {"value": 950, "unit": "ms"},
        "twoQubitGateDuration": {"value": 650, "unit": "us"},
        "twoQubitGateFidelity": [{"fidelity": 0.99}],
        "oneQubitProperties": {"0": {"oneQubitFidelity": [{"fidelity": 0.999}]}},
    }
    target = capability_target("forte", arn, document)
    assert (target.coherence_time, target.durations["rzz"], target.two_qubit_error) == pytest.approx(
        (0.95, 650e-6, 0.01)
    )
