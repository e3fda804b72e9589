"""The answer comes from the circuits. If the classical estimate that tunes them is wrong, it costs only shots."""

import json
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import compile_case, decode, simulate
from qlbm_compiler.physics.preview import preview
from tests.support.calibration import Sampler, assert_calibrated
from tests.support.carleman import weights
from tests.support.cases import box
from tests.support.flow_files import case_of
from tests.support.flows import flow_of, noise, waves
from tests.support.judge import assert_entries, assert_exact, read_saved
from tests.support.quantities import entries_of

WAVE = flow_of(waves((8,), [1], speed=0.02))
WALLED = flow_of(noise(4, speed=0.02), steps=1, obstacles=[box([1], [1])])


def with_start(flow, populations):
    return flow_of(populations, flow.tau, flow.steps, flow.quadratic, flow.obstacles)


def scaled(flow, factor):
    return with_start(flow, flow.rest + factor * (flow.start.populations - flow.rest))


def magnified(flow, factor):
    """The right estimate, with d times the factor and e times its square."""
    right, gain = preview(case_of(flow)), factor * np.eye(len(flow.rest))
    linear = right.final.linear.plus(-flow.rest).transformed(gain).plus(flow.rest)
    return replace(right, final=right.final._replace(linear=linear, added=right.final.added.transformed(gain**2)))


def of_another(flow):
    return preview(case_of(with_start(flow, waves(flow.size, [2], speed=0.4, seed=5))))


@pytest.fixture
def mislead(monkeypatch):
    return lambda estimate: monkeypatch.setattr("qlbm_compiler.driver.design.preview", lambda case: estimate)


@pytest.mark.parametrize(
    ("flow", "readout", "factor"),
    [
        (WAVE, "flow", 0),
        (WAVE, "nonlinear", 1e-4),
        (WAVE, "mode:2", 1e3),
        (WALLED, "flow", 1e3),
        (WALLED, "mean:0:2", 0),
        (WALLED, "drag:0", 1e-4),
        (WALLED, "drag:0", None),
    ],
    ids=lambda value: "" if hasattr(value, "size") else str(value),
)
def test_a_wrong_estimate_costs_only_shots(flow, readout, factor, mislead, tmp_path):
    right = compile_case(case_of(flow), readout=readout)
    mislead(of_another(flow) if factor is None else magnified(flow, factor))
    misled = Sampler(flow, readout)
    assert error_of(misled.experiment) > 1.1 * error_of(right)
    assert_exact(misled.experiment, flow, tmp_path)
    for scores in misled.scores(10**9, seeds=100).values():
        assert_calibrated(scores, seeds=100)


@pytest.mark.parametrize(("readout", "quadratic"), [("flow", "none"), ("nonlinear", "consistent")])
def test_a_faint_reference_leaves_no_quiet_site_without_an_error(readout, quadratic, mislead):
    """Nearly all samples then fall where the signal is, so their mean says nothing of the other sites."""
    flow = flow_of(weights(1) + np.outer(np.eye(8)[2], [-0.01, 0.03, -0.02]), 0.8, 1, quadratic)
    mislead(magnified(flow, 1e-3))
    sampler = Sampler(flow, readout)
    for shots in 100 * 4 ** np.arange(10):
        for scores in sampler.scores(shots, seeds=10).values():
            assert np.all(np.abs(scores) < 5), f"{shots} shots"
    assert len(scores) == 10


def error_of(experiment):
    reading = simulate(experiment, engine="ir", shots=10**17, seed=0)
    return np.linalg.norm(np.nan_to_num(reading.entries[f"{experiment.quantity.entry}_stderr"]))


def test_the_manifest_tells_the_size_of_a_part_only_to_half_an_octave(mislead):
    flow, manifests = replace(WAVE, quadratic="none"), set()
    for factor in np.geomspace(1, 2, 7):
        mislead(magnified(flow, factor))
        manifests.add(json.dumps(compile_case(case_of(flow), readout="mode:1").manifest.to_dict()))
    assert len(manifests) == 3


def assert_alike(one, other):
    """To rounding."""
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        one, other = list(one.values()), list(other.values())
    if isinstance(one, list):
        for pair in zip(one, other, strict=True):
            assert_alike(*pair)
    else:
        assert one == (pytest.approx(other, rel=1e-12, abs=1e-13) if isinstance(other, float) else other)


MOVED = with_start(WAVE, np.roll(WAVE.start.populations, 3, axis=0))


@pytest.mark.parametrize(
    ("flow", "other", "readout"),
    [
        (WAVE, scaled(WAVE, -1), "flow"),
        (WAVE, scaled(WAVE, -1), "mean:2:5"),
        (WALLED, scaled(WALLED, -1), "drag:0"),
        (WAVE, MOVED, "nonlinear"),
        (WAVE, MOVED, "mode:2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_manifest_knows_neither_sign_nor_phase(flow, other, readout, tmp_path):
    mine, theirs = (compile_case(case_of(one), readout=readout) for one in (flow, other))
    assert_alike(mine.manifest.to_dict(), theirs.manifest.to_dict())
    runs, _ = read_saved(mine, tmp_path)
    reading = decode(theirs.manifest, [run.counts for run in runs])
    assert_entries(reading, flow)
    entry = mine.quantity.entry
    found = reading.entries[entry]
    assert np.abs(found - entries_of(readout, other)[entry]).max() > np.abs(found).max() / 2
