"""Random flows, given in any form and compiled with any options: the emitted text must solve each of them.

`python3 scripts/dev.py seeds` runs many more seeds, and `python3 scripts/dev.py seeds 71` one alone.
"""

import json
import math
import os

import numpy as np
import pytest

from qlbm_compiler import compile_case
from qlbm_compiler.ir.validation import validate
from qlbm_compiler.passes import OPTIONAL, pass_name
from qlbm_compiler.readout.quantities import READOUTS
from tests.support.flow_files import OF_MOMENTS, OF_POPULATIONS, case_of
from tests.support.flows import SHAPES
from tests.support.judge import MOST_WORK, assert_exact
from tests.support.oracle import text_fields
from tests.support.trials import DEVICES, draw_readout, draw_trial

QUICK = range(104)
QUICK_READOUTS = (0, 7, 10, 19, 26, 33, 55, 59, 65, 79, 84, 89, 103)
"""A readout runs up to four programs, so these are cheap seeds that between them reach every kind."""


def chosen_seeds(quick):
    first, _, last = os.environ.get("QLBMC_SEEDS", "").partition("-")
    seeds = range(int(first), int(last or first) + 1) if first else quick
    assert seeds, "the range of seeds is empty; put the lower one first"
    return seeds


def assert_solves(flow, f):
    """To 1e-9, and to a millionth of the distance from rest, so that a slow flow cannot hide a wrong sign."""
    allowed = min(1e-9, 1e-6 * flow.deviation + 1e-11 * flow.density)
    np.testing.assert_allclose(f, flow.solution, rtol=0, atol=allowed)


@pytest.mark.parametrize("seed", chosen_seeds(QUICK))
def test_the_emitted_gates_solve_the_flow(seed, tmp_path):
    trial = draw_trial(seed)
    print(f"{trial}\nTo run it alone: python3 scripts/dev.py seeds {seed}")
    compiled = compile_case(case_of(trial.flow, trial.source, tmp_path), **trial.options)
    for stage in {id(program): program for _, program in compiled.trace}.values():
        validate(stage)
    result = text_fields(compiled.qasm(), json.dumps(compiled.manifest.to_dict()), MOST_WORK)
    assert_solves(trial.flow, result.f)
    assert result.dropped == 0
    # Decoding fixes the mass, so a program that loses shots evenly shows only in its declared scale.
    assert result.scale_ratio == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("seed", chosen_seeds(QUICK_READOUTS))
def test_the_emitted_gates_give_the_readout(seed, tmp_path):
    trial = draw_trial(seed)
    readout = draw_readout(seed, trial.flow)
    print(f"{readout} of {trial}\nTo run it alone: python3 scripts/dev.py seeds {seed}")
    experiment = compile_case(case_of(trial.flow, trial.source, tmp_path), readout=readout, **trial.options)
    assert_exact(experiment, trial.flow, tmp_path)


@pytest.fixture(scope="module")
def quick_trials():
    return [draw_trial(seed) for seed in QUICK]


def test_the_quick_seeds_reach_every_kind_of_case(quick_trials):
    def found(feature, only=lambda trial: True):
        return {feature(trial) for trial in quick_trials if only(trial)}

    def is_large(trial):
        return len(trial.flow.size) == 2 and math.prod(trial.flow.size) >= 64 * 64

    def is_quadratic(trial):
        return trial.flow.quadratic != "none" and trial.flow.steps > 0

    assert found(lambda t: t.source) == {"keys", *OF_POPULATIONS, *OF_MOMENTS}
    assert found(lambda t: t.options["target"]) == {"generic", *DEVICES}
    assert found(lambda t: tuple(t.options["skip"]), is_quadratic) >= {(), *((pass_name(p),) for p in OPTIONAL)}
    assert found(lambda t: t.shape, is_large) == set(SHAPES)
    assert found(lambda t: t.shape, lambda t: is_large(t) and is_quadratic(t)) >= {"uniform", "few modes"}
    assert found(lambda t: t.shape, is_quadratic) == set(SHAPES)
    assert found(lambda t: len(t.flow.size), lambda t: t.flow.solid.any()) == {1, 2, 3}
    assert found(lambda t: len(t.flow.size), lambda t: len(set(t.flow.size)) > 1) == {2, 3}
    assert found(lambda t: np.sign(round(t.flow.density - 1, 1))) == {-1, 0, 1}


def test_the_quick_seeds_reach_every_readout(quick_trials):
    trials = [quick_trials[seed] for seed in QUICK_READOUTS]
    kinds = {draw_readout(seed, quick_trials[seed].flow).partition(":")[0] for seed in QUICK_READOUTS}
    assert kinds == set(READOUTS) - {"populations"}
    assert {trial.options["target"].partition(":")[0] for trial in trials} == {"generic", "ibm", "braket"}
    assert {len(trial.flow.size) for trial in trials} == {1, 2, 3}
    assert {trial.shape for trial in trials} == set(SHAPES)


def test_a_slow_flow_cannot_hide_a_wrong_sign(quick_trials):
    flows = [trial.flow for trial in quick_trials if trial.flow.deviation > 1e-10 * trial.flow.density]
    slowest = min(flows, key=lambda flow: flow.deviation)
    mirrored = 2 * slowest.rest - slowest.solution
    assert slowest.deviation < 1e-8
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        assert_solves(slowest, slowest.solution + 0.01 * (mirrored - slowest.solution))
