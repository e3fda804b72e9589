"""An experiment of several programs as one job, through the real SDKs and their stand-ins."""

import json
import re
import shutil
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.options_models import SamplerOptions

from qlbm_compiler import (
    QlbmError,
    TooFewShotsWarning,
    compile_case,
    find_target,
    list_jobs,
    load_case,
    load_result,
    open_job,
    plan_job,
)
from qlbm_compiler.backends import records
from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.ibm import draws, suppression
from qlbm_compiler.backends.ibm.recorded import recorded_circuit
from qlbm_compiler.readout.budget import Budget
from qlbm_compiler.readout.classical import classical_reading
from qlbm_compiler.readout.outcomes import tally_of
from tests.support.braket_stand_in import BraketStandIn, capability_document, refusal
from tests.support.cases import ROOT, box, random_case, write_case
from tests.support.ibm_stand_in import IbmStandIn, draws_of
from tests.support.jobs import assert_reads_the_flow, job_id
from tests.support.literal import literal_carleman

pytestmark = pytest.mark.usefixtures("unchecked_jobs")

CREATE = "POST", "/quantum-task"
OFFLINE = refusal(400, "DeviceOfflineException")
FOUR, TWO = (random_case(2, steps=steps, amplitude=0.3) for steps in (1, 0))
"""Cases whose flow takes that many programs."""
LINEAR = replace(FOUR, quadratic="none")
"""Two programs, and two calibrations."""


@pytest.fixture
def braket(serve):
    server = serve(BraketStandIn())
    server.next_states, server.is_quick = [["COMPLETED"]], True
    server.offer_no_program_sets()  # test_twirled_jobs has those, and twirls.
    return server


@pytest.fixture
def ibm(serve, monkeypatch):
    monkeypatch.setattr(draws, "_DRAWS_OF_AN_EXPERIMENT", (8, 8))  # The stand-in simulates each draw.
    server = serve(IbmStandIn(qubits=24))
    server.next_states = ["Completed"]
    return server


def plan(case=FOUR, target="braket:sv1", shots=8000, readout="flow", **options):
    return plan_job(
        case, target, shots, readout=readout, **{"mitigation": False, "suppress_errors": "ibm" in target} | options
    )


def interrupt(braket, planned, tasks_sent):
    braket.fail(*CREATE, OFFLINE, skip=tasks_sent)
    with pytest.raises(QlbmError, match=f"{tasks_sent} of"):
        planned.submit()
    return open_job(list_jobs()[-1])


def programs_run(braket, job):
    """Which of the recorded programs each task at the service ran."""
    texts = [(job.folder / name).read_text() for name in job.manifest.files]
    return [texts.index(json.loads(task["action"])["source"]) for task in braket.tasks.values()]


def redesign(change_compiler):
    """As another version of the compiler might: other references, other shares, and the orders together."""
    part, forecast = Budget.part, Budget.forecast

    def stronger(*arguments):
        return replace(asked := part(*arguments), strength=2 * asked.strength)

    def favouring_one_part(self, algorithms, *others):
        noise = forecast(self, algorithms, *others)
        return noise._replace(error_of_one_shot=noise.error_of_one_shot * len(algorithms) ** 9)

    change_compiler(Budget, "part", stronger)
    change_compiler(Budget, "forecast", favouring_one_part)


def kill_a_coupler(braket, text):
    arn, garnet = PROFILES["garnet"]
    pair = re.search(r"cz \$(\d+), \$(\d+)", text).groups()
    braket.documents[arn] = capability_document(garnet, dead=[tuple(sorted(map(int, pair)))])


def test_one_quote_one_record_and_one_result(qlbmc, braket, tmp_path):
    case = write_case(tmp_path / "case.toml", steps=1)
    options = "--target", "braket:forte", "--shots", 14_000, "--readout", "flow", "--no-mitigation", "--no-suppression"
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
def test_a_new_design_replaces_only_a_job_of_which_nothing_has_left(braket, change_compiler, tasks_sent, programs):
    first = interrupt(braket, plan(target="braket:forte"), tasks_sent)
    redesign(change_compiler)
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
    braket.is_quick = False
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


def test_a_program_with_another_reference_never_stands_in(braket, change_compiler):
    first = interrupt(braket, plan(TWO, "braket:garnet"), 1)
    kill_a_coupler(braket, (first.folder / "program.2.qasm").read_text())
    redesign(change_compiler)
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


