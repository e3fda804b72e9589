"""IBM Quantum on loopback. It checks each circuit against the device, and samples that very circuit."""

import base64
import json
import os
import re
import time
from functools import cache
from pathlib import Path

import numpy as np
from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0

from tests.support.oracle import accepted_probabilities, with_rejections
from tests.support.server import StandIn

TOKEN = "dummy-api-key-0123456789"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/account:instance::"
MOST_SECONDS = 3 * 3600
MOST_BROADCASTS = 2400


@cache
def _documents(snapshot, name, qubits):
    """As JSON, so that each stand-in gets a copy that its test may change."""
    fake = getattr(fake_provider, snapshot)
    configuration, properties = (
        json.loads(Path(fake.dirname, file).read_text()) | {"backend_name": name}
        for file in (fake.conf_filename, fake.props_filename)
    )
    if qubits:
        configuration["n_qubits"], properties["qubits"] = qubits, properties["qubits"][:qubits]
        properties["gates"] = [gate for gate in properties["gates"] if max(gate["qubits"]) < qubits]
        properties["general"] = []
        for entry in (configuration, *configuration["gates"]):
            entry["coupling_map"] = [group for group in entry.get("coupling_map", ()) if max(group) < qubits]
    return json.dumps({"configuration": configuration, "properties": properties})


