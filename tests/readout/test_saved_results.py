"""Results as the services save them. Each file is made by its SDK's own serialiser, from shots whose flow is known."""

import json
import re
from collections import Counter
from functools import cache

import numpy as np
import pytest
from braket.ir.openqasm import Program, ProgramSet
from braket.task_result import (
    GateModelTaskResult,
    ProgramResult,
    ProgramSetExecutableFailure,
    ProgramSetExecutableResult,
    ProgramSetTaskMetadata,
    ProgramSetTaskResult,
)
from braket.tasks import GateModelQuantumTaskResult, ProgramSetQuantumTaskResult
from ibm_quantum_schemas.common.tensor import CompressedTensorModel, TensorModel
from ibm_quantum_schemas.executor import version_2_0 as executor
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.results import QuantumProgramResult

from qlbm_compiler import InputError, Target, compile_case, decode, load_counts, load_result
from tests.support.braket_stand_in import sampled
from tests.support.cases import random_case
from tests.support.jobs import assert_reads_the_flow
from tests.support.literal import literal_carleman
from tests.support.shots import assert_within_shot_noise

CASE = random_case(4, steps=2, amplitude=0.6, tau=2, quadratic="none")
SHOTS = 4000
READOUTS = ["populations", "flow"]


def numbers(result):
    return result.shots, result.rho.tolist(), result.u.tolist()


def assert_is_the_flow(result):
    if hasattr(result, "entries"):
        assert_reads_the_flow(result, CASE)
    else:
        assert_within_shot_noise(result, literal_carleman(CASE)[0])


@cache
def on_aer(readout):
    """The compiled flow, Aer's result, and each program's shots as a BitArray for each register."""
    compiled = compile_case(CASE, readout=readout, target=Target("deferred", reset=False), steps=2)
    circuits = [program.to_qiskit() for program in compiled.programs]
    result = AerSimulator().run(circuits, shots=SHOTS, seed_simulator=1, memory=True).result()
    assert_is_the_flow(decode(compiled.manifest, result))
    registers = []
    for number, circuit in enumerate(circuits):
        groups = zip(*(key.split()[::-1] for key in result.get_memory(number)), strict=True)
        pairs = zip(circuit.cregs, groups, strict=True)
        registers.append({one.name: BitArray.from_samples(keys, one.size) for one, keys in pairs})
    return compiled, result, registers