def assert_mitigated(reading, case, damping):
    """The raw result is shrunk by the damping, which is measured and divided out."""
    exact = literal_carleman(case)[0] - literal_carleman(replace(case, quadratic="none"))[0]
    measured = reading.damping["quadratic"]
    assert abs(measured.value - damping) < 3.5 * measured.stderr < 0.15
    assert np.abs((reading.f_nonlinear - exact) / reading.f_nonlinear_stderr).max() < 4
    assert np.abs((reading.f_nonlinear_raw - damping * exact) / reading.f_nonlinear_raw_stderr).max() < 4
    assert np.abs((reading.f_nonlinear_raw - exact) / reading.f_nonlinear_raw_stderr).max() > 8


def test_the_damping_of_a_braket_device_is_divided_out(braket):
    braket.spoilt_share = 0.4
    job = plan(FOUR, "braket:forte", 20_000, "nonlinear", mitigation=None).submit()
    assert_mitigated(job.result(), FOUR, 0.6)
    assert not job.warnings


@pytest.mark.parametrize("state", ["FAILED", "QUEUED"])
def test_without_its_calibration_the_result_is_raw_and_says_so(qlbmc, braket, state):
    braket.next_states = [["COMPLETED"]] * 3 + [[state]]
    job = plan(LINEAR, mitigation=True).submit()
    if state == "QUEUED":
        assert "ask again later" in qlbmc("result", job.id, "-o", "out.npz").err
        assert "NOT mitigated" in qlbmc("result", job.id, "-o", "out.npz", "--partial").err
        job.cancel()
    fetched = qlbmc("result", job.id, "-o", "out.npz", "--wait")
    assert "NOT mitigated, since there are no counts for program 4 (linear calibration -)" in fetched.err
    with pytest.warns(TooFewShotsWarning, match="NOT mitigated"):
        assert not job.result().damping
    assert_reads_the_flow(load_result("out.npz"), LINEAR)


def test_calibrations_that_were_recorded_without_a_pattern_move_with_their_programs(braket):
    first = interrupt(braket, plan(FOUR, "braket:garnet", mitigation=True), 2)
    record = json.loads((path := first.folder / "record.json").read_text())
    assert [part["signal"].pop("pattern") for part in record["manifest"]["parts"][4:]]
    # The linear part has left, and its calibrations are given up. The quadratic part is still to go.
    for task in record["tasks"][4:6]:
        task |= {"state": "cancelled"}
    path.write_text(json.dumps(record))
    before = (first.folder / "program.7.qasm").read_text()
    kill_a_coupler(braket, before)
    job = plan(FOUR, "braket:garnet", mitigation=True).submit()
    assert (job.id, (job.folder / "program.7.qasm").read_text() == before) == (first.id, False)
    assert open_job(job.id).manifest.programs[6].signal.pattern is None


def test_a_calibration_is_not_moved_away_from_a_program_that_has_run(braket):
    first = interrupt(braket, plan(LINEAR, "braket:garnet", mitigation=True), 2)
    kill_a_coupler(braket, (first.folder / "program.3.qasm").read_text())
    with pytest.raises(QlbmError, match="a calibration would not measure the noise that its program met; cancel"):
        plan(LINEAR, "braket:garnet", mitigation=True).submit()
    assert len(braket.tasks) == 2
    first.cancel()
    with pytest.warns(TooFewShotsWarning, match="NOT mitigated"):
        assert_reads_the_flow(first.result(), LINEAR)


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


def without_twirling(monkeypatch):
    """It is most of the Sampler's work."""
    monkeypatch.setattr(suppression, "_MOST_TWIRLED_GATES", 1)


def wires_of(circuit):
    """For each qubit, its operations, but for changes of frame."""
    wires = defaultdict(list)
    for instruction in circuit.data:
        for qubit in instruction.qubits if instruction.name not in ("rz", "barrier") else ():
            wires[circuit.find_bit(qubit).index].append(instruction)
    return wires


def couplers_of(circuit):
    return Counter(frozenset(circuit.find_bit(q).index for q in one.qubits) for one in circuit.data if one.name == "cz")


