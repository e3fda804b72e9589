"""Amazon Braket and S3 on loopback. Braket's own emulator checks each program, and its own simulator runs it."""

import json
import pickle
import re
from collections import Counter
from functools import cache, cached_property, lru_cache

import botocore.session
import numpy as np
from braket.circuits import Circuit
from braket.emulation.local_emulator import LocalEmulator
from braket.ir.openqasm import ProgramSet
from braket.task_result import ProgramResult, ProgramSetExecutableFailure, ProgramSetTaskMetadata, ProgramSetTaskResult

from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.simulation.braket_local import run_locally
from tests.support.reader import read
from tests.support.server import StandIn
from tests.support.simulator import Measure, run

KEY_ID, SECRET = "AKIADUMMYDUMMYDUMMY0", "dummy-secret-0123456789"
UNHEARD = "arn:aws:braket:eu-north-1::device/qpu/iqm/Unheard"
DM1 = "arn:aws:braket:::device/quantum-simulator/amazon/dm1"
PROGRAM, PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
SIMULATOR_QUOTA, IONQ_GATES, ACTION_BYTES = 50_000, 2000, 5 * 10**6
_NATIVE = {"prx": ["prx", "cz"], "sx": ["rx", "rz", "cz"], "gpi": ["gpi", "gpi2", "zz"]}

# Each session of the SDK would read megabytes of service descriptions again. They hold no settings or credentials.
botocore.session.create_loader = cache(botocore.session.create_loader)

_run_locally = lru_cache(maxsize=16)(run_locally)


def refusal(status, code, message="refused"):
    return status, {"message": message}, {"x-amzn-ErrorType": code}


def _header(name):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": "1"}}


def capability_document(target, dead=(), most_shots=None):
    """A document in Braket's schema for a device like the target, with some couplers out of service."""

    def fidelity(kind, value, **more):
        return {"fidelityType": {"name": kind}, "fidelity": value, **more}

    action = {"version": ["1"], "actionType": "braket.ir.openqasm.program", "supportedOperations": ["cnot", "ry", "rz"]}
    action["supportedResultTypes"] = [{"name": "Probability", "minShots": 1, "maxShots": 100_000}]
    cost = {"price": target.usd_per_shot, "unit": "shot"} if target.usd_per_shot else {"price": 0.075, "unit": "minute"}
    document = {
        "service": {
            "executionWindows": [],
            "shotsRange": [target.min_shots, most_shots or target.max_shots],
            "deviceCost": cost,
        },
        "action": {"braket.ir.openqasm.program": action},
        "deviceParameters": {},
        "paradigm": {"qubitCount": target.capacity},
    }
    if target.qubits is None:
        # The document of SV1 claims more shots than its quota allows.
        document["service"]["shotsRange"] = [0, 100_000]
        action |= {"requiresAllQubitsMeasurement": True, "requiresContiguousQubitIndices": True}
        return document
    pairs = list(target.couplers or ((a, b) for a in target.qubits for b in target.qubits if a < b))
    graph = {str(q): [str(a + b - q) for a, b in pairs if q in (a, b)] for q in target.qubits}
    native = next(names for gate, names in _NATIVE.items() if gate in target.gates)
    document["paradigm"] |= {
        "nativeGateSet": native,
        "connectivity": {"fullyConnected": target.couplers is None, "connectivityGraph": graph},
    }
    single = [fidelity("RANDOMIZED_BENCHMARKING", 0.9995), fidelity("READOUT", 0.99)]
    lifetime = {"value": target.coherence_time, "unit": "S"}
    document["standardized"] = {
        **_header("device_schema.standardized_gate_model_qpu_device_properties"),
        "oneQubitProperties": {
            str(q): {"T1": lifetime, "T2": lifetime, "oneQubitFidelity": single} for q in target.qubits
        },
        "twoQubitProperties": {
            f"{a}-{b}": {
                "twoQubitGateFidelity": [fidelity("RB", 0.5 if (a, b) in dead else 0.997, gateName=native[-1].upper())]
            }
            for a, b in pairs
        },
    }
    return _header("device_schema.iqm.iqm_device_capabilities") | document


def check_with_emulator(source, document):
    """Raise if the program breaks the device's rules on native gates, couplers or qubits."""
    _validate(source, json.dumps(document))


class _FinishedCircuit(Circuit):
    """The emulator asks for the instructions once for each of them, and a `Circuit` sorts them all every time."""

    @cached_property
    def instructions(self):
        return super().instructions


