"""Steps that count on their start: exact on fields with no symmetry, cheaper, and still checked."""

import math
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import InputError, Target, compile_case, default_passes, program_stats, simulate, verify_qasm
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.ir.tailored import AimedCollision, CollideFlagged, MultiplyMomenta
from qlbm_compiler.passes.base import update
from qlbm_compiler.readout.signed import read_signals
from qlbm_compiler.verify.compiled import check_compiled
from qlbm_compiler.verify.pieces import THOROUGH
from tests.support.carleman import equilibrium, weights
from tests.support.cases import flow_case
from tests.support.flow_files import case_of
from tests.support.flows import flow_of, noise, waves
from tests.support.judge import assert_entries, assert_exact


def shears(size, *parts, density=1.2):
    """At equilibrium, with a wave of velocity for each part: its axis, its speed and its mode."""
    velocity, sites = np.zeros((*size, len(size))), np.moveaxis(np.indices(size), 0, -1)
    for number, (axis, speed, mode) in enumerate(parts):
        velocity[..., axis] += speed * np.cos(2 * np.pi * sites @ np.divide(mode, size) + 0.4 + number)
    return equilibrium(np.full(size, density), velocity)


CROSSED = shears((4, 8), (0, 0.1, (0, 2)), (1, 0.07, (1, 0)))
STARTS = {
    "crossed shears": (CROSSED, 1.0, (1, 3)),
    "weighted and aimed": (shears((4, 4), (0, 0.1, (0, 1)), (0, 0.004, (0, 2)), (1, 0.02, (2, 1))), 1.0, (1, 2)),
    "unequal gains": (shears((8, 4), (0, 0.1, (0, 1)), (1, 0.1, (1, 0)), (1, 0.03, (2, 1))), 1.0, (1,)),
    "one momentum": (shears((2, 8), (0, 0.1, (0, 1))), 0.7, (1, 2)),
    "uniform": (shears((4, 2), (0, 0.1, (0, 0)), (1, 0.05, (0, 0))), 1.4, (1, 2)),
    "no momentum yet": (equilibrium(1 + 0.1 * np.cos(np.pi * np.arange(8) / 4 + 1), np.zeros((8, 1))), 0.8, (3,)),
    "a quarter of the band": (waves((8,), [0], [1], [2]), 1.0, (1, 3)),
    "faint harmonics, so recoded": (waves((8,), [1]) + 0.05 * (waves((8,), [0], [2]) - weights(1)), 0.9, (1, 3)),
    "past a quarter": (waves((8,), [1], [3]), 0.6, (1, 2)),
    "noise": (noise(2, 2), 0.8, (1, 2)),
    "three shears": (shears((4, 2, 2), (0, 0.1, (0, 1, 0)), (1, 0.06, (0, 0, 1)), (2, 0.08, (1, 0, 0))), 1.0, (1,)),
    "a wave in 3D": (waves((2, 2, 2), [0, 1, 0]), 0.8, (2,)),
}


@pytest.mark.parametrize(("name", "steps"), [(name, steps) for name, start in STARTS.items() for steps in start[2]])
def test_the_gates_and_the_ir_give_the_quadratic_part(name, steps, tmp_path):
    flow = flow_of(STARTS[name][0], tau=STARTS[name][1], steps=steps)
    experiment = compile_case(case_of(flow), readout="nonlinear")
    assert experiment.programs[0].algorithm.find(MultiplyMomenta if steps == 1 else CollideFlagged)
    assert_exact(experiment, flow, tmp_path)
    assert_entries(simulate(experiment, engine="ir"), flow)
    assert check_compiled(experiment, THOROUGH).solves_case
    plus = experiment.programs[0]
    assert exact_outcomes(plus.algorithm).passed <= plus.signal.most_passed + 1e-12


def test_the_starts_are_what_they_say():
    def collision(name):
        flow = flow_of(STARTS[name][0], tau=STARTS[name][1], steps=STARTS[name][2][-1])
        return compile_case(case_of(flow), readout="nonlinear").programs[0].algorithm.find(AimedCollision)

    assert collision("crossed shears").gain == pytest.approx(math.sqrt(8))
    both = collision("weighted and aimed")
    assert both.gain > 1.05
    assert {angle for _, angles in both.aims for angle in angles} - {0, math.pi / 2, *both.coupling.angles}, (
        "none is turned back"
    )
    assert collision("faint harmonics, so recoded").recoding
    assert not collision("no momentum yet").coupling.strength
    assert len(collision("one momentum").aims) == 1


def sound(steps):
    return flow_case("sound-wave", 8, u_max=0.14, tau=1.0, steps=steps)


