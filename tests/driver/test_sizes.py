"""Axes that are not powers of two: the gates are exact, every check follows them, and little is added to the cost."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import in_pieces, outcomes
from qlbm_compiler import InputError, compile_case, default_passes, load_result, open_job, program_stats, simulate
from qlbm_compiler.ir import Block, BounceBack, Program, Shift, Stream
from qlbm_compiler.ir.cost import total, two_qubit_gates
from qlbm_compiler.ir.interpolation import Interpolate
from qlbm_compiler.ir.operation import register
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.passes import Context
from qlbm_compiler.passes.base import rewrite
from qlbm_compiler.passes.lowering.lower_arithmetic import lower_arithmetic
from qlbm_compiler.passes.lowering.lower_mcx import lower_mcx
from qlbm_compiler.physics.lattice import D1Q3
from qlbm_compiler.physics.preview import preview
from qlbm_compiler.readout.band import Band
from qlbm_compiler.verify.compiled import check_compiled
from qlbm_compiler.verify.pieces import THOROUGH
from tests.support.braket_stand_in import BraketStandIn
from tests.support.cases import box, flow_case, random_case, vortex, write_case
from tests.support.flow_files import case_of
from tests.support.flows import flow_of, noise, waves
from tests.support.jobs import assert_matches_reference, job_id
from tests.support.judge import assert_exact
from tests.support.oracle import decoded_text
from tests.support.programs import bits_of, run_on_bits

LIGHT = replace(THOROUGH, probed=2**12, free_bits=3)
FACE = {"shape": "mask", "values": np.array([[0, 0, 1], [1, 0, 1], [0, 0, 1]], dtype=bool)}
IN_SITES = {
    "dense": flow_of(noise(3, 2, density=1.3)),
    "a wall in the middle": flow_of(noise(7), steps=4, obstacles=[box([3], [3])]),
    "a wall at the start": flow_of(noise(5), steps=3, obstacles=[box([0], [0])]),
    "a masked face": flow_of(noise(3, 3), quadratic="none", obstacles=[FACE]),
    "a face with a gap": flow_of(noise(3, 3), quadratic="none", obstacles=[box([0, 2], [1, 2])]),
    "uniform along x": flow_of(waves((5, 3), [0, 1]), quadratic="none", obstacles=[box([0, 0], [4, 0])]),
    "sums that alias": flow_of(waves((12,), [3], [1]), steps=3),
    "three axes": flow_of(noise(3, 2, 3), quadratic="none"),
}
IN_MODES = {
    "two axes": flow_of(waves((13, 10), [1, -1], [0, 1], density=0.8)),
    "one axis of two": flow_of(waves((4, 11), [2, 1])),
    "periods": flow_of(waves((116,), [4], [-6]), steps=3),
    "nearly a power of two": flow_of(waves((4095,), [1], [3])),
    "the highest mode": flow_of(waves((7, 2), [3, 1]), quadratic="none"),
    "uniform": flow_of(waves((3, 6), [0, 0])),
}
FLOWS = IN_SITES | IN_MODES


@pytest.mark.parametrize("sites", [3, 5, 6, 7, 11, 12, 20])
@pytest.mark.parametrize("sign", [1, -1])
def test_streaming_keeps_the_lattice_and_the_padding_apart(sites, sign):
    position, channel = register("x", (sites - 1).bit_length()), register("c", 2)
    encoding = Encoding(D1Q3, (sites,), None, 1.0, (0, 2, 3), pairs_axes=True)
    program = Program(encoding, (), (Block("step", (Stream(position, channel, 0, sign),)),))
    gates = list(lower_mcx(lower_arithmetic(program, Context()), Context()).operations())
    for ring in (range(sites), range(sites, 2 ** len(position))):
        for code, velocity in enumerate([0, 0, 1, -1]):
            for start, end in zip(ring, np.roll(ring, -sign * velocity), strict=True):
                moved = run_on_bits(gates, bits_of((position, start), (channel, code)))
                assert moved == (bits_of((position, end), (channel, code)), 1)


@pytest.mark.parametrize("name", FLOWS)
def test_the_populations_are_exact(name, tmp_path):
    flow = FLOWS[name]
    compiled = compile_case(case_of(flow, "array", tmp_path))
    assert bool(compiled.algorithm.expanded().find(Interpolate)) == (name in IN_MODES)
    text, engine, verdict = decoded_text(compiled), simulate(compiled, engine="ir"), check_compiled(compiled, LIGHT)
    np.testing.assert_allclose([text.f, engine.f], [flow.solution] * 2, rtol=0, atol=1e-11)
    np.testing.assert_allclose([engine.acceptance, program_stats(compiled)["acceptance"]], text.acceptance, rtol=1e-9)
    assert (verdict.solves_case, verdict.left_out) == (True, ()), verdict.reason


@pytest.mark.parametrize(
    ("name", "readout", "options"),
    [
        ("a wall at the start", "drag:0", {}),
        ("uniform along x", "mean:1:4,1:1", {}),
        ("sums that alias", "mode:-6", {}),
        ("periods", "nonlinear", {}),
        ("periods", "mode:-2", {"skip": ["narrow-modes", "tailor-steps"]}),
        ("periods", "flow", {"mitigation": True, "skip": ["tailor-steps"]}),
        ("the highest mode", "mean:2:5,0:0", {"mitigation": True}),
    ],
)
def test_the_other_readouts_are_exact(name, readout, options, tmp_path):
    experiment = compile_case(case_of(FLOWS[name], "array", tmp_path), readout=readout, **options)
    assert_exact(experiment, FLOWS[name], tmp_path)
    verdict = check_compiled(experiment, LIGHT)
    assert (verdict.solves_case, verdict.left_out) == (True, ()), verdict.reason


@pytest.mark.parametrize("case", [random_case(3, steps=3), flow_case("sound-wave", 21, u_max=0.1)])
def test_no_fault_that_alters_the_result_passes(case):
    tally = outcomes(compile_case(case), 8, LIGHT)
    assert (tally["missed"], tally["caught"] > 4) == (0, True)


def test_the_check_of_a_step_on_two_padded_axes_stays_sparse():
    verdict = check_compiled(compile_case(random_case(3, 5), ancillas=1), replace(LIGHT, probed=2**9, held=2**19))
    assert (verdict.solves_case, verdict.left_out) == (True, ()), verdict.reason


def test_a_program_that_wraps_round_at_another_site_fails():
    """The two hold the same registers, and a uniform start is loaded alike."""
    right, other = (flow_case("uniform", n, velocity=[0.1], obstacles=[box([2], [2])], steps=3) for n in (11, 12))
    compiled, wrong = compile_case(right), compile_case(other)
    assert in_pieces(compiled, compiled.qasm().splitlines(), effort=LIGHT).solves_case
    assert "step" in in_pieces(compiled, wrong.qasm().splitlines(), effort=LIGHT).reason


def gates_of(case, **options):
    return [total([block], two_qubit_gates) for block in compile_case(case, **options).programs[-1].program.blocks]


def test_a_flow_of_few_modes_costs_what_it_does_on_a_power_of_two():
    odd, even = (vortex(*size, steps=12) for size in ((1000, 1000), (1024, 1024)))
    assert gates_of(odd, readout="flow") == gates_of(even, readout="flow")
    assert np.subtract(gates_of(odd), gates_of(even)).tolist() == [0, 0, 0, 334]


def test_an_axis_that_a_wall_closes_needs_no_other_shift():
    def channel(sites):
        return flow_case(
            "uniform", sites, velocity=[0.1], steps=3, obstacles=[box([0], [0]), box([sites - 1], [sites - 1])]
        )

    case = channel(101)
    assert compile_case(case).algorithm.encoding.ring(0, register("x", 7)) == 128
    assert gates_of(case)[0] == gates_of(channel(128))[0]


def test_a_profile_across_a_channel_is_loaded_once_for_all_its_length(tmp_path):
    flows = (flow_of(waves((n, 5), [0, 1]), steps=0, obstacles=[box([0, 0], [n - 1, 0])]) for n in (100, 1000))
    short, long = (gates_of(case_of(flow, "array", tmp_path))[0] for flow in flows)
    assert short == long < 500


def test_a_large_lattice_is_previewed_on_uneven_cells():
    case = flow_case("uniform", 201, 101, velocity=[0.05, 0], steps=500, obstacles=[box([0, 100], [200, 100])])
    assert (preview(case).basis, 0.03 < preview(case).speed < 0.05) == ("surrogate", True)


def test_the_commands_take_any_size(qlbmc, tmp_path):
    write_case(tmp_path / "case.toml", size=(6,), steps=1)
    assert "8, the nearest powers of two" in qlbmc("stats", "case.toml", "--steps", "0").out
    own, nearest = json.loads(qlbmc("stats", "case.toml", "--json").out)["sizes"]
    assert (own["size"], nearest["size"]) == ([6], [8])
    assert own["two_qubit_gates_per_shot"] > nearest["two_qubit_gates_per_shot"]
    qlbmc("compile", "case.toml", "-o", "out.qasm")
    assert json.loads((tmp_path / "out.json").read_text())["format"] == 2
    assert qlbmc("verify", "out.qasm", "case.toml").status == 0
    qlbmc("run", "case.toml", "--shots", "100000", "--seed", "1", "-o", "out.npz")
    assert (load_result(tmp_path / "out.npz").f.shape, load_result(tmp_path / "out.npz").dropped) == ((6, 3), 0)


def test_a_band_between_the_sites_has_the_errors_of_its_kernel():
    size, grid, modes = np.array([5, 7]), (8, 8), np.array([[0, 0], [2, -3], [-2, 3], [1, 1], [-1, -1]])
    band, values = Band((5, 7), grid, (1, 1), modes % size), np.random.default_rng(0).random(grid)
    sites, points = (np.indices(shape).reshape(2, -1).T for shape in (size, grid))

    def kernel(lag):
        return np.cos(2 * np.pi * ((sites + lag)[:, None] / size - points / grid) @ modes.T).sum(axis=-1) / 64

    np.testing.assert_allclose(band.rebuilt(values).ravel(), kernel(0) @ values.ravel(), atol=1e-14)
    covariance = kernel(0) * kernel([1, -2]) @ values.ravel()
    np.testing.assert_allclose(band.spread(values, (1, -2)).ravel(), covariance, atol=1e-14)
    np.testing.assert_allclose(band.gathered(values[:5, :7]).ravel(), values[:5, :7].ravel() @ kernel(0), atol=1e-14)


def test_a_start_too_large_to_pad_is_refused():
    with pytest.raises(InputError, match="padding each side to a power of two, 4096x2048"):
        compile_case(vortex(3000, 2048, obstacles=[box([1, 1], [5, 5])]))


def test_a_job_goes_there_and_back(qlbmc, serve, tmp_path):
    serve(BraketStandIn())
    case = write_case(tmp_path / "case.toml", size=(3,), steps=1)
    job = job_id(qlbmc("submit", case, "--target", "braket:sv1", "--shots", 24_000, "--yes"))
    assert qlbmc("result", job, "-o", "out.npz", "--wait").status == 0
    assert_matches_reference("out.npz", case)
    assert json.loads((open_job(job).folder / "record.json").read_text())["format"] == 2


def with_a_shift(program, context):
    return rewrite(
        program, lambda op: [op, Shift(op.factor.position[0], 1, op.controls)] if isinstance(op, BounceBack) else [op]
    )


@pytest.mark.parametrize(
    ("walls", "options", "words"),
    [
        ([], {"method": "paper"}, "paper's method needs a power of two"),
        ([], {"passes": [name for name in default_passes() if name != "pad-axes"]}, "needs the pass pad-axes"),
        ([], {"readout": "flow", "mitigation": True}, "padded axes move the flow by arithmetic"),
        ([box([1], [1])], {"passes": [with_a_shift, *default_passes()]}, "wraps round at a power of two"),
    ],
)
def test_what_needs_a_power_of_two_says_so(walls, options, words):
    with pytest.raises(InputError, match=words):
        compile_case(random_case(6, obstacles=walls), **options)
