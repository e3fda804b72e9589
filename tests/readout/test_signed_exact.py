"""Every readout with unlimited shots: its saved files are run gate by gate, and held to the tests' own solution."""

from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import compile_case, default_passes, simulate
from qlbm_compiler.ir import Collide, Prepare, Shift
from qlbm_compiler.passes import OPTIONAL, pass_name
from qlbm_compiler.passes.base import update
from tests.support.carleman import equilibrium, modal_orders, weights
from tests.support.cases import box, flow_case
from tests.support.flow_files import case_of
from tests.support.flows import flow_of, noise, waves
from tests.support.judge import assert_entries, assert_exact, read_saved
from tests.support.quantities import entries_of, modal_entries

OVERLAPPING = [box([1, 0], [2, 0]), {"shape": "ball", "centre": [2, 0.5], "radius": 0.6}]
LINE = flow_of(waves((16,), [1], [0], density=1.3))
WALLED = flow_of(noise(4, density=0.8), obstacles=[box([1], [1])])
NEGATIVE = flow_of(waves((4,), [1]) + np.outer([1, 0, -0.5, 0], [0.6, -0.3, -0.3]), steps=1, tau=3)
STRONG = flow_of(noise(4, speed=0.8), tau=0.52, steps=12)

CORNERS = {
    "a wave in a uniform flow": (LINE, "flow mode:0 mode:-1 mode:3 mean:3:9"),
    "non-square": (flow_of(waves((8, 4), [1, -1], density=0.6)), "nonlinear mode:-1,1 mode:1,1"),
    "an axis of 2": (flow_of(waves((2, 8), [1, 1]), quadratic="paper"), "mode:-1,1 mode:0,2"),
    "the shortest wave": (flow_of(waves((8,), [4])), "flow nonlinear mode:-4 mode:0"),
    "sums that alias": (flow_of(waves((8,), [3], [2]), tau=0.5001), "mode:2 mode:-3 mean:7:7"),
    "a flow that repeats": (flow_of(waves((64, 4), [8, 0])), "mode:16,0 mode:1,0 mean:5:39,1:2"),
    "a slow flow": (flow_of(waves((8,), [1], speed=1e-6)), "nonlinear mode:2"),
    "no steps": (flow_of(noise(4, 2), steps=0), "flow nonlinear"),
    "one step": (flow_of(noise(4), steps=1), "flow nonlinear"),
    "tau 1": (flow_of(noise(4), tau=1.0), "flow nonlinear"),
    "no quadratic term": (flow_of(waves((8,), [1]), quadratic="none"), "nonlinear mode:2 mean:0:7"),
    "at rest": (flow_of(waves((4, 2), density=1.3)), "flow nonlinear mode:0,0 mean:0:1,0:0"),
    "at rest by a wall": (flow_of(waves((4, 2), density=1.3), obstacles=OVERLAPPING), "flow drag:0 mean:0:1,0:0"),
    "a wall in a line": (WALLED, "flow nonlinear mode:-1 drag:0"),
    "overlapping obstacles": (flow_of(noise(4, 2), steps=1, obstacles=OVERLAPPING), "drag:1 mean:0:1,0:1"),
    "negative populations": (NEGATIVE, "flow"),
    "far from linear": (STRONG, "flow"),
    "three dimensions": (flow_of(waves((2, 8, 4), [0, 1, -1]), steps=1), "flow"),
    "a wall in 3D": (flow_of(noise(2, 2, 2), quadratic="none", obstacles=[box([0, 1, 0], [0, 1, 1])]), "drag:0"),
}


@pytest.mark.parametrize(
    ("flow", "readout"),
    [pytest.param(flow, one, id=f"{name}, {one}") for name, (flow, all) in CORNERS.items() for one in all.split()],
)
def test_the_text_gives_the_readout(flow, readout, tmp_path):
    experiment = compile_case(case_of(flow), readout=readout)
    assert_exact(experiment, flow, tmp_path)
    assert_entries(simulate(experiment, engine="ir"), flow)


def test_the_corners_are_what_they_say():
    assert NEGATIVE.solution.min() < -0.01
    assert compile_case(case_of(STRONG), readout="flow").programs[0].signal.roots


@pytest.mark.parametrize("readout", ["flow", "mode:2"])
def test_a_small_error_in_e_would_be_seen(readout, tmp_path):
    flow = flow_of(waves((8,), [1], speed=1e-5))

    def stronger(program, context):
        return update(program, Collide, lambda op: replace(op, quadratic=1.001 * op.quadratic))

    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        assert_exact(compile_case(case_of(flow), readout=readout, passes=[stronger, *default_passes()]), flow, tmp_path)


