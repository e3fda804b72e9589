"""A refusal comes before the heavy work, and its advice is true. Work is counted, never timed."""

import re
import sys
from collections import Counter
from dataclasses import replace

import pytest

from qlbm_compiler import InputError, Target, compile_case, default_passes, find_target, load_case
from qlbm_compiler.ir.cost import cost
from qlbm_compiler.passes.device.fitting import ROUTING_GROWTH
from tests.support.cases import EXAMPLES, random_case, vortex

WAVE = load_case(EXAMPLES / "sound_wave.toml")
RING = Target(
    "ring",
    frozenset({"rz", "sx", "cz"}),
    qubits=tuple(range(24)),
    couplers={(n, (n + 1) % 24): 0.01 for n in range(24)},
)


@pytest.fixture
def work(monkeypatch):
    """Counts of the costly calls: states loaded, placements searched, and blocks unrolled."""
    counts = Counter()

    def count(module, name, label):
        module = sys.modules[f"qlbm_compiler.passes.{module}"]
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args: counts.update([label]) or function(*args))

    count("lowering.lower_preparation", "_moment_state", "loads")
    count("device.route", "best_plan", "routes")
    count("device.defer_heralds", "renamed", "unrolled")
    return counts


def refusal(case, target, steps, **options):
    with pytest.raises(InputError) as caught:
        compile_case(case, target=target, steps=steps, **options).qasm()
    return str(caught.value)


def number(pattern, message):
    return int(re.search(pattern.replace("N", r"([\d,]+)"), message)[1].replace(",", ""))


def size(case, target, steps):
    return cost(compile_case(case, target=target, steps=steps).program.blocks)


@pytest.mark.parametrize("case", [WAVE, vortex(8, 8)], ids=["wave", "vortex"])
@pytest.mark.parametrize(
    "target", ["ibm:miami", "ibm:boston", *(f"braket:{name}" for name in ("cepheus", "garnet", "forte", "sv1"))]
)
def test_a_billion_steps_are_refused_without_routing_or_loading_again(case, target, work):
    assert "would fit" in refusal(case, target, 10**9)
    assert work["routes"] == 0
    assert work["loads"] <= 2
    assert work["unrolled"] < 300


def test_the_work_of_a_refusal_does_not_grow_with_the_steps(work):
    refusal(WAVE, "ibm:miami", 100)
    for_a_hundred = work.copy()
    work.clear()
    refusal(WAVE, "ibm:miami", 10**9)
    assert work == for_a_hundred


def test_too_many_data_qubits_are_refused_before_any_lowering(work):
    assert "not even 1 step" in refusal(random_case(64, 64), "braket:garnet", 5)
    assert not work


@pytest.mark.parametrize("skip", [(), ("find-modes",)])
def test_a_field_too_large_for_a_device_is_refused_before_it_is_loaded(skip, work):
    case = random_case(256, 128, steps=1)
    least = number("at least N two-qubit gates", refusal(case, "ibm:boston", 1, skip=skip))
    assert not work
    loading = cost(compile_case(case, skip=skip).program.blocks[:1]).two_qubit_gates
    assert 0.99 * loading < least <= loading


def test_too_many_steps_to_write_out_are_refused_before_any_lowering(work):
    assert "--loop" in refusal(WAVE, "generic", 10**9)
    assert not work
    assert "for int round" in compile_case(WAVE, steps=10**9, loop=True).qasm()


@pytest.mark.parametrize("skip", [(), ("trim-last-step",)])
@pytest.mark.parametrize("target", ["ibm:miami", "braket:emerald", replace(RING, reset=False)])
def test_advice_from_qubits_is_exact(target, skip):
    most = number("at most N steps would fit .--steps", refusal(WAVE, target, 100, skip=skip))
    assert compile_case(WAVE, target=target, steps=most, skip=skip).qasm()
    assert f"(--steps {most})" in refusal(WAVE, target, most + 1, skip=skip)


@pytest.mark.parametrize("case", [WAVE, vortex(4, 4)], ids=["wave", "vortex"])
def test_advice_from_gates_fits_and_becomes_exact_once_the_program_is_routed(case, work):
    target = find_target("ibm:boston")
    message = refusal(case, target, 10**9)
    advised, unrouted = number("--steps N", message), number("at most N", message)
    assert "routing" in refusal(case, target, unrouted + 1)
    assert work["routes"] == 0
    most = number("at most N steps would fit .--steps", refusal(case, target, unrouted))
    assert work["routes"] == 1
    assert 2 * advised < most < unrouted
    assert size(case, target, advised).two_qubit_gates < size(case, target, most).two_qubit_gates <= 5_000_000
    assert f"(--steps {most})" in refusal(case, target, most + 1)


@pytest.mark.parametrize("limit", ROUTING_GROWTH)
def test_the_room_left_for_routing_is_enough_on_a_ring(limit):
    target = replace(RING, **{limit: 10**6})
    advised = number("--steps N", refusal(vortex(4, 4), target, 10**9))
    assert compile_case(vortex(4, 4), target=target, steps=advised).program.is_physical


def test_the_tightest_limit_gives_the_advice():
    at_50 = size(WAVE, RING, 50)
    gates = at_50.one_qubit_gates + at_50.two_qubit_gates
    target = replace(RING, max_gates=gates + gates // 10, max_two_qubit_gates=at_50.two_qubit_gates)
    assert refusal(WAVE, target, 60).endswith("at most 50 steps would fit (--steps 50)")


def test_advice_for_an_unrolled_route_says_that_it_is_an_estimate():
    target = replace(RING, reset=False)
    target = replace(target, max_two_qubit_gates=size(WAVE, target, 4).two_qubit_gates)
    assert 3 <= number("about N steps would fit", refusal(WAVE, target, 5)) <= 4


def test_a_target_with_no_qubit_limit_is_not_unrolled_before_it_is_refused(work):
    flat = Target("flat", reset=False)
    assert "unrolling the steps" in refusal(WAVE, flat, 10**9)
    assert work["unrolled"] == 0
    most = number("--steps N", refusal(WAVE, replace(flat, max_two_qubit_gates=500), 10**9))
    assert size(WAVE, flat, most).two_qubit_gates <= 500 < size(WAVE, flat, most + 1).two_qubit_gates


def test_no_number_is_advised_for_steps_that_an_added_pass_has_rearranged():
    def unroll(program, context):
        return replace(program, blocks=tuple(replace(b, repeat=1) for b in program.blocks for _ in range(b.repeat)))

    passes = default_passes()
    passes.insert(passes.index("defer-heralds"), unroll)
    assert refusal(WAVE, "braket:sv1", 20, passes=passes).endswith("use fewer steps or a smaller case")
