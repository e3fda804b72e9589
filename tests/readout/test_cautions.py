"""What is printed is what it says, and a result that would mislead comes with a warning."""

import json
import re
import warnings

import numpy as np
import pytest

from qlbm_compiler import (
    AccuracyWarning,
    compile_case,
    load_case,
    load_result,
    make_case,
    program_stats,
    region_means,
    simulate,
    simulate_series,
    solve,
    verify_qasm,
)
from qlbm_compiler.driver import forecasts
from qlbm_compiler.physics import preview
from qlbm_compiler.readout.classical import classical_reading, relative_errors
from tests.support.cases import EXAMPLES, box, driven_case, flow_case, random_case, write_case


def cylinder(side, steps, speed=0.05, tau=1.1):
    ball = {"shape": "ball", "centre": [side / 2 - 0.5] * 2, "radius": side / 16}
    return flow_case("uniform", side, side, steps=steps, tau=tau, velocity=[speed, 0], obstacles=[ball])


def percentages(warning):
    return [int(number) for number in re.findall(r"(\d+)%", warning)]


@pytest.mark.parametrize("is_patient", [True, False], ids=["solved", "by a surrogate"])
def test_the_shots_for_a_drag_are_within_a_factor_of_three(is_patient, monkeypatch):
    experiment = compile_case(cylinder(64, steps=400), readout="drag")
    assert preview.preview(experiment.case).basis == "surrogate"
    if not is_patient:
        monkeypatch.setattr(forecasts, "patient_preview", preview.preview)
    forecast = forecasts.shot_forecast(experiment)
    reading = simulate(experiment, shots=forecast.shots, seed=0)
    factor = (np.linalg.norm(reading.drag_stderr) / np.linalg.norm(reading.drag) / 0.01) ** 2
    assert (forecast.standing, 1 / 3 < factor < 3) == ("estimate", True), factor


@pytest.mark.parametrize("readout", ["populations", "mean"])
def test_stats_advises_only_readouts_that_its_table_shows_to_be_cheaper(qlbmc, tmp_path, readout):
    inlet = 'kind = "rest"\n[sides]\nleft = { velocity = [0.001] }\nright = { density = 1.0 }'
    stats = json.loads(
        qlbmc("stats", write_case(tmp_path / "a.toml", inlet, size=[8], steps=200), "--readout", readout, "--json").out
    )
    table = {row["readout"]: row["shots_needed"] for row in stats["readouts"] if row["readout"] != "nonlinear"}
    advised = {row["change"].split()[1] for row in stats["remedies"] if row["change"].startswith("--readout")}
    assert advised == {name for name, shots in table.items() if 3 * shots <= stats["shots_needed"]}


def test_t_gates_counts_every_t_gate():
    counts = program_stats(compile_case(random_case(4, obstacles=[box([1], [1])])))["fault_tolerant"]
    each_rotation = np.ceil(3 * np.log2(counts["rotations"] / counts["precision"]))
    in_toffolis = counts["t_gates"] - counts["bare_t_gates"] - each_rotation * counts["rotations"]
    assert 0 < 4 * counts["toffolis"] <= in_toffolis <= 7 * counts["toffolis"]
    assert counts["t_gates"] == counts["t_estimate"]


def test_weighted_figures_say_so(qlbmc):
    outcome = qlbmc("run", EXAMPLES / "nonlinear_wave.toml", "-o", "out.npz", "--readout", "nonlinear")
    reading = load_result("out.npz")
    printed = float(re.search(r"\nf_nonlinear / sqrt\(w\) +(\S+) rms", outcome.out)[1])
    assert printed == pytest.approx(np.sqrt((reading.f_nonlinear**2 / reading.lattice.weights).sum(-1).mean()), 1e-3)
    assert re.search(r"error against BGK +f_nonlinear / sqrt\(w\) ", outcome.out)


def test_the_model_is_judged_by_the_nonlinear_term_when_that_is_read():
    case = load_case(EXAMPLES / "nonlinear_wave.toml")
    assert compile_case(case, readout="flow").warnings == ()
    (warning,) = compile_case(case, readout="nonlinear").warnings
    assert ("u_nonlinear" in warning, percentages(warning)) == (True, [47, 20])