OPTIONS = [
    *({"skip": [pass_name(function)]} for function in OPTIONAL),
    {"objective": "depth"},
    {"loop": True},
    {"target": "ibm:boston"},
    {"target": "braket:emerald"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_any_options_are_exact(options, tmp_path):
    flow = flow_of(waves((16,), [2]), steps=3 if "loop" in options else 2)
    assert_exact(compile_case(case_of(flow), readout="nonlinear", **options), flow, tmp_path)


def test_a_tolerance_drops_the_same_modes_from_each_part(tmp_path):
    rough = flow_of(LINE.start.populations + waves((16,), [5], speed=1e-4) - weights(1))
    experiment = compile_case(case_of(rough), readout="nonlinear", tolerance=0.01)
    assert_exact(experiment, LINE, tmp_path)
    assert any("tolerance" in warning for warning in experiment.warnings)


def shear_waves(size, modes, **keys):
    """The case, and the modes of its final d and e. Those of its start are read off an 8x8 copy with one wave."""
    case = flow_case("kolmogorov", *size, u_max=0.1, u_cross=0.04, modes=modes, **keys)
    x, y = 2 * np.pi * np.indices((8, 8)) / 8
    start = equilibrium(np.ones((8, 8)), np.stack([0.1 * np.cos(y), 0.04 * np.cos(x)], axis=-1)) - weights(2)
    spectrum = np.fft.fft2(start, axes=(0, 1), norm="forward")
    d = {(a * modes[0], b * modes[1]): spectrum[a, b] for a in range(-2, 3) for b in range(-2, 3)}
    return case, modal_orders(d, size, 1.0, case.tau, case.steps, case.quadratic)


@pytest.mark.parametrize("readout", ["mode:-1,32768", "mean:300000:310000,7:12"])
def test_a_sum_over_a_million_sites_a_side(readout, tmp_path):
    case, orders = shear_waves((2**20, 2**19), [1, 2**15], steps=1, tau=1.0)
    _, reading = read_saved(compile_case(case, readout=readout), tmp_path)
    ((name, exact),) = modal_entries(readout, case.size, orders).items()
    assert np.abs(reading.entries[name] - exact).max() < 1e-9 * np.abs(exact).max()


def test_the_two_solvers_of_the_tests_agree():
    case, orders = shear_waves((16, 8), [1, 2])
    for readout in "mode:1,-2", "mean:2:5,0:1":
        (modal,) = modal_entries(readout, case.size, orders).values()
        (dense,) = entries_of(readout, flow_of(case.populations.to_array())).values()
        assert np.abs(modal - dense).max() < 1e-9 * np.abs(dense).max()


@pytest.mark.parametrize("readout", ["flow", "mode:2"])
def test_a_pass_that_moves_the_flow_is_followed(readout, tmp_path):
    def drift(program, context):
        shift = Shift(program.find(Prepare).factors[0].position[0], +1)
        prepare, step, *others = program.blocks
        return replace(program, blocks=(prepare, replace(step, operations=(*step.operations, shift)), *others))

    moved = flow_of(np.roll(LINE.start.populations, LINE.steps, axis=0))
    assert_exact(compile_case(case_of(LINE), readout=readout, passes=[drift, *default_passes()]), moved, tmp_path)


@pytest.mark.parametrize("readout", ["flow", "mode:1"])
def test_a_pass_that_puts_in_its_own_b_leaves_the_linear_part_linear(readout, tmp_path):
    wanted = replace(LINE, quadratic="paper")

    def with_b(program, context):
        return update(program, Collide, lambda op: replace(op, quadratic=case_of(wanted).quadratic_operator()))

    assert_exact(compile_case(case_of(LINE), readout=readout, passes=[with_b, *default_passes()]), wanted, tmp_path)


@pytest.mark.parametrize(
    ("engine", "options"), [("aer", {}), ("aer", {"loop": True}), ("braket", {"target": "braket:sv1"})], ids=str
)
def test_real_shots_agree_within_their_errors(engine, options):
    flow = flow_of(waves((4,), [1], speed=0.3), quadratic="none")
    experiment = compile_case(case_of(flow), readout="mode:-1", **options)
    reading, exact = simulate(experiment, engine=engine, shots=1000, seed=1), entries_of("mode:-1", flow)["mode"]
    assert np.abs(reading.mode - exact) < 4 * reading.mode_stderr < np.abs(exact)