@cache
def _validate(source, document_text):
    circuit = Circuit.from_ir(source)
    circuit.__class__ = _FinishedCircuit
    _emulator(document_text).validate(circuit)


@cache
def _emulator(document_text):
    return LocalEmulator.from_json(document_text)


@lru_cache(maxsize=256)
def _simulated(source):
    operations = read(source).operations
    return run(operations, set()), [op for op in operations if isinstance(op, Measure)]


def sampled(source, shots, generator):
    """The measured qubits, and an array of [shot, qubit], from the tests' own simulator."""
    samples, measures = _simulated(source)
    drawn = generator.choice(len(samples.probabilities), shots, p=samples.probabilities / samples.probabilities.sum())
    qubits = [int(re.search(r"\d+", op.qubit)[0]) for op in measures]
    return qubits, np.array([samples.bits[op.bit][drawn] for op in measures], dtype=int).T


@lru_cache(maxsize=256)
def measured_and_gated(source):
    """The qubits that are measured, and those that have a gate, as the text names them."""
    lines = re.sub(r"//.*", "", source).splitlines()
    return tuple(
        frozenset(
            name for line in lines if ("measure" in line) == wanted for name in re.findall(r"q\[\d+\]|\$\d+", line)
        )
        for wanted in (True, False)
    )


def sources_of(task):
    """The text of each program of a task."""
    action = json.loads(task["action"])
    return [program["source"] for program in action.get("programs", [action])]


@cache
def _usual_documents():
    """Pickled, so that each stand-in gets a copy that its test may change."""
    documents = {profile.arn: capability_document(profile.target) for profile in PROFILES.values()}
    documents[UNHEARD] = capability_document(PROFILES["garnet"].target, dead=[(10, 11), (9, 10)], most_shots=8000)
    documents[DM1] = capability_document(PROFILES["sv1"].target)
    return pickle.dumps(documents)


