"""The real qiskit-ibm-runtime client against a stand-in for IBM."""

import json

import pytest

from qlbm_compiler import list_jobs, load_case, open_job, plan_job
from tests.support.cases import write_case
from tests.support.ibm_stand_in import CRN, TOKEN, IbmStandIn
from tests.support.jobs import assert_matches_reference, everything_stored, job_id, submit_and_kill

pytestmark = pytest.mark.usefixtures("quick_jobs")

UNAVAILABLE = 503, {"errors": [{"message": "try later"}]}
NOT_LISTED_YET = 200, {"jobs": [], "count": 0}
THROTTLED = 429, {"errors": [{"message": "slow down"}]}
SEARCHES = 3
"""How often `submit` and `cancel` look for a request that got no answer."""


@pytest.fixture
def ibm(serve):
    return serve(IbmStandIn(qubits=24))


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case.toml")


@pytest.fixture
def submit(tmp_path):
    """A small job, for tests of how it travels rather than of what it computes."""
    case = write_case(tmp_path / "small.toml", size=(2,))
    return ["submit", case, "--target", "ibm:boston", "--shots", 50, "--steps", 0, "--yes"]


def test_a_dynamic_circuit_goes_there_and_back(qlbmc, ibm, case, tmp_path, monkeypatch):
    ibm.make_waiting_harmless()
    monkeypatch.setattr(
        "qlbm_compiler.backends.circuit_sets._MOST_CIRCUITS_OF_A_LONE_PROGRAM", 2
    )  # The stand-in simulates each.
    sent = qlbmc("submit", case, "--target", "ibm:boston", "--shots", 60_000, "--yes")
    job = job_id(sent)
    assert "QPU seconds" in sent.out
    (remote,) = ibm.jobs.values()
    assert {"if_else", "measure_2", "reset"} <= set(remote["items"][0].circuit.count_ops())
    assert "delay" not in remote["items"][0].circuit.count_ops()

    remote["states"] = ["Queued"]
    early = qlbmc("result", job, "-o", "out.npz")
    assert (early.status, "is queued" in early.err) == (1, True)
    assert "queued" in qlbmc("jobs").out
    remote["states"] = ["Running", "Completed"]
    assert qlbmc("result", job, "-o", "out.npz", "--wait").status == 0
    assert_matches_reference("out.npz", case)

    # The raw counts are kept, so nothing more is asked of the service.
    ibm.requests.clear()
    folder = open_job(job).folder
    assert qlbmc("result", job[-6:], "-o", "again.npz").status == 0
    assert qlbmc("decode", folder / "program.json", folder / "counts.json", "-o", "raw.npz").status == 0
    assert_matches_reference("raw.npz", case)
    assert not ibm.requests
    assert sum(json.loads((folder / "counts.json").read_text()).values()) == 60_000
    assert not any(secret in everything_stored(tmp_path / "home") + sent.out + sent.err for secret in (TOKEN, CRN))


@pytest.mark.parametrize(
    ("options", "has_resets"),
    [(["--target", "ibm:unheard"], False), (["--target", "ibm:boston", "--ancillas", 1], True)],
    ids=["a device with no profile and no reset", "boston"],
)
def test_without_feed_forward_the_job_is_decoupled_and_twirled(qlbmc, ibm, tmp_path, options, has_resets):
    case = write_case(tmp_path / "case.toml", steps=1)
    sent = qlbmc("submit", case, *options, "--shots", 4 * 14_983, "--yes")
    assert "dynamical decoupling, gate twirling" in sent.out
    (remote,) = ibm.jobs.values()
    operations = remote["items"][0].circuit.count_ops()
    assert (remote["items"][0].shape, "delay" in operations, "reset" in operations) == ((4,), True, has_resets)
    assert qlbmc("result", job_id(sent), "-o", "out.npz", "--wait").status == 0
    assert_matches_reference("out.npz", case)


def test_dry_run_and_a_refused_question_send_nothing(qlbmc, ibm, submit, monkeypatch):
    assert qlbmc(*submit[:-1], "--dry-run").status == 0
    monkeypatch.setattr("builtins.input", lambda prompt: "n")
    assert qlbmc(*submit[:-1]).status == 1
    assert not ibm.jobs
    assert not list_jobs()


def test_cancel(qlbmc, ibm, submit):
    ibm.next_states = ["Queued"]
    job = job_id(qlbmc(*submit))
    assert "is cancelled" in qlbmc("cancel", job).out
    assert ibm.jobs["job-0"]["states"] == ["Cancelled"]
    assert "cancelled" in qlbmc("result", job, "-o", "out.npz").err