class IbmStandIn(StandIn):
    def __init__(self, qubits=None):
        """`qubits` cuts the devices down, which makes them quicker to fetch."""
        super().__init__()
        snapshots = {"ibm_boston": "FakeBoston", "ibm_kingston": "FakeKingston", "ibm_unheard": "FakeMiami"}
        self.devices = {name: json.loads(_documents(fake, name, qubits)) for name, fake in snapshots.items()}
        self.jobs = {}
        self.spoilt_share = 0.0
        """Of the shots. They meet an error, and give bits at random."""
        self.distinct_draws = None
        """Of a twirled item. Later draws repeat these, parameters and all, which spares simulating each."""
        self.status = {"state": True, "status": "active"}
        self.usage = {"usage_consumed_seconds": 0, "usage_limit_seconds": 600}
        self.next_states = ["Queued", "Running", "Completed"]

    def offer_rzz(self):
        """As the live device does, on every coupler, and as good as its CZ."""
        configuration, properties = self.devices["ibm_boston"].values()
        others = [gate for gate in properties["gates"] if gate["gate"] != "rzz"]
        properties["gates"] = others + [gate | {"gate": "rzz"} for gate in others if gate["gate"] == "cz"]
        cz = next(gate for gate in configuration["gates"] if gate["name"] == "cz")
        configuration["gates"].append(cz | {"name": "rzz", "parameters": ["theta"]})
        for key in ("basis_gates", "supported_instructions"):
            configuration[key].append("rzz")

    def spoil(self, instruction, error):
        """Give the instruction this error on all of Boston's qubits."""
        for gate in self.devices["ibm_boston"]["properties"]["gates"]:
            for entry in gate["parameters"]:
                if (gate["gate"], entry["name"]) == (instruction, "gate_error"):
                    entry["value"] = error

    def make_waiting_harmless(self):
        """Give Boston's qubits such long lifetimes that the compiler prefers feed-forward to gates."""
        for figures in self.devices["ibm_boston"]["properties"]["qubits"]:
            for entry in figures:
                if entry["name"] in ("T1", "T2"):
                    entry["value"] *= 1000

    def withdraw(self, instruction):
        """Take the instruction from Boston."""
        configuration, properties = self.devices["ibm_boston"].values()
        properties["gates"] = [gate for gate in properties["gates"] if gate["gate"] != instruction]
        configuration["gates"] = [gate for gate in configuration["gates"] if gate["name"] != instruction]
        for key in ("basis_gates", "supported_instructions"):
            configuration[key] = [name for name in configuration[key] if name != instruction]

    def leave_untimed(self, instruction):
        """Have Boston give no duration for the instruction."""
        for gate in self.devices["ibm_boston"]["properties"]["gates"]:
            if gate["gate"] == instruction:
                gate["parameters"] = [entry for entry in gate["parameters"] if entry["name"] != "gate_length"]

    def environment(self):
        services = dict.fromkeys(("QISKIT_IBM_URL", "IAM_URL", "GLOBAL_SEARCH_URL"), self.url)
        account = {"QISKIT_IBM_TOKEN": TOKEN, "QISKIT_IBM_INSTANCE": CRN, "QISKIT_IBM_CHANNEL": "ibm_quantum_platform"}
        # The client would read the source of the whole stack at each request, to report its caller, and load the
        # system's certificates at each sign-in, though the stand-in has no TLS.
        shortcuts = {"USAGE_DATA_OPT_OUT": "True", "SSL_CERT_FILE": os.devnull}
        return {**services, **account, **shortcuts, "GLOBAL_CATALOG_URL": f"{self.url}/catalog"}

    def answer(self, request):
        path = request.path
        if path == "/identity/token":
            return self._sign_in(request)
        if not request.headers.get("Authorization", "").startswith("Bearer "):
            return 401, {"errors": [{"message": "not signed in"}]}
        if path == "/v3/resources/search":
            item = {"crn": CRN, "name": "test", "service_plan_unique_id": "plan", "doc": {"extensions": {"a": 1}}}
            return 200, {"items": [item | {"tags": []}]}
        if path == "/catalog/plan":
            return 200, {"overview_ui": {"en": {"display_name": "open"}}, "metadata": {"pricing": {"type": "free"}}}
        if path == "/instances/usage":
            return 200, self.usage
        if path == "/backends":
            return 200, {"devices": [{"name": name, "status": {"name": "online"}} for name in self.devices]}
        if found := re.fullmatch(r"/backends/(\w+)/(\w+)", path):
            return 200, self.status if found[2] == "status" else self.devices[found[1]][found[2]]
        if path == "/jobs" and request.method == "POST":
            return self._create(json.loads(request.body))
        if path == "/jobs":
            jobs = [self._summary(job) for job in self.jobs.values() if set(request.query["tags"]) <= set(job["tags"])]
            return 200, {"jobs": jobs, "count": len(jobs)}
        found = re.fullmatch(r"/jobs/([\w-]+)(/\w+)?", path)
        if not (job := self.jobs.get(found[1])):
            return 404, {"errors": [{"message": "no such job"}]}
        if found[2] == "/results":
            if job["states"] == ["Completed"] and "results" not in job:
                job["results"] = self.results_of(job)
            return 200, job.get("results", "")
        if found[2] == "/cancel":
            if job["states"][0] not in ("Queued", "Running"):
                return 409, {"errors": [{"message": "the job has ended"}]}
            job["states"] = ["Cancelled"]
            return 200, {}
        summary = self._summary(job)
        job["states"] = job["states"][1:] or job["states"]
        return 200, summary

    def _sign_in(self, request):
        if TOKEN not in request.body.decode():
            return 400, {"errorCode": "BXNIM0415E", "errorMessage": "Provided API key could not be found."}
        now = int(time.time())
        parts = ({"alg": "RS256", "typ": "JWT"}, {"iat": now, "exp": now + 3600}, {})
        jwt = ".".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts)
        return 200, {"access_token": jwt, "refresh_token": "none", "expires_in": 3600, "expiration": now + 3600}

    def _summary(self, job):
        state = {"status": job["states"][0]}
        if state["status"] == "Failed":
            state |= {"reason": "the control system lost a pulse", "reason_code": 1517}
        facts = {name: job[name] for name in ("id", "backend", "tags")}
        return {**facts, "state": state, "program": {"id": "executor"}, "created": "2026-01-01T00:00:00Z"}

    def _create(self, body):
        assert body["program_id"] == "executor"
        assert all(len(tag) <= 24 for tag in body["tags"])
        model = schema.ParamsModel.model_validate(body["params"])
        program, _ = quantum_program_from_2_0(model)
        for item in program.items:
            self._check(item.circuit, self.devices[body["backend"]])
        assert sum(item.circuit.count_ops().get("if_else", 0) for item in program.items) <= MOST_BROADCASTS
        name, states = f"job-{len(self.jobs)}", list(self.next_states)
        delay = 1e-6 * self.devices[body["backend"]]["configuration"]["default_rep_delay"]
        if program.shots * sum(item.size() for item in program.items) * delay > MOST_SECONDS:
            states = ["Running", "Cancelled - Ran too long"]
        facts = {"id": name, "backend": body["backend"], "tags": body["tags"], "states": states}
        self.jobs[name] = facts | {"model": model, "items": program.items, "shots": program.shots}
        return 200, {"id": name, "backend": body["backend"]}

    def _check(self, circuit, device):
        configuration = device["configuration"]
        working = {
            (gate["gate"], *gate["qubits"])
            for gate in device["properties"]["gates"]
            if all(entry["value"] < 1 for entry in gate["parameters"] if entry["name"] == "gate_error")
        }
        for instruction in circuit.data:
            name, qubits = instruction.name, [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            assert name in (*configuration["supported_instructions"], "barrier"), name
            is_calibrated = name in (*configuration["basis_gates"], "measure_2")
            assert not is_calibrated or (name, *qubits) in working, (name, qubits)
            if name == "if_else":
                inside = {inner.name for block in instruction.operation.blocks for inner in block.data}
                assert inside <= set(configuration["basis_gates"]), inside

    def results_of(self, job):
        generator, data = np.random.default_rng(5 + list(self.jobs).index(job["id"])), []
        for item in job["items"]:
            values, arrays = draws_of(item, generator, self.distinct_draws)
            circuit = item.circuit.copy_empty_like()
            for instruction in item.circuit.data:
                if instruction.name not in ("barrier", "delay"):
                    circuit.append(instruction, copy=False)
            rows, outcomes, drawn = values.reshape(-1, values.shape[-1]) if values.size else [()], {}, []
            for row in map(tuple, rows):
                if row not in outcomes:
                    outcomes[row] = with_rejections(accepted_probabilities(_bound(circuit, row)))
                drawn.append(_sample(outcomes[row], circuit.cregs, job["shots"], self.spoilt_share, generator))
            for name, bits in drawn[0].items():
                arrays[name] = np.stack([one[name] for one in drawn]).reshape(*item.shape, *bits.shape)
            results = {name: CompressedTensorModel.from_numpy(array) for name, array in arrays.items()}
            data.append(schema.QuantumProgramResultItemModel(results=results, metadata=schema.ItemMetadataModel()))
        program = job["model"].quantum_program
        return schema.QuantumProgramResultModel(
            data=data,
            metadata=schema.MetadataModel(chunk_timing=[]),
            passthrough_data=program.passthrough_data,
            semantic_role=program.semantic_role,
        ).model_dump_json()


def draws_of(item, generator, distinct=None):
    """The values of the circuit's parameters, [*draw, parameter], and whatever else twirling returns."""
    if not hasattr(item, "samplex"):
        return item.circuit_arguments, {}
    shape = tuple(min(length, distinct or length) for length in item.shape)
    samplex, arguments = item.samplex.finalize(), item.samplex_arguments
    arguments = arguments[tuple(map(slice, shape[len(shape) - arguments.ndim :]))] if distinct else arguments
    repeats = np.ix_(*(np.arange(length) % kept for length, kept in zip(item.shape, shape, strict=True)))
    arrays = {name: array[repeats] for name, array in broadcast_sample(samplex, arguments, shape, generator).items()}
    return arrays.pop("parameter_values").astype(float), arrays


def _bound(circuit, values):
    return circuit.assign_parameters(values) if values else circuit


def _sample(outcomes, registers, shots, spoilt_share, generator):
    """For each register, an array of [shot, bit]."""
    chances = np.array(list(outcomes.values()))
    drawn = generator.choice(len(outcomes), shots, p=chances / chances.sum())
    is_spoilt, arrays = generator.random((shots, 1)) < spoilt_share, {}
    for n, register in enumerate(registers):
        bits = np.array([[bit == "1" for bit in key.split()[-1 - n][::-1]] for key in outcomes])[drawn]
        arrays[register.name] = np.where(is_spoilt, generator.random(bits.shape) < 0.5, bits)
    return arrays
