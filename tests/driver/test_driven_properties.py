"""Random mixes of forces, kinds of wall and TRT: the emitted text must solve each of them.

`python3 scripts/dev.py seeds` runs many more seeds.
"""

import json

import numpy as np
import pytest

from qlbm_compiler import compile_case, decode, load_manifest, make_case, simulate, solve
from qlbm_compiler.passes import OPTIONAL, pass_name
from qlbm_compiler.verify.compiled import check_compiled
from qlbm_compiler.verify.pieces import THOROUGH
from tests.driver.test_properties import chosen_seeds
from tests.support.driven import draw_driven, draw_readout
from tests.support.flows import pick
from tests.support.judge import MOST_WORK, read_saved
from tests.support.reader import read
from tests.support.signed import run_listing

QUICK = range(24)
QUICK_READOUTS = range(8)


def options_of(seed, flow):
    rng = np.random.default_rng([seed, 17])
    is_small = len(flow.size) == 1 and flow.size[0] <= 4 and flow.steps < 3
    return {
        "skip": pick(rng, [], [], [pass_name(pick(rng, *OPTIONAL))]),
        "objective": pick(rng, "cx", "cx", "cx", "depth" if flow.populations.size <= 72 else "cx"),
        "target": pick(rng, "generic", *["ibm:boston", "quantinuum:helios", "braket:cepheus"] * is_small),
    }


def close(found, wanted, flow):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-10 * max(flow.density, 1))


@pytest.mark.parametrize("seed", chosen_seeds(QUICK))
def test_the_emitted_gates_solve_the_driven_flow(seed, tmp_path):
    flow = draw_driven(seed)
    case, options = make_case(**flow.keys(tmp_path)), options_of(seed, flow)
    print(flow.size, flow.steps, flow.quadratic, case.extensions, options)
    close(solve(case), flow.solution, flow)
    compiled = compile_case(case, **options)
    path = compiled.save(tmp_path / "flow.qasm")
    run = run_listing(read(compiled.qasm()), json.loads(path.read_text()), MOST_WORK)
    for result in (simulate(compiled, engine="ir"), decode(load_manifest(path), run.counts)):
        close(result.f, flow.solution, flow)
        close(result.u, flow.velocity(flow.solution), flow)
        if flow.obstacles and flow.steps:
            np.testing.assert_allclose(result.drags, flow.drags, rtol=0, atol=1e-9 * flow.density)
        assert result.dropped == 0
        assert result.acceptance == pytest.approx(simulate(compiled, engine="ir").acceptance, rel=1e-8)
    verdict = check_compiled(compiled, THOROUGH)
    assert verdict.solves_case, verdict


@pytest.mark.parametrize("seed", chosen_seeds(QUICK_READOUTS))
def test_the_emitted_gates_give_the_driven_readout(seed, tmp_path):
    flow = draw_driven(seed)
    case, readout, options = make_case(**flow.keys(tmp_path)), draw_readout(seed, flow), options_of(seed, flow)
    print(readout, flow.size, flow.steps, flow.quadratic, case.extensions, options)
    experiment = compile_case(case, readout=readout, **options)
    for reading in (simulate(experiment, engine="ir"), read_saved(experiment, tmp_path)[1]):
        for name, wanted in flow.entries(readout).items():
            close(reading.entries[name], wanted, flow)
        for damping in reading.damping.values():
            assert damping.value == pytest.approx(1, rel=1e-7)
    verdict = check_compiled(experiment, THOROUGH)
    assert verdict.solves_case, verdict


def test_the_quick_seeds_reach_every_feature_with_and_without_the_quadratic_term(tmp_path):
    cases = [make_case(**draw_driven(seed).keys(tmp_path)) for seed in QUICK]
    found = {(name, case.quadratic == "none") for case in cases for name in case.extensions if case.steps > 1}
    assert len(found) == 10
    assert {case.lattice.dimension for case in cases if case.is_driven} == {1, 2, 3}
