"""Calibration programs: their gates, their closed form, and what dividing by their damping does to a result."""

import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import (
    InputError,
    TooFewShotsWarning,
    compile_case,
    decode,
    default_passes,
    load_manifest,
    load_result,
    save_result,
    simulate,
    verify_qasm,
)
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.driver.forecasts import shot_forecast
from qlbm_compiler.ir import Gate
from qlbm_compiler.readout.observables import kinetic_energy
from qlbm_compiler.readout.outcomes import Outcomes
from qlbm_compiler.readout.signed import read_signals
from tests.support.calibration import SEEDS, assert_calibrated
from tests.support.carleman import equilibrium
from tests.support.cases import box, flow_case
from tests.support.flow_files import case_of
from tests.support.flows import flow_of, noise, waves
from tests.support.judge import assert_exact, read_saved
from tests.support.quantities import entries_of

WAVE = flow_of(waves((8,), [1], speed=0.15), steps=2)
PLANE = flow_of(waves((8, 4), [1, -1], density=0.6), quadratic="paper")

FLOWS = {
    "a band": (PLANE, "nonlinear flow mode:2,2"),
    "site by site": (flow_of(noise(4, 2), steps=3, tau=0.7), "nonlinear mean:0:2,1:1"),
    "a flow that repeats": (flow_of(waves((64,), [4], [0], [8]), tau=2.5), "nonlinear flow"),
    "one step": (flow_of(noise(8), steps=1, tau=1.0), "nonlinear flow"),
    "one step in a plane": (flow_of(waves((4, 4), [1, 0], [1, 1]), steps=1), "nonlinear flow"),
    "three dimensions": (flow_of(waves((2, 4, 2), [0, 1, 1]), steps=2), "nonlinear"),
}


@pytest.mark.parametrize(
    ("flow", "readout"),
    [pytest.param(flow, one, id=f"{name}, {one}") for name, (flow, all) in FLOWS.items() for one in all.split()],
)
def test_without_noise_the_text_shows_no_damping(flow, readout, tmp_path):
    experiment = compile_case(case_of(flow), readout=readout, mitigation=True)
    assert any(program.calibration for program in experiment.programs)
    assert_exact(experiment, flow, tmp_path)


def pairs(compiled):
    gates = (op for block in compiled.program.blocks for op in block.operations * block.repeat)
    return Counter(frozenset(op.qubits) for op in gates if isinstance(op, Gate) and len(op.qubits) == 2)


@pytest.mark.parametrize("target", ["ibm:boston", "braket:forte"])
def test_a_device_gets_calibrations_on_the_couplers_of_its_programs(target, tmp_path):
    experiment = compile_case(case_of(WAVE), readout="nonlinear", target=target)
    names = [program.signal.name for program in experiment.programs]
    assert names == [f"{part} {sign}" for part in ("quadratic", "linear", "quadratic calibration") for sign in "+-"]
    assert_exact(experiment, WAVE, tmp_path)
    flow, calibration = pairs(experiment.programs[0]), pairs(experiment.programs[4])
    assert set(calibration) <= set(flow)
    assert abs(calibration.total() - flow.total()) <= 3


def test_the_expected_signal_is_not_that_of_the_flow():
    """After one step streaming has only moved e, so a calibration with the same two factors would give its norm."""
    flow = flow_of(waves((8,), [1], speed=0.15), steps=1)
    expected = compile_case(case_of(flow), readout="nonlinear", mitigation=True).programs[4].signal.expected
    answer = math.sqrt((flow.orders[1] ** 2 / flow.rest).sum(axis=-1).mean())
    assert 0.5 < expected / answer < 0.97


class Device:
    """An experiment's exact outcomes. A share of each part's shots is spoilt: half fail, and half read anything."""

    def __init__(self, flow, readout):
        self.experiment = compile_case(case_of(flow), readout=readout, mitigation=True)
        self.exact = [exact_outcomes(program.program) for program in self.experiment.programs]

    def read(self, fidelities, shots, seed):
        experiment, runs = self.experiment, []
        for n, (program, clean) in enumerate(zip(experiment.programs, self.exact, strict=True)):
            fidelity, sizes = fidelities[program.signal.orders], program.program.result_registers()
            anything = np.indices([2**size for size in sizes.values()]).reshape(len(sizes), -1)
            weights = np.concatenate(
                [
                    fidelity * clean.passed * clean.weights / clean.weights.sum(),
                    np.full(anything.shape[1], (1 - fidelity) / 2 / anything.shape[1]),
                ]
            )
            registers = {name: np.append(clean.registers[name], row) for name, row in zip(sizes, anything, strict=True)}
            noisy = Outcomes(registers, weights / weights.sum(), weights.sum())
            sampled = noisy.sampled(round(shots * experiment.shares[n]), 8 * seed + n)
            runs.append((program.manifest.encoding, program.signal, sampled))
        return read_signals(experiment.quantity, experiment.case.steps, runs, "gates")


FIDELITIES = {"linear": 0.8, "quadratic": 0.4}


