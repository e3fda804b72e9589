"""What is settled before a job is sent: its tasks, its quote and the digest of its request."""

import re
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import (
    InputError,
    compile_case,
    default_passes,
    find_target,
    load_case,
    make_case,
    program_stats,
    simulate,
)
from qlbm_compiler.backends.batches import Batch, requests_of, split_shots
from qlbm_compiler.backends.ibm.draws import draw_length, split_into_draws
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.driver.options import Options
from qlbm_compiler.driver.quote import cheaper_readouts, quote_job
from qlbm_compiler.driver.request import request_digests
from qlbm_compiler.driver.submission import check_before_submission
from tests.support.cases import EXAMPLES, box, random_case, write_case

FORTE = find_target("braket:forte")
CASE = random_case(4, steps=1, amplitude=0.3)
SMALL = random_case(2, steps=1, amplitude=0.3)


@pytest.mark.parametrize("shares", [(1.0,), (0.49, 0.49, 0.01, 0.01), (0.3, 0.3, 0.15, 0.15, 0.1)], ids=len)
@pytest.mark.parametrize("shots", [500, 5001, 10_205, 123_457])
def test_tasks_keep_to_the_shares_and_to_the_limits_of_the_device(shares, shots):
    tasks = split_shots(shots, shares, FORTE)
    totals = np.bincount([task.program for task in tasks], [task.shots for task in tasks])
    assert totals.sum() == shots
    assert all(100 <= task.shots <= 5000 for task in tasks)
    assert len(tasks) == np.ceil(totals / 5000).sum()
    assert np.abs(totals - shots * np.array(shares)).max() <= (100 if shots * min(shares) < 100 else 2)


def test_the_two_signs_go_together_and_every_program_has_the_same_mean_time():
    tasks = split_shots(40_000, (0.35, 0.35, 0.15, 0.15), FORTE)
    assert [task.program for task in tasks] == [0, 1, 2, 3, 1, 0, 3, 2, 0, 1]
    tasks = split_shots(27_000, (0.35, 0.35, 0.15, 0.15), FORTE)
    assert [task.program for task in tasks] == [0, 1, 2, 3, 1, 0]


@pytest.mark.parametrize("shares", [(1.0,), (0.39, 0.39, 0.01, 0.01, 0.1, 0.1)], ids=len)
def test_draws_keep_to_the_total_and_to_the_shares(shares):
    device = replace(FORTE, min_shots=1, max_shots=10_000_000)
    round_totals = [6, 50, 1000, 4096, 10_000, 40_000, 700_000, 10**6, 10**7, 3 * 10**7]
    for shots in [*round_totals, *range(251, 300), *range(39_990, 40_050), 19_999_999]:
        tasks = split_into_draws(shots, shares, device)
        totals = np.bincount([task.program for task in tasks], [task.shots for task in tasks])
        assert 0 <= shots - totals.sum() <= (0 if shots in round_totals else 15)
        assert shots < 1000 or np.abs(totals / shots - shares).max() < 0.05
        for request in requests_of(tasks):
            length = draw_length(request)
            assert sorted(task.program for task in request) == list(range(len(shares)))
            assert all(task.shots % length == 0 and (length == 1 or task.shots >= 4 * length) for task in request)
            assert sum(task.shots for task in request) <= min(256 * length, 10_000_000)


def test_a_long_experiment_goes_in_rounds_that_each_pay_for_one_job():
    device = replace(FORTE, min_shots=1, max_shots=10**7, seconds_per_task=2.0, durations={})
    tasks = split_into_draws(500_000, (0.25,) * 4, device)
    assert [[task.program for task in request] for request in requests_of(tasks)] == [[0, 1, 2, 3], [3, 2, 1, 0]]
    compiled = compile_case(SMALL, readout="flow", target=device, mitigation=False)
    assert quote_job(compiled, tasks, tasks).qpu_seconds == 4


def test_too_few_or_too_many_shots_are_refused():
    with pytest.raises(InputError, match=r"forte takes at least 100 for each of the 4 programs.*give 400"):
        split_shots(399, (0.25,) * 4, FORTE)
    with pytest.raises(TooLargeError, match="1,002 tasks"):
        split_shots(5_000_000, (0.3333, 0.3333, 0.3334), FORTE)


