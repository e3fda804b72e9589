"""Pinned counts, taken from the emitted text. A step's cost is what one more step adds."""

import json
from collections import Counter

import numpy as np
import pytest
from qiskit.synthesis import gridsynth_rz

from qlbm_compiler import compile_case, make_case, program_stats, simulate, solve
from qlbm_compiler.physics.lattice import D2Q9
from tests.support.cases import box, flow_case, random_case, vortex
from tests.support.reader import read
from tests.support.text import two_qubit_depth, two_qubit_gates

ANY_FIELD = {"skip": ["narrow-modes"]}


def count(case, **options):
    return len(two_qubit_gates(compile_case(case, **options).qasm()))


def per_step(case, **options):
    return count(case, steps=3, **options) - count(case, steps=2, **options)


@pytest.mark.parametrize(
    ("case", "options", "expected"),
    [
        (random_case(4), {}, 35),
        (random_case(4, 4), {}, 92),
        (vortex(4, 4), {}, 92),
        (vortex(32, 32), ANY_FIELD, 152),
        (vortex(1024, 1024), ANY_FIELD, 252),
        (vortex(1024, 1024), {}, 122),
        (vortex(2**20, 2**20), {}, 122),
        (vortex(4, 4, 4), {}, 274),
        (vortex(16, 16, obstacles=[box([6, 6], [9, 9])]), {}, 408),
        (vortex(16, 16, obstacles=[box([0, 0], [15, 0]), box([0, 0], [0, 15])]), {}, 504),
        (random_case(2, 2, obstacles=[box([0, 1], [1, 1])]), {}, 104),
        (vortex(256, 64, obstacles=[{"shape": "ball", "centre": [40, 31.5], "radius": 10}]), {}, 1264),
    ],
)
def test_cx_a_step(case, options, expected):
    assert per_step(case, **options) == expected


def test_depth_a_step():
    texts = (compile_case(vortex(1024, 1024), steps=n, objective="depth", **ANY_FIELD).qasm() for n in (3, 4))
    assert np.diff([two_qubit_depth(text) for text in texts]) == [65]


@pytest.mark.parametrize(("size", "options", "expected"), [(1024, {}, 196), (1024, ANY_FIELD, 414), (2**20, {}, 196)])
def test_a_whole_vortex_program_needs_no_array_of_the_lattice(size, options, expected):
    compiled = compile_case(vortex(size, size, steps=1), **options)
    assert len(two_qubit_gates(compiled.qasm())) == expected
    assert len(json.dumps(compiled.manifest.to_dict())) < 1000


@pytest.mark.slow
def test_a_box_costs_gates_in_log_n():
    def cost(bits):
        third = 2**bits // 3
        return per_step(vortex(2**bits, 2**bits, obstacles=[box([third, third], [2 * third + 1, 2 * third])]))

    assert [cost(bits) for bits in (6, 8, 10)] == [818, 1150, 1462]


def test_a_mask_is_simplified(tmp_path):
    x, y = np.indices((32, 32))
    np.save(tmp_path / "board.npy", (x // 4 + y // 4) % 2)
    board = per_step(vortex(32, 32, obstacles=[{"shape": "mask", "path": tmp_path / "board.npy"}]))
    assert board < per_step(vortex(32, 32, obstacles=[box([5, 5], [5, 5])]))


def test_a_dense_field_costs_two_cx_a_population():
    for size in (16, 64):
        prepare = compile_case(random_case(size, size)).qasm().split("// step 1")[0].split("// prepare")[1]
        assert 2 * 9 * size**2 < len(two_qubit_gates(prepare)) < 2 * 9 * size**2 + 500


def _case_of(velocity):
    populations = D2Q9.equilibrium(np.ones(velocity.shape[:2]), velocity)
    return make_case(lattice="D2Q9", size=velocity.shape[:2], tau=0.8, steps=2, initial=populations)


def test_sparsity_is_found_in_a_users_field():
    built_in = vortex(64, 32, tau=0.8)
    assert count(_case_of(D2Q9.macroscopic(built_in.initial.to_array())[1])) == count(built_in)


def test_a_tolerance_drops_small_modes_and_reports_its_error():
    velocity = D2Q9.macroscopic(flow_case("kolmogorov", 16, 8, u_max=0.1, u_cross=0.05).initial.to_array())[1]
    case = _case_of(velocity + np.random.default_rng(0).normal(0, 1e-4, velocity.shape))
    assert count(case, tolerance=0.01) < count(case) / 2
    compiled = compile_case(case, tolerance=0.01, steps=0)
    change, deviation = (
        np.linalg.norm((f - solve(compiled.case)) / np.sqrt(D2Q9.weights)) for f in (simulate(compiled).f, D2Q9.weights)
    )
    assert compiled.manifest.encoding.truncation == pytest.approx(change / deviation, rel=1e-6)
    assert 0.001 < change / deviation <= 0.01


@pytest.mark.parametrize(("size", "steps", "expected"), [(4, 2, 0.9042), (8, 6, 0.7209), (32, 10, 0.6686)])
def test_acceptance_on_the_vortex(size, steps, expected):
    assert simulate(compile_case(vortex(size, size, steps=steps))).acceptance == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"objective": "depth"}, {"target": "braket:sv1"}], ids=str)
