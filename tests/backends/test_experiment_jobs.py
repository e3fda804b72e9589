"""An experiment of several programs as one job, through the real SDKs and their stand-ins."""

import json
import re
import shutil
import time
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import QlbmError, compile_case, find_target, list_jobs, load_case, load_result, open_job, plan_job
from qlbm_compiler.backends import dispatch, records
from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.ibm.recorded import recorded_circuit
from qlbm_compiler.readout.budget import Budget
from qlbm_compiler.readout.classical import classical_reading
from tests.support.braket_stand_in import BraketStandIn, capability_document, refusal
from tests.support.cases import ROOT, box, random_case, write_case
from tests.support.ibm_stand_in import IbmStandIn
from tests.support.jobs import assert_reads_the_flow, job_id

CREATE = "POST", "/quantum-task"
OFFLINE = refusal(400, "DeviceOfflineException")
FOUR, TWO = (random_case(2, steps=steps, amplitude=0.3) for steps in (1, 0))
"""Cases whose flow takes that many programs."""


@pytest.fixture
def braket(serve, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds, sleep=time.sleep: sleep(min(seconds, 0.001)))
    server = serve(BraketStandIn())
    server.next_states = [["COMPLETED"]]
    return server


@pytest.fixture
def ibm(serve, monkeypatch):
    monkeypatch.setattr(dispatch, "_SEARCH_DELAYS", (0,))
    server = serve(IbmStandIn())
    server.next_states = ["Completed"]
    return server


def plan(case=FOUR, target="braket:sv1", shots=8000, readout="flow", **options):
    return plan_job(case, target, shots, readout=readout, **{"mitigation": False} | options)


def interrupt(braket, planned, tasks_sent):
    braket.fail(*CREATE, OFFLINE, skip=tasks_sent)
    with pytest.raises(QlbmError, match=f"{tasks_sent} of"):
        planned.submit()
    return open_job(list_jobs()[-1])


def programs_run(braket, job):
    """Which of the recorded programs each task at the service ran."""
    texts = [(job.folder / name).read_text() for name in job.manifest.files]
    return [texts.index(json.loads(task["action"])["source"]) for task in braket.tasks.values()]


def redesign(monkeypatch):
    """As another version of the compiler might: other references, other shares, and the orders together."""
    part, forecast = Budget.part, Budget.forecast

    def stronger(*arguments):
        return replace(asked := part(*arguments), strength=2 * asked.strength)

    def favouring_one_part(self, algorithms, *others):
        noise = forecast(self, algorithms, *others)
        return noise._replace(error_of_one_shot=noise.error_of_one_shot * len(algorithms) ** 9)

    monkeypatch.setattr(Budget, "part", stronger)
    monkeypatch.setattr(Budget, "forecast", favouring_one_part)


def kill_a_coupler(braket, text):
    arn, garnet = PROFILES["garnet"]
    pair = re.search(r"cz \$(\d+), \$(\d+)", text).groups()
    braket.documents[arn] = capability_document(garnet, dead=[tuple(sorted(map(int, pair)))])


def test_one_quote_one_record_and_one_result(qlbmc, braket, tmp_path):
    case = write_case(tmp_path / "case.toml", steps=1)
    options = "--target", "braket:forte", "--shots", 14_000, "--readout", "flow", "--no-mitigation"
    sent = qlbmc("submit", case, *options, "--yes")
    job = open_job(job_id(sent))
    assert list_jobs() == [job.id]
    assert f"{6 * 0.30 + 14_000 * 0.08:,.2f} USD" in sent.out
    assert "device noise will shrink the result" in sent.err
    assert programs_run(braket, job) == [0, 1, 2, 3, 1, 0]
    assert re.search("done +14,000 of 14,000 shots returned; readout flow in 4 programs", qlbmc("jobs").out)
    fetched = qlbmc("result", job.id, "-o", "out.npz")
    assert_reads_the_flow(result := load_result("out.npz"), load_case(case))
    totals = [sum(counts.values()) for counts in open_job(job.id).counts]
    assert totals == pytest.approx(14_000 * np.array(job.manifest.shares))

    raw = re.search("raw counts +(.*)", fetched.out)[1].split(", ")
    assert qlbmc("decode", job.folder / "program.json", *raw, "-o", "raw.npz").status == 0
    assert np.array_equal(load_result("raw.npz").u, result.u)


@pytest.mark.parametrize("readout", ["nonlinear", "mode:1", "mean:1:2", "drag"])
def test_every_readout_goes_there_and_back(braket, readout):
    case = random_case(4, steps=1, amplitude=0.3, obstacles=[box([3], [3])] * (readout == "drag"))
    planned = plan(case, readout=readout)
    reading = planned.submit().result()
    name, expected = next(iter(classical_reading(case, planned.compiled.quantity).entries.items()))
    errors = getattr(reading, f"{name}_stderr")
    assert np.all(np.abs(getattr(reading, name) - expected) < 4.5 * errors + 1e-12)
    assert np.any(np.abs(expected) > 9 * errors)
    assert planned.quote.velocity_error is None
    assert planned.quote.error == pytest.approx(np.linalg.norm(errors) / np.linalg.norm(expected), rel=0.35)


