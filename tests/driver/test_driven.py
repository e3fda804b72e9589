"""Driven flows through the rest of the product: gates, errors, checks, files, series and jobs."""

import json
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import (
    InputError,
    compile_case,
    decode,
    default_passes,
    kinetic_energy,
    load_case,
    load_manifest,
    load_result,
    make_case,
    plan_job,
    program_stats,
    region_means,
    save_result,
    simulate,
    simulate_series,
    solve,
    verify_qasm,
)
from qlbm_compiler.driver.options import Options
from qlbm_compiler.driver.request import request_digests
from qlbm_compiler.verify import files
from qlbm_compiler.verify.compiled import check_compiled
from qlbm_compiler.verify.pieces import THOROUGH
from tests.support.braket_stand_in import BraketStandIn
from tests.support.cases import CASES, CHANNEL, box, cavity, driven_case, write_case
from tests.support.driven import Driven
from tests.support.flows import noise, waves
from tests.support.judge import read_saved
from tests.support.oracle import decoded_text

VORTEX = {"kind": "taylor-green", "u_max": 0.1}
CROSSED = [{"amplitude": [1e-5, 0], "modes": [0, 1]}, {"amplitude": [0, 1e-5], "modes": [1, 0]}]
OPEN = {"left": {"velocity": [0.05, 0.01]}, "right": {"density": 1.01}, "bottom": "slip", "top": "wall"}


def step_gates(case):
    return next(s["two_qubit_gates"] for s in program_stats(compile_case(case))["stages"] if s["name"] == "step")


def test_the_text_of_a_stored_case_gives_its_answer():
    name = "forced_channel_2x8"
    fields = decoded_text(compile_case(load_case(CASES / f"{name}.toml")))
    np.testing.assert_allclose(fields.f, np.load(CASES / f"{name}.expected.npy"), rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", ["cavity_8x8", "inlet_8x4", "odd_6x5"])
def test_the_text_of_a_larger_stored_case_is_right_piece_by_piece(name, tmp_path):
    case = load_case(CASES / f"{name}.toml")
    compile_case(case).save(tmp_path / "flow.qasm")
    assert verify_qasm(tmp_path / "flow.qasm", case).solves_case


@pytest.mark.parametrize(("force", "added"), [([1e-5, 2e-5], 8), (CROSSED[0], 21), (CROSSED, 34)])
def test_a_force_of_few_modes_stays_in_fourier_space(force, added):
    unforced, forced = (driven_case(1024, 1024, steps=3, initial=VORTEX, force=one) for one in ([0, 0], force))
    assert (step_gates(unforced), step_gates(forced)) == (122, 122 + added)


@pytest.mark.parametrize(
    ("case", "linear", "second_order"),
    [
        (driven_case(2, 16, steps=100, force=[1e-4, 0], sides=CHANNEL), 0.772, 0.382),
        (driven_case(2, 16, steps=100, sides=CHANNEL | {"top": {"velocity": [0.05, 0]}}), 0.213, 1.05e-4),
        (load_case(CASES / "cavity_8x8.toml"), 0.356, 8.25e-3),
    ],
)
def test_acceptance(case, linear, second_order):
    found = [simulate(compile_case(one)).acceptance for one in (replace(case, quadratic="none"), case)]
    assert found == pytest.approx([linear, second_order], rel=0.01)


def test_a_forced_flow_of_real_size_is_read_from_its_text(tmp_path):
    force = [{"amplitude": [2e-3, 1e-3], "modes": [0, 1], "phase": 30}]
    flow = Driven(waves((128, 100), (1, 0), speed=0.05), 0.7, 3, force=force, magic=0.1)
    reading = read_saved(compile_case(make_case(**flow.keys(tmp_path)), readout="flow"), tmp_path)[1]
    np.testing.assert_allclose(reading.u, flow.entries("flow")["u"], rtol=0, atol=1e-11)


@pytest.mark.parametrize("readout", ["flow", "nonlinear"])
def test_the_calibration_of_a_forced_flow_reads_one_without_noise(readout, tmp_path):
    force = [{"amplitude": [0.02], "modes": [1], "phase": 40}, {"amplitude": [0.01], "modes": [0], "phase": 0}]
    flow = Driven(waves((8,), (1,)), 0.7, 3, force=force)
    experiment = compile_case(make_case(**flow.keys(tmp_path)), readout=readout, mitigation=True)
    dampings = [damping.value for damping in read_saved(experiment, tmp_path)[1].damping.values()]
    assert dampings == pytest.approx([1] * (2 if readout == "flow" else 1), rel=1e-8)


def test_a_tolerance_cuts_the_start_and_not_the_force():
    force = 1e-3 * np.random.default_rng(1).uniform(-1, 1, (8, 1)) + 0.01
    start = waves((8,), (1,))
    compiled = compile_case(
        driven_case(8, initial=start + noise(8, speed=1e-6) - noise(8, speed=0), force=force), tolerance=0.01
    )
    assert 0 < compiled.algorithm.encoding.truncation < 1e-4
    np.testing.assert_allclose(simulate(compiled).f, solve(driven_case(8, initial=start, force=force)), atol=2e-6)


def test_the_check_of_a_cut_start_keeps_the_source_of_the_case():
    start = waves((4, 4), (1, 1)) + noise(4, 4, speed=0.003) - noise(4, 4, speed=0)
    case = driven_case(4, 4, initial=start, sides=OPEN, force=[3e-3, 0], quadratic="none")
    assert check_compiled(compile_case(case, tolerance=0.3), THOROUGH).solves_case


def test_the_forecast_of_a_forced_flow_is_for_the_velocity_that_is_reported():
    """Here half of the force all but cancels the momentum."""
    case = driven_case(4, steps=3, tau=0.54, force={"amplitude": [0.007], "modes": [1]})
    experiment = compile_case(case, readout="flow")
    exact, shots = simulate(experiment).u, program_stats(experiment)["shots_needed"]
    errors = [simulate(experiment, shots=shots, seed=seed).u - exact for seed in range(40)]
    assert np.sqrt(np.mean(np.square(errors)) / np.mean(exact**2)) == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("sides", [OPEN, OPEN | {"right": "wall"}], ids=["open", "filling"])
def test_errors_from_shots_are_calibrated(sides):
    case = driven_case(5, 5, steps=3, sides=sides, force=[0.01, 0.005], quadratic="none")
    compiled = compile_case(case)

    def figures(result):
        density, velocity = region_means(result, (1, 1), (3, 3))
        errors = np.zeros_like(result.drags) if result.drags_stderr is None else result.drags_stderr
        drags = [(result.drags[n, axis], errors[n, axis]) for n, axis in ((0, 0), (2, 1), (3, 0), (3, 1))]
        site = result.rho[2, 2], 0 if result.rho_stderr is None else result.rho_stderr[2, 2]
        return np.array([kinetic_energy(result), *velocity, site, *drags, *[density] * (sides is OPEN)], dtype=float)

    exact = figures(simulate(compiled))[:, 0]
    drawn = np.array([figures(simulate(compiled, shots=10**6, seed=seed)) for seed in range(120)])
    scores = (drawn[..., 0] - exact) / drawn[..., 1]
    assert np.abs(scores.mean(axis=0)).max() < 0.35
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.22)


