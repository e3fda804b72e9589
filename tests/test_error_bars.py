"""Every figure from shots is unbiased within its error, or comes with a warning. All draws are seeded."""

import csv
import math
import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.coverage import FIELDS, SUMS, cylinder, exact_probabilities, thin_half, trials, vortex
from qlbm_compiler import (
    TooFewShotsWarning,
    compile_case,
    enstrophy,
    kinetic_energy,
    load_result,
    make_case,
    region_means,
    save_result,
    simulate,
    solve,
    vorticity,
)
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.decoding import fields
from qlbm_compiler.shot_noise import unbiased_root
from tests.support.cases import random_case, write_case

pytestmark = pytest.mark.filterwarnings("error::qlbm_compiler.TooFewShotsWarning")

VORTEX = 'kind = "taylor-green"\nu_max = 0.1'


def printed(outcome, name):
    return re.search(rf"^{name}  +(.*)", outcome.out, re.M)[1]


def value_and_error(outcome, name):
    return map(float, re.match(r"(\S+) \+- (\S+)", printed(outcome, name)).groups())


@pytest.mark.parametrize("mean", [10, 30, 64, 200])
def test_the_root_and_its_variance_are_unbiased(mean):
    counts = np.arange(600.0)
    chances = np.exp([n * math.log(mean) - mean - math.lgamma(n + 1) for n in counts])
    root, variance = unbiased_root(counts)
    assert chances @ root == pytest.approx(math.sqrt(mean), abs=math.exp(-mean) + 1e-9)
    assert chances @ variance == pytest.approx(chances @ root**2 - (chances @ root) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("case", "samples", "runs"),
    [(vortex(4), 600, 300), (vortex(4), 10**7, 300), (cylinder(16, 2.5), 1000, 150), (vortex(64), 450, 60)],
    ids=["4x4", "4x4 with many shots", "cylinder", "64x64"],
)
def test_the_error_bars_cover_the_exact_values(case, samples, runs):
    found = trials(case, samples, runs)
    assert found.measured > 0.95 * runs
    for name in FIELDS:
        assert np.mean(found.covered[name]) == pytest.approx(0.954, abs=0.015), name
    for name in (*SUMS, "peak"):
        assert np.mean(found.covered[name]) > 0.954 - 4 * math.sqrt(0.954 * 0.046 / runs), name
    for name in SUMS:
        assert abs(found.bias(name)) < 4 / math.sqrt(runs), name
        errors, stderrs = np.array(found.errors[name]).T
        assert errors.std() > 0.7 * stderrs.mean(), f"the error bar of {name} is too wide"


def test_the_benchmark_draws_from_the_probabilities_of_the_circuit():
    case = cylinder(4, 2.5)
    encoding, outcomes = exact_probabilities(case)
    drawn = fields(encoding, case.steps, outcomes.sampled(10**12, 0), "exact")
    result = simulate(compile_case(case), shots=10**12, seed=0)
    np.testing.assert_allclose(drawn.counts / np.nansum(drawn.counts), result.counts / np.nansum(result.counts), 1e-3)


def test_the_errors_of_the_acceptance_and_of_g():
    program = compile_case(random_case(2, steps=1), method="paper").algorithm
    outcomes = exact_outcomes(program)
    exact = fields(program.encoding, 1, outcomes, "ir")
    runs = [fields(program.encoding, 1, outcomes.sampled(10**6, seed), "ir") for seed in range(300)]
    for name in ("acceptance", "g"):
        scores = [(getattr(run, name) - getattr(exact, name)) / getattr(run, f"{name}_stderr") for run in runs]
        assert (np.mean(scores), np.std(scores)) == pytest.approx((0, 1), abs=0.15), name
    with pytest.warns(TooFewShotsWarning, match="for g"):
        assert not fields(program.encoding, 1, outcomes.sampled(20_000, 0), "ir").too_few_shots


