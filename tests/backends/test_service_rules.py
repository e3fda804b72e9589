"""What the services document and their SDKs do not handle: limits, odd states, and requests that stall."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from qlbm_compiler import QlbmError, list_jobs, load_case, load_result, open_job, plan_job
from qlbm_compiler.backends.braket.capabilities import capability_target
from qlbm_compiler.backends.braket.profiles import PROFILES
from tests.support.braket_stand_in import BraketStandIn, capability_document
from tests.support.cases import ROOT, write_case
from tests.support.ibm_stand_in import IbmStandIn
from tests.support.jobs import assert_matches_reference, job_id

pytestmark = pytest.mark.usefixtures("quick_jobs")

PATIENCE = "qlbm_compiler.backends.patience"
TASK = "/quantum-task/arn:aws:braket:us-east-1:123456789012:quantum-task/0"


@pytest.fixture
def ibm(serve):
    return serve(IbmStandIn(qubits=24))


@pytest.fixture
def braket(serve):
    server = serve(BraketStandIn())
    server.is_quick = True
    return server


@pytest.fixture
def submit(tmp_path):
    case = write_case(tmp_path / "case.toml", size=(2,))
    return ["submit", case, "--target", "ibm:boston", "--shots", 100, "--steps", 0, "--no-suppression", "--yes"]


@pytest.fixture(params=["ibm", "braket"])
def queued(request, qlbmc, submit):
    """A server, a job that waits there, and the path at which its state is asked for."""
    server = request.getfixturevalue(request.param)
    if request.param == "ibm":
        server.next_states = ["Queued"]
        return server, job_id(qlbmc(*submit)), "/jobs/job-0"
    server.next_states = [["QUEUED"]]
    return server, job_id(qlbmc(*submit, "--target", "braket:forte")), TASK


@pytest.mark.parametrize("readout", ["populations", "flow"])
def test_sv1_gets_every_qubit_measured_and_tasks_within_its_quota(qlbmc, braket, readout):
    case = ROOT / "examples" / ("own_field.toml" if readout == "populations" else "couette.toml")
    options = ["--target", "braket:sv1", "--steps", 1, "--readout", readout]
    job = open_job(job_id(qlbmc("submit", case, *options, "--shots", 120_000, "--yes")))
    assert "scratch" in job.manifest.programs[0].keys.columns
    assert qlbmc("result", job.id, "-o", "out.npz", "--wait").status == 0
    assert load_result("out.npz").shots == 120_000
    assert qlbmc("verify", job.folder / "program.qasm", case, "--steps", 1).status == 0


def test_a_qpu_that_asks_for_it_gets_every_qubit_measured(qlbmc, braket):
    rules = braket.documents[PROFILES["forte"].arn]["action"]["braket.ir.openqasm.program"]
    rules["requiresAllQubitsMeasurement"] = True
    case = ROOT / "examples" / "couette.toml"
    job = open_job(job_id(qlbmc("submit", case, "--target", "braket:forte", "--steps", 1, "--shots", 100, "--yes")))
    assert "scratch" in job.manifest.keys.columns


def test_a_scratch_bit_cannot_hide_a_measurement_in_mid_circuit(qlbmc, tmp_path):
    case = ROOT / "examples" / "own_field.toml"
    qlbmc("compile", case, "-o", "p.qasm", "--target", "braket:sv1", "--steps", 1)
    (column,) = json.loads((tmp_path / "p.json").read_text())["key_columns"]["scratch"]
    lines = (tmp_path / "p.qasm").read_text().splitlines()
    (measure,) = (line for line in lines if line.startswith(f"b[{column}] ="))
    qubit = measure.split()[-1].rstrip(";")
    lines.remove(measure)
    lines.insert(next(n for n, line in enumerate(lines) if line.startswith("ry") and qubit in line) + 1, measure)
    (tmp_path / "p.qasm").write_text("\n".join(lines) + "\n")
    assert qlbmc("verify", "p.qasm", case, "--steps", 1).status != 0


def test_a_job_that_ran_too_long_has_failed(qlbmc, ibm, submit):
    ibm.next_states = ["Running", "Cancelled - Ran too long"]
    job = job_id(qlbmc(*submit))
    outcome = qlbmc("result", job, "-o", "out.npz", "--timeout", 5)
    assert (outcome.status, "ran too long" in outcome.err.lower(), open_job(job).state) == (1, True, "failed")


def test_a_state_that_nobody_knows_is_named_and_loses_nothing(qlbmc, queued):
    server, job, _ = queued
    (remote,) = (server.jobs if hasattr(server, "jobs") else server.tasks).values()
    remote["states"] = ["HIBERNATING"]
    outcome = qlbmc("result", job, "-o", "out.npz", "--timeout", 5)
    assert (outcome.status, "HIBERNATING" in outcome.err, "HIBERNATING" in qlbmc("jobs").err) == (1, True, True)
    remote["states"] = ["Completed" if hasattr(server, "jobs") else "COMPLETED"]
    assert qlbmc("result", job, "-o", "out.npz").status == 0


def test_a_stalled_request_does_not_outlast_the_timeout(qlbmc, queued, monkeypatch):
    server, job, path = queued
    followed = open_job(job)
    followed.refresh()  # It signs in now, so only the request that stalls is short of time.
    monkeypatch.setattr(f"{PATIENCE}._GRACE", 0.1)
    server.stall("GET", path, times=9)
    with pytest.raises(QlbmError, match=r"still queued after 0 s.*answer"):
        followed.wait(timeout=0)


def test_a_stalled_poll_does_not_hold_up_cancel(qlbmc, queued):
    server, job, path = queued
    server.stall("GET", path)
    with ThreadPoolExecutor(1) as pool:
        polling = pool.submit(open_job(job).refresh)
        assert server.is_stalling.wait(60)
        try:
            open_job(job).cancel()
        finally:
            server.release()
        polling.result()
    assert open_job(job).state in ("cancelling", "cancelled")


@pytest.mark.parametrize(("name", "request_"), [("ibm", "POST /identity/token"), ("braket", "POST /devices")])
def test_a_stall_while_connecting_is_one_error(qlbmc, submit, request, name, request_, monkeypatch):
    request.getfixturevalue(name).stall(*request_.split())
    monkeypatch.setattr(f"{PATIENCE}._USUAL", 0.5)
    outcome = qlbmc(*submit, "--target", f"{name}:unheard")
    assert (outcome.status, outcome.err.count("\n"), "did not answer" in outcome.err) == (1, 1, True)


def test_a_send_that_was_given_up_cannot_post_later(ibm, submit, monkeypatch):
    plan = plan_job(load_case(submit[1]), "ibm:boston", 100, steps=0, suppress_errors=False)
    ibm.stall("GET", "/instances/usage")  # The Sampler asks for this just before it posts.
    with monkeypatch.context() as patch:
        patch.setattr(f"{PATIENCE}._LONG", 0.5)
        with pytest.raises(QlbmError, match=r"did not answer.*the same command"):
            plan.submit()
    ibm.release()
    ibm.wait_for_calls()
    assert (ibm.jobs, open_job(list_jobs()[0]).state) == ({}, "unconfirmed")


def test_a_post_that_is_still_under_way_is_not_made_again(qlbmc, ibm, submit, monkeypatch):
    plan = plan_job(load_case(submit[1]), "ibm:boston", 100, steps=0, suppress_errors=False)
    ibm.stall("POST", "/jobs")
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "join", lambda thread, seconds: ibm.is_stalling.wait(60) and ctrl_c())
        with pytest.raises(KeyboardInterrupt):
            plan.submit()
    assert "still under way" in qlbmc(*submit).err
    ibm.release()
    ibm.wait_for_calls()
    assert ([job_id(qlbmc(*submit))], len(ibm.jobs)) == (list_jobs(), 1)


def ctrl_c():
    raise KeyboardInterrupt


def test_a_timeout_bounds_all_the_tasks_together(qlbmc, braket, submit, monkeypatch):
    braket.next_states = [["QUEUED"]]
    job = open_job(job_id(qlbmc(*submit, "--target", "braket:forte", "--shots", 15_000)))
    job.refresh()
    monkeypatch.setattr(f"{PATIENCE}._GRACE", 0.1)
    braket.stall("GET", TASK)
    braket.requests.clear()
    with pytest.raises(QlbmError, match="still queued"):
        job.wait(timeout=0)
    assert not braket.requests


def test_one_stalled_task_does_not_keep_the_others_from_being_cancelled(qlbmc, braket, submit, monkeypatch):
    braket.next_states = [["QUEUED"]]
    job = open_job(job_id(qlbmc(*submit, "--target", "braket:forte", "--shots", 15_000)))
    job.refresh()
    monkeypatch.setattr(f"{PATIENCE}._USUAL", 2)
    braket.stall("PUT", f"{TASK}/cancel")
    with pytest.raises(QlbmError, match=r"did not answer.*cancel it again"):
        job.cancel()
    assert [task["states"][-1] for task in braket.tasks.values()] == ["QUEUED", "CANCELLED", "CANCELLED"]


def test_a_job_that_is_being_sent_is_waited_for_and_not_called_interrupted(braket, submit, monkeypatch):
    braket.stall("POST", "/quantum-task")
    plan = plan_job(load_case(submit[1]), "braket:forte", 100, steps=0)
    monkeypatch.setattr(f"{PATIENCE}._GRACE", 0.1)
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(plan.submit)
        try:
            assert braket.is_stalling.wait(60)
            with pytest.raises(QlbmError, match="another process is working on job"):
                open_job(list_jobs()[0]).wait(timeout=0)
        finally:
            braket.release()
        assert sending.result().state == "queued"


@pytest.mark.parametrize(("limit", "warns"), [(0.5, True), (10, False)])
def test_an_allowance_in_resource_units(qlbmc, ibm, submit, limit, warns):
    ibm.usage = {"usage_consumed_ru": 0.25, "usage_limit_ru": limit}
    outcome = qlbmc(*submit, "--shots", 500_000, "--dry-run")
    assert (outcome.status, f"{limit - 0.25} resource units" in outcome.err) == (0, warns)


def test_a_paused_device_draws_a_warning(qlbmc, ibm, submit):
    assert "maintenance" not in qlbmc(*submit, "--dry-run").err
    ibm.status = {"state": True, "status": "maintenance"}
    outcome = qlbmc(*submit)
    assert (outcome.status, "paused (maintenance)" in outcome.err) == (0, True)


def test_a_dead_mid_circuit_measurement_is_not_used(qlbmc, ibm, tmp_path):
    ibm.spoil("measure_2", 1)
    case = write_case(tmp_path / "case.toml", steps=1)
    sent = qlbmc("submit", case, "--target", "ibm:boston", "--ancillas", 1, "--shots", 6e4, "--no-suppression", "--yes")
    job = job_id(sent)
    operations = ibm.jobs["job-0"]["items"][0].circuit.count_ops()
    assert ("reset" in operations, "measure_2" in operations) == (True, False)
    assert qlbmc("result", job, "-o", "out.npz", "--wait").status == 0
    assert_matches_reference("out.npz", case)


@pytest.mark.parametrize("options", [["--no-suppression"], [], ["--readout", "flow"]])
def test_no_job_runs_for_three_hours(qlbmc, ibm, submit, options):
    ibm.devices["ibm_boston"]["configuration"].update(default_rep_delay=100_000, rep_delay_range=[0, 100_000])
    job = open_job(job_id(qlbmc(*submit[:-2], *options, "--shots", 200_000, "--yes")))
    assert job.shots == 200_000
    assert [remote["states"][-1] for remote in ibm.jobs.values()] == ["Completed"] * 4


def test_a_later_sdk_that_has_moved_its_session_sends_nothing(qlbmc, ibm, submit, monkeypatch):
    monkeypatch.setattr("qlbm_compiler.backends.ibm.internals._SESSION", "_api_client._moved")
    outcome = qlbmc(*submit)
    assert (outcome.status, outcome.err.count("\n"), ibm.jobs, list_jobs()) == (1, 1, {}, [])
    assert "qiskit-ibm-runtime==0.52.1" in outcome.err


def test_figures_that_only_the_provider_gives():
    arn, forte = PROFILES["forte"]
    document = capability_document(forte)
    document["standardized"] = {"twoQubitGateFidelity": [{"fidelity": 0.99}]}
    document["provider"] = {
        "fidelity": {"1Q": {"mean": 0.9998}, "2Q": {"mean": 0.5}, "spam": {"mean": 0.995}},
        "timing": {"T1": 100.0, "T2": 2.0, "1Q": 1e-4, "2Q": 6e-4, "readout": 3e-4},
    }
    live = capability_target("forte", arn, document)
    errors = live.one_qubit_error, live.one_qubit_errors[35], live.two_qubit_error, live.readout_errors[0]
    assert errors == pytest.approx((2e-4, 2e-4, 0.01, 0.005))
    assert (live.relaxation_time, live.coherence_time) == (100, 2)
    assert live.durations == {"gpi": 1e-4, "gpi2": 1e-4, "rzz": 6e-4, "measure": 3e-4}
