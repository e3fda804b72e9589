"""The programs in other tools: each one's own reading of the text by amplitudes, and then its real shots.

`python3 scripts/dev.py tools` installs the tools and runs these.
"""

import json
import re
import warnings
from collections import Counter
from dataclasses import replace

import cirq
import numpy as np
import pennylane as qp
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from mqt.core.mlir import sample
from pytket import OpType
from pytket.backends.backendresult import BackendResult
from pytket.extensions.qiskit import AerBackend
from pytket.extensions.quantinuum import QuantinuumAPIOffline, QuantinuumBackend
from pytket.passes import DecomposeBoxes
from pytket.qasm import circuit_from_qasm_str
from pytket.utils import OutcomeArray
from qdk import openqasm, set_quantum_seed

from qlbm_compiler import InputError, Target, compile_case, decode, load_case, load_counts, program_stats
from tests.support.cases import CASES, ROOT, box, random_case
from tests.support.literal import literal_carleman
from tests.support.matrices import controlled
from tests.support.shots import assert_within_shot_noise
from tests.support.simulator import Gate, Measure, Reset, run

RECIPES = dict(
    re.findall(
        r"^(?:###|##(?= Twirling)) ([^\n]*)\n.*?```python\n(.*?)```",
        (ROOT / "docs/other-tools.md").read_text(),
        re.M | re.S,
    )
)
TARGETS = [
    "generic",
    "quantinuum:h2",
    Target("ecr", frozenset({"ecr", "rz", "sx"})),
    Target("xx", frozenset({"rxx", "gpi", "gpi2"})),
]


def gate(matrix, wires, condition=None):
    """All three tools put a gate's first qubit in the highest bit."""
    wires = tuple(map(str, wires))[::-1]
    return (
        Gate("if", (condition, *wires), (matrix,), controlled)
        if condition
        else Gate("matrix", wires, (matrix,), np.asarray)
    )


def read_by_cirq(text):
    for op in circuit_from_qasm(text).all_operations():
        if cirq.is_measurement(op):
            yield Measure(str(*op.qubits), cirq.measurement_key_name(op))
        elif isinstance(op.gate, cirq.ResetChannel):
            yield Reset(str(*op.qubits))
        else:
            keys = [str(key) for key in cirq.control_keys(op)]
            assert all(str(one) == f"Eq({keys[0]}, 1)" for one in op.classical_controls)
            yield gate(cirq.unitary(op.without_classical_controls()), op.qubits, *keys)


def read_by_pennylane(text):
    with qp.queuing.AnnotatedQueue() as queue:
        bits = qp.from_qasm3(text)().vars
    names = {id(bit.val.measurements[0]): name for name, bit in bits.items()}
    for op in queue.queue:
        if isinstance(op, qp.ops.MidMeasure):
            yield Reset(*op.wires) if op.reset else Measure(*op.wires, names[id(op)])
        elif isinstance(op, qp.ops.Conditional):
            assert [bool(value) for value in op.meas_val.branches.values()] == [False, True]
            yield gate(op.base.matrix(), op.wires, names[id(*op.meas_val.measurements)])
        else:
            yield gate(op.matrix(), op.wires)


def read_by_pytket(text):
    DecomposeBoxes().apply(circuit := circuit_from_qasm_str(text))
    for command in circuit.get_commands():
        op, qubits = command.op, list(map(str, command.qubits))
        if is_guarded := op.type == OpType.Conditional:
            assert (op.value, {bit.reg_name for bit in command.args[: op.width]}) == (0, {"herald"})
            op = op.op
        if op.type == OpType.Measure:
            yield Measure(*qubits, str(command.args[-1]), is_guarded)
        else:
            yield Reset(*qubits) if op.type == OpType.Reset else gate(op.get_unitary(), qubits)


READERS = {"cirq": read_by_cirq, "pennylane": read_by_pennylane, "qasm2": read_by_pytket}


def exact_counts(program):
    """By register, of 10^18 shots."""
    operations = list(READERS[program.target.dialect](program.qasm()))
    heralds = {op.bit for op in operations if isinstance(op, Measure) and op.bit.startswith("herald")}
    samples, names = run(operations, heralds, budget=3e8), dict.fromkeys(heralds, (0,))
    entries = [
        {"count": round(1e18 * p), "registers": names | {name: [int(bits[row])] for name, bits in samples.bits.items()}}
        for row, p in enumerate(samples.probabilities)
    ]
    rejected = 10**18 - sum(entry["count"] for entry in entries)
    return [*entries, {"count": rejected, "registers": dict.fromkeys(entries[0]["registers"], (1,))}]


@pytest.mark.parametrize("dialect", READERS)
@pytest.mark.parametrize("target", TARGETS, ids=lambda target: getattr(target, "name", target))
def test_the_tool_reads_the_right_gates(dialect, target):
    case = load_case(CASES / "dense_4x2.toml")
    compiled = compile_case(case, target=target, dialect=dialect)
    result = decode(compiled.manifest, exact_counts(compiled))
    np.testing.assert_allclose(result.f, np.load(CASES / "dense_4x2.expected.npy"), rtol=0, atol=1e-9)


@pytest.mark.parametrize("dialect", READERS)
def test_the_tool_reads_an_experiment_with_walls_on_odd_sides(dialect):
    case = random_case(3, 2, steps=1, obstacles=[box([1, 0], [1, 0])])
    f = literal_carleman(case)[0]
    experiment = compile_case(case, readout="flow", dialect=dialect)
    reading = decode(experiment.manifest, list(map(exact_counts, experiment.programs)))
    is_fluid = ~np.isnan(reading.rho)
    u = f[is_fluid] @ case.lattice.velocities / f[is_fluid].sum(axis=-1, keepdims=True)
    np.testing.assert_allclose(reading.u[is_fluid], u, rtol=0, atol=1e-9)