def test_a_large_vortex_has_its_energy_and_no_false_peak(qlbmc):
    case = write_case(Path("flow.toml"), VORTEX, "D2Q9", (256, 256), steps=1)
    exact = qlbmc("run", case, "-o", "exact.npz")
    sampled = qlbmc("run", case, "-o", "out.npz", "--shots", "1e8", "--seed", 1)
    for name in ("kinetic energy", "enstrophy", "acceptance"):
        value, error = value_and_error(sampled, name)
        assert value == pytest.approx(float(printed(exact, name)), abs=3 * error), name
    assert printed(sampled, "peak vorticity").startswith("too few shots")
    assert "too few shots for the peak vorticity" in sampled.err

    # A file from a release that summed plain roots holds a biased energy, which must not be passed on.
    result, truth = load_result("out.npz"), float(printed(exact, "kinetic energy"))
    plain = (result.rho[..., None] * (result.u**2 - result.u_stderr**2)).sum() / 2
    energy = kinetic_energy(result)
    assert plain - truth > 4 * energy.stderr
    with np.load("out.npz") as stored:
        np.savez("old.npz", **{**stored, "kinetic_energy": plain})
    save_result(load_result("old.npz"), "again.npz")
    with np.load("again.npz") as again:
        assert again["kinetic_energy"] == energy.value


def test_enough_shots_give_the_peak_and_no_warning(qlbmc):
    case = write_case(Path("flow.toml"), VORTEX, "D2Q9", (8, 8))
    truth = float(printed(qlbmc("run", case, "-o", "out.npz"), "peak vorticity"))
    sampled = qlbmc("run", case, "-o", "out.npz", "--shots", "1e8", "--seed", 1)
    value, error = value_and_error(sampled, "peak vorticity")
    assert abs(value - truth) < error < truth / 20
    assert sampled.err == ""


def test_every_output_carries_the_warning(qlbmc):
    case = write_case(Path("flow.toml"), VORTEX, "D2Q9", (4, 4), steps=1)
    for name in ("out.npz", "out.csv", "out.vti"):
        outcome = qlbmc("run", case, "-o", name, "--shots", 2000, "--seed", 1, "--every", 1)
        assert (outcome.status, "+-" in outcome.out, outcome.err.count("too few shots")) == (0, False, 2)
    with np.load("out.npz") as stored:
        assert stored["too_few_shots"]
    assert {row["too_few_shots"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())} == {"1"}
    assert re.search(r'Name="too_few_shots"[^>]*>1\.0<', Path("out.vti").read_text())
    with pytest.warns(TooFewShotsWarning):
        assert load_result("out.npz").too_few_shots


@pytest.mark.parametrize("shots", [3, 2000])
def test_python_warns_its_caller_and_still_gives_numbers(shots):
    with pytest.warns(TooFewShotsWarning) as caught:
        result = simulate(compile_case(vortex(4)), shots=shots, seed=1)
    assert [warning.filename for warning in caught] == [__file__]
    for figure in (kinetic_energy, enstrophy, lambda r: region_means(r, [0, 0], [3, 3])[0], vorticity):
        with pytest.warns(TooFewShotsWarning) as caught:
            numbers = figure(result)
        assert [warning.filename for warning in caught] == [__file__]
        assert figure is vorticity or np.isfinite(numbers).all()


def test_a_thin_half_is_short_of_shots_although_the_mean_is_not():
    assert trials(thin_half(64), 400, 3).measured == 0
    assert trials(vortex(64), 400, 3).measured == 3


def test_a_region_can_be_short_of_shots_alone():
    f = solve(vortex(16))
    f[0, 0] /= 100
    encoding, outcomes = exact_probabilities(make_case(lattice="D2Q9", size=[16, 16], tau=1, steps=0, initial=f))
    with pytest.warns(TooFewShotsWarning, match="at some sites"):
        result = fields(encoding, 0, outcomes.sampled(10**7, 1), "exact")
    with pytest.warns(TooFewShotsWarning, match="region"):
        region_means(result, [0, 0], [1, 1])
    density, _ = region_means(result, [4, 4], [7, 7])
    assert density.value == pytest.approx(f[4:8, 4:8].sum(axis=-1).mean(), abs=3 * density.stderr)
