"""Rules of the devices that a first job must meet, each of which a stand-in holds it to."""

import json
import re
from datetime import UTC, datetime, timedelta

import pytest

from qlbm_compiler import (
    InputError,
    QlbmError,
    compile_case,
    find_target,
    list_jobs,
    load_case,
    open_job,
    plan_job,
    plan_offline,
)
from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.provider import NoAccountError
from qlbm_compiler.driver import submission
from tests.support.braket_stand_in import BraketStandIn, measured_and_gated, sources_of
from tests.support.cases import EXAMPLES, random_case, write_case
from tests.support.ibm_stand_in import IbmStandIn
from tests.support.jobs import assert_matches_reference, assert_reads_the_flow, job_id

pytestmark = pytest.mark.usefixtures("quick_jobs")

STILL = random_case(2, steps=0, amplitude=0.3)
"""Its flow takes two programs."""
PLAIN = {"readout": "flow", "mitigation": False, "suppress_errors": False}


@pytest.fixture
def braket(serve):
    server = serve(BraketStandIn())
    server.next_states, server.is_quick = [["COMPLETED"]], True
    server.offer_no_program_sets()
    return server


@pytest.fixture
def ibm(serve):
    server = serve(IbmStandIn(qubits=24))
    server.next_states = ["Completed"]
    return server


@pytest.mark.parametrize("device", ["garnet", "cepheus", "forte"])
def test_every_measured_qubit_has_a_gate(braket, device):
    job = plan_job(STILL, f"braket:{device}", 8000, **PLAIN).submit()
    assert_reads_the_flow(job.result(), STILL)
    for task in braket.tasks.values():
        measured, gated = measured_and_gated(*sources_of(task))
        assert measured <= gated


def test_a_released_program_whose_sign_has_no_gate_still_gives_its_result(braket, change_compiler):
    change_compiler("qlbm_compiler.passes.device.native_gates._with_idle_gates", lambda program, target: program)
    job = plan_job(STILL, "braket:garnet", 8000, **PLAIN).submit()
    measured, gated = measured_and_gated(*sources_of(next(iter(braket.tasks.values()))))
    assert measured - gated
    assert_reads_the_flow(job.result(), STILL)


def test_ionq_gets_every_used_qubit_measured(qlbmc, braket):
    case = EXAMPLES / "couette.toml"
    options = "--target", "braket:forte", "--steps", 1, "--shots", 100
    job = open_job(job_id(qlbmc("submit", case, *options, "--yes")))
    assert "scratch" in job.manifest.keys.columns
    assert compile_case(load_case(case), target="braket:forte", steps=1).manifest.keys == job.manifest.keys
    assert qlbmc("run", case, *options, "-o", "rehearsed.npz").status == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: re.sub(r'"measuredQubits": \[\d+', '"measuredQubits": [99', text),
        lambda text: text.replace('"measurementProbabilities"', '"somethingNew"'),
        lambda text: text[:-9],
    ],
    ids=["another qubit", "another schema", "cut short"],
)
def test_a_result_of_braket_is_stored_before_it_is_refused(qlbmc, braket, damage):
    job = plan_job(STILL, "braket:sv1", 100).submit()
    text = damage(json.dumps(braket.files_of(*braket.tasks.values())["results.json"]))
    braket.files[0] = {"results.json": text}
    outcome = qlbmc("result", job.id, "-o", "out.npz")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert str(path := job.folder / "service_result.json") in outcome.err
    assert path.read_text() == text


def test_a_result_of_ibm_is_stored_before_it_is_refused(qlbmc, ibm):
    job = plan_job(STILL, "ibm:boston", 1000, suppress_errors=False).submit()
    remote = ibm.jobs["job-0"]
    whole = ibm.results_of(remote)
    remote["results"] = whole.replace('"herald"', '"renamed"')
    outcome = qlbmc("result", job.id, "-o", "out.npz")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert str(path := job.folder / "service_result.json") in outcome.err
    assert path.read_text() == remote["results"]
    remote["results"] = whole
    assert (job.result().shots, path.read_text()) == (1000, whole)


def test_the_quote_says_when_a_device_is_outside_its_windows(braket):
    windows = braket.documents[PROFILES["garnet"].arn]["service"]["executionWindows"]
    later = datetime.now(UTC) + timedelta(days=3)
    windows.append({"executionDay": f"{later:%A}", "windowStartHour": "03:15:00", "windowEndHour": "15:29:59"})
    (warning,) = (one for one in plan_job(STILL, "braket:garnet", 1000).quote.warnings if "window" in one)
    assert f"{later:%A %Y-%m-%d} at 03:15 UTC" in warning
    windows += [
        {"executionDay": "Everyday", "windowStartHour": "00:00:00", "windowEndHour": "23:59:59"},
    ]
    assert not any("window" in one for one in plan_job(STILL, "braket:garnet", 1000).quote.warnings)


