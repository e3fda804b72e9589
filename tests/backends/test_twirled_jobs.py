"""Twirls and program sets on Braket: what is quoted, what is sent, and what is left to send after an interruption."""

import json
import re
import shutil
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from qlbm_compiler import (
    QlbmError,
    TooFewShotsWarning,
    compile_case,
    decode,
    find_target,
    list_jobs,
    load_counts,
    load_manifest,
    open_job,
    plan_job,
    plan_offline,
    program_stats,
    twirl,
)
from qlbm_compiler.backends import records
from qlbm_compiler.backends.batches import requests_of, split_into_twirls, split_shots
from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.braket.windows import window_warnings
from qlbm_compiler.backends.circuit_sets import SetLimits, split_into_sets
from qlbm_compiler.driver import submission
from qlbm_compiler.ir.cost import cost
from tests.support.braket_stand_in import BraketStandIn, capability_document, refusal, sources_of
from tests.support.cases import ROOT, random_case
from tests.support.jobs import assert_reads_the_flow

pytestmark = pytest.mark.usefixtures("unchecked_jobs")

CREATE = "POST", "/quantum-task"
TWO = random_case(2, steps=0, amplitude=0.3)
"""Its flow takes two programs."""
FOUR = replace(TWO, steps=1)
FORTE, GARNET, CEPHEUS = (find_target(f"braket:{name}") for name in ("forte", "garnet", "cepheus"))
SHARES = [(1.0,), (0.5, 0.5), (0.39, 0.39, 0.01, 0.01, 0.1, 0.1)]


@pytest.fixture
def braket(serve):
    server = serve(BraketStandIn())
    server.next_states, server.is_quick = [["COMPLETED"]], True
    server.offer_program_sets("garnet", maximumExecutables=8, maximumTotalShots=4000)
    return server


def plan(case=TWO, target="braket:garnet", shots=4000, readout="flow", **options):
    return plan_job(case, target, shots, readout=readout, mitigation=False, **options)


def files_run(braket, job):
    """For each task at the service, the recorded file of each of its programs."""
    names = {path.read_text(): path.name for path in job.folder.glob("*.qasm")}
    return [[names[source] for source in sources_of(task)] for task in braket.tasks.values()]


def interrupt(braket, planned, sent):
    braket.fail(*CREATE, refusal(400, "DeviceOfflineException"), skip=sent)
    with pytest.raises(QlbmError, match="the same command"):
        planned.submit()
    return open_job(list_jobs()[-1])


