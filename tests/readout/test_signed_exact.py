"""Every readout with unlimited shots: its saved files are run gate by gate, and held to the tests' own solution."""

from qlbm_compiler import compile_case
from tests.support.cases import box
from tests.support.flow_files import case_of
from tests.support.flows import flow_of, waves
from tests.support.judge import assert_exact


def compiled(flow, readout, folder, **options):
    return compile_case(case_of(flow, "array", folder), readout=readout, **options)


def test_a_fluid_at_rest_has_no_drag(tmp_path):
    flow = flow_of(waves((4, 2), density=1.3), obstacles=[box([1, 0], [1, 0])])
    assert_exact(compiled(flow, "drag:0", tmp_path), flow, tmp_path)


def test_a_mean_over_whole_waves_is_not_short_of_shots(tmp_path):
    flow = flow_of(waves((8,), [1]), quadratic="none")
    assert_exact(compiled(flow, "mean:0:7", tmp_path), flow, tmp_path)
