"""Coherent errors: how a rehearsal models them, and what mitigation says of them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from qlbm_compiler import AccuracyWarning, InputError, Noise, Target, compile_case, load_result, save_result, simulate
from qlbm_compiler.backends.simulation.aer import aer_counts
from qlbm_compiler.backends.simulation.trajectories import trajectory_counts
from qlbm_compiler.base.progress import silent
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.noise import OverRotation, log_fidelity, noisy_events
from qlbm_compiler.ir.operation import PHYSICAL, Bit, Measure, register
from qlbm_compiler.ir.program import Block
from tests.support.cases import random_case
from tests.support.flow_files import case_of
from tests.support.flows import flow_of, waves
from tests.support.quantities import entries_of

A, B = register(PHYSICAL, 2)
PAIR = Target("pair", frozenset({"rz", "sx", "cz"}), qubits=(0, 1))
ALL_TO_ALL = Target("ideal", frozenset({"rz", "sx", "cz"}), qubits=tuple(range(20)))
WAVE = flow_of(waves((8,), [1], speed=0.14), steps=1, tau=1.0)
SHEAR = flow_of(waves((4, 4), [1, 0], [0, 1]), steps=1, tau=1.0)


@pytest.mark.parametrize(
    "op", [gate("cz", A, B), gate("cx", A, B), gate("rzz", 0.7, A, B), gate("rxx", 0.7, A, B)], ids=str
)
def test_a_gate_that_turns_twice_as_far_is_its_square(op):
    np.testing.assert_allclose(OverRotation(op, 1.0).matrix(), op.matrix(), atol=1e-12)
    np.testing.assert_allclose(np.linalg.matrix_power(OverRotation(op, 0.1).matrix(), 10), op.matrix(), atol=1e-12)


def test_an_over_rotated_ecr_is_a_longer_turn_about_zx():
    op, x_first = gate("ecr", A, B), np.kron(np.eye(2), [[0, 1], [1, 0]])
    zx = np.kron([[0, 1], [1, 0]], np.diag([1, -1]))
    np.testing.assert_allclose(op.matrix(), x_first @ expm(-1j * math.pi / 4 * zx), atol=1e-12)
    longer = x_first @ expm(-1.1j * math.pi / 4 * zx)
    np.testing.assert_allclose(OverRotation(op, 0.1).matrix() @ op.matrix(), longer, atol=1e-12)


def ramsey(gates):
    """With B at 1, an even number of CZ gates leaves A in |+>, and its herald passes."""
    operations = [gate("x", B), gate("h", A), *[gate("cz", A, B)] * gates, gate("h", A), Measure(A)]
    template = compile_case(random_case(2, steps=0)).program
    return replace(
        template, registers=((PHYSICAL, 2),), blocks=(Block("step", (*operations, Measure(B, Bit("b", 0)))),)
    )


@pytest.mark.parametrize("engine", ["trajectories", "aer"])
def test_over_rotations_add_in_phase_unless_they_are_twirled(engine):
    def failed(target):
        program, shots = ramsey(20), 4000
        if engine == "aer":
            counts = aer_counts(program, shots, 0, target, silent)
        else:
            counts = trajectory_counts(program, target, shots, 0)
        return sum(count for key, count in counts.items() if key.endswith("1")) / shots

    coherent = replace(PAIR, over_rotation=0.02)
    assert failed(coherent) == pytest.approx(math.sin(20 * 0.02 * math.pi / 2) ** 2, abs=0.03)
    # Each twirled gate has a fault with the chance 3 (0.02 pi)^2 / 16, and 8 in 15 of those fail the herald.
    assert failed(replace(coherent, twirled=True)) == pytest.approx(20 * 3 * (0.02 * math.pi) ** 2 / 30, abs=0.005)


def test_no_twirl_helps_a_partial_rzz():
    blocks = [Block("step", (gate("rzz", 0.3, A, B), gate("rzz", math.pi / 2, A, B)))]
    events = noisy_events(blocks, replace(PAIR, over_rotation=0.02, twirled=True))
    assert [event.gate.parameters for event in events if isinstance(event, OverRotation)] == [(0.3,)]


def test_twirling_adds_its_pulses_and_the_waits_for_them():
    """Each qubit gets two pulses before each of 10 gates and its measurement, but for the one that it has at an end."""
    blocks = ramsey(10).blocks
    erring, waiting = replace(PAIR, one_qubit_error=1e-4), replace(PAIR, durations={"sx": 1e-6}, coherence_time=1e-2)
    added = [log_fidelity(blocks, replace(one, twirled=True)) - log_fidelity(blocks, one) for one in (erring, waiting)]
    assert added == pytest.approx([-1.5e-4 * (44 - 3), -0.5e-4 * 2 * 20], rel=0.01)
    twirled = [event for event in noisy_events(blocks, replace(erring, twirled=True)) if isinstance(event, Gate)]
    assert twirled == [op for op in blocks[0].operations if isinstance(op, Gate)]


def test_a_rehearsal_is_twirled_as_submit_would_send_it():
    names = {"ibm:fez": True, "braket:garnet": True, "quantinuum:helios": False, "own": False}
    assert {name: Noise().device(replace(PAIR, name=name)).twirled for name in names} == names
    assert not Noise(twirled=False).device(replace(PAIR, name="ibm:fez")).twirled


@pytest.mark.parametrize(("bias", "ones_lost", "zeros_lost"), [(1, 0.2, 0), (-1, 0, 0.2), (None, 0.1, 0.1)])
def test_readout_errors_can_be_one_sided(bias, ones_lost, zeros_lost):
    target = Noise(readout_bias=bias).device(replace(PAIR, readout_errors={0: 0.1, 1: 0.1}))
    counts = trajectory_counts(ramsey(0), target, 20_000, 0)
    rejected = sum(count for key, count in counts.items() if key.endswith("1"))
    misread = counts.get("0 0", 0) / (20_000 - rejected)
    assert (misread, rejected / 20_000) == pytest.approx((ones_lost, zeros_lost), abs=0.012)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"over_rotation": 2}, "over-rotation is 2"), ({"readout_bias": "up"}, "readout bias is 'up'")],
)
def test_impossible_noise_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Noise(**keys)


def test_noise_that_would_change_nothing_is_refused():
    compiled = compile_case(random_case(2), target=ALL_TO_ALL)
    for noise, shots, cause in (
        (Noise(over_rotation=0.02), None, "gates engine has no noise"),
        (Noise(0, over_rotation=0.02), 10, "at a scale of 0"),
        (Noise(readout_bias=1), 10, "no readout errors to bias"),
    ):
        with pytest.raises(InputError, match=cause):
            simulate(compiled, shots=shots, noise=noise)


def rehearsed(flow, readout, over_rotation, twirled=False):
    """The reading, and the root mean squares of its error and of its standard errors, as shares of the answer."""
    experiment = compile_case(case_of(flow), readout=readout, target=ALL_TO_ALL, mitigation=True)
    reading = simulate(experiment, shots=200_000, seed=0, noise=Noise(over_rotation=over_rotation, twirled=twirled))
    name = experiment.quantity.entry
    exact, weights = entries_of(readout, flow)[name], flow.rest**-0.5 if readout == "nonlinear" else 1
    errors = reading.entries[name] - exact, reading.entries[f"{name}_stderr"]
    return reading, *(np.linalg.norm(one * weights) / np.linalg.norm(exact * weights) for one in errors)


@pytest.mark.parametrize("over_rotation", [0.02, -0.02, 0.04])
@pytest.mark.parametrize(
    ("flow", "readout"), [(SHEAR, "nonlinear"), (WAVE, "nonlinear"), (WAVE, "flow"), (WAVE, "mode:1")]
)
def test_the_errors_cover_what_an_over_rotation_does(flow, readout, over_rotation):
    reading, error, stated = rehearsed(flow, readout, over_rotation)
    assert max(reading.distortion.values()) > 0.01
    assert error < 2.5 * stated


def test_a_badly_distorted_part_is_left_as_measured_with_a_warning(tmp_path):
    with pytest.warns(
        AccuracyWarning, match="changed the shape of the quadratic part's calibration.*given as measured"
    ):
        reading, *_ = rehearsed(SHEAR, "nonlinear", 0.05)
    assert not reading.damping["quadratic"].is_applied
    assert np.array_equal(reading.f_nonlinear, reading.f_nonlinear_raw)
    save_result(reading, tmp_path / "out.npz")
    assert load_result(tmp_path / "out.npz").warnings == reading.warnings


def test_twirled_the_same_error_is_only_a_damping():
    reading, error, stated = rehearsed(SHEAR, "nonlinear", 0.03, twirled=True)
    assert (reading.damping["quadratic"].is_applied, reading.warnings) == (True, [])
    assert error < min(0.1, 2 * stated)
