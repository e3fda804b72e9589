"""Between walls, a flow that repeats is held as one period."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import in_pieces
from qlbm_compiler import compile_case, program_stats, simulate
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.physics.padding import padded_size
from qlbm_compiler.verify.pieces import THOROUGH, check_pieces
from qlbm_compiler.verify.qasm.marked_text import read_pieces
from qlbm_compiler.verify.start import Load
from tests.support.cases import box, flow_case
from tests.support.flow_files import case_of
from tests.support.flows import flow_of, noise
from tests.support.judge import assert_entries, assert_exact
from tests.support.oracle import text_fields

LIGHT = replace(THOROUGH, probed=2**10)


def repeated(tile, repeats, *obstacles, **keys):
    return flow_of(np.tile(noise(*tile, density=1.2), (*repeats, 1)), obstacles=obstacles, **keys)


LINE = repeated((4,), (4,), *(box([x], [x]) for x in range(3, 16, 4)), steps=3)
CHANNEL = repeated((1, 4), (8, 1), box([0, 1], [7, 1]))
POSTS = repeated((2, 2), (2, 1), box([1, 0], [1, 0]), box([3, 0], [3, 0]))
WIDER_START = repeated((4, 2), (1, 2), box([2, 0], [2, 3]), quadratic="none")
WIDER_WALLS = repeated(
    (1, 1),
    (8, 2),
    box([0, 0], [0, 0]),
    box([3, 1], [4, 1]),
    box([4, 0], [4, 0]),
    box([7, 1], [7, 1]),
    box([0, 1], [0, 1]),
    quadratic="none",
)
DUCT = repeated((2, 1, 4), (1, 4, 1), box([0, 0, 1], [0, 3, 2]), quadratic="none")
ODD_CHANNEL = repeated((1, 3), (5, 1), box([0, 2], [4, 2]))
ODD_POSTS = repeated((2, 3), (3, 1), *(box([x, 1], [x, 1]) for x in (1, 3, 5)), quadratic="none")
ODD_LINE = repeated((4,), (3,), *(box([x], [x]) for x in (3, 7, 11)))


def checked(compiled):
    return in_pieces(compiled, *(program.qasm().splitlines() for program in compiled.programs), effort=LIGHT)


@pytest.mark.parametrize(
    "flow", [LINE, CHANNEL, POSTS, WIDER_START, WIDER_WALLS, DUCT, ODD_CHANNEL, ODD_POSTS, ODD_LINE]
)
def test_the_populations_are_those_of_the_whole_lattice(flow):
    compiled = compile_case(case_of(flow))
    assert compiled.algorithm.find(PrepareMoments).deviation.size != padded_size(flow.size)
    result = text_fields(compiled.qasm(), json.dumps(compiled.manifest.to_dict()))
    assert result.scale_ratio == pytest.approx(1, abs=1e-9)
    for f in (result.f, simulate(compiled, engine="ir").f):
        np.testing.assert_allclose(f, flow.solution, rtol=0, atol=1e-11)
    assert (verdict := checked(compiled)).solves_case, verdict


@pytest.mark.parametrize(
    ("flow", "readout", "grid"),
    [
        (LINE, "flow", (4,)),
        (LINE, "nonlinear", (4,)),
        (LINE, "mode:4", (16,)),
        (LINE, "drag:2", (16,)),
        (LINE, "mean:2:8", (16,)),
        (CHANNEL, "flow", (1, 4)),
        (WIDER_START, "flow", (4, 2)),
        (ODD_LINE, "flow", (12,)),
        (ODD_POSTS, "drag:1", (6, 3)),
        (DUCT, "drag:0", (2, 4, 4)),
    ],
)
def test_a_field_is_read_on_one_period_and_a_sum_at_every_site(flow, readout, grid, tmp_path):
    experiment = compile_case(case_of(flow), readout=readout)
    assert {program.signal.grid for program in experiment.programs} == {grid}
    assert_exact(experiment, flow, tmp_path)
    assert_entries(simulate(experiment, engine="ir"), flow)
    assert (verdict := checked(experiment)).solves_case, verdict


def test_a_long_channel_costs_what_a_short_one_does():
    def figures(length):
        case = flow_case("uniform", length, 16, steps=3, velocity=[0.1, 0], obstacles=[box([0, 0], [length - 1, 0])])
        stats = program_stats(compile_case(case))
        return stats["stages"][1]["two_qubit_gates"], round(stats["acceptance"], 9)

    assert figures(1024) == figures(2)
    assert figures(2)[0] == 240


def test_the_check_refuses_one_period_of_a_case_that_does_not_repeat():
    compiled = compile_case(case_of(LINE))
    text, manifest = compiled.qasm(), compiled.manifest

    def verdict(text, flow):
        case, pieces = case_of(flow), read_pieces(text.splitlines(), manifest)
        return check_pieces(pieces, manifest, case, Load.of(case, case.populations), 1e-9, LIGHT, lambda x, _: x)

    start = LINE.start.populations.copy()
    start[9] += [0, 1e-5, -1e-5]
    assert verdict(text, LINE).solves_case
    assert "does not repeat" in verdict(text, flow_of(start, obstacles=LINE.obstacles, steps=3)).reason
    assert "layout" in verdict(text, flow_of(LINE.start.populations, obstacles=LINE.obstacles[1:], steps=3)).reason
    assert "h p1x[3];" in text
    for wrong in ("", "ry(1.57) p1x[3];", "cx p1x[2], p1x[3];"):
        assert not verdict(text.replace("h p1x[3];", wrong), LINE).solves_case