def test_a_failed_job_gives_the_reason(qlbmc, ibm, submit, tmp_path):
    ibm.next_states = ["Failed"]
    ibm.fail("GET", "/jobs/job-0/results", (404, {}))
    outcome = qlbmc("result", job_id(qlbmc(*submit)), "-o", "out.npz", "--wait")
    assert outcome.status == 1
    assert "the control system lost a pulse" in outcome.err
    assert not (tmp_path / "out.npz").exists()


def test_refused_credentials(qlbmc, ibm, submit, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "wrong-key-9876543210")
    outcome = qlbmc(*submit)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "refused the credentials" in outcome.err
    assert "wrong-key" not in outcome.err


def test_no_account(qlbmc, ibm, submit, monkeypatch, tmp_path):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    monkeypatch.setattr(
        "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(tmp_path / "a.json")
    )
    outcome = qlbmc(*submit)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "QISKIT_IBM_TOKEN" in outcome.err
    rehearsed = qlbmc(*submit, "--dry-run")
    assert (rehearsed.status, "offline profile" in rehearsed.err) == (0, True)


def test_an_offline_or_unknown_device(qlbmc, ibm, submit):
    assert "did you mean 'ibm:boston'" in qlbmc(*submit, "--target", "ibm:bostn").err
    ibm.status = {"state": False, "status": "offline"}
    outcome = qlbmc(*submit)
    assert (outcome.status, "offline" in outcome.err, ibm.jobs, list_jobs()) == (1, True, {}, [])


def test_throttling_is_waited_out(qlbmc, ibm, submit):
    ibm.fail("POST", "/jobs", THROTTLED, times=2)
    job_id(qlbmc(*submit))
    assert len(ibm.jobs) == 1


def test_a_503_after_the_job_was_accepted_does_not_post_again(qlbmc, ibm, submit):
    ibm.fail("POST", "/jobs", UNAVAILABLE, after_accepting=True)
    job = job_id(qlbmc(*submit))
    assert sum(request[:2] == ("POST", "/jobs") for request in ibm.requests) == 1
    assert qlbmc("result", job, "-o", "out.npz", "--wait").status == 0


def test_a_503_before_it_was_accepted_is_finished_by_the_same_command(qlbmc, ibm, submit):
    ibm.fail("POST", "/jobs", UNAVAILABLE)
    assert "the same command" in qlbmc(*submit).err
    assert [job_id(qlbmc(*submit))] == list_jobs()
    assert len(ibm.jobs) == 1


def test_a_kill_between_send_and_record_neither_loses_nor_repeats_the_job(qlbmc, ibm, submit):
    submit_and_kill(ibm, "/jobs", submit)
    (job,) = list_jobs()
    assert open_job(job).state == "unconfirmed"
    # While the service cannot say whether it has the job, nothing is sent.
    ibm.fail("GET", "/jobs", UNAVAILABLE, times=50)
    assert qlbmc(*submit).status == 1
    ibm.recover()
    assert job_id(qlbmc(*submit)) == job
    assert len(ibm.jobs) == 1
    assert qlbmc("result", job, "-o", "out.npz", "--wait").status == 0


def test_a_job_found_by_another_command_is_still_not_sent_again(qlbmc, ibm, submit):
    ibm.fail("POST", "/jobs", UNAVAILABLE, after_accepting=True)
    ibm.fail("GET", "/jobs", NOT_LISTED_YET, times=SEARCHES)
    assert qlbmc(*submit).status == 1
    assert "running" in qlbmc("jobs").out
    assert [job_id(qlbmc(*submit))] == list_jobs()
    assert len(ibm.jobs) == 1


def test_cancel_does_not_write_off_a_job_that_is_not_listed_yet(qlbmc, ibm, submit):
    ibm.next_states = ["Queued"]
    ibm.fail("POST", "/jobs", UNAVAILABLE, after_accepting=True)
    ibm.fail("GET", "/jobs", NOT_LISTED_YET, times=2 * SEARCHES + 1)  # `cancel` ends with a poll.
    qlbmc(*submit)
    assert "cancel again" in qlbmc("cancel", list_jobs()[0]).out
    assert "is cancelled" in qlbmc("cancel", list_jobs()[0]).out
    assert ibm.jobs["job-0"]["states"] == ["Cancelled"]


def test_the_quote_names_the_plan_and_warns_of_a_spent_allowance(qlbmc, ibm, submit):
    ibm.usage["usage_consumed_seconds"] = 599
    outcome = qlbmc(*submit, "--dry-run")
    assert ("on the open plan" in outcome.out, "1 QPU seconds left" in outcome.err) == (True, True)


def test_the_quote_counts_the_pulses_of_error_suppression(ibm, case):
    plain, twirled = (
        plan_job(load_case(case), "ibm:unheard", 1024, steps=0, suppress_errors=on) for on in (False, True)
    )
    assert twirled.quote.fidelity < plain.quote.fidelity
