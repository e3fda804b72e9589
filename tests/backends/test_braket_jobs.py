"""The real amazon-braket-sdk client against a stand-in for Braket."""

import errno
import json
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qlbm_compiler import list_jobs, load_case, load_result, open_job, plan_job
from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.records import SENDER, locked
from tests.support.braket_stand_in import KEY_ID, SECRET, BraketStandIn, capability_document, refusal
from tests.support.cases import write_case
from tests.support.jobs import assert_matches_reference, everything_stored, job_id, submit_and_kill

pytestmark = pytest.mark.usefixtures("quick_jobs")

CREATE = "POST", "/quantum-task"
UNAVAILABLE = refusal(503, "InternalServiceException")


@pytest.fixture
def braket(serve):
    return serve(BraketStandIn())


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case.toml")


@pytest.fixture
def submit(case):
    """A small job of two tasks, for tests of how it travels rather than of what it computes."""
    return ["submit", case, "--target", "braket:forte", "--shots", 5001, "--steps", 0, "--no-suppression", "--yes"]


@pytest.mark.parametrize(("device", "tasks"), [("garnet", 1), ("cepheus", 1), ("forte", 8), ("sv1", 1), ("Unheard", 4)])
def test_there_and_back(qlbmc, braket, tmp_path, device, tasks):
    case = write_case(tmp_path / "case.toml", steps=2 if device == "sv1" else 1)
    sent = qlbmc("submit", case, "--target", f"braket:{device}", "--shots", 24_000, "--yes")
    job = job_id(sent)
    assert "USD" in sent.out
    assert (len(braket.tasks), sum(task["shots"] for task in braket.tasks.values())) == (tasks, 24_000)
    assert "queued" in qlbmc("jobs").out
    assert qlbmc("result", job, "-o", "out.npz", "--wait").status == 0
    assert load_result("out.npz").shots == 24_000
    assert_matches_reference("out.npz", case)
    assert not any(secret in everything_stored(tmp_path / "home") + sent.out + sent.err for secret in (KEY_ID, SECRET))


@pytest.mark.parametrize("readout", ["populations", "flow"])
def test_a_job_keeps_the_physical_units_of_its_case(qlbmc, braket, case, readout):
    braket.is_quick = True
    case.write_text('units = { dx = "2 mm", dt = "1 ms" }\n' + case.read_text())
    job = job_id(
        qlbmc("submit", case, "--target", "braket:sv1", "--steps", 1, "--shots", 8000, "--readout", readout, "--yes")
    )
    assert qlbmc("result", job, "-o", "out.npz", "--wait").status == 0
    with np.load("out.npz") as saved:
        assert saved["u_units"] == "m/s"
        np.testing.assert_allclose(saved["u"], 2 * open_job(job).result().u)


def test_the_cost_is_shown_and_nothing_goes_without_a_yes(qlbmc, braket, submit, monkeypatch):
    assert f"{2 * 0.30 + 5001 * 0.08:.2f} USD" in qlbmc(*submit, "--dry-run").out

    def no_terminal(prompt):
        raise EOFError

    monkeypatch.setattr("builtins.input", no_terminal)
    assert "--yes" in qlbmc(*submit[:-1]).err
    assert (braket.tasks, list_jobs()) == ({}, [])
    monkeypatch.setattr("builtins.input", lambda prompt: "y")
    assert [job_id(qlbmc(*submit[:-1]))] == list_jobs()
    assert "would pay for it again" in qlbmc(*submit, "--dry-run").out


def test_a_hopeless_job_draws_a_warning(qlbmc, braket, submit):
    assert "no signal" not in qlbmc(*submit, "--dry-run").err
    assert "noise will leave no signal" in qlbmc(*submit, "--dry-run", "--steps", 8).err


def test_the_record_is_on_disk_before_the_request_leaves(qlbmc, braket, submit):
    seen = []

    def look():
        seen.append(json.loads((open_job(list_jobs()[0]).folder / "record.json").read_text()))
        return refusal(400, "DeviceOfflineException", "the device went offline")

    braket.fail(*CREATE, look)
    assert "the device went offline" in qlbmc(*submit).err
    assert [task["state"] for task in seen[0]["tasks"]] == ["unconfirmed", "unsent"]
    assert seen[0]["manifest"]["size"] == [4]
    assert open_job(list_jobs()[0]).state == "unsent"