def quoted(compiled, shots):
    tasks = split_shots(shots, compiled.shares, compiled.target)
    return quote_job(compiled, tasks, tasks)


def test_the_quote_adds_up_the_programs():
    compiled = compile_case(
        CASE, readout="flow", target=replace(FORTE, seconds_per_task=2.0, seconds_between_shots=0.1), mitigation=False
    )
    tasks = [Batch(0, 1000), Batch(1, 1000), Batch(2, 300), Batch(3, 200), Batch(0, 500)]
    quote, stats = quote_job(compiled, tasks, tasks[1:]), program_stats(compiled)["programs"]
    clean = np.array([shots * stats[program]["fidelity"] for program, shots, *_ in tasks])
    assert quote.task_shots == (1000, 1000, 300, 200, 500)
    assert quote.usd == pytest.approx(4 * 0.30 + 2000 * 0.08)
    assert quote.qpu_seconds == pytest.approx(sum(2 + n * (0.1 + stats[p]["duration"]) for p, n, *_ in tasks[1:]))
    assert quote.fidelity == pytest.approx(clean.sum() / 3000)
    assert quote.accepted_shots == pytest.approx(clean @ [stats[program]["acceptance"] for program, *_ in tasks])


def test_the_quoted_error_is_that_of_the_shots_that_each_program_gets():
    compiled = compile_case(CASE, readout="flow")
    tasks = [Batch(program, shots) for program, shots in enumerate((2000, 2000, 8000, 8000))]
    sampled = simulate(replace(compiled, shares=(0.1, 0.1, 0.4, 0.4)), shots=20_000, seed=1, engine="ir")
    quote = quote_job(compiled, tasks, tasks)
    assert quote.error == pytest.approx(np.linalg.norm(sampled.u_stderr) / np.linalg.norm(sampled.u), rel=0.15)
    assert (quote.velocity_error, quote.error_in) == (quote.error, "u")
    assert quote.error > 1.5 * quoted(compiled, 20_000).error


@pytest.mark.parametrize(
    ("readout", "gate_error", "shots", "warns"),
    [
        ("flow", 0.005, 400, True),  # The bias is over a few percent, though under the shot noise.
        ("flow", 0.0005, 2000, False),
        ("flow", 0.0005, 4_000_000, True),  # Now the shot noise is smaller still.
        ("populations", 0.005, 4_000_000, False),
    ],
)
def test_the_quote_warns_of_a_signal_that_noise_shrinks(readout, gate_error, shots, warns):
    device = replace(FORTE, two_qubit_error=gate_error, one_qubit_error=0, readout_errors={}, coherence_time=None)
    quote = quoted(compile_case(CASE, readout=readout, target=device, mitigation=False), shots)
    assert any(f"shrink the result by about {100 * (1 - quote.fidelity):.2g}%" in w for w in quote.warnings) == warns
    mitigated = quoted(compile_case(SMALL, readout=readout, target=device), max(shots, 800))
    assert not any("shrink" in warning for warning in mitigated.warnings)


def test_the_quote_warns_of_too_few_shots_to_calibrate():
    compiled = compile_case(CASE, readout="nonlinear", target=replace(FORTE, min_shots=1))
    (warning,) = (one for one in quoted(compiled, 150).warnings if "too few shots to calibrate the quadratic" in one)
    advised = int(re.search(r"About ([\d,]+) shots give 10%", warning)[1].replace(",", ""))
    assert not quoted(compiled, advised).warnings
    damping = simulate(compiled, shots=advised, seed=1).damping["quadratic"]
    assert damping.stderr / damping.value == pytest.approx(0.1, rel=0.35)


