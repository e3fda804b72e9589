"""The shots that each readout takes, by sampling and decoding."""

import json
import math

import numpy as np
import pytest

from qlbm_compiler import compare_readouts, compile_case, load_case, program_stats, simulate, solve
from qlbm_compiler.base.progress import silent
from qlbm_compiler.driver.comparison import mean_gates
from qlbm_compiler.driver.forecasts import shot_forecast
from qlbm_compiler.driver.rehearsal import Noise
from qlbm_compiler.driver.simulation import execute
from tests.support.cases import EXAMPLES, box, flow_case, random_case, write_case
from tests.support.text import two_qubit_gates


def vortex(side, speed=0.1):
    return flow_case("taylor-green", side, side, steps=6, u_max=speed)


def shear(side, speed=0.1, **keys):
    return flow_case("kolmogorov", side, side, steps=10, tau=1, u_max=speed, u_cross=0.66 * speed, modes=[2, 1], **keys)


def channel(speed=0.1, steps=2):
    walls = [box([1, 1], [2, 1]), box([5, 2], [5, 3])]
    return flow_case("uniform", 8, 4, steps=steps, velocity=[speed, 0.3 * speed], obstacles=walls)


def needed(case, readout):
    return shot_forecast(compile_case(case, readout=readout)).shots


def sampled_error(compiled, shots, entry, exact, seeds, weights=1.0):
    redraw = execute(compiled, "ir", None, None, Noise(0), silent)[1]
    squares = [np.nansum(np.abs((entry(redraw(shots, seed)) - exact) * weights) ** 2) for seed in range(seeds)]
    return math.sqrt(np.mean(squares) / np.nansum(np.abs(exact * weights) ** 2))


def velocity(case):
    return case.lattice.macroscopic(solve(case))[1]


@pytest.mark.parametrize(("flow", "shots"), [(vortex, 1.55e6), (shear, 5.6e5)])
def test_a_smooth_flow_is_read_to_one_percent_from_shots_that_do_not_grow(flow, shots):
    case = flow(256)
    assert needed(case, "flow") == pytest.approx(shots, rel=0.04)
    assert needed(flow(1024), "flow") == pytest.approx(shots, rel=0.04)
    assert needed(flow(2**20), "flow") == pytest.approx(shots, rel=0.04)
    assert needed(flow(256, 0.01), "flow") < shots / 4
    error = sampled_error(compile_case(case, readout="flow"), int(shots), lambda r: r.u, velocity(case), seeds=12)
    assert error == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("speed", [0.1, 0.01])