def shear(steps):
    return flow_case("kolmogorov", 4, 4, u_max=0.1, u_cross=0.066, modes=[1, 1], tau=1.0, steps=steps)


@pytest.mark.parametrize(
    ("case", "gates", "qubits", "heralds", "fewer_shots"),
    [
        (sound(1), 43, 9, 3, 3.4),
        (sound(2), 89, 12, 7, 3.5),
        (sound(4), 165, 13, 11, 4),
        (shear(1), 45, 13, 4, 6),
        (shear(3), 210, 20, 14, 14),
    ],
)
def test_the_counts(case, gates, qubits, heralds, fewer_shots):
    experiment = compile_case(case, readout="nonlinear")
    stats, plus = program_stats(experiment), experiment.programs[0].program
    assert (stats["two_qubit_gates"], stats["qubits"], plus.herald_count()) == (gates, qubits, heralds)
    general = program_stats(compile_case(case, readout="nonlinear", skip=["tailor-steps"]))
    assert general["shots_needed"] > fewer_shots * stats["shots_needed"]
    pairs = ([op.qubits for op in one.program.operations() if op.qubits[1:]] for one in experiment.programs[:2])
    assert next(pairs) == next(pairs)


def test_the_collisions_know_only_which_entries_are_there():
    other = shears((4, 8), (1, 0.09, (1, 0)), (0, 0.08, (0, 2)))
    one, two = (
        [op for op in algorithm.operations() if isinstance(op, AimedCollision)]
        for start in (CROSSED, other)
        for algorithm in [compile_case(case_of(flow_of(start, 1.0, 3)), readout="nonlinear").programs[0].algorithm]
    )
    assert [(op.aims, op.moments) for op in one] == [(op.aims, op.moments) for op in two]
    assert [op.coupling.strength for op in one] == pytest.approx([1 / math.sqrt(3), 1 / math.sqrt(2), 1])
    assert [op.coupling.strength for op in two] == pytest.approx([op.coupling.strength for op in one])


@pytest.mark.parametrize(("size", "steps"), [(4, 1), (2**20, 2)], ids=["whole", "in pieces"])
def test_verify_sees_a_wrong_aim(size, steps, tmp_path):
    case = flow_case("kolmogorov", size, 4, u_max=0.1, u_cross=0.066, modes=[size // 4, 1], tau=1.0, steps=steps)

    def askew(program, context):
        def turned(op):
            return replace(op, aims=tuple((axis, tuple(1.001 * a for a in angles)) for axis, angles in op.aims))

        return update(program, AimedCollision, turned)

    passes = default_passes()
    compile_case(case, readout="nonlinear").save(path := tmp_path / "flow.qasm")
    assert verify_qasm(path, case).solves_case
    passes.insert(passes.index("tailor-steps") + 1, askew)
    compile_case(case, readout="nonlinear", passes=passes).save(path)
    verdict = verify_qasm(path, case)
    assert not verdict.solves_case
    assert verdict.error > 1e-7


@pytest.mark.parametrize("case", [sound(2), shear(1)])
def test_the_calibration_gives_its_closed_form(case):
    experiment = compile_case(case, readout="nonlinear", mitigation=True)
    # `simulate` skips the calibrations where there is no noise, so each program is run here.
    runs = [(one.manifest.encoding, one.signal, exact_outcomes(one.program)) for one in experiment.programs]
    mitigated = read_signals(experiment.quantity, case.steps, runs, "gates", experiment.shares)
    plain = simulate(compile_case(case, readout="nonlinear"))
    assert mitigated.damping == {"quadratic": pytest.approx((1, 0, True), abs=1e-10)}
    assert mitigated.distortion["quadratic"] < 1e-10
    np.testing.assert_allclose(mitigated.f_nonlinear, plain.f_nonlinear, atol=1e-12)


def test_no_algorithm_pass_may_follow():
    passes = default_passes()
    passes.insert(passes.index("tailor-steps") + 1, "balance")
    with pytest.raises(InputError, match="the pass balance must run before tailor-steps"):
        compile_case(sound(2), readout="nonlinear", passes=passes)


def test_a_refusal_does_not_rule_out_the_one_step_that_fits():
    target = Target("small", frozenset({"rz", "sx", "cz"}), qubits=tuple(range(14)))
    assert program_stats(compile_case(shear(1), readout="nonlinear", target=target))["qubits"] <= 14
    with pytest.raises(InputError, match="use fewer steps"):
        program_stats(compile_case(shear(2), readout="nonlinear", target=target))


def test_a_long_run_stays_a_loop():
    algorithm = compile_case(sound(9), readout="nonlinear").programs[0].algorithm
    assert [block.repeat for block in algorithm.blocks] == [1, 8, 1, 1]