@pytest.mark.parametrize(("flow", "readout"), [(WAVE, "nonlinear"), (WAVE, "flow"), (WAVE, "mean:1:3")])
def test_each_part_is_rescaled_with_errors_that_hold(flow, readout):
    device, exact = Device(flow, readout), entries_of(readout, flow)
    readings = [device.read(FIDELITIES, 10**9, seed) for seed in range(SEEDS)]
    for part in readings[0].damping:
        assert_calibrated(
            np.array([(r.damping[part].value - FIDELITIES[part]) / r.damping[part].stderr for r in readings])
        )
    # The linear flow of `nonlinear` has no calibration, which leaves a small bias in its u.
    for name in set(exact) - {"u_nonlinear"}:
        assert_calibrated(np.array([(r.entries[name] - exact[name]) / r.entries[f"{name}_stderr"] for r in readings]))
    if readout == "nonlinear":
        raw = np.array([(r.f_nonlinear_raw - 0.4 * exact["f_nonlinear"]) / r.f_nonlinear_raw_stderr for r in readings])
        assert_calibrated(raw)
    if readout == "flow":
        # An error in the scale is the same at every site, so it rules that of a sum.
        energy = (exact["rho"] * (exact["u"] ** 2).sum(axis=-1)).sum() / 2
        estimates = [kinetic_energy(reading) for reading in readings]
        assert_calibrated(np.array([(one.value - energy) / one.stderr for one in estimates]))


def test_what_cannot_be_recovered_is_left_as_measured():
    device = Device(WAVE, "nonlinear")
    readings = [device.read({"linear": 1, "quadratic": 0}, 40_000, seed) for seed in range(100)]
    assert not any(reading.damping["quadratic"].is_applied for reading in readings)
    assert np.array_equal(readings[0].f_nonlinear, readings[0].f_nonlinear_raw)
    with pytest.warns(TooFewShotsWarning, match="the quadratic part cannot be recovered"):
        readings[0].warn_if_too_few_shots()


@pytest.mark.parametrize("flow", [WAVE, flow_of(waves((4, 4), [1, 0], [0, 1]), steps=1)])
def test_the_forecast_counts_the_calibrations(flow):
    device = Device(flow, "nonlinear")
    shots, exact = shot_forecast(device.experiment).shots, entries_of("nonlinear", flow)["f_nonlinear"]
    errors = [device.read({"linear": 1, "quadratic": 1}, 100 * shots, seed).f_nonlinear - exact for seed in range(100)]
    error = math.sqrt(np.mean(np.square(errors) / flow.rest) / np.mean(exact**2 / flow.rest))
    assert error == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("readout", ["flow", "nonlinear", "mode:2"])
def test_a_saved_result_keeps_the_raw_values_and_the_damping(readout, tmp_path):
    reading = Device(WAVE, readout).read(FIDELITIES, 10**8, 0)
    for suffix in ("npz", "csv", "vti"):
        save_result(reading, tmp_path / f"result.{suffix}")
    loaded = load_result(tmp_path / "result.npz")
    assert loaded.damping == reading.damping
    assert set(loaded.entries) == set(reading.entries)
    assert all(np.array_equal(loaded.entries[name], values) for name, values in reading.entries.items())
    assert readout != "flow" or kinetic_energy(loaded) == kinetic_energy(reading)
    assert "_raw" in (tmp_path / "result.csv").read_text().partition("\n")[0]
    assert 'Name="damping_quadratic"' in (tmp_path / "result.vti").read_text()


def test_a_calibration_cannot_stand_in_for_the_flow(tmp_path):
    runs, _ = read_saved(compile_case(case_of(WAVE), readout="nonlinear", mitigation=True), tmp_path)
    with pytest.raises(InputError, match="counts 1 of 6"):
        decode(load_manifest(tmp_path / "experiment.json"), [runs[n].counts for n in (4, 5, 2, 3, 0, 1)])


def test_verify_runs_the_calibrations(tmp_path):
    case, path = case_of(WAVE), tmp_path / "wave.qasm"
    manifest = compile_case(case, readout="nonlinear", mitigation=True).save(path)
    verdict = verify_qasm(path, case)
    assert verdict.solves_case
    assert "calibration of the quadratic part" in verdict.covered[-1]

    data = json.loads(manifest.read_text())
    for part in data["parts"][4:]:
        part["signal"]["expected"] *= 1 + 1e-6
    manifest.write_text(json.dumps(data))
    assert "wave.5.qasm and wave.6.qasm give 0.999999" in verify_qasm(path, case).reason


AT_REST = flow_of(equilibrium(1 + 0.1 * np.cos(np.arange(8) * np.pi / 4), np.zeros((8, 1))), steps=2)
WITHOUT = {
    "walls move the flow": (flow_of(noise(4), obstacles=[box([1], [1])]), {}),
    "without the pass fourier-streaming": (WAVE, {"skip": ["fourier-streaming"]}),
    "without a step": (replace(WAVE, steps=0), {}),
    "gives no quadratic signal": (AT_REST, {}),
    "an added pass": (WAVE, {"passes": [lambda program, context: program, *default_passes()]}),
}


@pytest.mark.parametrize(
    ("reason", "flow", "options"), [(reason, *rest) for reason, rest in WITHOUT.items()], ids=WITHOUT
)
def test_what_has_no_calibration_says_why(reason, flow, options):
    experiment = compile_case(case_of(flow), readout="flow", target="braket:forte", **options)
    assert any("cannot be mitigated" in warning and reason in warning for warning in experiment.warnings)
    with pytest.raises(InputError, match=reason):
        compile_case(case_of(flow), readout="flow", mitigation=True, **options)


def test_mitigation_is_for_noise():
    case = flow_case("sound-wave", 8, u_max=0.1)
    for options in ({}, {"target": "braket:sv1"}, {"target": "braket:forte", "mitigation": False}):
        assert len(compile_case(case, readout="nonlinear", **options).programs) == 4
    assert not simulate(compile_case(case, readout="nonlinear", target="braket:forte"), engine="gates").damping
    with pytest.raises(InputError, match="`populations` cannot be mitigated"):
        compile_case(case, mitigation=True)