class BraketStandIn(StandIn):
    def __init__(self):
        super().__init__()
        self.documents = pickle.loads(_usual_documents())
        for name in ("garnet", "emerald", "cepheus"):
            self.offer_program_sets(name)
        self.tasks, self.files = {}, {}
        self.failing_programs = ()
        """The places in a program set of those that fail."""
        self.device_status = "ONLINE"
        self.next_states = [["QUEUED", "RUNNING", "COMPLETED"]]
        """For each coming task; the last is used again."""
        self.returned_share = 1.0
        self.rejects_every_shot = False
        self.is_quick = False
        """Do without Braket's slow parser and emulator, and give frequencies, which the SDK reads sooner than rows."""
        self.spoilt_share = 0.0
        """Of the shots. They meet an error, and give bits at random."""

    def offer_program_sets(self, name, **limits):
        usual = {"version": ["1"], "actionType": PROGRAM_SET, "maximumExecutables": 100, "maximumTotalShots": 200_000}
        self.documents[PROFILES[name].arn]["action"][PROGRAM_SET] = usual | limits

    def offer_no_program_sets(self):
        for document in self.documents.values():
            document["action"].pop(PROGRAM_SET, None)

    def environment(self):
        return {
            "AWS_ENDPOINT_URL": self.url,
            "BRAKET_ENDPOINT": self.url,
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AMZN_BRAKET_OUT_S3_BUCKET": "amazon-braket-test",
        }

    def answer(self, request):
        path = request.path
        if KEY_ID not in request.headers["Authorization"]:
            return refusal(403, "UnrecognizedClientException", "The security token included in the request is invalid.")
        if path == "/":
            identity = "<GetCallerIdentityResult><Account>123456789012</Account></GetCallerIdentityResult>"
            return 200, f"<GetCallerIdentityResponse>{identity}</GetCallerIdentityResponse>"
        if re.fullmatch(r"/amazon-braket-[\w-]+", path) and request.method == "PUT":
            return 200, ""
        if path == "/devices":
            region = request.headers["Authorization"].split("/")[2]
            return 200, {"devices": [self._device(arn) for arn in self.documents if arn.split(":")[3] in ("", region)]}
        if path.startswith("/device/"):
            arn = path.removeprefix("/device/")
            assert arn.split(":")[3] in request.headers["Authorization"], "the session is in the wrong region"
            return 200, self._device(arn) | {"deviceCapabilities": json.dumps(self.documents[arn])}
        if path == "/quantum-task":
            return self._create(json.loads(request.body))
        if path == "/quantum-tasks":
            filters = {entry["name"]: entry["values"] for entry in json.loads(request.body)["filters"]}
            tasks = (task for task in self.tasks.values() if task["deviceArn"] in filters["deviceArn"])
            return 200, {"quantumTasks": [self._summary(task) for task in tasks]}
        if found := re.fullmatch(r"/amazon-braket-[\w-]+/qlbmc/(\d+)/(.+)", path):
            if (number := int(found[1])) not in self.files:
                self.files[number] = self.files_of(list(self.tasks.values())[number])
            if found[2] not in self.files[number]:
                return 404, "<Error><Code>NoSuchKey</Code></Error>"
            return 200, self.files[number][found[2]]
        task = self.tasks[path.removeprefix("/quantum-task/").removesuffix("/cancel")]
        if path.endswith("/cancel"):
            if task["states"][0] not in ("QUEUED", "RUNNING"):
                return refusal(409, "ConflictException")
            task["states"] = ["CANCELLING", "CANCELLED"]
            return 200, {"quantumTaskArn": task["quantumTaskArn"], "cancellationStatus": "CANCELLING"}
        summary = self._summary(task)
        task["states"] = task["states"][1:] or task["states"]
        return 200, summary

    def _device(self, arn):
        kind, name = "QPU" if "/qpu/" in arn else "SIMULATOR", arn.rpartition("/")[2]
        return {
            "deviceArn": arn,
            "deviceName": name,
            "providerName": "",
            "deviceType": kind,
            "deviceStatus": self.device_status,
        }

    def _summary(self, task):
        names = ("quantumTaskArn", "deviceArn", "shots", "tags", "outputS3Bucket", "outputS3Directory", "createdAt")
        summary = {name: task[name] for name in names} | {"status": task["states"][0], "deviceParameters": "{}"}
        failure = {"failureReason": "the device lost its calibration"} if summary["status"] == "FAILED" else {}
        kind = json.loads(task["action"])["braketSchemaHeader"]["name"]
        return summary | failure | {"actionMetadata": {"actionType": kind}}

    def _create(self, body):
        for task in self.tasks.values():
            if task["clientToken"] == body["clientToken"]:
                assert all(task[name] == value for name, value in body.items()), (
                    "a token came back with another request"
                )
                return 201, {"quantumTaskArn": task["quantumTaskArn"]}
        assert len(body["clientToken"]) <= 64
        if not body["outputS3Bucket"].startswith("amazon-braket-"):
            return refusal(403, "AccessDeniedException", "The managed policy does not cover this bucket.")
        if len(body["action"]) > ACTION_BYTES:
            return refusal(400, "ValidationException", "The action is too large.")
        document, sources = self.documents[body["deviceArn"]], sources_of(body)
        if json.loads(body["action"])["braketSchemaHeader"]["name"] == PROGRAM_SET:
            limits = document["action"][PROGRAM_SET]
            assert ProgramSet.parse_raw(body["action"]).num_executables == len(sources) <= limits["maximumExecutables"]
            assert limits.get("minimumTotalShots", 1) <= body["shots"] <= limits["maximumTotalShots"]
            assert body["shots"] % len(sources) == 0
        least, most = document["service"]["shotsRange"]
        assert least <= body["shots"] // len(sources) <= most
        if "/quantum-simulator/" in body["deviceArn"] and body["shots"] > SIMULATOR_QUOTA:
            return refusal(402, "ServiceQuotaExceededException", f"A task may have {SIMULATOR_QUOTA} shots.")
        for source in sources:
            if objection := self._objection(source, body["deviceArn"]):
                return refusal(400, "ValidationException", objection)
        if "standardized" in document and not self.is_quick:
            check_with_emulator(sources[-1], document)  # It is too slow for every program of a set.
        number, region = len(self.tasks), body["deviceArn"].split(":")[3] or "us-east-1"
        arn = f"arn:aws:braket:{region}:123456789012:quantum-task/{number}"
        self.tasks[arn] = body | {
            "quantumTaskArn": arn,
            "outputS3Directory": f"{body['outputS3KeyPrefix']}/{number}",
            "createdAt": f"2026-01-01T00:00:{number:02}Z",
            "states": list(self.next_states.pop(0) if self.next_states[1:] else self.next_states[0]),
        }
        return 201, {"quantumTaskArn": arn}

    def _objection(self, source, arn):
        document, code = self.documents[arn], re.sub(r"//.*", "", source)
        assert not re.search(r"\b(gate|def|include|reset|if|for|U|ctrl)\b", code)
        assert len(re.findall(r"\bbit\[", code)) == 1
        rules, (measured, gated) = document["action"][PROGRAM], measured_and_gated(source)
        # IonQ's document does not ask for this, and its users report that it does.
        if (rules.get("requiresAllQubitsMeasurement") or "/ionq/" in arn) and gated - measured:
            return "Device requires all qubits in the program to be measured."
        if rules.get("requiresContiguousQubitIndices") and gated != {f"q[{n}]" for n in range(len(gated))}:
            return "Qubit indices in a circuit must be contiguous."
        if calibration := document.get("standardized"):
            names = re.findall(r"^(\w+)(?:\(.*\))? \$", code, re.M)
            assert set(names) <= set(document["paradigm"]["nativeGateSet"])
            if "/ionq/" in arn and len(names) > IONQ_GATES:
                return f"A circuit may have {IONQ_GATES} gates."
            for pair in re.findall(r"\$(\d+), \$(\d+)", code):
                facts = calibration["twoQubitProperties"]["-".join(sorted(pair, key=int))]
                assert facts["twoQubitGateFidelity"][0]["fidelity"] > 0.5, f"the coupler {pair} is dead"
        return None

    def files_of(self, task):
        """What the task leaves in S3, by path."""
        action, seed = json.loads(task["action"]), int(task["quantumTaskArn"].rpartition("/")[2])
        generator = np.random.default_rng(seed)
        if "programs" in action:
            has_run = task["states"] == ["COMPLETED"] or self.failing_programs
            return self._files_of_a_set(task, action["programs"], generator) if has_run else {}
        metadata = {"id": task["quantumTaskArn"], "shots": task["shots"], "deviceId": task["deviceArn"]}
        result = _header("task_result.gate_model_task_result") | {
            **self._outcomes(action["source"], task["shots"], generator, None if self.is_quick else seed),
            "taskMetadata": _header("task_result.task_metadata") | metadata,
            "additionalMetadata": {"action": action},
        }
        return {"results.json": result}

    def _files_of_a_set(self, task, programs, generator):
        """The result names other files, each by its path from the folder of the one that names it."""
        files, shots = {}, task["shots"] // len(programs)
        failure = {"failureReason": "a pulse was lost", "retryable": True, "category": "DEVICE"}
        for place, program in enumerate(programs):
            if place in self.failing_programs:
                executable = ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=failure).json()
            else:
                outcomes = self._outcomes(program["source"], shots, generator)
                executable = _header("task_result.program_set_executable_result") | {"inputsIndex": 0} | outcomes
            listing = ProgramResult(
                executableResults=["executables/0.json"], source="source.json", additionalMetadata={}
            )
            files |= {
                f"programs/{place}/results.json": listing.json(),
                f"programs/{place}/source.json": program,
                f"programs/{place}/executables/0.json": executable,
            }
        files["metadata.json"] = ProgramSetTaskMetadata(
            id=task["quantumTaskArn"],
            deviceId=task["deviceArn"],
            requestedShots=task["shots"],
            successfulShots=task["shots"] - shots * len(self.failing_programs),
            programMetadata=[
                {"executables": [failure if n in self.failing_programs else {}]} for n in range(len(programs))
            ],
            totalFailedExecutables=len(self.failing_programs),
        ).json()
        files["results.json"] = ProgramSetTaskResult(
            programResults=[f"programs/{place}/results.json" for place in range(len(programs))],
            taskMetadata="metadata.json",
            s3Location=(task["outputS3Bucket"], task["outputS3Directory"]),
        ).json()
        return files

    def _outcomes(self, source, shots, generator, seed=None):
        """With a seed, from Braket's own simulator."""
        shots = int(shots * self.returned_share)
        if seed is None:
            qubits, bits = sampled(source, shots, generator)
        else:
            result = _run_locally(source, shots, seed)
            qubits, bits = result.measured_qubits, result.measurements
        # Devices promise no order of columns, so these come shuffled. A qubit without a gate may have no column.
        gated = measured_and_gated(source)[1]
        order = [n for n in generator.permutation(len(qubits)) if {f"${qubits[n]}", f"q[{qubits[n]}]"} & gated]
        bits = bits[:, order]
        bits = np.where(generator.random((shots, 1)) < self.spoilt_share, generator.integers(2, size=bits.shape), bits)
        bits |= self.rejects_every_shot
        if not self.is_quick:
            outcomes = {"measurements": bits.tolist()}
        else:
            counts = Counter(row.tobytes().decode() for row in bits.astype(np.uint8) + ord("0"))
            outcomes = {"measurementProbabilities": {key: count / shots for key, count in counts.items()}}
        return outcomes | {"measuredQubits": np.array(qubits)[order].tolist()}