@pytest.mark.parametrize(("speed", "warns"), [(0.02, False), (0.06, True)])
def test_the_model_is_judged_by_the_drag_when_that_is_read(speed, warns):
    sides = {"left": {"velocity": [speed, 0]}, "right": {"density": 1.0}, "bottom": "slip", "top": "slip"}
    ball, initial = {"shape": "ball", "centre": [12, 7.5], "radius": 2}, {"kind": "uniform", "velocity": [speed, 0]}
    case = driven_case(48, 16, steps=600, tau=0.68, initial=initial, sides=sides, obstacles=[ball])
    experiment = compile_case(case, readout="drag")
    ours, full = (classical_reading(case, experiment.quantity, scheme) for scheme in ("carleman", "bgk"))
    error = relative_errors(ours, full)["drag"]
    assert (error > 0.05) == warns
    assert [percentages(one) for one in experiment.warnings if "the drag" in one] == [[round(100 * error)]] * warns
    assert any("obstacle 0" in one or "too nonlinear" in one for one in compile_case(case).warnings) == warns


@pytest.mark.parametrize("sites", [16, 2**20])
def test_a_third_harmonic_is_said_to_be_missing(sites):
    case = flow_case("sound-wave", sites, steps=sites // 2, u_max=0.01)
    (warning,) = compile_case(case, readout="mode:3").warnings
    assert (percentages(warning)[0] > 90, "slower" in warning) == (True, False)
    assert compile_case(case, readout="mode:1").warnings == ()


def piston(steps, **keys):
    moving = box([7, 0], [8, 7]) | {"velocity": [0.05, 0]}
    return driven_case(16, 8, steps=steps, tau=1.0, sides={"left": "wall", "right": "wall"}, obstacles=[moving], **keys)


def test_a_drained_region_is_foretold_and_then_seen():
    experiment = compile_case(piston(200), readout="flow")
    assert "density of a region that walls seal off by" in experiment.warnings[0]
    assert percentages(experiment.warnings[0]) == [round(100 * 200 * 0.05 / 6)]
    (concern,) = simulate(experiment).warnings
    assert "the density ranges from -0.67 to 2.67" in concern
    assert not any("density" in one for one in compile_case(piston(10), readout="flow").warnings)


def test_regions_that_meet_across_the_edge_are_one():
    moving = box([7, 0], [8, 7]) | {"velocity": [0.02, 0]}
    assert compile_case(driven_case(16, 8, steps=200, obstacles=[moving], quadratic="none")).warnings == ()


def test_a_force_that_piles_the_fluid_up_draws_a_warning():
    column = {"left": "wall", "right": "wall"}
    for force, warns in ((1e-3, False), (1e-2, True)):
        compiled = compile_case(driven_case(32, steps=2000, tau=2.0, sides=column, force=[force]), readout="flow")
        assert any("the density will range" in one for one in compiled.warnings) == warns


def test_shot_noise_is_not_taken_for_an_extreme_density():
    result = simulate(compile_case(flow_case("uniform", 64, 64, steps=1, velocity=[0, 0])), shots=2 * 10**6, seed=0)
    assert (result.too_few_shots, result.concerns) == (False, [])


def test_mean_gives_the_momentum_and_the_velocity(qlbmc, tmp_path):
    walls = 'kind = "rest"\n[sides]\nbottom = "wall"\ntop = "wall"'
    path = write_case(tmp_path / "pore.toml", walls, "D2Q9", (4, 6), steps=300, tau=1.0)
    path.write_text('collision = "trt"\nforce = [1e-6, 0]\n' + path.read_text())
    outcome = qlbmc("run", path, "-o", "out.npz", "--readout", "mean", "--engine", "ir")
    assert re.search(r"of the momentum j +7.75e-06, (.*\n)+mean velocity +8.25e-06, ", outcome.out)


@pytest.mark.parametrize("obstacles", [[], [box([1, 1], [2, 1])]], ids=["modes", "walls"])
def test_the_mean_velocity_is_the_momentum_of_the_region_over_its_mass(obstacles):
    force = 1e-3 * np.random.default_rng(0).normal(size=(8, 4, 2))
    case = random_case(8, 4, density=1.3, obstacles=obstacles, force=force)
    f, experiment = solve(case)[1:5, 0:3], compile_case(case, readout="mean:1:4,0:2")
    momentum = f @ case.lattice.velocities + case.mean_density * force[1:5, 0:3] / 2
    expected = np.nansum(momentum, axis=(0, 1)) / np.nansum(f)
    np.testing.assert_allclose(simulate(experiment).u_mean, expected, rtol=1e-9)
    readings = [simulate(experiment, shots=10**6, seed=seed) for seed in range(60)]
    assert 0.7 < np.std([(one.u_mean - expected) / one.u_mean_stderr for one in readings]) < 1.3


def test_noise_with_an_outlet_is_said_to_lower_the_scale():
    sides, initial = {"left": {"velocity": [0.05]}, "right": {"density": 1.0}}, {"kind": "uniform", "velocity": [0.05]}
    case = driven_case(4, steps=1, quadratic="none", initial=initial, sides=sides)
    compiled = compile_case(case, target="braket:forte")
    assert any("lowers the scale" in one for one in compiled.warnings)
    noisy, clean = (simulate(compiled, shots=20_000, seed=0, noise=noise, engine="trajectories") for noise in (1, 0))
    density = region_means(noisy, [1], [2])[0]
    assert (density.value < 1 - 3 * density.stderr, "noise lowers it" in noisy.warnings[0]) == (True, True)
    assert (clean.warnings, any("scale" in one for one in compile_case(case).warnings)) == ([], False)


def test_a_tolerance_that_drops_what_is_read_is_named(tmp_path):
    x, y = 2 * np.pi * np.indices((16, 16)) / 16
    u = np.stack([0.03 * np.sin(y) + 1e-4 * np.sin(3 * x + 2 * y), 0 * x], axis=-1)
    lattice = random_case(2, 2).lattice
    case = make_case(lattice="D2Q9", size=[16, 16], tau=0.8, steps=2, initial=lattice.equilibrium(1 + 0 * x, u))
    weak, strong = (compile_case(case, readout=mode, tolerance=0.01) for mode in ("mode:3,2", "mode:0,1"))
    assert "changes the readout mode:3,2 by 100%" in weak.warnings[0]
    assert weak.warnings[1].startswith("the tolerance has left no motion")
    assert not any("changes the readout" in one for one in strong.warnings)
    weak.save(tmp_path / "weak.qasm")
    assert verify_qasm(tmp_path / "weak.qasm", case, max_error=0.9).reason.endswith(
        "without --tolerance to have it pass"
    )
    compile_case(case, readout="mode:3,2").save(tmp_path / "whole.qasm")
    assert verify_qasm(tmp_path / "whole.qasm", case).solves_case


@pytest.mark.parametrize(("side", "readout"), [(8192, "mode:1,1"), (2**20, "mode:1,1"), (2**20, "mean:0:99,0:99")])
def test_one_number_is_read_at_any_size_with_no_array_of_the_lattice(qlbmc, tmp_path, side, readout):
    path = write_case(tmp_path / "case.toml", 'kind = "taylor-green"\nu_max = 0.05', "D2Q9", (side, side))
    outcome = qlbmc("run", path, "-o", "out.npz", "--readout", readout, "--engine", "ir")
    assert (outcome.status, bool(re.search("error against BGK +left out, since", outcome.out))) == (0, True), outcome


def issued(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert {(one.category, one.filename) for one in caught} <= {(AccuracyWarning, __file__)}
    return [str(one.message) for one in caught]


def test_python_issues_the_warnings_that_run_prints(qlbmc, tmp_path):
    f = np.array([[0.01, 0.5, 0.5], [0.9, 0.05, 0.04]])
    np.save(tmp_path / "f.npy", f)
    path = write_case(tmp_path / "case.toml", 'kind = "file"\npath = "f.npy"', size=[2], steps=1, tau=0.51)
    case, expected = load_case(path), "some populations are negative after step 1"
    assert solve(case).min() < 0
    assert expected in qlbmc("run", path, "-o", "out.npz").err
    assert any(expected in one for one in issued(lambda: simulate(compile_case(case))))
    assert any(expected in one for one in issued(lambda: simulate_series(case, 1)))

    wave = EXAMPLES / "nonlinear_wave.toml"
    printed = qlbmc("run", wave, "-o", "out.npz", "--readout", "nonlinear").err
    (warning,) = issued(lambda: simulate(compile_case(load_case(wave), readout="nonlinear")))
    assert printed == f"qlbmc: warning: {warning}\n"
    assert issued(lambda: simulate(compile_case(load_case(wave)))) == []