def test_dm1_gets_tasks_within_its_quota(braket):
    job = plan_job(STILL, "braket:dm1", 100_000).submit()
    assert (job.result().shots, len(braket.tasks)) == (100_000, 2)


def test_a_bucket_that_the_managed_policy_leaves_out_draws_a_warning(braket):
    def warnings(folder):
        return " ".join(plan_job(STILL, "braket:sv1", 1000, s3_folder=folder).quote.warnings)

    assert "amazon-braket-" in warnings("s3://results/runs")
    assert "amazon-braket-" not in warnings("s3://amazon-braket-results/runs")


@pytest.mark.slow
def test_a_device_with_measure_2_and_no_reset(qlbmc, ibm, tmp_path):
    ibm.withdraw("reset")
    case = write_case(tmp_path / "case.toml", steps=1)
    job = job_id(qlbmc("submit", case, "--target", "ibm:boston", "--shots", 6e4, "--no-suppression", "--yes"))
    assert qlbmc("result", job, "-o", "out.npz").status == 0
    assert_matches_reference("out.npz", case)


@pytest.mark.slow
def test_a_reset_without_a_duration_only_rules_out_decoupling(ibm):
    ibm.leave_untimed("reset")
    plan = plan_job(random_case(2, steps=2), "ibm:boston", 1000, ancillas=1)
    assert re.search("gate twirling; no decoupling, since .* no duration for reset", plan.notes[0])
    plan.submit()
    assert {"reset"} == {"reset", "delay"} & set(ibm.jobs["job-0"]["items"][0].circuit.count_ops())


def test_a_failure_of_the_samplers_own_work_is_not_taken_for_one_of_a_request(ibm, monkeypatch):
    def failing(*arguments):
        raise ValueError("no pulse fits")

    monkeypatch.setattr("qlbm_compiler.backends.ibm.internals.prepared_circuits", failing)
    with pytest.raises(QlbmError, match=r"cannot prepare .*no pulse fits.*nothing was sent.*--no-suppression"):
        plan_job(STILL, "ibm:boston", 100)


@pytest.mark.slow
def test_a_dynamic_circuit_is_twirled(qlbmc, ibm, tmp_path, monkeypatch):
    ibm.make_waiting_harmless()
    monkeypatch.setattr("qlbm_compiler.backends.ibm.isa.MAX_BROADCASTS", 4)
    case = write_case(tmp_path / "case.toml", steps=1)
    sent = qlbmc("submit", case, "--target", "ibm:boston", "--shots", 60_000, "--yes")
    assert re.search("error suppression +gate twirling; no decoupling, since .* feed-forward", sent.out)
    circuits = [item.circuit for item in ibm.jobs["job-0"]["items"]]
    assert [circuit.count_ops()["if_else"] for circuit in circuits] == [1] * 4
    assert all(one != circuits[0] for one in circuits[1:])
    assert qlbmc("result", job_id(sent), "-o", "out.npz").status == 0
    assert_matches_reference("out.npz", case)


def test_ibms_own_name_for_a_device(qlbmc, ibm, tmp_path):
    assert find_target("ibm_fez") is find_target(" IBM_Fez") is find_target("ibm:ibm_fez") is find_target("ibm:fez")
    with pytest.raises(InputError, match="did you mean 'ibm:fez'"):
        find_target("ibm_fezz")
    case = write_case(tmp_path / "case.toml", steps=0)
    job = job_id(qlbmc("submit", case, "--target", "ibm_kingston", "--shots", 100, "--no-suppression", "--yes"))
    assert (open_job(job).manifest.target, ibm.jobs["job-0"]["backend"]) == ("ibm:kingston", "ibm_kingston")


@pytest.mark.parametrize("target", ["ibm_fez", "braket:forte"])
def test_python_quotes_offline_as_a_dry_run_does(qlbmc, tmp_path, monkeypatch, target):
    def no_account(*arguments):
        raise NoAccountError("no account was found")

    case = write_case(tmp_path / "case.toml", size=(2,), steps=1)
    monkeypatch.setattr(submission, "connect", no_account)
    outcome = qlbmc("submit", case, "--target", target, "--shots", 1000, "--dry-run")
    plan = plan_offline(load_case(case), target, 1000)
    assert all(note.partition(": ")[2] in outcome.out for note in plan.notes)
    assert all(warning in outcome.err for warning in plan.quote.warnings)
    assert f"{plan.quote.fidelity:.4g}" in outcome.out
    assert "gate twirling" in outcome.out
    assert ("offline profile" in plan.quote.warnings[-1], "no account was found" in outcome.err) == (True, True)
    with pytest.raises(InputError, match="make one with plan_job"):
        plan.submit()
    assert list_jobs() == []


@pytest.mark.parametrize(("target", "cause"), [("ibm:phoenix", "unknown target"), ("quantinuum:h2", "qnexus")])
def test_what_has_no_offline_quote(target, cause):
    with pytest.raises(InputError, match=cause):
        plan_offline(STILL, target, 1000)