def test_stats_agree_with_the_text_and_with_qiskit(options):
    compiled = compile_case(random_case(4, 2, steps=3 if "target" in options else 40), **options)
    stats, text = program_stats(compiled), compiled.qasm()
    assert (stats["two_qubit_gates"], stats["two_qubit_depth"]) == (len(two_qubit_gates(text)), two_qubit_depth(text))
    assert stats["two_qubit_gates"] == sum(stage["repeat"] * stage["two_qubit_gates"] for stage in stats["stages"])
    if "target" not in options:
        assert (stats["depth"], stats["qubits"]) == (compiled.to_qiskit().depth(), compiled.to_qiskit().num_qubits)


@pytest.mark.parametrize(
    ("case", "precision"),
    [
        (random_case(4), 1e-3),
        (random_case(4), 1e-8),
        (flow_case("uniform", 8, 8, velocity=[0.1, 0], obstacles=[box([1, 2], [5, 4])]), 1e-3),
    ],
    ids=["coarse", "fine", "mostly Toffolis"],
)
def test_the_t_estimate_is_near_a_real_synthesis_of_the_text(case, precision):
    """Qiskit's Ross-Selinger synthesis of each angle. The estimate is of gates that have not been merged."""
    compiled = compile_case(case, skip=["cancel-gates", "semiclassical-readout"])
    angles = np.array([angle for op in read(compiled.qasm()).operations for angle in getattr(op, "parameters", ())])
    rotations = angles[np.abs(np.sin(4 * angles)) > 1e-9]
    plain_t_gates = np.isclose(np.abs(np.sin(2 * angles)), 1, rtol=0, atol=1e-15).sum()
    synthesised = Counter()
    for angle in rotations:
        synthesised.update(gridsynth_rz(angle, precision / len(rotations)).count_ops())
    estimate = program_stats(compiled, precision)["fault_tolerant"]
    assert estimate["rotations"] == len(rotations)
    assert estimate["t_estimate"] == pytest.approx(plain_t_gates + synthesised["t"] + synthesised["tdg"], rel=0.05)


def test_fault_tolerant_counts_a_step():
    two, three = (program_stats(compile_case(random_case(4, 4, steps=n)))["fault_tolerant"] for n in (2, 3))
    # Each two-bit adder has one Toffoli, and the loop has none.
    assert (two["toffolis"], three["toffolis"]) == (2, 2)
    # The coupling ancilla, 5 + 7 for relaxation, 16 for the changes of basis and 4 in the move.
    # Streaming on 4 sites is Clifford + T.
    assert three["rotations"] - two["rotations"] == 33


@pytest.mark.parametrize("target", ["generic", "braket:sv1"])
def test_packing_the_test_for_walls_changes_no_count_and_no_answer(target, monkeypatch):
    case = random_case(16, steps=2, obstacles=[box([3], [5]), box([10], [10])])
    plain = program_stats(compile_case(case, target=target))
    monkeypatch.setattr("qlbm_compiler.passes.lowering.lower_walls._PACK_ABOVE", 0)
    compiled = compile_case(case, target=target)
    for figure in ("two_qubit_gates", "fault_tolerant"):
        assert program_stats(compiled)[figure] == plain[figure]
    np.testing.assert_allclose(simulate(compiled, engine="gates").f, solve(case), rtol=0, atol=1e-11)
