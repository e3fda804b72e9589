"""The standard errors of every readout: over many seeds, (value - exact) / stderr has mean 0 and variance 1."""

import numpy as np
import pytest

from tests.support.calibration import SEEDS, Sampler, assert_calibrated
from tests.support.carleman import equilibrium
from tests.support.cases import box
from tests.support.flows import flow_of, noise, waves

BAND = flow_of(waves((16, 8), [1, 0], [1, -1], density=1.3))
REPEATING = flow_of(waves((32,), [4], [0], speed=0.3), steps=3)
DENSE = flow_of(noise(4, 2, density=0.7))
WALLS = flow_of(noise(4, 2), obstacles=[box([1, 0], [2, 0]), box([2, 0], [2, 1])])
STRONG = flow_of(noise(4, speed=0.8), tau=0.52, steps=12)
UNIFORM = flow_of(equilibrium(np.ones((4, 2)), np.tile([0.1, 0.03], (4, 2, 1))), steps=0)
WIDE_BAND = flow_of(waves((64,), *([k] for k in range(1, 31)), speed=0.02), quadratic="none")

CALIBRATED = {
    "the quadratic part of a band": (flow_of(waves((16, 2), [1, 1])), "nonlinear", 10**8, None),
    "a mode that only e has": (BAND, "mode:2,-1", 10**6, None),
    "a mode that is real": (DENSE, "mode:2,0", 10**6, None),
    "a mean over a band": (BAND, "mean:3:9,1:2", 10**6, None),
    "a band whose points lie between the sites": (flow_of(waves((5,), [1], [0])), "flow", 10**7, None),
    "one point": (UNIFORM, "flow", 10**5, None),
    "site by site": (DENSE, "flow", 10**5, None),
    "the quadratic part by walls": (WALLS, "nonlinear", 10**8, None),
    "a mode with walls": (WALLS, "mode:-1,1", 10**5, None),
    "a mean that cuts a wall": (WALLS, "mean:0:1,0:1", 10**5, None),
    "drag": (WALLS, "drag:1", 10**6, None),
    "roots": (STRONG, "flow", 10**9, None),
    "roots, with other shares": (STRONG, "flow", 10**8, [9, 1]),
    "a band, with other shares": (BAND, "flow", 10**7, [1, 20, 5, 1]),
    "the linear flow as the main noise in u_nonlinear": (REPEATING, "nonlinear", 10**12, [1, 1, 1e-7, 1e-7]),
}


@pytest.mark.parametrize(("flow", "readout", "shots", "shares"), CALIBRATED.values(), ids=CALIBRATED)
def test_errors_are_calibrated(flow, readout, shots, shares):
    sampler = Sampler(flow, readout)
    assert sampler.experiment.programs[0].signal.roots == (flow is STRONG)
    for scores in sampler.scores(shots, shares).values():
        assert_calibrated(scores)


def test_a_wrong_error_or_a_bias_would_be_seen():
    scores = np.random.default_rng(0).normal(size=(SEEDS, 2))
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    assert_calibrated(scores)
    for wrong in (1.2 * scores, 0.8 * scores, scores + np.array([0.35, 0])):
        with pytest.raises(AssertionError):
            assert_calibrated(wrong)


SCARCE = {
    "site by site": (DENSE, "flow", None),
    "drag": (WALLS, "drag:0", None),
    "roots": (STRONG, "flow", None),
    "one sign is starved": (DENSE, "flow", [200, 1, 200, 1]),
    "one sign of a sum is starved": (WALLS, "drag:1", [200, 1, 200, 1]),
    "the linear part is starved": (DENSE, "flow", [1, 1, 300, 300]),
    "a part of a sum is starved": (BAND, "mean:3:9,1:2", [30, 30, 1, 1]),
    "one site of a wide band": (WIDE_BAND, "mean:5:5", None),
}


@pytest.mark.parametrize(("flow", "readout", "shares"), SCARCE.values(), ids=SCARCE)
def test_few_shots_are_flagged_or_have_errors_that_hold(flow, readout, shares):
    sampler, seeds, kept = Sampler(flow, readout), 40, []
    for shots in 30 * 3 ** np.arange(13):
        for scores in sampler.scores(shots, shares, seeds).values():
            assert len(scores) < seeds / 4 or np.mean(np.abs(scores) ** 2) < 2, f"{shots} shots"
        kept.append(len(scores))
        if kept[-2:] == [seeds, seeds]:
            break
    assert (kept[0], kept[-1]) == (0, seeds)


SLOW = flow_of(waves((16, 8), [1, 0], [1, -1], speed=1e-3))


@pytest.mark.parametrize("readout", ["flow", "mean:3:9,1:2"])
def test_a_part_that_adds_little_to_the_error_needs_few_samples(readout):
    sampler, shots = Sampler(SLOW, readout), 10**4
    quadratic = zip(sampler.runs[2:], sampler.experiment.shares[2:], strict=True)
    assert sum(shots * share * outcomes.passed for (*_, outcomes), share in quadratic) < 10
    for scores in sampler.scores(shots).values():
        assert_calibrated(scores)


@pytest.mark.parametrize("readout", ["flow", "mean:3:9,1:2"])
def test_a_part_with_no_samples_is_flagged_if_it_could_matter(readout):
    """Its measured variance is 0, and the other part has samples in plenty."""
    sampler = Sampler(BAND, readout)
    assert sampler.runs[2][2].passed < 0.05
    assert not any(map(len, sampler.scores(10**6, [10**6, 10**6, 1, 1], seeds=10).values()))


def test_shots_that_all_agree_do_not_claim_an_exact_answer():
    """Nearly every shot is accepted, and nearly all of one sign fall in the same channels."""
    for scores in Sampler(UNIFORM, "flow").scores(100, seeds=100).values():
        assert len(scores) > 50
        assert np.abs(scores).max() < 5