@pytest.mark.parametrize("shares", SHARES, ids=len)
@pytest.mark.parametrize("target", [GARNET, CEPHEUS, FORTE], ids=lambda target: target.name)
def test_sets_keep_to_the_limits_and_to_the_shares(shares, target):
    for shots in (600, 601, 1000, 4096, 10_000, 20_000, 39_999, 200_000, 200_001, 10**6):
        batches = split_into_sets(shots, shares, target, SetLimits(100, 200_000))
        totals = np.bincount([one.program for one in batches], [one.shots for one in batches])
        assert 0 <= shots - totals.sum() < 100 * len(requests_of(batches))
        assert totals.sum() == shots or shots not in (20_000, 200_000)
        assert len(requests_of(batches)) == -(-shots // 200_000) or target is FORTE
        for request in requests_of(batches):
            (length,) = {one.shots / len(one.circuits) for one in request}
            counts = [len(one.circuits) for one in sorted(request)]
            assert (length % 1, target.min_shots <= length <= target.max_shots) == (0, True)
            assert (sum(counts) <= 100, sum(counts) * length <= 200_000) == (True, True)
            assert counts[::2] == counts[1::2] or len(shares) == 1
            if shots >= 10_000:
                assert all(count % 4 == 0 for count in counts)
                assert np.abs(totals / shots - shares).max() < 0.06


def test_sets_that_cannot_hold_the_job():
    assert split_into_sets(10_000, SHARES[2], GARNET, SetLimits(5, 200_000)) is None
    assert split_into_sets(2000, SHARES[0], FORTE, SetLimits(100, 200_000, least_shots=2500)) is None


@pytest.mark.parametrize("shares", SHARES, ids=len)
@pytest.mark.parametrize("target", [GARNET, CEPHEUS, FORTE], ids=lambda target: target.name)
def test_twirls_as_tasks_add_at_most_three_fees_to_a_program(shares, target):
    for shots in (600, 1000, 4096, 20_000, 123_457):
        batches, plain = split_into_twirls(shots, shares, target), split_shots(shots, shares, target)
        assert sum(one.shots for one in batches) == shots
        assert all(target.min_shots <= one.shots <= target.max_shots for one in batches)
        assert len(batches) - len(plain) <= 3 * len(shares)
        runs = Counter(one.circuits for one in batches if one.program == 0)
        assert shots < 20_000 or len(runs) % 4 == 0


def test_an_experiment_goes_twirled_in_one_program_set_for_one_fee(braket):
    braket.offer_program_sets("garnet", maximumExecutables=32)
    planned = plan(FOUR, shots=12_000)
    assert planned.quote.usd == pytest.approx(0.30 + 12_000 * 0.00145)
    assert re.search(r"gate twirling, in \d+, \d+, 4, 4 twirls.*1 program set, with 32 circuits", str(planned.notes))
    job = planned.submit()
    assert files_run(braket, job) == [[name for names in job.manifest.twirls for name in names]]
    assert len({path.read_text() for path in job.folder.glob("*.qasm")}) == 32
    assert_reads_the_flow(reading := job.result(), FOUR)
    assert (job.state, json.loads((job.folder / "record.json").read_text())["format"]) == ("done", 3)
    # What the service returned is kept whole, and decodes without the record.
    again = decode(load_manifest(job.folder / "program.json"), load_counts(job.folder / "service_result.json"))
    np.testing.assert_allclose(again.u, reading.u, rtol=1e-12)


def test_without_suppression_a_program_set_repeats_the_programs(braket):
    planned = plan(FOUR, suppress_errors=False)
    job = planned.submit()
    assert ("error suppression: off" in planned.notes, job.manifest.twirls) == (True, ())
    (names,) = files_run(braket, job)
    assert list(Counter(names).items()) == list(zip(job.manifest.files, (3, 3, 1, 1), strict=True))
    assert job.result().shots == 4000


def test_without_program_sets_the_quote_names_the_fees_for_twirling(braket):
    planned, plain = (plan(target="braket:forte", suppress_errors=choice) for choice in (True, False))
    assert planned.quote.usd - plain.quote.usd == pytest.approx(6 * 0.30)
    assert "price of twirling: 1.80 USD of the cost is the fee for 6 more tasks" in str(planned.notes)
    assert planned.quote.fidelity < plain.quote.fidelity
    job = planned.submit()
    assert sorted(name for (name,) in files_run(braket, job)) == sorted(sum(job.manifest.twirls, ()))
    assert_reads_the_flow(job.result(), TWO)


def test_the_quoted_fidelity_is_that_of_the_twirls():
    compiled = compile_case(FOUR, target=CEPHEUS)
    of_twirls = np.mean([program_stats(one)["fidelity"] for one in twirl(compiled, 8).programs])
    loss = program_stats(compiled)["fidelity"] - of_twirls
    assert plan_offline(FOUR, "braket:cepheus", 80).quote.fidelity == pytest.approx(of_twirls, abs=loss / 10)


@pytest.mark.parametrize(("target", "shots"), [("braket:emerald", 1001), ("braket:forte", 1001), ("braket:forte", 200)])
def test_the_offline_plan_is_that_of_the_live_device(braket, target, shots):
    live = plan(target=target, shots=shots)
    offline = plan_offline(TWO, target, shots, readout="flow", mitigation=False)
    assert (offline.notes, offline.quote.task_shots) == (live.notes, live.quote.task_shots)
    assert offline.quote.usd == live.quote.usd
    assert ("none; no twirling, since the shots are too few" in live.notes[0]) == (shots == 200)


def test_a_program_whose_twirls_would_pass_the_limit_on_gates_goes_without(braket, monkeypatch):
    size = cost(compile_case(FOUR, target=FORTE).program.blocks)
    limit = size.one_qubit_gates + size.two_qubit_gates + 1
    monkeypatch.setattr("qlbm_compiler.backends.braket.capabilities.IONQ_MAX_GATES", limit)
    monkeypatch.setattr("tests.support.braket_stand_in.IONQ_GATES", limit)
    planned = plan(FOUR, "braket:forte", 1000, "populations")
    assert re.search(f"none; no twirling, since with the pulses .* allows {limit}", planned.notes[0])
    assert (planned.submit().manifest.twirls, len(braket.tasks)) == ((), 1)


def test_a_program_set_keeps_to_the_size_of_a_request(braket, monkeypatch):
    braket.offer_program_sets("garnet")
    monkeypatch.setattr("qlbm_compiler.backends.braket.profiles.MAX_PROGRAM_BYTES", 40_000)
    monkeypatch.setattr("tests.support.braket_stand_in.ACTION_BYTES", 40_000)
    plan().submit()
    (task,) = braket.tasks.values()
    assert 15_000 < len(task["action"]) <= 40_000


def test_an_interrupted_job_sends_its_recorded_twirls(braket, monkeypatch):
    first = interrupt(braket, plan(shots=12_000), sent=1)
    recorded = {path.name: path.read_text() for path in first.folder.glob("*.qasm")}
    # As if a later version drew other Paulis.
    generator = np.random.default_rng
    with monkeypatch.context() as patch:
        patch.setattr(np.random, "default_rng", lambda seed: generator([9, *np.ravel(seed)]))
        again = plan(shots=12_000)
        job = again.submit()
    assert again.quote.usd == pytest.approx(2 * 0.30 + 8000 * 0.00145)
    assert "as recorded: gate twirling, in 4 twirls of each program" in again.notes[0]
    assert {path.name: path.read_text() for path in job.folder.glob("*.qasm")} == recorded
    plus, minus = map(list, job.manifest.twirls)
    assert (job.id, files_run(braket, job)) == (first.id, [plus + minus, minus + plus, plus + minus])
    assert_reads_the_flow(job.result(), TWO)


def test_a_program_set_whose_answer_was_lost_is_not_paid_for_twice(braket):
    braket.fail(*CREATE, refusal(400, "Garbled"), after_accepting=True)
    with pytest.raises(QlbmError):
        plan().submit()
    record = records.load_record(list_jobs()[0])
    records.mark(record.tasks, "unconfirmed")
    record.save()
    braket.fail("POST", "/quantum-tasks", refusal(403, "AccessDeniedException"))
    assert (plan().submit().id, len(braket.tasks)) == (record.id, 1)


def test_unsent_twirls_are_routed_round_a_dead_coupler(braket):
    braket.offer_no_program_sets()
    first = interrupt(braket, plan(shots=8000), sent=1)
    pair = re.search(r"cz \$(\d+), \$(\d+)", (first.folder / "program.2.qasm").read_text()).groups()
    arn = PROFILES["garnet"].arn
    braket.documents[arn] = capability_document(GARNET, dead=[tuple(sorted(map(int, pair)))])
    with pytest.raises(QlbmError, match="cancel that job"):  # The first program has three twirls left.
        plan(shots=8000).submit()
    # Had those all run, only the second would have to move.
    record = records.load_record(first.id)
    record.tasks = [task for task in record.tasks if task.program or task.remote_id]
    record.save()
    job = plan(shots=8000).submit()
    assert sorted(files_run(braket, job)[1:]) == sorted([name] for name in job.manifest.twirls[1])
    assert_reads_the_flow(job.result(), TWO)


@pytest.mark.parametrize("state", ["COMPLETED", "FAILED", "CANCELLED"])
def test_the_circuits_of_a_set_that_ran_are_kept_when_others_fail(braket, state):
    braket.next_states, braket.failing_programs = [[state]], (1, 2)
    job = plan(shots=4000).submit()
    assert (job.result().shots, job.state) == (3000, "partial")
    assert "a pulse was lost" in job.describe()
    assert [sum(counts.values()) for counts in job.counts] == [1000, 2000]


@pytest.mark.parametrize("failing", [(), range(8)], ids=["with no result", "with a failure for each circuit"])
def test_a_set_that_fails_whole(braket, failing):
    braket.next_states, braket.failing_programs = [["FAILED"]], failing
    job = plan().submit()
    with pytest.raises(QlbmError, match=r"its state is failed.*lost its calibration"):
        job.result()


def stored_job(name):
    """A stored job, as it was before its last request went."""
    shutil.copytree(ROOT / "tests/formats" / name, records.jobs_folder() / name)
    record = records.load_record(name)
    records.mark(record.requests[-1], "unsent")
    for task in record.requests[-1]:
        task.counts, task.returned = None, 0
    record.settled = False
    record.save()
    return record


@pytest.mark.parametrize("name", ["job_1", "job_2", "job_3"])
@pytest.mark.filterwarnings("ignore", category=TooFewShotsWarning)
def test_a_stored_job_resumes_with_its_own_programs(braket, monkeypatch, name):
    record = stored_job(name)
    texts = {path.name: path.read_text() for path in record.folder.glob("*.qasm")}
    manifest, shots = record.manifest, sum(task.shots for task in record.tasks)
    # test_planning holds the digests to those of released versions.
    monkeypatch.setattr(submission, "request_digests", lambda *arguments: [record.request])
    case = random_case(*manifest.encoding.size, steps=manifest.steps)
    planned = plan(case, manifest.target, shots, manifest.readout)
    assert ("as recorded: gate twirling" in str(planned.notes)) == (name == "job_3")
    job = planned.submit()
    assert (job.id, {path.name: path.read_text() for path in job.folder.glob("*.qasm")}) == (name, texts)
    wanted = [
        record.program_files[one.program][n] for one in records.batches_of(record.requests[-1]) for n in one.files
    ]
    assert files_run(braket, job) == [wanted]
    assert job.result().shots == sum(task.returned for task in record.tasks) + sum(
        one.shots for one in record.requests[-1]
    )
    assert json.loads((job.folder / "record.json").read_text())["format"] == int(name[-1])


@pytest.mark.parametrize("circuits", [[4], [-1], ["0"], 3])
def test_a_task_of_no_twirl_is_damage(circuits):
    path = shutil.copytree(ROOT / "tests/formats/job_3", records.jobs_folder() / "job") / "record.json"
    record = json.loads(path.read_text())
    record["tasks"][0]["circuits"] = circuits
    path.write_text(json.dumps(record))
    with pytest.raises(QlbmError, match="is damaged"):
        open_job("job")


@pytest.mark.parametrize(
    ("day", "start", "end", "now", "opening"),
    [
        ("Weekdays", "03:15:00", "15:29:59", "2026-05-08 15:29:59.5", None),  # A Friday.
        ("Weekdays", "03:15:00", "15:29:59", "2026-05-08 15:30:00", "Monday 2026-05-11 at 03:15 UTC"),
        (
            "Weekend",
            "09:00",
            "19:00",
            "2026-05-08 12:00:00",
            "Saturday 2026-05-09 at 09:00 UTC at least, in 21.0 hours",
        ),
        ("Thursday", "22:00", "04:00", "2026-05-08 03:00:00", None),
        ("Friday", "22:00", "04:00", "2026-05-08 03:00:00", "Friday 2026-05-08 at 22:00"),
        ("Friday", "01:00", "02:00", "2026-05-08 03:00:00", "Friday 2026-05-15 at 01:00"),
        ("Holidays", "01:00", "02:00", "2026-05-08 03:00:00", None),
    ],
)
def test_execution_windows(day, start, end, now, opening):
    window = {"executionDay": day, "windowStartHour": start, "windowEndHour": end}
    warnings = window_warnings("braket:garnet", [window], datetime.fromisoformat(now).replace(tzinfo=UTC))
    assert [opening in warning for warning in warnings] == ([True] if opening else [])