@pytest.mark.parametrize("sides", [OPEN, OPEN | {"right": "wall"}], ids=["open", "filling"])
@pytest.mark.parametrize("readout", ["populations", "flow"])
def test_each_frame_of_a_series_has_its_own_mass(sides, readout):
    case = driven_case(4, 4, steps=6, sides=sides, force=[1e-3, 0])
    for frame in simulate_series(case, 2, readout=readout):
        np.testing.assert_allclose(frame.rho, solve(replace(case, steps=frame.steps)).sum(axis=-1), atol=1e-11)


@pytest.mark.parametrize("force", [[1e-3, 2e-3], CROSSED], ids=["uniform", "waves"])
def test_a_saved_result_keeps_its_velocity_and_its_errors(force, tmp_path):
    result = simulate(compile_case(driven_case(4, 4, sides=OPEN, force=force)), shots=10**7, seed=1)
    save_result(result, tmp_path / "flow.npz")
    again = load_result(tmp_path / "flow.npz")
    for name in ("u", "rho_stderr", "drags"):
        np.testing.assert_array_equal(getattr(again, name), getattr(result, name))
    assert np.load(tmp_path / "flow.npz")["format"] == 2


def test_an_open_flow_needs_its_rejected_shots():
    compiled = compile_case(driven_case(4, sides={"left": {"velocity": [0.05]}, "right": {"density": 1.0}}))
    widths = compiled.manifest.keys.widths
    accepted = {" ".join("0" * width for width in widths[:-3]) + f" 01 00 {'0' * widths[-1]}": 1000}
    with pytest.raises(InputError, match="include the rejected shots"):
        decode(compiled.manifest, accepted)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"force": [1e-5, 0]}, "body force"),
        ({"collision": "trt"}, "TRT collision"),
        ({"sides": cavity(0.1)}, "moving wall"),
        ({"sides": OPEN}, "moving wall and no pressure outlet and no slip wall"),
    ],
)
def test_the_papers_method_refuses_by_name(keys, name):
    with pytest.raises(InputError, match=f"the paper's method has no {name};"):
        compile_case(driven_case(4, 4, **keys), method="paper")


def test_a_list_of_passes_from_before_driving_is_refused_only_for_a_driven_flow():
    passes = [name for name in default_passes() if name != "carry-source"]
    assert simulate(compile_case(driven_case(4, 4, collision="trt"), passes=passes)).acceptance == pytest.approx(1)
    with pytest.raises(InputError, match="a body force needs the pass carry-source"):
        compile_case(driven_case(4, force=[1e-3]), passes=passes)


