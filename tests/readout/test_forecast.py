"""The forecast of shots allows for decay, and what it learns of the answer stays out of the program."""

import copy
import json
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from qlbm_compiler import compile_case, default_passes, load_case, program_stats, simulate, solve
from qlbm_compiler.physics import preview as previews
from qlbm_compiler.physics.field import DenseField
from qlbm_compiler.physics.preview import from_start, preview
from qlbm_compiler.physics.solvers import relative_error
from qlbm_compiler.physics.surrogate import Surrogate
from qlbm_compiler.readout.forecast import from_log
from tests.support.cases import EXAMPLES, box, flow_case, random_case


def as_array(case):
    return replace(case, initial=DenseField(case.initial.to_array()))


def stream(*size, obstacle, **keys):
    return flow_case("uniform", *size, velocity=[0.05, 0], obstacles=[obstacle], **keys)


def final_speed(case):
    return np.sqrt(2 * np.nanmean(case.lattice.macroscopic(solve(case))[1] ** 2))


DECAYING = flow_case("taylor-green", 64, 64, steps=1000, u_max=0.1)
WAVE = EXAMPLES / "sound_wave.toml"
BALL = {"shape": "ball", "centre": [4.5, 3.5], "radius": 1.7}


@pytest.mark.parametrize(
    ("case", "standing", "margin"),
    [
        (DECAYING, "exact", 0.05),
        (stream(16, 8, obstacle=BALL, steps=150, quadratic="none"), "exact", 0.2),
        (random_case(128, 128, steps=60, quadratic="none"), "estimate", 0.15),
    ],
    ids=["vortex", "walls", "rough"],
)
def test_the_forecast_shots_give_one_percent_after_decay(case, standing, margin):
    assert preview(case).speed < from_start(case).speed / 3
    compiled = compile_case(case)
    stats = program_stats(compiled)
    result = simulate(compiled, shots=stats["shots_needed"], seed=0)
    assert stats["shots_needed_is"] == standing
    assert relative_error(result.u, case.lattice.macroscopic(solve(case))[1]) == pytest.approx(0.01, rel=margin)
    assert result.acceptance == pytest.approx(stats["acceptance"], rel=1e-4 if standing == "exact" else 0.01)


@pytest.mark.parametrize("quadratic", ["consistent", "paper", "none"])
@pytest.mark.parametrize("obstacles", [[], [box([1, 2], [2, 2])]], ids=["modes", "sites"])
def test_a_cheap_preview_is_the_solution(obstacles, quadratic):
    case = flow_case("kolmogorov", 8, 16, steps=21, u_max=0.1, u_cross=0.05, obstacles=obstacles, quadratic=quadratic)
    f, flow = solve(case), preview(case)
    assert flow.basis == "solution"
    np.testing.assert_allclose(flow.mean_squares, np.nanmean(f**2, axis=(0, 1)), rtol=1e-12)
    assert flow.speed == pytest.approx(np.sqrt(2 * np.nanmean((f @ case.lattice.velocities) ** 2)), rel=1e-10)


@pytest.mark.parametrize(
    ("case", "margin"),
    [
        (as_array(DECAYING), 0.02),
        (stream(2, 128, obstacle=box([0, 0], [1, 0]), steps=6000, tau=1.0), 0.03),
        (stream(64, 64, obstacle=box([16, 16], [32, 32]), steps=500), 0.1),
        (random_case(8, 8, steps=6000), 0.01),
    ],
    ids=["array", "channel", "box", "settled"],
)
def test_a_surrogate_finds_the_final_speed(case, margin):
    flow, exact = preview(case), previews._solved(Surrogate(case), "solution")
    assert flow.basis == "surrogate"
    assert flow.speed == pytest.approx(exact.speed, rel=margin)
    assert flow.peak_ratio == pytest.approx(exact.peak_ratio, rel=0.3, abs=1e-3)


def test_a_surrogate_keeps_the_leading_modes_of_a_long_run():
    case = flow_case("taylor-green", 4096, 4096, 4096, steps=10**7, tau=0.6, u_max=0.05, quadratic="none")
    decay = np.exp(-3 * case.viscosity * (2 * np.pi / 4096) ** 2 * case.steps)
    assert (preview(case).basis, preview(case).speed) == ("surrogate", pytest.approx(0.05 / 2 * decay, rel=1e-3))