def assert_decoupled_and_twirled(item, recorded_path):
    sent = item.circuit
    recorded = re.findall(r"cz \$(\d+), \$(\d+)", recorded_path.read_text())
    assert couplers_of(sent) == Counter(frozenset(map(int, pair)) for pair in recorded)
    assert set(sent.count_ops()) <= {"rz", "sx", "x", "cz", "delay", "barrier", "measure", "measure_2", "reset"}
    # The circuit is scheduled, so each wait is a delay, and even unused qubits have one.
    wires = wires_of(sent)
    assert len(wires) == sent.num_qubits
    assert sent.count_ops()["x"] > 2
    for wire in wires.values():
        names = ["idle" if one.name == "delay" and one.params[0] > 20 else one.name for one in wire]
        text = " ".join(name for name in names if name != "delay")
        # A wait between two gates has an echo. One in |0>, before the first gate or after a reset, needs none.
        live = re.sub(r"(^|reset )idle|(measure|reset) idle$", "", text).replace("idle x idle x idle", "")
        assert "idle" not in live.replace("x idle x", ""), text
        assert live.count("cz") == len(re.findall("sx sx cz", live))
        assert "cz" in text or "measure" in text or text == "idle"

    # Each CZ has free angles before it on both qubits, and those differ from draw to draw.
    values = draws_of(item, np.random.default_rng(1))[0].reshape(-1, sent.num_parameters)
    assert len(np.unique(values, axis=0)) == len(values) >= 4
    many = item.samplex.sample({"parameter_values": [0.0]}, num_randomizations=16, rng=1)["parameter_values"]
    varying = {name for name, column in zip(sent.parameters, many.T, strict=True) if np.ptp(column) > 1}
    is_twirled = {}
    for one in sent.data:
        if one.name == "rz" and one.is_parameterized() and one.params[0] in varying:
            is_twirled[one.qubits[0]] = True
        elif one.name == "cz":
            assert [is_twirled.pop(qubit, False) for qubit in one.qubits] == [True, True]


def test_by_default_one_ibm_job_has_every_program_decoupled_and_twirled(qlbmc, ibm, tmp_path, monkeypatch):
    monkeypatch.setattr(draws, "_DRAWS_OF_AN_EXPERIMENT", (24, 25))
    ibm.offer_rzz()
    ibm.spoilt_share = 0.4
    case = write_case(tmp_path / "case.toml", size=(2,), steps=1)
    sent = qlbmc("submit", case, "--readout", "nonlinear", "--target", "ibm:boston", "--shots", 40_000, "--yes")
    assert "dynamical decoupling, gate twirling" in sent.out
    (remote,) = ibm.jobs.values()
    job = open_job(job_id(sent))
    assert sum(np.prod(item.shape) for item in remote["items"]) * remote["shots"] == job.shots == 40_000
    for item, name in zip(remote["items"], job.manifest.files, strict=True):
        assert_decoupled_and_twirled(item, job.folder / name)
    assert qlbmc("result", job.id, "-o", "out.npz").status == 0
    assert_mitigated(load_result("out.npz"), load_case(case), 0.6)


def test_a_signed_readout_gives_up_rzz_and_feed_forward_unless_suppression_is_off(ibm):
    ibm.offer_rzz()
    case = random_case(4, steps=1, quadratic="none")

    def planned(readout, **options):
        made = plan(case, "ibm:boston", 1009, readout, **options)
        used = set(made.compiled.programs[0].to_qiskit().count_ops())
        return used & {"rzz", "if_else"}, " / ".join(made.notes), made.quote.task_shots

    used, notes, shots = planned("flow")
    assert (used, sum(shots)) == (set(), 1008)
    assert "gate twirling" in notes
    assert "shots left out: 1, since 1,009 does not" in notes
    used, notes, shots = planned("flow", suppress_errors=False, skip="semiclassical-readout")
    assert (used, sum(shots), "suppression: off" in notes) == ({"rzz"}, 1009, True)
    used, notes, shots = planned("populations", skip="semiclassical-readout")
    assert (used, shots, "no twirling, since it does not pass through RZZ" in notes) == ({"rzz"}, (1009,), True)


def test_programs_too_long_to_twirl_still_share_a_job(ibm, monkeypatch):
    without_twirling(monkeypatch)
    planned = plan(TWO, "ibm:boston")
    assert re.search(r"no twirling, since a program has \d+ two-qubit gates", planned.notes[0])
    assert_reads_the_flow(planned.submit().result(), TWO)
    (remote,) = ibm.jobs.values()
    assert [hasattr(item, "samplex") for item in remote["items"]] == [False, False]