def test_an_outlet_has_no_drag_to_read():
    with pytest.raises(InputError, match="obstacle 1 is an outlet"):
        compile_case(driven_case(4, 4, sides=OPEN), readout="drag:1")


BASE = {"sides": OPEN, "force": [1e-3, 0], "collision": "trt", "quadratic": "none"}
OTHERS = {
    "force": {"force": [1.001e-3, 0]},
    "no force": {"force": [0, 0]},
    "magic": {"magic": 0.19},
    "inlet": {"sides": OPEN | {"left": {"velocity": [0.05, 0.011]}}},
    "outlet": {"sides": OPEN | {"right": {"density": 1.011}}},
    "closed": {"sides": OPEN | {"right": "wall"}},
    "slip": {"sides": OPEN | {"bottom": "wall"}},
}


@pytest.mark.parametrize(("readout", "in_pieces"), [("populations", False), ("populations", True), ("flow", True)])
def test_verify_tells_one_driving_from_another_by_the_gates(readout, in_pieces, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "A_FEW_SECONDS", 0 if in_pieces else 1e9)
    case, path = driven_case(4, 4, steps=3, **BASE), tmp_path / "flow.qasm"
    manifest = compile_case(case, readout=readout).save(path)
    assert verify_qasm(path, case).solves_case
    stated = json.loads(manifest.read_text())
    for name, keys in list(OTHERS.items())[:: 1 if in_pieces else 3]:
        other = driven_case(4, 4, steps=3, **BASE | keys)
        manifest.write_text(json.dumps(stated))
        assert not verify_qasm(path, other).solves_case, name
        claims = compile_case(other).manifest.to_dict()
        forged = {key: value for key, value in (stated | claims).items() if key in ("walls", "force") and key in claims}
        manifest.write_text(json.dumps({key: value for key, value in stated.items() if key != "force"} | forged))
        assert not verify_qasm(path, other).solves_case, f"{name}, with a manifest to match"


def test_requests_that_differ_in_their_driving_are_different_jobs():
    cases = [driven_case(4, 4, **BASE | keys) for keys in ({}, *OTHERS.values())]
    assert len({request_digests(compile_case(case), "sv1", 100, True, Options())[0] for case in cases}) == len(cases)


def test_a_forced_flow_goes_to_a_service_and_back(serve):
    serve(BraketStandIn())
    case = driven_case(2, steps=2, force=[0.05], quadratic="none")
    job = plan_job(case, "braket:sv1", shots=20_000, readout="flow").submit()
    job.wait()
    assert np.abs((job.result().u - 2.5 * 0.05) / job.result().u_stderr).max() < 4
    assert job.result().u_stderr.max() < 0.004


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda data: data["force"].update(modes=[[0]]), "force does not fit"),
        (lambda data: data["force"].update(real=[[float("nan"), 0]]), "force is impossible"),
        (lambda data: data["walls"]["faces"].pop(), "faces are not those"),
        (lambda data: data["walls"]["faces"][0].update(slip=True), "walls is impossible"),
    ],
)
def test_a_damaged_manifest_is_refused(edit, cause, tmp_path):
    data = compile_case(driven_case(4, 4, **BASE)).manifest.to_dict()
    edit(data)
    (tmp_path / "flow.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=cause):
        load_manifest(tmp_path / "flow.json")


@pytest.mark.slow
def test_stats_says_when_a_run_is_hopeless_and_what_would_help(qlbmc, tmp_path):
    path = write_case(tmp_path / "case.toml", 'kind = "rest"\n[[force]]\namplitude = [0.01]\nmodes = [1]', steps=2000)
    out = qlbmc("stats", path).out
    assert "hopeless" in out
    assert 'quadratic = "none" with --readout flow: ' in out
    assert "hopeless" not in qlbmc("stats", path, "--steps", 2).out


def test_a_readout_that_needs_no_shots_is_not_hopeless(qlbmc, tmp_path):
    path = write_case(tmp_path / "case.toml", 'kind = "rest"')
    stats = json.loads(qlbmc("stats", path, "--readout", "flow", "--json").out)
    assert (stats["shots_needed"], "remedies" in stats) == (0, False)


def test_more_boxes_than_are_kept_apart_keep_their_faces(tmp_path):
    rows = [box([0, y], [0, y]) | {"velocity": [1e-3 * y, 0], "slip": False} for y in range(36)]
    flow = Driven(noise(3, 36), 0.8, 2, obstacles=[*rows, box([2, 0], [2, 20]) | {"slip": True}])
    compiled = compile_case(make_case(**flow.keys(tmp_path)))
    np.testing.assert_allclose(simulate(compiled).drags, flow.drags, atol=1e-11)
    assert load_manifest(compiled.save(tmp_path / "flow.qasm")).encoding.walls.faces == compiled.case.walls.faces