@pytest.mark.parametrize("side", [16, 64])
def test_walls_bring_a_long_run_to_rest(side):
    ball = {"shape": "ball", "centre": [side / 3, side / 4 - 0.5], "radius": side / 9}
    compiled = compile_case(stream(side, side // 2, obstacle=ball, steps=10**9, quadratic="none"))
    assert preview(compiled.case).speed < 1e-9
    assert (program_stats(compiled)["shots_needed_is"], compiled.warnings) == ("lower bound", ())


def test_a_field_too_rough_for_a_surrogate_gets_a_bound():
    case = random_case(128, 128, steps=60, tau=0.52)
    assert preview(case).basis == "start"
    assert preview(case).speed > final_speed(case)


@pytest.mark.slow
def test_stats_says_how_sure_it_is(qlbmc):
    def line(*arguments):
        return next(line for line in qlbmc("stats", *arguments).out.splitlines() if line.startswith("shots for"))

    assert "(" not in line(EXAMPLES / "large_vortex.toml")
    assert "(estimated)" in line(EXAMPLES / "own_field.toml", "--steps", 10**4)
    assert "lower bound" in line(EXAMPLES / "large_vortex.toml", "--steps", 10**6)
    assert json.loads(qlbmc("stats", EXAMPLES / "large_vortex.toml", "--json").out)["acceptance_is_exact"]


def fact(outcome, name):
    return re.search(rf"^{name}  +(.*)", outcome.out, re.MULTILINE)[1]


@pytest.fixture
def quote(qlbmc, monkeypatch):
    """A dry run for the offline profile, even if this machine has a saved account."""
    monkeypatch.setattr("qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE", "./absent.json")
    return lambda *arguments: qlbmc("submit", *arguments, "--target", "ibm:boston", "--shots", 100, "--dry-run")


def log10(text):
    return float(Decimal(text).log10())


def test_the_quote_says_how_sure_it_is(quote, tmp_path):
    def line(*arguments):
        return fact(quote(*arguments, "--steps", 0), "velocity error")

    (rest := tmp_path / "rest.toml").write_text(re.sub("u_max = .*", "u_max = 1e-12", WAVE.read_text()))
    assert "noise;" in line(WAVE)
    assert "noise (estimated);" in line(EXAMPLES / "own_field.toml", "--tolerance", 0.5)
    assert "noise (a lower bound" in line(rest)


@pytest.mark.parametrize(
    ("decades", "text"), [(-0.5, "0.3162"), (-322.5, "3.162e-323"), (-1e9 - 0.5, "3.162e-1000000001")]
)
def test_a_number_too_small_for_a_float_keeps_its_digits(decades, text):
    value = copy.deepcopy(from_log(decades * np.log(10)))
    assert (f"{value:.4g}", json.loads(json.dumps(value))) == (text, pytest.approx(10**decades))


@pytest.mark.slow
def test_no_command_prints_a_small_acceptance_as_zero(qlbmc):
    wave = WAVE, "--skip", "balance", "--steps"
    # A simulation gives the acceptance while a float holds it, and each further step costs the same.
    first, second = (
        np.log10(simulate(compile_case(load_case(WAVE), skip=["balance"], steps=steps)).acceptance)
        for steps in (100, 200)
    )
    steps = 100 * int(2 + 340 / (first - second))
    expected = pytest.approx(first + (second - first) * (steps / 100 - 1), abs=1e-3)
    stats, table = json.loads(qlbmc("stats", *wave, steps, "--json").out), qlbmc("stats", *wave, steps)
    assert stats["acceptance"] == 0
    assert stats["log10_acceptance"] == stats["passes"][-1]["log10_acceptance"] == expected
    assert log10(fact(table, "acceptance")) == log10(fact(table, "native-gates").split()[1]) == expected
    assert log10(fact(qlbmc("run", *wave, steps, "-o", "out.npz", "--engine", "ir"), "acceptance")) == expected


@pytest.mark.parametrize("steps", [20, 1500])
@pytest.mark.slow
def test_the_quote_shows_less_than_one_accepted_shot(qlbmc, quote, steps):
    options = WAVE, "--steps", steps
    stats = qlbmc("stats", *options, "--target", "ibm:boston")
    expected = 2 + log10(fact(stats, "acceptance")) + log10(fact(stats, "estimated fidelity"))
    assert -np.inf < expected < 0
    # `stats` counts plain gates, and twirling adds pulses.
    assert log10(fact(quote(*options, "--no-suppression"), "accepted shots").split()[1]) == pytest.approx(
        expected, abs=0.03
    )


def test_stats_lists_only_the_passes_that_changed_something():
    def copied(program, context):
        return copy.deepcopy(program)

    def nudged(program, context):
        return replace(program, encoding=replace(program.encoding, mass=program.encoding.mass + 1e-12))

    passes = [step for name in default_passes() for step in (name, copied)]
    stats = program_stats(compile_case(load_case(WAVE), passes=[*passes, nudged]))
    listed = {entry["name"] for entry in stats["passes"]}
    assert {"front-end", "balance", "nudged"} <= listed
    assert not {"copied", "gray-code"} & listed


def test_the_preview_never_reaches_the_program_or_its_manifest(qlbmc, tmp_path, monkeypatch):
    def written():
        outcome = qlbmc("compile", EXAMPLES / "shear.toml", "-o", "out.qasm")
        return outcome.err, [(tmp_path / name).read_bytes() for name in ("out.qasm", "out.json")]

    quiet, honest = written()
    monkeypatch.setattr(
        previews, "_solved", lambda surrogate, basis: previews.Preview(basis, np.ones(9), 7.0, 7.0, 7.0)
    )
    alarmed, misled = written()
    assert (quiet, "700%" in alarmed, misled) == ("", True, honest)