def test_twirling_makes_no_gate_wait_for_others():
    circuit = QuantumCircuit(4)
    for pair in ((0, 1), (2, 3), (1, 2)):
        circuit.cz(*pair)
    options = SamplerOptions(twirling={"enable_gates": True, "strategy": "active"})
    for given, widest in ((circuit, 4), (suppression.with_gates_apart(circuit), 2)):
        sent = prepare([given], options, 64)[0].items[0].circuit
        last = max(place for place, one in enumerate(sent.data) if one.name == "cz")
        assert max(len(one.qubits) for one in sent.data[:last]) == widest


def test_ibm_goes_on_with_the_recorded_programs(ibm, monkeypatch, change_compiler):
    monkeypatch.setattr(draws, "_SHOTS_PER_ROUND", 3000)
    without_twirling(monkeypatch)
    # The second round is accepted, but neither the answer nor a search shows it.
    ibm.fail("POST", "/jobs", (503, {}), after_accepting=True, skip=1)
    ibm.fail("GET", "/jobs", (200, {"jobs": [], "count": 0}), times=3)
    first = plan(TWO, "ibm:boston", 7200)
    with pytest.raises(QlbmError, match="2 of 6 tasks"):
        first.submit()
    redesign(change_compiler)
    again = plan(TWO, "ibm:boston", 7200)
    assert again.compiled.programs[0].signal != first.compiled.programs[0].signal
    assert ("drift" in " ".join(again.quote.warnings), 2 * 2 < again.quote.qpu_seconds < 3 * 2) == (False, True)
    job = again.submit()
    assert (list_jobs(), len(ibm.jobs)) == ([job.id], 3)
    assert_reads_the_flow(job.result(), TWO)


@pytest.mark.slow
def test_ibm_routes_an_unconfirmed_job_round_a_dead_coupler_with_its_calibrations(ibm, monkeypatch):
    """Its outcomes look the same on any qubits, so the manifest would fit even if the first request turned up."""
    monkeypatch.setattr(draws, "_DRAWS_OF_AN_EXPERIMENT", (16, 16))
    case = random_case(2, steps=3, amplitude=0.3, quadratic="none")
    ibm.fail("POST", "/jobs", (503, {}))
    with monkeypatch.context() as briefly:
        without_twirling(briefly)
        with pytest.raises(QlbmError, match="0 of 4 tasks"):
            plan(case, "ibm:boston", mitigation=True).submit()
    path = open_job(list_jobs()[0]).folder / "program.2.qasm"
    pair = set(map(int, re.search(r"cz \$(\d+), \$(\d+)", before := path.read_text()).groups()))
    for gate in ibm.devices["ibm_boston"]["properties"]["gates"]:
        for entry in gate["parameters"]:
            if set(gate["qubits"]) == pair and entry["name"] == "gate_error":
                entry["value"] = 1
    job = plan(case, "ibm:boston", mitigation=True).submit()
    (remote,) = ibm.jobs.values()
    assert (list_jobs(), path.read_text() == before) == ([job.id], False)
    assert len({frozenset(couplers_of(item.circuit)) for item in remote["items"]}) == 1

    # Its heralds are measured mid-circuit, and the twirls reach neither them nor the sign.
    for item, name in zip(remote["items"], job.manifest.files, strict=True):
        assert {"measure_2", "reset"} <= set(item.circuit.count_ops())
        assert_decoupled_and_twirled(item, job.folder / name)
    assert_reads_the_flow(job.result(), case)
    runs = zip(job.manifest.programs[:2], job.counts, strict=False)
    outcomes = [tally_of(program.keys, counts).outcomes(program.keys) for program, counts in runs]
    assert [set(one.read("sign")) for one in outcomes] == [{0}, {1}]


def test_a_shared_ibm_job_is_cancelled_once(ibm, monkeypatch):
    without_twirling(monkeypatch)
    ibm.next_states = ["Queued"]
    job = plan(TWO, "ibm:boston").submit()
    job.cancel()
    assert (job.state, sum(request.path.endswith("/cancel") for request in ibm.requests)) == ("cancelled", 1)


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