def on_cirq(text, shots):
    return cirq.Simulator(seed=1).run(circuit_from_qasm(text), repetitions=shots)


def on_pennylane(text, shots):
    program = qp.from_qasm3(text)

    @qp.set_shots(shots)
    @qp.qnode(qp.device("default.qubit", seed=1), mcm_method="tree-traversal")
    def samples():
        return {name: qp.sample(bit.val) for name, bit in program().vars.items()}

    return samples()


def on_pytket(text, shots):
    backend = AerBackend()
    return backend.run_circuit(backend.get_compiled_circuit(circuit_from_qasm_str(text), 0), n_shots=shots, seed=1)


def on_qdk(text, shots):
    set_quantum_seed(1)
    return openqasm.run(text, shots=shots)


def on_mqt(text, shots):
    return sample(text, shots=shots, seed=1)


@pytest.mark.parametrize(
    ("tool", "options"),
    [
        (on_cirq, {"dialect": "cirq"}),
        (on_pennylane, {"dialect": "pennylane"}),
        (on_pytket, {"dialect": "qasm2"}),
        (on_qdk, {}),
        (on_qdk, {"loop": True}),
        (on_qdk, {"dialect": "qasm2", "target": "quantinuum:h2"}),
        (on_mqt, {}),
        (on_mqt, {"loop": True}),
    ],
)
def test_the_shots_of_the_tool_decode_to_the_flow(tool, options):
    case = random_case(4, steps=3 if "loop" in options else 1, amplitude=0.6, tau=2, quadratic="none")
    compiled = compile_case(case, **options)
    assert_within_shot_noise(decode(compiled.manifest, tool(compiled.qasm(), 3000)), literal_carleman(case)[0])


def test_pytket_keeps_every_failure_past_32_heralds():
    compiled = compile_case(random_case(2, steps=14, amplitude=0.3), dialect="qasm2")
    assert compiled.program.herald_count() > 64
    exact, shots = (
        decode(compiled.manifest, exact_counts(compiled)),
        decode(compiled.manifest, on_pytket(compiled.qasm(), 2000)),
    )
    np.testing.assert_allclose(exact.f, literal_carleman(compiled.case)[0], rtol=0, atol=1e-9)
    assert shots.acceptance == pytest.approx(exact.acceptance, abs=4 * shots.acceptance_stderr)


def test_pytkets_counts_joined_into_keys_are_refused_by_name():
    compiled = compile_case(random_case(4, steps=1), dialect="qasm2")
    counts = on_pytket(compiled.qasm(), 500).get_counts()
    with pytest.raises(InputError, match="pass the BackendResult"):
        decode(compiled.manifest, counts)
    with pytest.raises(InputError, match="the bit order alphabetical "):
        decode(compiled.manifest, {"".join(map(str, key)): count for key, count in counts.items()})


@pytest.mark.parametrize("form", ["cirq", "pytket's shots", "pytket's counts"])
def test_a_result_as_its_tool_saves_it(form, tmp_path):
    case = random_case(4, steps=2, amplitude=0.6, tau=2, quadratic="none")
    compiled = compile_case(case, dialect="cirq" if form == "cirq" else "qasm2")
    if form == "cirq":
        text = cirq.to_json(result := on_cirq(compiled.qasm(), 300))
    else:
        result = on_pytket(compiled.qasm(), 300)
        if form == "pytket's counts":
            counts = {OutcomeArray.from_readouts([key]): count for key, count in result.get_counts().items()}
            result = BackendResult(c_bits=sorted(result.get_bitlist()), counts=Counter(counts))
        text = json.dumps(result.to_dict())
    (tmp_path / "saved.json").write_text(text)
    with warnings.catch_warnings(action="ignore"):  # Of few shots.
        saved, direct = (decode(compiled.manifest, one) for one in (load_counts(tmp_path / "saved.json"), result))
    np.testing.assert_array_equal(saved.f, direct.f)
    assert (saved.shots, saved.dropped, saved.acceptance) == (300, 0, direct.acceptance)


def test_quantinuums_compiler_takes_the_program_without_adding_gates():
    compiled = compile_case(random_case(4, steps=8), target="quantinuum:h2", dialect="qasm2")
    backend = QuantinuumBackend("H2-1", api_handler=QuantinuumAPIOffline())
    circuit = backend.get_compiled_circuit(circuit_from_qasm_str(compiled.qasm()), optimisation_level=2)
    assert backend.valid_circuit(circuit)
    assert circuit.n_2qb_gates() <= program_stats(compiled)["two_qubit_gates"]


@pytest.mark.parametrize("tool", ["Qiskit", "Cirq", "PennyLane", "pytket and Quantinuum", "QDK", "MQT", "Twirling"])
@pytest.mark.filterwarnings("ignore::qlbm_compiler.TooFewShotsWarning")
def test_the_recipe_in_the_docs(tool, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(RECIPES[tool], names := {})
    result = names["result"]
    f = literal_carleman(replace(load_case("examples/sound_wave.toml"), steps=result.steps))[0]
    assert (result.shots, result.dropped) == (500, 0)
    assert np.abs((result.f - f) / result.f_stderr).max() < 5.5
