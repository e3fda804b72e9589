"""Noisy rehearsals as a user asks for them, and Quantinuum's offline targets."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import qasm3

from qlbm_compiler import InputError, Target, compile_case, decode, load_result, program_stats, simulate, solve
from qlbm_compiler.backends.targets import find_target
from qlbm_compiler.ir.noise import decay
from qlbm_compiler.ir.operation import PHYSICAL, Qubit
from tests.support.cases import EXAMPLES, random_case
from tests.support.oracle import exact_counts

WAVE = EXAMPLES / "sound_wave.toml"
OWN = Target("own", one_qubit_error=2e-4, two_qubit_error=3e-3)


@pytest.mark.parametrize(
    "target", ["ibm:boston", "braket:forte", "quantinuum:h2", OWN], ids=lambda t: getattr(t, "name", t)
)
def test_noise_loses_shots_and_finds_unused_codes(target):
    compiled = compile_case(random_case(2, steps=1), target=target)
    clean, noisy, worse = (simulate(compiled, engine="trajectories", shots=20_000, seed=1, noise=k) for k in (0, 1, 2))
    assert np.abs((clean.f - solve(compiled.case)) / clean.f_stderr).max() < 4
    assert worse.dropped > noisy.dropped > clean.dropped == 0
    assert worse.acceptance < noisy.acceptance < clean.acceptance
    # Shots without a fault pass as often as ever, and some of the others pass too.
    assert noisy.acceptance > clean.acceptance * program_stats(compiled)["fidelity"]
    name = compiled.target.name
    assert (clean.engine, worse.engine) == ("trajectories", f"trajectories with 2 times the noise of {name}")
    assert np.array_equal(simulate(compiled, shots=20_000, seed=1).f, noisy.f)


def test_the_released_engine_and_flag_keep_their_meaning():
    compiled = compile_case(random_case(2, steps=1), target="ibm:boston")
    noisy, clean = simulate(compiled, engine="aer", shots=600, seed=1), simulate(compiled, shots=600, noise=False)
    assert (noisy.engine, clean.engine) == ("aer with the noise of ibm:boston", "aer")
    assert noisy.dropped > clean.dropped == 0


@pytest.mark.parametrize(
    "options", [{"steps": 0}, {"steps": 3, "loop": True}, {"method": "paper", "steps": 0}], ids=str
)
def test_trajectories_take_any_program(options):
    compiled = compile_case(random_case(2), **options)
    result = simulate(compiled, engine="trajectories", shots=200_000, seed=0)
    assert np.abs((result.f - solve(compiled.case)) / result.f_stderr).max() < 4


def test_run_scales_the_noise_of_an_experiment(qlbmc):
    sizes = []
    for scale in (0.1, 20):
        flags = ["--target", "quantinuum:helios", "--readout", "nonlinear", "--shots", 20_000, "--seed", 0]
        assert qlbmc("run", WAVE, "-o", "out.npz", *flags, "--no-mitigation", "--noise-scale", scale).status == 0
        reading = load_result("out.npz")
        assert reading.engine == f"trajectories with {scale} times the noise of quantinuum:helios"
        sizes.append(np.linalg.norm(reading.f_nonlinear))
    assert sizes[1] < 0.85 * sizes[0]


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        (OWN, {"shots": 10, "noise": -1}, "give a number from 0"),
        (OWN, {"shots": 10, "noise": float("nan")}, "give a number from 0"),
        (OWN, {"shots": 10, "noise": "ibm:boston"}, "give a number from 0"),
        (OWN, {"noise": 1.5}, "the gates engine has no noise to scale"),
        ("generic", {"shots": 10, "noise": 1.5}, "generic has no noise to scale"),
        (OWN, {"engine": "trajectories"}, "add --shots"),
        (replace(OWN, two_qubit_error=3), {"shots": 10}, "two_qubit_error of own has 3"),
        (replace(OWN, coherence_times={0: -1e-4}), {"shots": 10}, "coherence_times of own has -0.0001"),
    ],
)
def test_a_rehearsal_that_makes_no_sense_is_refused(target, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(compile_case(random_case(2, steps=1), target=target), **options)


@pytest.mark.parametrize(
    "target", ["quantinuum:helios", Target("ions", frozenset({"gpi", "gpi2", "rxx"}))], ids=["prx", "gpi"]
)
def test_the_text_defines_the_gates_of_ion_traps(target):
    compiled = compile_case(random_case(2, steps=1), target=target)
    result = decode(compiled.manifest, exact_counts(qasm3.loads(compiled.qasm())))
    np.testing.assert_allclose(result.f, solve(compiled.case), rtol=0, atol=1e-9)


def test_quantinuum_compiles_and_verifies_but_takes_no_job(qlbmc):
    assert qlbmc("compile", WAVE, "-o", "wave.qasm", "--target", "quantinuum:h2").status == 0
    assert qlbmc("verify", "wave.qasm", WAVE).status == 0
    for flag in ("--yes", "--dry-run"):
        outcome = qlbmc("submit", WAVE, "--target", "quantinuum:helios", "--shots", 100, flag)
        assert outcome.status
        assert "quantinuum:helios is an offline target" in outcome.err


def test_a_full_layer_on_helios_has_the_published_memory_error():
    wait = decay(Qubit(PHYSICAL, 0), 55e-3, find_target("quantinuum:helios"))
    assert 2 / 3 * (1 - wait.fidelity) == pytest.approx(5e-4, rel=1e-3)