def test_a_full_disk_sends_nothing_and_leaves_other_records_whole(qlbmc, braket, submit, monkeypatch):
    earlier = job_id(qlbmc(*submit))

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert "No space left" in qlbmc(*submit).err
        assert "No space left" in qlbmc("result", earlier, "-o", "out.npz", "--wait").err
    assert (len(braket.tasks), list_jobs()) == (2, [earlier])
    assert qlbmc("result", earlier, "-o", "out.npz", "--wait").status == 0


def test_refused_and_missing_credentials(qlbmc, braket, submit, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "AKIAWRONGWRONGWRONG0")
    outcome = qlbmc(*submit)
    assert (outcome.status, outcome.err.count("\n"), "refused the credentials" in outcome.err) == (1, 1, True)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    assert "aws configure" in qlbmc(*submit).err


def test_a_missing_extra_is_one_line(qlbmc, submit, monkeypatch):
    monkeypatch.setitem(sys.modules, "qlbm_compiler.backends.braket.service", None)
    outcome = qlbmc(*submit)
    assert (outcome.status, outcome.err.count("\n"), '".[braket]"' in outcome.err) == (1, 1, True)


def test_an_offline_device(qlbmc, braket, submit):
    braket.device_status = "OFFLINE"
    outcome = qlbmc(*submit)
    assert (outcome.status, "offline" in outcome.err, braket.tasks, list_jobs()) == (1, True, {}, [])


@pytest.mark.parametrize(
    ("reply", "times", "accepted"),
    [(refusal(429, "ThrottlingException"), 2, False), (UNAVAILABLE, 1, True), (UNAVAILABLE, 6, True)],
    ids=["throttled", "503 after accepting", "503 until the client gives up"],
)
def test_a_retry_never_pays_twice(qlbmc, braket, submit, reply, times, accepted):
    braket.fail(*CREATE, reply, times, after_accepting=accepted)
    job_id(qlbmc(*submit))
    assert sorted(task["shots"] for task in braket.tasks.values()) == [2500, 2501]


def test_the_same_command_sends_only_the_missing_task(qlbmc, braket, submit):
    braket.fail(*CREATE, refusal(429, "ThrottlingException"), times=20, skip=1)
    assert "1 of 2 tasks" in qlbmc(*submit).err
    braket.recover()
    (job,) = list_jobs()
    # Another command that is reading the job holds the retry up, and does not make it start afresh.
    with ThreadPoolExecutor(1) as pool, locked(job):
        plan = plan_job(load_case(submit[1]), "braket:forte", 5001, steps=0, suppress_errors=False)
        retry = pool.submit(plan.submit)
    assert plan.quote.usd == pytest.approx(0.30 + 2500 * 0.08)
    assert [retry.result().id] == list_jobs() == [job]
    assert len(braket.tasks) == 2


def test_a_kill_between_send_and_record_neither_loses_nor_repeats_a_task(qlbmc, braket, submit):
    submit_and_kill(braket, "/quantum-task", submit)
    (job,) = list_jobs()
    assert "1 unconfirmed, 1 unsent" in qlbmc("jobs", "--offline").out
    # Even where tasks cannot be listed, the client token keeps the first from being made again.
    braket.fail("POST", "/quantum-tasks", refusal(403, "AccessDeniedException"))
    assert job_id(qlbmc(*submit)) == job
    assert len(braket.tasks) == 2
    assert qlbmc("result", job, "-o", "out.npz", "--wait").status == 0
    assert load_result("out.npz").shots == 5001


def test_ctrl_c_while_sending_leaves_a_job_that_can_be_followed(qlbmc, braket, submit, monkeypatch):
    from braket.aws import AwsSession

    def interrupted(self, create=AwsSession.create_quantum_task, **request):
        create(self, **request)
        raise KeyboardInterrupt

    monkeypatch.setattr(AwsSession, "create_quantum_task", interrupted)
    assert "interrupted" in qlbmc(*submit).err
    outcome = qlbmc("result", list_jobs()[0], "-o", "out.npz", "--wait")
    assert (outcome.status, "1 done, 1 unsent" in outcome.err) == (0, True)


def test_two_submissions_at_once_do_not_clash(braket, case):
    plans = [plan_job(load_case(case), "braket:forte", shots, steps=0, suppress_errors=False) for shots in (5001, 5002)]
    with ThreadPoolExecutor(2) as pool:
        jobs = list(pool.map(lambda plan: plan.submit(), plans))
    assert sorted(job.id for job in jobs) == list_jobs()
    assert (len(set(list_jobs())), len(braket.tasks)) == (2, 4)