def pubs(registers, shape=()):
    bins = (
        DataBin(shape=shape, **{n: bits.reshape(*shape, SHOTS // 4) if shape else bits for n, bits in one.items()})
        for one in registers
    )
    return [SamplerPubResult(data, {"shots": SHOTS}) for data in bins]


def rest_form(registers, with_widths=True, shape=(-1,)):
    def register(bits):
        samples = np.reshape([hex(int(key, 2)) for key in bits.get_bitstrings()], shape).tolist()
        return {"samples": samples, "num_bits": bits.num_bits} if with_widths else {"samples": samples}

    results = [{"data": {name: register(bits) for name, bits in one.items()}, "metadata": {}} for one in registers]
    return {"results": results, "metadata": {"version": 2}}


def executor_arrays(registers):
    """In four draws, with the flips of measurement twirling on one register."""
    items = []
    for one in registers:
        arrays = {name: bits.to_bool_array("little").reshape(4, -1, bits.num_bits) for name, bits in one.items()}
        flips = np.array([[0, 1], [1, 1], [0, 0], [1, 0]], dtype=bool)[:, None, : arrays["site_x"].shape[-1]]
        items.append(arrays | {"site_x": arrays["site_x"] ^ flips, "measurement_flips.site_x": flips})
    return items


def executor_form(registers):
    def item(arrays):
        results = {name: CompressedTensorModel.from_numpy(array) for name, array in arrays.items()}
        return executor.QuantumProgramResultItemModel(results=results, metadata=executor.ItemMetadataModel())

    data, metadata = list(map(item, executor_arrays(registers))), executor.MetadataModel(chunk_timing=[])
    return json.loads(executor.QuantumProgramResultModel(data=data, metadata=metadata).model_dump_json())


def uncompressed_executor_form(registers):
    items = executor_arrays(registers)
    return {"data": [{"results": {n: TensorModel.from_numpy(a).model_dump() for n, a in one.items()}} for one in items]}


def by_runtime(value):
    return json.loads(json.dumps(value, cls=RuntimeEncoder))


def keys_as(spelt, result):
    counts = (result.get_counts(number) for number in range(len(result.results)))
    return [{spelt(key): count for key, count in one.items()} for one in counts]


def number(key):
    return int(key.replace(" ", ""), 2)


def only_memory(result):
    document = result.to_dict()
    return document | {"results": [one | {"data": {"memory": one["data"]["memory"]}} for one in document["results"]]}


QISKIT_FORMS = {
    "RuntimeEncoder": lambda result, registers: by_runtime(PrimitiveResult(pubs(registers), {"version": 2})),
    "RuntimeEncoder, with a sweep": lambda result, registers: by_runtime(PrimitiveResult(pubs(registers, (2, 2)))),
    "RuntimeEncoder, of pubs": lambda result, registers: by_runtime(pubs(registers)),
    "RuntimeEncoder, of their data": lambda result, registers: by_runtime([pub.data for pub in pubs(registers)]),
    "RuntimeEncoder, of registers": lambda result, registers: by_runtime(registers),
    "RuntimeEncoder, of a Result": lambda result, registers: by_runtime(result),
    "RuntimeEncoder, wrapped": lambda result, registers: by_runtime(
        {"id": "d1", "out": PrimitiveResult(pubs(registers))}
    ),
    "RuntimeEncoder, as a string": lambda result, registers: json.dumps(pubs(registers), cls=RuntimeEncoder),
    "REST": lambda result, registers: rest_form(registers),
    "REST, without widths": lambda result, registers: rest_form(registers, with_widths=False),
    "REST, with a sweep": lambda result, registers: rest_form(registers, shape=(4, -1)),
    "REST, its list": lambda result, registers: rest_form(registers)["results"],
    "REST, wrapped": lambda result, registers: {"job": "d1", "answer": rest_form(registers)},
    "Executor": lambda result, registers: executor_form(registers),
    "Executor, uncompressed": lambda result, registers: uncompressed_executor_form(registers),
    "to_dict": lambda result, registers: result.to_dict(),
    "to_dict, its list": lambda result, registers: result.to_dict()["results"],
    "to_dict, with memory alone": lambda result, registers: only_memory(result),
    "data": lambda result, registers: [result.data(n) for n in range(len(registers))],
    "memory": lambda result, registers: [result.get_memory(n) for n in range(len(registers))],
    "unpadded": lambda result, registers: keys_as(lambda key: f"{number(key):b}", result),
    "unpadded registers": lambda result, registers: keys_as(
        lambda key: " ".join(f"{int(bits, 2):b}" for bits in key.split()), result
    ),
    "hexadecimal": lambda result, registers: keys_as(lambda key: hex(number(key)), result),
    "0b": lambda result, registers: keys_as(lambda key: bin(number(key)), result),
    "integers": lambda result, registers: keys_as(number, result),
    "wrapped": lambda result, registers: [{"shots": SHOTS, "counts": one} for one in keys_as(str, result)],
    "wrapped twice": lambda result, registers: {"run": {"layout": {"0": 5, "1": 7}, "counts": keys_as(str, result)}},
    "wrapped in any name": lambda result, registers: {"backend": "fez", "qubits": [0, 1], "mine": keys_as(str, result)},
    "rows": lambda result, registers: [
        {name: bits.to_bool_array("little").astype(int).tolist() for name, bits in one.items()} for one in registers
    ],
}


@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("form", QISKIT_FORMS)
def test_a_form_of_qiskit_or_ibm_as_an_object_and_as_a_file(form, readout, tmp_path):
    compiled, result, registers = on_aer(readout)
    expected, document = numbers(decode(compiled.manifest, result)), QISKIT_FORMS[form](result, registers)
    (tmp_path / "saved.json").write_text(json.dumps(document, default=str))
    for given in (document, load_counts(tmp_path / "saved.json")):
        assert numbers(decode(compiled.manifest, given)) == expected


def test_the_executors_own_result():
    compiled, result, registers = on_aer("flow")
    given = QuantumProgramResult(executor_arrays(registers))
    assert numbers(decode(compiled.manifest, given)) == numbers(decode(compiled.manifest, result))


def test_the_command_takes_one_file_for_all_programs_or_one_for_each(qlbmc, tmp_path):
    compiled, result, registers = on_aer("flow")
    compiled.save("p.qasm")
    (tmp_path / "all.json").write_text(json.dumps(PrimitiveResult(pubs(registers)), cls=RuntimeEncoder))
    (tmp_path / "first.json").write_text(json.dumps(rest_form(registers[:1])))
    (tmp_path / "second.json").write_text(json.dumps({"counts": result.get_counts(1)}))
    for names in (["all.json"], ["first.json", "second.json"]):
        assert qlbmc("decode", "p.json", *names, "-o", "out.npz").status == 0
        assert numbers(load_result("out.npz")) == numbers(decode(compiled.manifest, result))
    assert "2 programs, and 3 sets" in qlbmc("decode", "p.json", "all.json", "first.json", "-o", "out.npz").err


@cache
def on_braket(readout):
    """The compiled flow, and for each program its text, its qubits in a device's own order, and its shots."""
    compiled = compile_case(CASE, readout=readout, target="braket:forte", mitigation=False)
    generator, runs = np.random.default_rng(2), []
    for program in compiled.programs:
        qubits, bits = sampled(program.qasm(), SHOTS, generator)
        order = generator.permutation(len(qubits))
        runs.append((program.qasm(), np.array(qubits)[order].tolist(), bits[:, order]))
    return compiled, runs


def counted(bits):
    return Counter("".join(map(str, row)) for row in bits.tolist())


def outcomes(qubits, bits, as_frequencies):
    """Validation is slow, so the rows join the model without it."""
    if as_frequencies:
        return {
            "measuredQubits": qubits,
            "measurementProbabilities": {k: n / len(bits) for k, n in counted(bits).items()},
        }
    return {"measuredQubits": qubits, "measurements": bits.tolist()}


def task_result(run, as_frequencies=False):
    source, qubits, bits = run
    metadata = {"id": "task", "shots": SHOTS, "deviceId": "device"}
    model = GateModelTaskResult(taskMetadata=metadata, additionalMetadata={"action": Program(source=source)})
    return model.copy(update=outcomes(qubits, bits, as_frequencies))


FAILURE = {"failureReason": "a pulse was lost", "retryable": True, "category": "DEVICE"}


def set_result(runs, repeats=1, executables=1, as_frequencies=False, failing=()):
    """Each program is listed `repeats` times, and each of those runs `executables` times."""
    programs = []
    for place in range(repeats):
        for source, qubits, bits in runs:
            parts = np.split(np.split(bits, repeats)[place], executables)
            results = [
                ProgramSetExecutableResult(inputsIndex=0).copy(update=outcomes(qubits, one, as_frequencies))
                for one in parts
            ]
            if len(programs) in failing:
                results = [ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=FAILURE)]
            program = ProgramResult(executableResults=[], source=Program(source=source), additionalMetadata={})
            programs.append(program.copy(update={"executableResults": results}))
    assert ProgramSet(programs=[one.source for one in programs]).num_programs == len(runs) * repeats
    metadata = ProgramSetTaskMetadata(
        id="task",
        deviceId="device",
        requestedShots=SHOTS * len(runs),
        successfulShots=SHOTS * len(runs),
        programMetadata=[{"executables": [{}] * executables} for _ in programs],
        totalFailedExecutables=len(failing),
    )
    return ProgramSetTaskResult(programResults=[], taskMetadata=metadata).copy(update={"programResults": programs})


def document(model):
    return json.loads(model.json())


def with_bits_as_strings(saved):
    return saved | {"measurements": [list(map(str, row)) for row in saved["measurements"]]}


BRAKET_DOCUMENTS = {
    "task": lambda runs: [document(task_result(run)) for run in runs],
    "task, with strings": lambda runs: [with_bits_as_strings(document(task_result(run))) for run in runs],
    "task, with frequencies": lambda runs: [document(task_result(run, as_frequencies=True)) for run in runs],
    "task, as a string": lambda runs: [task_result(run, as_frequencies=True).json() for run in runs],
    "task, wrapped": lambda runs: [{"arn": "task", "saved": document(task_result(run, True))} for run in runs],
    "the SDK's attributes": lambda runs: [{"measured_qubits": q, "measurement_counts": counted(b)} for _, q, b in runs],
    "set": lambda runs: document(set_result(runs)),
    "set, with frequencies": lambda runs: document(set_result(runs, executables=2, as_frequencies=True)),
    "set, with programs repeated": lambda runs: document(set_result(runs, repeats=2, as_frequencies=True)),
}
BRAKET_OBJECTS = {
    "task": lambda runs: [GateModelQuantumTaskResult.from_object(task_result(run)) for run in runs],
    "model of a task": lambda runs: [task_result(run, as_frequencies=True) for run in runs],
    "set": lambda runs: ProgramSetQuantumTaskResult.from_object(set_result(runs, repeats=2, executables=2)),
    "programs of a set": lambda runs: ProgramSetQuantumTaskResult.from_object(set_result(runs)).entries,
    "executables": lambda runs: [one[0] for one in ProgramSetQuantumTaskResult.from_object(set_result(runs)).entries],
    "model of a set": lambda runs: set_result(runs, as_frequencies=True),
}


@cache
def expected_of_braket(readout):
    """From keys that the test itself has put in the order of the qubits."""
    compiled, runs = on_braket(readout)
    result = decode(compiled.manifest, [counted(bits[:, np.argsort(qubits)]) for _, qubits, bits in runs])
    assert_is_the_flow(result)
    return numbers(result)


@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("form", BRAKET_DOCUMENTS)
def test_a_document_of_braket(form, readout, tmp_path):
    compiled, runs = on_braket(readout)
    (tmp_path / "results.json").write_text(json.dumps(BRAKET_DOCUMENTS[form](runs)))
    assert numbers(decode(compiled.manifest, load_counts(tmp_path / "results.json"))) == expected_of_braket(readout)


@pytest.mark.parametrize("form", BRAKET_OBJECTS)
def test_an_object_of_braket(form):
    compiled, runs = on_braket("flow")
    assert numbers(decode(compiled.manifest, BRAKET_OBJECTS[form](runs))) == expected_of_braket("flow")


def test_a_program_set_as_its_folder_in_s3(qlbmc, tmp_path):
    compiled, runs = on_braket("flow")
    compiled.save("p.qasm")
    whole, folder = document(set_result(runs, repeats=2, as_frequencies=True)), tmp_path / "task"
    files = {"metadata.json": whole["taskMetadata"]}
    for place, program in enumerate(whole["programResults"]):
        files[f"programs/{place}/executables/0.json"] = program["executableResults"][0]
        files[f"programs/{place}/source.json"] = program["source"]
        files[f"programs/{place}/results.json"] = program | {
            "executableResults": ["executables/0.json"],
            "source": "source.json",
        }
    listed = [f"programs/{place}/results.json" for place in range(4)]
    files["results.json"] = whole | {"programResults": listed, "taskMetadata": "metadata.json"}
    for name, contents in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json.dumps(contents))
    command = "decode", "p.json", "task/results.json", "-o", "out.npz"
    assert qlbmc(*command).status == 0
    assert numbers(load_result("out.npz")) == expected_of_braket("flow")
    with pytest.raises(InputError, match=r"read its results\.json with load_counts"):
        decode(compiled.manifest, files["results.json"])
    (folder / "programs/1/executables/0.json").unlink()
    assert "programs/1/executables/0.json, which is not beside it; copy the task's whole folder" in qlbmc(*command).err
    (folder / "results.json").write_text(json.dumps(files["results.json"] | {"taskMetadata": "../p.json"}))
    assert "outside its folder" in qlbmc(*command).err


def test_a_circuit_of_a_set_that_failed_costs_shots_or_is_named():
    compiled, runs = on_braket("flow")
    for read in (document, ProgramSetQuantumTaskResult.from_object):
        assert decode(compiled.manifest, read(set_result(runs, repeats=2, failing=[1]))).shots == 1.5 * SHOTS
        with pytest.raises(InputError, match=r"program.2.qasm: Braket has no outcomes .*a pulse was lost"):
            decode(compiled.manifest, read(set_result(runs, failing=[1])))


def damaged(registers):
    saved = by_runtime(pubs(registers))
    array = saved[0]["__value__"]["data"]["__value__"]["fields"]["herald"]["__value__"]["array"]
    array["__value__"] = array["__value__"][:40]
    return saved


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (lambda result, registers: {"id": "d1", "backend": "fez", "params": {"shots": 5}}, "no counts under 'id', "),
        (lambda result, registers: {"quasi_dists": [{"0": 0.5, "3": 0.5}]}, "quasi-probabilities"),
        (lambda result, registers: {"probabilities": {k: n / SHOTS for k, n in result.get_counts().items()}}, "whole"),
        (lambda result, registers: {"x": result.get_counts(), "y": result.get_counts()}, "under each of 'x', 'y'"),
        (lambda result, registers: dict(result.get_counts(), shots=SHOTS), "the key 'shots'"),
        (lambda result, registers: dict(result.get_counts(), **{"0x3": 1}), "the key '0x3'"),
        (lambda result, registers: {n: bits.get_counts() for n, bits in registers[0].items()}, "counts of its own"),
        (
            lambda result, registers: {n: bits.get_bitstrings() for n, bits in registers[0].items()},
            "list of the numbers",
        ),
        (lambda result, registers: damaged(registers), "RuntimeEncoder, but cannot be read .*cut short"),
        (lambda result, registers: by_runtime(PrimitiveResult([SamplerPubResult(DataBin(evs=np.ones(2)))])), "has evs"),
        (lambda result, registers: {"results": [{"data": {}, "success": False, "status": "ERROR: 9"}]}, "ERROR: 9"),
        (lambda result, registers: {"results": [{"data": {"herald": {"samples": ["0xZ"]}}}]}, "cannot be read"),
        (lambda result, registers: {"braketSchemaHeader": {"name": "task_metadata"}}, "a task's results.json"),
        (lambda result, registers: {"measuredQubits": [0], "measurements": [[2]]}, "not rows of bits"),
        (lambda result, registers: {"measuredQubits": [0], "measurementProbabilities": {"1": 1}}, "number of shots"),
        (lambda result, registers: [[0, 1, 0], [1, 1, 0]], "found 0 in place of counts"),
        (lambda result, registers: {"counts": None}, "found None"),
        (lambda result, registers: {"counts": {}}, "no shots"),
        (lambda result, registers: [], "empty list"),
    ],
)
def test_a_form_that_cannot_be_read_is_named_and_the_manifest_is_not_blamed(qlbmc, tmp_path, form, cause):
    compiled, result, registers = on_aer("populations")
    compiled.save("p.qasm")
    (tmp_path / "saved.json").write_text(json.dumps(form(result, registers)))
    outcome = qlbmc("decode", "p.json", "saved.json", "-o", "out.npz")
    assert (outcome.status, outcome.err.count("\n"), "manifest" in outcome.err) == (2, 1, False)
    assert re.search(cause, outcome.err), outcome.err


@pytest.mark.parametrize("spelt", [str, lambda key: f"{number(key):b}", lambda key: hex(number(key))])
@pytest.mark.parametrize("steps", [1, 3])
def test_the_counts_of_another_program_are_not_padded_to_fit(spelt, steps):
    _, result, _ = on_aer("populations")
    other = compile_case(CASE, steps=steps, target=Target("deferred", reset=False))
    with pytest.raises(InputError, match="does not fit this program"):
        decode(other.manifest, keys_as(spelt, result))