def test_interrupted_at_every_point_no_task_goes_twice(braket, monkeypatch):
    """Each attempt dies at one more of the places between a request and a write, until the job is whole."""
    save, seen = records.Record.save, set()

    def dying(record, *folder):
        for moment in ("before", "after"):
            if moment == "after":
                save(record, *folder)
            if not folder and (place := (moment, record.settled, *(task.state for task in record.tasks))) not in seen:
                seen.add(place)
                raise KeyboardInterrupt

    monkeypatch.setattr(records.Record, "save", dying)
    with pytest.raises(KeyboardInterrupt):
        plan().submit()
    again = plan()
    while not records.load_record(list_jobs()[0]).settled:
        with pytest.raises(KeyboardInterrupt):
            again.submit()
    monkeypatch.setattr(records.Record, "save", save)
    (job,) = map(open_job, list_jobs())
    assert len(seen) == 2 * (2 * 4 + 1)
    assert sum(request[:2] == CREATE for request in braket.requests) == 4
    assert programs_run(braket, job) == [0, 1, 2, 3]
    assert_reads_the_flow(job.result(), FOUR)


@pytest.mark.parametrize(("tasks_sent", "programs"), [(0, 2), (1, 4)])
def test_a_new_design_replaces_only_a_job_of_which_nothing_has_left(braket, monkeypatch, tasks_sent, programs):
    first = interrupt(braket, plan(target="braket:forte"), tasks_sent)
    redesign(monkeypatch)
    again = plan(target="braket:forte")
    assert len(again.compiled.programs) == 2
    job = again.submit()
    paid = list(braket.tasks.values())[tasks_sent:]
    assert again.quote.usd == pytest.approx(sum(0.30 + 0.08 * task["shots"] for task in paid))
    assert ("drift" in " ".join(again.quote.warnings)) == bool(tasks_sent)
    assert (job.id, programs_run(braket, job)) == (first.id, list(range(programs)))
    assert len(list(job.folder.glob("*.qasm"))) == programs
    assert_reads_the_flow(open_job(job.id).result(), FOUR)


def test_an_unsent_program_is_routed_round_a_dead_coupler(braket, monkeypatch):
    first = interrupt(braket, plan(TWO, "braket:garnet"), 1)
    kill_a_coupler(braket, (first.folder / "program.2.qasm").read_text())
    again, save = plan(TWO, "braket:garnet"), records.Record.save

    def dying(record, *folder):
        save(record, *folder)
        raise KeyboardInterrupt

    # The new manifest is on disk, and the old text must not be sent under it.
    monkeypatch.setattr(records.Record, "save", dying)
    with pytest.raises(KeyboardInterrupt):
        again.submit()
    monkeypatch.setattr(records.Record, "save", save)
    assert not (first.folder / "program.2.qasm").exists()
    job = open_job(again.submit().id)
    pairs = zip(job.manifest.programs, first.manifest.programs, strict=True)
    assert [new.keys == old.keys for new, old in pairs] == [True, False]
    assert programs_run(braket, job) == [0, 1]
    assert_reads_the_flow(job.result(), TWO)


def test_a_program_with_another_reference_never_stands_in(braket, monkeypatch):
    first = interrupt(braket, plan(TWO, "braket:garnet"), 1)
    kill_a_coupler(braket, (first.folder / "program.2.qasm").read_text())
    redesign(monkeypatch)
    with pytest.raises(QlbmError, match=r"cannot go on with program.2.qasm \(it uses a coupler that has died\)"):
        plan(TWO, "braket:garnet").submit()
    assert len(braket.tasks) == 1
    assert open_job(first.id).manifest.to_dict() == first.manifest.to_dict()


def test_a_resumed_job_numbers_its_drags_as_the_last_request_does(braket):
    obstacles = [box([0], [0]), box([2], [2])]
    first, second = (random_case(4, steps=0, obstacles=order) for order in (obstacles, obstacles[::-1]))
    job = interrupt(braket, plan(first, "braket:forte", 5001, "populations"), 1)
    assert plan(second, "braket:forte", 5001, "populations").submit().id == job.id
    assert open_job(job.id).manifest.encoding.walls.numbering == second.walls.numbering


def test_a_failed_task_costs_only_shots_if_its_program_has_another(braket):
    braket.next_states = [["FAILED"], ["COMPLETED"]]
    job = plan(TWO, "braket:forte", 10_002).submit()
    reading = job.result()
    assert (job.state, reading.shots) == ("partial", 7501)
    assert [sum(counts.values()) for counts in job.counts] == [2500, 5001]
    assert_reads_the_flow(reading, TWO)