def test_a_job_that_another_process_is_sending_is_not_taken_over(qlbmc, braket, submit):
    braket.fail(*CREATE, refusal(400, "ValidationException"))
    qlbmc(*submit)
    (busy,) = list_jobs()
    with locked(busy, SENDER):
        assert job_id(qlbmc(*submit)) != busy


def test_cancel_keeps_what_has_finished(qlbmc, braket, submit):
    braket.next_states = [["COMPLETED"], ["QUEUED"]]
    job = job_id(qlbmc(*submit))
    assert "--wait" in qlbmc("result", job, "-o", "out.npz").err
    assert "still queued" in qlbmc("result", job, "-o", "out.npz", "--timeout", 0).err
    assert qlbmc("result", job, "-o", "out.npz", "--partial").status == 0
    assert qlbmc("cancel", job).status == 0
    outcome = qlbmc("result", job, "-o", "out.npz", "--wait")
    assert (outcome.status, "1 done, 1 cancelled" in outcome.err, load_result("out.npz").shots) == (0, True, 2501)


def test_failed_short_and_zero_accepted_jobs_say_what_happened(qlbmc, braket, submit):
    def fetch():
        return qlbmc("result", job_id(qlbmc(*submit)), "-o", "out.npz", "--wait")

    braket.next_states = [["FAILED"]]
    outcome = fetch()
    assert (outcome.status, "the device lost its calibration" in outcome.err) == (1, True)
    braket.next_states, braket.returned_share = [["COMPLETED"]], 0.5
    assert "2,500 of 5,001 shots returned" in fetch().err
    braket.rejects_every_shot = True
    outcome = fetch()
    assert (outcome.status, "none of the 2,500 shots" in outcome.err, "counts.json" in outcome.err) == (1, True, True)


def test_a_damaged_record_does_not_hide_the_others(qlbmc, braket, submit):
    damaged, whole = (job_id(qlbmc(*submit)) for _ in range(2))
    path = open_job(damaged).folder / "record.json"
    path.write_text(path.read_text()[:200])
    listing = qlbmc("jobs")
    assert (whole in listing.out, damaged in listing.err) == (True, True)
    assert qlbmc("result", damaged, "-o", "out.npz").status == 2
    assert qlbmc("cancel", "no-such-job").status == 2


def test_one_unreadable_result_does_not_hold_up_the_other_tasks(qlbmc, braket, submit):
    braket.next_states = [["COMPLETED"], ["COMPLETED"], ["QUEUED"]]
    job = job_id(qlbmc(*submit, "--shots", 10_002))
    braket.fail(
        "GET", "/amazon-braket-test/qlbmc/0/results.json", (404, "<Error><Code>NoSuchKey</Code></Error>"), times=9
    )
    assert qlbmc("result", job, "-o", "out.npz", "--partial").status == 0
    assert "NoSuchKey" in qlbmc("cancel", job).err
    assert list(braket.tasks.values())[2]["states"] == ["CANCELLED"]


@pytest.mark.parametrize("tasks_sent", [0, 1])
def test_a_retry_does_not_use_a_coupler_that_has_died_since(qlbmc, braket, submit, tasks_sent):
    submit = [*submit, "--target", "braket:garnet", "--shots", 20_001]
    braket.fail(*CREATE, refusal(400, "DeviceOfflineException"), skip=tasks_sent)
    qlbmc(*submit)
    pair = re.search(r"cz \$(\d+), \$(\d+)", (open_job(list_jobs()[0]).folder / "program.qasm").read_text())
    arn, garnet = PROFILES["garnet"]
    braket.documents[arn] = capability_document(garnet, dead=[tuple(sorted(map(int, pair.groups())))])
    outcome = qlbmc(*submit)
    assert (len(braket.tasks), "has died" in outcome.err) == ((1, True) if tasks_sent else (2, False))


def test_the_default_bucket(qlbmc, braket, submit, monkeypatch):
    monkeypatch.delenv("AMZN_BRAKET_OUT_S3_BUCKET")
    bucket = "amazon-braket-us-east-1-123456789012"
    braket.fail("PUT", f"/{bucket}", (409, "<Error><Code>BucketAlreadyExists</Code><Message>taken</Message></Error>"))
    assert "--s3-folder" in qlbmc(*submit).err
    job_id(qlbmc(*submit))
    job_id(qlbmc(*submit, "--s3-folder", "s3://amazon-braket-mine/runs/"))
    folders = [(task["outputS3Bucket"], task["outputS3KeyPrefix"]) for task in braket.tasks.values()]
    assert folders[::2] == [(bucket, "qlbmc"), ("amazon-braket-mine", "runs")]