def test_the_quadratic_part_takes_the_same_shots_at_any_speed(speed):
    case = shear(32, speed)
    assert needed(case, "nonlinear") == pytest.approx(6.35e5, rel=0.02)
    exact, weights = solve(case) - solve(shear(32, speed, quadratic="none")), case.lattice.weights**-0.5
    compiled = compile_case(case, readout="nonlinear")
    assert sampled_error(compiled, 635_000, lambda r: r.f_nonlinear, exact, 20, weights) == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    "flow",
    [
        lambda speed: random_case(8, 4, steps=3, amplitude=speed),
        lambda speed: random_case(16, steps=100, tau=0.55, amplitude=speed),
        lambda speed: random_case(2, 4, 2, steps=1, amplitude=speed, density=2.5),
        channel,
        lambda speed: flow_case("uniform", 16, steps=60, tau=0.55, velocity=[speed], obstacles=[box([3], [4])]),
    ],
)
def test_flow_is_never_dearer_than_populations_nor_when_slower(flow):
    fast, slow = flow(0.1), flow(0.01)
    assert needed(slow, "flow") <= needed(fast, "flow") <= needed(fast, "populations")
    for readout in ("flow", "populations"):
        compiled = compile_case(fast, readout=readout)
        error = sampled_error(compiled, shot_forecast(compiled).shots, lambda r: r.u, velocity(fast), seeds=40)
        assert error == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("case", "readout"),
    [
        (shear(32), "mode:2,1"),
        (vortex(64), "mode:-1,1"),
        (shear(64), "mean:3:40,0:9"),
        (random_case(8, 4), "mode:3,1"),
        (channel(), "mean:0:3,1:2"),
        (channel(), "drag:1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_number_takes_the_shots_that_are_forecast(case, readout):
    compiled, name = compile_case(case, readout=readout), readout.partition(":")[0]
    exact = simulate(compiled).entries[name]
    error = sampled_error(compiled, shot_forecast(compiled).shots, lambda r: r.entries[name], exact, seeds=200)
    assert error == pytest.approx(0.01, rel=0.15)


def test_one_number_does_not_pay_for_the_field():
    dense = flow_case("taylor-green", 2**20, 2**20, steps=6, u_max=0.1)
    assert needed(dense, "mode:1,1") < needed(dense, "flow") / 8
    reading = simulate(compile_case(dense, readout="mode:1,1"), shots=10**6, seed=1)
    assert np.abs(reading.mode) == pytest.approx([0.025, 0.025], rel=0.02)


@pytest.mark.parametrize(
    ("case", "readout", "expected"),
    [
        (vortex(1024), "flow", [184, 185, 815, 815]),
        (shear(32), "nonlinear", [1030, 1030, 209, 209]),
        (shear(32), "mode:0,1", [136, 136]),
    ],
)
def test_cx_of_each_program(case, readout, expected):
    assert [len(two_qubit_gates(one.qasm())) for one in compile_case(case, readout=readout).programs] == expected


def test_focusing_the_coupling_saves_shots_and_adds_no_gate_to_a_step():
    focused, plain = (compile_case(vortex(256), readout="nonlinear", skip=skip) for skip in ([], ["focus-coupling"]))
    assert shot_forecast(focused).shots < shot_forecast(plain).shots / 2
    steps = [program_stats(compiled)["stages"][1]["two_qubit_gates"] for compiled in (focused, plain)]
    assert steps[0] == steps[1]


@pytest.mark.parametrize("readout", ["flow", "nonlinear", "drag:0"])
def test_the_acceptance_is_forecast(readout):
    compiled = compile_case(channel(), readout=readout)
    stats, shots = program_stats(compiled), 10**12
    assert stats["acceptance_is_exact"]
    assert simulate(compiled, shots=shots, seed=0).acceptance == pytest.approx(stats["acceptance"], rel=1e-4)
    for program, one in zip(stats["programs"], compiled.programs, strict=True):
        assert program["acceptance"] <= one.signal.most_passed
    assert [program["share"] for program in stats["programs"]] == list(compiled.shares)
    assert sum(compiled.shares) == pytest.approx(1, abs=1e-12)


def test_stats_sets_the_readouts_side_by_side(qlbmc, tmp_path):
    initial = 'kind = "uniform"\nvelocity = [0.1]\n[[obstacles]]\nshape = "box"\nlower = [2]\nupper = [3]'
    case = load_case(write_case(tmp_path / "flow.toml", initial, size=[16], steps=5))
    outcome = qlbmc("stats", "flow.toml", "--readout", "mean:8:15", "--steps", 2, "--json")
    stats = json.loads(outcome.out)
    rows = {row["readout"]: row for row in stats["readouts"]}
    assert list(rows) == ["populations", "flow", "nonlinear", "mode:0", "mean:8:15", "drag:0"]
    assert stats["shots_needed"] == rows["mean:8:15"]["shots_needed"]
    drag = compile_case(case, readout="drag", steps=2)
    assert rows["drag:0"]["two_qubit_gates_per_shot"] == mean_gates(drag)
    assert (
        rows["drag:0"]["shots_needed"] == program_stats(drag)["shots_needed"] < rows["drag:0"]["shots_from_populations"]
    )


def test_the_table_names_each_program_and_each_goal(qlbmc):
    text = qlbmc("stats", EXAMPLES / "sound_wave.toml", "--readout", "nonlinear", "--target", "ibm:boston").out
    for words in ("quadratic +", "linear -", "unrouted", "shots for 10% error in f_nonlinear", "1% error in the mode"):
        assert words in text


def test_a_number_that_vanishes_is_forecast_against_the_flow():
    stats = program_stats(compile_case(vortex(16), readout="mean"))
    assert "about 0" in stats["goal"]
    assert stats["shots_needed"] < 10**7


def test_a_sum_from_populations_needs_samples_at_every_site():
    rows = {row["readout"]: row for row in compare_readouts(vortex(1024))}
    assert rows["mode:1,1"]["shots_from_populations"] >= 360 * 1024**2