def test_a_program_without_counts_is_named(qlbmc, braket, tmp_path):
    braket.next_states = [["COMPLETED"], ["FAILED"], ["COMPLETED"], ["QUEUED"]]
    job = plan().submit().id
    early = qlbmc("result", job, "-o", "out.npz", "--partial")
    assert (early.status, "no counts yet for program 2 (linear -) or program 4 (quadratic -)" in early.err) == (1, True)
    assert qlbmc("cancel", job).status == 0
    late = qlbmc("result", job, "-o", "out.npz", "--wait")
    assert (late.status, late.err.count("qlbmc:"), (tmp_path / "out.npz").exists()) == (1, 1, False)
    assert "2 done, 1 failed, 1 cancelled; no counts for program 2 (linear -) or program 4" in late.err
    assert "the device lost its calibration" in late.err
    assert list(map(bool, open_job(job).counts)) == [True, False, True, False]


def test_cancelling_an_interrupted_job_gives_up_its_unsent_programs(braket):
    braket.next_states = [["QUEUED"]]
    job = interrupt(braket, plan(), 2)
    job.cancel()
    job.wait()
    assert (job.state, job.counts) == ("cancelled", [{}] * 4)
    assert [task["states"] for task in braket.tasks.values()] == [["CANCELLED"]] * 2
    assert "would pay for it again" in plan().notes[-1]


@pytest.mark.parametrize("program", [4, -1, "2", 2.0, 0])
def test_a_task_of_no_program_is_damage(qlbmc, program):
    path = shutil.copytree(ROOT / "tests/formats/job_2", records.jobs_folder() / "job") / "record.json"
    record = json.loads(path.read_text())
    record["tasks"][2]["program"] = program
    path.write_text(json.dumps(record))
    assert "its tasks are not those of its programs" in qlbmc("result", "job", "-o", "out.npz").err


def test_ibm_goes_on_with_the_recorded_programs(ibm, monkeypatch):
    # The second task is accepted, but neither the answer nor a search shows it.
    ibm.fail("POST", "/jobs", (503, {}), after_accepting=True, skip=1)
    ibm.fail("GET", "/jobs", (200, {"jobs": [], "count": 0}))
    first = plan(target="ibm:boston", shots=20_000)
    with pytest.raises(QlbmError, match="1 of 4 tasks"):
        first.submit()
    redesign(monkeypatch)
    job = plan(target="ibm:boston", shots=20_000).submit()
    assert (list_jobs(), len(ibm.jobs)) == ([job.id], 4)
    assert_reads_the_flow(job.result(), FOUR)


def test_ibm_routes_an_unconfirmed_program_round_a_dead_coupler(ibm):
    """Its outcomes look the same on any qubits, so the manifest would fit even if the first request turned up."""
    ibm.fail("POST", "/jobs", (503, {}), skip=1)
    with pytest.raises(QlbmError, match="1 of 2 tasks"):
        plan(TWO, "ibm:boston").submit()
    path = open_job(list_jobs()[0]).folder / "program.2.qasm"
    pair = set(map(int, re.search(r"cz \$(\d+), \$(\d+)", before := path.read_text()).groups()))
    for gate in ibm.devices["ibm_boston"]["properties"]["gates"]:
        for entry in gate["parameters"]:
            if set(gate["qubits"]) == pair and entry["name"] == "gate_error":
                entry["value"] = 1
    job = plan(TWO, "ibm:boston").submit()
    assert (list_jobs(), len(ibm.jobs), path.read_text() == before) == ([job.id], 2, False)
    assert_reads_the_flow(job.result(), TWO)


@pytest.mark.parametrize(("shots", "is_twirled"), [(128, True), (129, False)])
def test_ibm_twirls_every_program_or_none(ibm, shots, is_twirled):
    """Alone, 64 shots could be twirled, and 65 not."""
    plan(TWO, "ibm:unheard", shots).submit()
    assert [hasattr(job["item"], "samplex") for job in ibm.jobs.values()] == [is_twirled] * 2


@pytest.mark.parametrize("gates", [("cz", "rzz"), ("ecr",)], ids=" ".join)
def test_a_recorded_text_is_the_circuit_that_was_compiled(gates):
    line = {(n, n + 1): 0.001 for n in range(13)}
    device = replace(find_target("generic"), gates=frozenset({"rz", "sx", "x", *gates}), qubits=tuple(range(14)))
    compiled = compile_case(random_case(4, steps=1), target=replace(device, couplers=line))
    circuit = compiled.to_qiskit()
    assert {*gates, "if_else", "reset"} <= set(circuit.count_ops())
    again = recorded_circuit(compiled.qasm(), circuit.num_qubits)
    assert again == circuit
    assert all(one.is_standard_gate() for one in again.data if one.name in gates)
