"""IBM Quantum on loopback. It checks each circuit against the device, and samples that very circuit."""

import base64
import json
import re
import time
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


def _documents(snapshot, name):
    fake = getattr(fake_provider, snapshot)
    configuration, properties = (
        json.loads(Path(fake.dirname, file).read_text()) | {"backend_name": name}
        for file in (fake.conf_filename, fake.props_filename)
    )
    return {"configuration": configuration, "properties": properties}


class IbmStandIn(StandIn):
    def __init__(self):
        super().__init__()
        self.devices = {
            "ibm_boston": _documents("FakeBoston", "ibm_boston"),
            "ibm_unheard": _documents("FakeMiami", "ibm_unheard"),
        }
        self.jobs = {}
        self.is_online, self.seconds_used = True, 0
        self.next_states = ["Queued", "Running", "Completed"]

    def environment(self):
        services = dict.fromkeys(("QISKIT_IBM_URL", "IAM_URL", "GLOBAL_SEARCH_URL"), self.url)
        account = {"QISKIT_IBM_TOKEN": TOKEN, "QISKIT_IBM_INSTANCE": CRN, "QISKIT_IBM_CHANNEL": "ibm_quantum_platform"}
        # To report its caller, the client reads the source of the whole stack at each request, which is slow here.
        return {**services, **account, "GLOBAL_CATALOG_URL": f"{self.url}/catalog", "USAGE_DATA_OPT_OUT": "True"}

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
            return 200, {"usage_consumed_seconds": self.seconds_used, "usage_limit_seconds": 600}
        if path == "/backends":
            return 200, {"devices": [{"name": name, "status": {"name": "online"}} for name in self.devices]}
        if found := re.fullmatch(r"/backends/(\w+)/(\w+)", path):
            status = {"state": self.is_online, "status": "active" if self.is_online else "maintenance"}
            return 200, status if found[2] == "status" else self.devices[found[1]][found[2]]
        if path == "/jobs" and request.method == "POST":
            return self._create(json.loads(request.body))
        if path == "/jobs":
            jobs = [self._summary(job) for job in self.jobs.values() if set(request.query["tags"]) <= set(job["tags"])]
            return 200, {"jobs": jobs, "count": len(jobs)}
        found = re.fullmatch(r"/jobs/([\w-]+)(/\w+)?", path)
        if not (job := self.jobs.get(found[1])):
            return 404, {"errors": [{"message": "no such job"}]}
        if found[2] == "/results":
            return 200, self._results(job) if job["states"] == ["Completed"] else ""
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
        (item,) = program.items
        self._check(item.circuit, self.devices[body["backend"]])
        name = f"job-{len(self.jobs)}"
        facts = {"id": name, "backend": body["backend"], "tags": body["tags"], "states": list(self.next_states)}
        self.jobs[name] = facts | {"model": model, "item": item, "shots": program.shots}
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
            assert name not in configuration["basis_gates"] or (name, *qubits) in working, (name, qubits)
            if name == "if_else":
                inside = {inner.name for block in instruction.operation.blocks for inner in block.data}
                assert inside <= set(configuration["basis_gates"]), inside

    def _results(self, job):
        item, generator = job["item"], np.random.default_rng(5 + list(self.jobs).index(job["id"]))
        arrays = {}
        if hasattr(item, "samplex"):
            arrays = dict(broadcast_sample(item.samplex.finalize(), item.samplex_arguments, item.shape, generator))
            bound = [item.circuit.assign_parameters(values.astype(float)) for values in arrays.pop("parameter_values")]
            rounds = [_sample(circuit, job["shots"], generator) for circuit in bound]
            arrays |= {name: np.stack([one[name] for one in rounds]) for name in rounds[0]}
        else:
            arrays = _sample(item.circuit, job["shots"], generator)
        results = {name: CompressedTensorModel.from_numpy(array) for name, array in arrays.items()}
        program = job["model"].quantum_program
        return schema.QuantumProgramResultModel(
            data=[schema.QuantumProgramResultItemModel(results=results, metadata=schema.ItemMetadataModel())],
            metadata=schema.MetadataModel(chunk_timing=[]),
            passthrough_data=program.passthrough_data,
            semantic_role=program.semantic_role,
        ).model_dump_json()


def _sample(circuit, shots, generator):
    """For each register, an array of [shot, bit]."""
    outcomes = with_rejections(accepted_probabilities(circuit))
    chances = np.array(list(outcomes.values()))
    drawn = generator.choice(len(outcomes), shots, p=chances / chances.sum())
    return {
        register.name: np.array([[bit == "1" for bit in key.split()[-1 - n][::-1]] for key in outcomes])[drawn]
        for n, register in enumerate(circuit.cregs)
    }