def test_a_dry_run_names_a_much_cheaper_readout_with_its_figures(qlbmc, tmp_path):
    case = write_case(tmp_path / "case.toml", steps=1)
    submit = ["submit", case, "--target", "braket:forte", "--shots", 1000, "--dry-run", "--no-mitigation"]
    ours, theirs = (
        program_stats(compile_case(load_case(case), readout=r))["shots_needed"] for r in ("populations", "flow")
    )
    line = re.search("cheaper +--readout flow .*", qlbmc(*submit).out)[0]
    assert all(figure in line for figure in (f"takes {ours / theirs:.2g} times", f"{theirs:.2g}", f"{ours:.2g}"))
    outcome = qlbmc(*submit, "--readout", "mode:1", "--no-suppression")
    assert ("cheaper" in outcome.out, "offline profile" in outcome.err) == (False, True)
    assert re.search(r"shots +1,000 in 4 tasks(.*\n)+error +in the mode: ", outcome.out)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (load_case(EXAMPLES / "channel.toml"), {}),  # There, flow saves too little.
        (CASE, {"method": "paper"}),
        (CASE, {"passes": [name for name in default_passes() if name != "isolate-signal"]}),
        (CASE, {"readout": "flow"}),
        (CASE, {"readout": "nonlinear"}),
    ],
)
def test_no_readout_is_suggested_that_is_refused_or_no_help(case, options):
    assert not cheaper_readouts(compile_case(case, **options), Options.of(**options))


def test_negative_populations_are_no_concern_of_a_signed_readout():
    case = small_case(f=[[0.01, 0.5, 0.5], [0.9, 0.05, 0.04]], tau=0.51)
    for readout, warns in (("populations", True), ("flow", False)):
        _, doubts = check_before_submission(compile_case(case, readout=readout))
        assert any("counts cannot show a sign" in doubt for doubt in doubts) == warns


def small_case(f=None, tau=0.75, **keys):
    """Its numbers are exact, so that its digest is the same on every machine."""
    f = np.array([[40, 11, 13], [44, 9, 10], [42, 12, 8], [41, 10, 14]]) / 64 if f is None else np.array(f)
    return make_case(lattice="D1Q3", size=[len(f)], tau=tau, steps=1, initial=f, **keys)


def digests(case, target="generic", suppress_errors=True, **options):
    found = request_digests(
        compile_case(case, target=target, **options), "device", 1000, suppress_errors, Options.of(**options)
    )
    return [digest[:16] for digest in found]


@pytest.mark.parametrize(
    ("obstacles", "options", "recorded"),
    [
        ([], {}, "b932590e62aa23d4 e64438c11291b246"),
        ([], {"readout": "populations", "passes": default_passes()}, "b932590e62aa23d4 e64438c11291b246"),
        ([], {"target": "braket:sv1"}, "b3ebc554b96395f0 2d6904a0b01d6082"),
        ([], {"target": FORTE, "skip": ["gray-code"], "ancillas": 2}, "5fccb5711b9e87b3 5af9b8dd11436d4b"),
        ([box([1], [1])], {}, "e6ef8d5d1c4f39e4 6f0242e371f5d575"),
        ([], {"method": "paper"}, "75c4b2aebcc409b4 759d439771da6ac7"),
        ([], {"readout": "flow"}, "457fab4ed17dcca7"),
    ],
)
def test_a_request_finds_what_earlier_versions_recorded(obstacles, options, recorded):
    """These digests came from running those versions."""
    found = digests(small_case(obstacles=obstacles), **options)
    assert found[0] == recorded.split()[0]
    assert set(recorded.split()) <= set(found)


def test_a_request_is_found_after_lost_qubits_change_the_lowering():
    case = random_case(4, steps=3)
    roomy = compile_case(case, target=FORTE)
    tight = replace(FORTE, qubits=FORTE.qubits[: len(roomy.program.qubits()) - 1])
    before, after = digests(case, FORTE), digests(case, tight)
    assert before[0] != after[0]
    assert (before[0] in after, after[0] in before) == (True, True)
    assert digests(case, FORTE, readout="flow") == digests(case, tight, readout="flow")


def test_other_requests_are_told_apart():
    obstacles = [box([0], [0]), box([2], [2])]
    case, renumbered = small_case(obstacles=obstacles), small_case(obstacles=obstacles[::-1])
    readouts = ("populations", "flow", "nonlinear", "mode:0", "mode:1", "mean:0:1", "mean:0:3", "drag:0", "drag:1")
    found = [digest for readout in readouts for digest in digests(case, readout=readout)]
    found += digests(renumbered, readout="drag:0") + digests(case, readout="flow", skip=["focus-coupling"])
    found += digests(case, readout="flow", suppress_errors=False)
    found += digests(small_case(), readout="flow") + digests(small_case(), readout="flow", mitigation=True)
    assert len(set(found)) == len(found)
    assert digests(case, readout="Drag") == digests(case, readout="drag:0")
    assert digests(case, readout="flow") == digests(renumbered, readout="flow")
