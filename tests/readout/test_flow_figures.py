"""The figures that derive from a `flow` reading, and their errors. All draws are seeded."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from qlbm_compiler import (
    InputError,
    TooFewShotsWarning,
    compile_case,
    enstrophy,
    kinetic_energy,
    make_case,
    program_stats,
    region_means,
    simulate,
    vorticity,
    vorticity_stderr,
)
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.readout.observables import peak_vorticity
from qlbm_compiler.readout.signed import read_signals
from tests.support.cases import LATTICE, box, random_case

pytestmark = pytest.mark.filterwarnings("error::qlbm_compiler.TooFewShotsWarning")


def waves(size, *numbers, **keys):
    """Skewed waves in the density and in every component, so that no term of an error vanishes."""
    generator, sites = np.random.default_rng(1), np.moveaxis(np.indices(size), 0, -1) / size
    moments = sum(
        0.06 * np.cos(2 * np.pi * ((sites @ k)[..., None] + generator.random(1 + len(size)))) for k in np.array(numbers)
    )
    c = random_case(*[2] * len(size)).lattice
    f = 1.3 * c.weights * (1 + moments[..., :1] + 3 * moments[..., 1:] @ c.velocities.T)
    return make_case(lattice=LATTICE[len(size)], size=size, tau=0.8, steps=2, initial=f, **keys)


CASES = {
    "band": lambda: waves((32, 4), (2, 0)),
    "band in 3D": lambda: waves((8, 4, 2), (1, -1, 0), quadratic="none"),
    "walls": lambda: random_case(4, 4, obstacles=[box([1, 2], [1, 3])]),
    "large and dense": lambda: random_case(64, 32, amplitude=0.5, steps=1, quadratic="none"),
}


@cache
def prepared(name):
    """The experiment, the exact outcomes of its programs, and what decodes outcomes."""
    experiment = compile_case(CASES[name](), readout="flow")
    programs = [one.algorithm for one in experiment.programs]
    encodings = [replace(program.encoding, log_scale=program.log_scale()) for program in programs]

    def read(outcomes):
        runs = list(zip(encodings, (one.signal for one in experiment.programs), outcomes, strict=True))
        return read_signals(experiment.quantity, experiment.case.steps, runs, "ir", experiment.shares)

    assert all((one.signal.modes is not None) == name.startswith("band") for one in experiment.programs)
    return experiment, list(map(exact_outcomes, programs)), read


def drawn(name, shots, seed):
    experiment, exact, read = prepared(name)
    pairs = enumerate(zip(exact, experiment.shares, strict=True))
    return read([outcomes.sampled(round(share * shots), 4 * seed + n) for n, (outcomes, share) in pairs])


def sums(result):
    density, velocity = region_means(result, [1] * len(result.size), [sites // 3 + 1 for sites in result.size])
    figures = {"energy": kinetic_energy(result), "enstrophy": enstrophy(result), "region rho": density}
    return figures | {f"region u{axis}": mean for axis, mean in enumerate(velocity)}


@pytest.mark.parametrize("name", ["band", "band in 3D", "walls"])
def test_exact_figures_are_those_of_the_populations(name):
    experiment, exact, read = prepared(name)
    reading, result = read(exact), simulate(compile_case(experiment.case))
    np.testing.assert_allclose(vorticity(reading), vorticity(result), rtol=0, atol=1e-12)
    assert vorticity_stderr(reading) is None
    for figure, expected in zip(sums(reading).values(), sums(result).values(), strict=True):
        assert figure == (pytest.approx(expected.value, rel=1e-9), None)


@pytest.mark.parametrize("name", ["band", "band in 3D", "walls"])
def test_errors_are_the_multinomial_noise_carried_through_decoding(name):
    """Each count is nudged in turn, which sees terms that are too small for any number of seeds."""
    _, exact, read = prepared(name)
    shots = 10**14
    means = [replace(one, weights=shots * one.passed * one.weights / one.weights.sum(), shots=shots) for one in exact]
    reading = read(means)

    def figures(outcomes):
        entries = read(outcomes).entries
        bare = replace(reading, entries={entry: entries[entry] for entry in ("rho", "u")})
        return np.concatenate([[value for value, _ in sums(bare).values()], vorticity(bare).ravel()])

    middle, variance = figures(means), 0
    for n, outcomes in enumerate(means):
        counts, slopes = outcomes.weights, []
        for nudge in 1e-6 * counts.mean() * np.eye(len(counts)):
            nudged = [*means[:n], replace(outcomes, weights=counts + nudge), *means[n + 1 :]]
            slopes.append((figures(nudged) - middle) / nudge.sum())
        variance += counts @ np.square(slopes) - (counts @ slopes) ** 2 / shots
    claimed = np.concatenate([[stderr for _, stderr in sums(reading).values()], vorticity_stderr(reading).ravel()])
    np.testing.assert_allclose(claimed, np.sqrt(variance), rtol=1e-4)


def trials(name, shots, runs):
    """How far each figure is from the exact one in each run, and its standard error."""
    _, outcomes, read = prepared(name)
    exact, found = read(outcomes), defaultdict(list)
    truth, curl, peak = sums(exact), vorticity(exact), peak_vorticity(exact).low
    for seed in range(runs):
        reading = drawn(name, shots, seed)
        for figure, (value, stderr) in sums(reading).items():
            found[figure].append((value - truth[figure].value, stderr))
        fluid, (low, high) = np.isfinite(curl), peak_vorticity(reading)
        found["vorticity"].append(((vorticity(reading) - curl)[fluid], vorticity_stderr(reading)[fluid]))
        found["peak"].append(((low + high) / 2 - peak, (high - low) / 4))
        found["acceptance"].append((reading.acceptance - exact.acceptance, reading.acceptance_stderr))
    return {figure: np.moveaxis(pairs, 1, 0) for figure, pairs in found.items()}


@pytest.mark.parametrize(("name", "shots"), [("band in 3D", 300), ("walls", 10**4), ("large and dense", 10**5)])
def test_figures_have_no_bias_and_errors_that_hold(name, shots):
    """With so few shots, the noise adds more to a sum of squares than its error."""
    runs = 80
    for figure, (misses, stderrs) in trials(name, shots, runs).items():
        scores = misses / stderrs
        if figure == "peak":
            assert np.mean(np.abs(scores) <= 2) >= 0.9
        else:
            assert abs(scores.mean()) < 4 / np.sqrt(runs), figure
            assert 0.75 < np.sqrt(np.mean(scores**2)) < 1.25, figure


def test_the_exact_acceptance_is_that_of_shots_divided_by_the_shares():
    experiment = prepared("band")[0]
    assert len(set(experiment.shares)) > 1
    exact, sampled = simulate(experiment), simulate(experiment, shots=10**12, seed=0)
    assert exact.acceptance == pytest.approx(sampled.acceptance, abs=1e-5)
    assert exact.acceptance == pytest.approx(program_stats(experiment)["acceptance"])


@pytest.mark.parametrize("figure", [kinetic_energy, enstrophy, vorticity, vorticity_stderr, sums])
@pytest.mark.parametrize("readout", ["nonlinear", "mode:1"])
def test_other_readouts_are_refused_by_name(figure, readout):
    reading = simulate(compile_case(random_case(4, steps=1), readout=readout))
    with pytest.raises(InputError, match=f"the readout {readout} does not give"):
        figure(reading)


def test_a_thin_region_can_be_short_of_samples_when_the_flow_is_not():
    reading = drawn("large and dense", 10**5, 0)
    scarcest = np.unravel_index(reading.noise[0].samples.argmin(), reading.size)
    region_means(reading, (0, 0), (7, 7))
    with pytest.warns(TooFewShotsWarning, match="region"):
        region_means(reading, scarcest, scarcest)
