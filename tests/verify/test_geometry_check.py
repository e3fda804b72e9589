"""`verify` finds a wall that is wrong at any one site, and says how far its verdict reaches."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import in_pieces
from qlbm_compiler import InputError, Target, compile_case, load_case, plan_offline, twirl, verify_qasm
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import register
from qlbm_compiler.passes.lowering import lower_walls
from qlbm_compiler.physics.field import DenseField
from qlbm_compiler.physics.walls import Walls
from qlbm_compiler.verify import before_submission, files
from qlbm_compiler.verify.lanes import Lanes
from qlbm_compiler.verify.pieces import THOROUGH
from tests.support.cases import EXAMPLES, box, driven_case, flow_case, random_case, write_case

FEW_SITES = replace(THOROUGH, probed=2**9, free_bits=3, held=2**19)
"""Random sites are too few here to meet a fault."""
NO_LOGIC = replace(FEW_SITES, for_geometry=0)
BALL = {"shape": "ball", "centre": [9, 6.5], "radius": 3}
PHASES = Target("phases", frozenset({"prx", "cz"}), "braket", tuple(range(90)), reset=False, feed_forward=False)


def stream(*size, obstacles, **keys):
    uniform = {"kind": "uniform", "velocity": [0.03, 0.01, 0.02][: len(size)]}
    return driven_case(*size, **{"steps": 2, "initial": uniform, "obstacles": obstacles, "quadratic": "none"} | keys)


def site(*coordinates, **keys):
    return box(list(coordinates), list(coordinates)) | keys


def against(right, wrong, effort=FEW_SITES):
    """The verdict on the gates of one compilation, with the case and the manifest of another."""
    return in_pieces(right, *(one.qasm().splitlines() for one in wrong.programs), effort=effort)


PAIRS = {
    "an extra site": ((64, 32), [box([3, 3], [9, 7])], [site(37, 21)], {}, {}),
    "beside a ball, on a padded lattice": ((50, 27), [BALL], [site(37, 21)], {}, {}),
    "with the quadratic term": ((32, 16), [BALL], [site(21, 11)], {"quadratic": "consistent"}, {}),
    "in 3D": ((16, 8, 8), [box([1, 1, 1], [3, 2, 3])], [site(11, 5, 5)], {}, {}),
    "on a line": ((4096,), [box([70], [90])], [site(2741)], {}, {}),
    "in the one step": ((64, 32), [BALL], [site(37, 21)], {"steps": 1}, {}),
    "between slip walls": ((64, 32), [BALL], [site(37, 21)], {"sides": {"bottom": "slip", "top": "slip"}}, {}),
    "for a device": ((64, 32), [BALL], [site(37, 21)], {}, {"target": "quantinuum:helios"}),
    "with phases carried on": ((64, 32), [BALL], [site(37, 21)], {}, {"target": PHASES}),
}


@pytest.mark.parametrize(("size", "shared", "extra", "keys", "options"), PAIRS.values(), ids=PAIRS)
def test_one_wrong_site_is_found_either_way(size, shared, extra, keys, options):
    fewer, more = (compile_case(stream(*size, obstacles=one, **keys), **options) for one in (shared, shared + extra))
    verdict = against(fewer, fewer)
    assert (verdict.solves_case, verdict.is_sampled) == (True, True), verdict.reason
    assert all("as logic on all" in piece for piece in verdict.covered[1:])
    assert against(fewer, more).is_wrong
    assert against(more, fewer).is_wrong


def test_a_sample_alone_would_pass_it():
    size, shared, extra, *_ = PAIRS["an extra site"]
    fewer, more = (compile_case(stream(*size, obstacles=one)) for one in (shared, shared + extra))
    verdict = against(fewer, more, NO_LOGIC)
    assert (verdict.solves_case, verdict.reason.startswith("judged by a sample")) == (True, True)


@pytest.mark.parametrize("table", ["bounce", "slip", "outlets", "quadratic term at an outlet", "readout"])
def test_each_kind_of_wall_test_is_run_at_every_site(table, monkeypatch):
    """The compiler gets one entry of one table wrong, at a site that is far from any wall."""
    has_outlet = "outlet" in table
    sides = {"left": "wall", "right": {"density": 1.0}} if has_outlet else {"bottom": "slip", "top": "slip"}
    case = stream(32, 8, obstacles=[], sides=sides, quadratic="consistent" if "quadratic" in table else "none")
    ripple = 1 + 0.01 * np.random.default_rng(0).random((32, 8, 1))  # It keeps the whole lattice in the registers.
    case = replace(case, initial=DenseField(case.initial.to_array() * ripple))
    ways, solid = lower_walls._ways, case.walls.solid()

    def is_meant(op):
        axes = len(op.walls.size)
        if axes > 2:
            return table == ("slip" if axes == 3 else "quadratic term at an outlet")
        is_solid = np.array_equal(op.walls.solid(), solid)
        return table == (("readout" if op.target.register == "work" else "bounce") if is_solid else "outlets")

    def spoilt(op, work):
        if is_meant(op):
            mask = op.walls.solid()
            mask[(21, 5, *[-1] * (mask.ndim - 2))] ^= True
            op = replace(op, walls=Walls(op.walls.size, mask=mask))
        return ways(op, work)

    right = compile_case(case)
    assert against(right, right).solves_case
    with monkeypatch.context() as patch:
        patch.setattr(lower_walls, "_ways", spoilt)
        wrong = compile_case(case)
        assert wrong.qasm() != right.qasm()
    assert against(right, wrong).is_wrong


def test_a_source_is_compared_at_every_site():
    def lid(speed_of_one_site):
        moving = site(21, 31, velocity=[speed_of_one_site, 0])
        walls = [box([0, 0], [63, 0]), box([0, 31], [63, 31]) | {"velocity": [0.05, 0]}, moving]
        return compile_case(driven_case(64, 32, steps=1, obstacles=walls))

    right = lid(0.045)
    assert against(right, right).solves_case
    assert "the preparation" in against(right, lid(0.04)).reason


def test_lanes_follow_a_test_between_hadamards():
    """The target ends flipped where x0 and x1 are 1, and the ancilla clean."""
    x0, x1, target, ancilla = register("q", 4)
    quarter = np.pi / 4

    def margolus(a, b, t):
        turns = [gate("ry", angle, t) for angle in (quarter, quarter, -quarter, -quarter)]
        return [turns[0], gate("cx", b, t), turns[1], gate("cx", a, t), turns[2], gate("cx", b, t), turns[3]]

    gather = margolus(target, x0, ancilla)
    gates = [gate("h", target), *gather, gate("cz", ancilla, x1), *gather, gate("h", target)]
    everywhere = np.array([[0b1111]], dtype=np.uint64) | ~np.zeros((1, 1), dtype=np.uint64)
    bits = {x0: np.array([[0b1010]], dtype=np.uint64), x1: np.array([[0b1100]], dtype=np.uint64)}
    lanes = Lanes(everywhere, bits, [], lambda index: everywhere)
    lanes.run(gates)
    assert [lanes.ones(wire).item() for wire in (x0, x1, target, ancilla)] == [0b1010, 0b1100, 0b1000, 0]
    assert lanes.collapsed == []


@pytest.mark.slow
def test_the_command_refuses_an_extra_obstacle_on_256x256(qlbmc, tmp_path):
    obstacles = '[[obstacles]]\nshape = "box"\nlower = {0}\nupper = {1}\n'
    one = 'kind = "uniform"\nvelocity = [0.03, 0]\n' + obstacles.format([30, 30], [99, 77])
    for name, text in (("one", one), ("two", one + obstacles.format([150, 171], [150, 171]))):
        write_case(tmp_path / f"{name}.toml", text, "D2Q9", (256, 256), steps=3)
        qlbmc("compile", f"{name}.toml", "-o", f"{name}.qasm")
    outcome = qlbmc("verify", "one.qasm", "one.toml")
    assert (outcome.status, "sample" in outcome.out.splitlines()[0]) == (0, True)
    (tmp_path / "two.qasm").replace(tmp_path / "one.qasm")
    assert qlbmc("verify", "one.qasm", "one.toml").status == 1


def test_a_verdict_on_everything_does_not_say_sample(qlbmc):
    qlbmc("compile", EXAMPLES / "sound_wave.toml", "-o", "out.qasm")
    outcome = qlbmc("verify", "out.qasm", EXAMPLES / "sound_wave.toml")
    assert (outcome.status, "sample" in outcome.out) == (0, False)


@pytest.mark.parametrize("readout", ["populations", "mean"])
def test_verify_refuses_what_it_cannot_reach_before_it_runs_a_step(readout, tmp_path):
    case = stream(2048, 2048, obstacles=[box([30, 30], [99, 77])])
    compile_case(case, readout=readout).save(tmp_path / "huge.qasm")

    def no_work(items, label):
        raise AssertionError(label)

    with pytest.raises(InputError, match=r"too large to check in .*the preparation"):
        verify_qasm(tmp_path / "huge.qasm", case, progress=no_work)


def test_a_calibration_out_of_reach_is_refused_before_the_flow_is_checked(tmp_path, monkeypatch):
    case = flow_case("sound-wave", 8, u_max=0.1)
    compile_case(case, readout="flow", mitigation=True).save(tmp_path / "wave.qasm")
    monkeypatch.setattr(files, "MAX_WHOLE_BYTES", 100)
    monkeypatch.delattr(files, "check_experiment")
    with pytest.raises(InputError, match="too large to check in the calibration"):
        verify_qasm(tmp_path / "wave.qasm", case)


def test_submit_does_not_take_no_check_for_a_pass(qlbmc, monkeypatch, tmp_path):
    monkeypatch.setattr(before_submission, "THOROUGH", replace(THOROUGH, work=0, seconds=0))
    case = write_case(tmp_path / "case.toml", size=[2], steps=1)
    submit = ["submit", case, "--target", "braket:sv1", "--shots", 100, "--dry-run"]
    for options in ([], ["--readout", "flow"], ["--method", "paper"]):
        outcome = qlbmc(*submit, *options)
        assert (outcome.status, "nothing was checked, so nothing is sent" in outcome.err) == (2, True), outcome
    outcome = qlbmc(*submit, "--unchecked")
    assert (outcome.status, "left out the preparation" in outcome.err) == (0, True)
    assert "checked: nothing" in plan_offline(load_case(case), "braket:sv1", 100, unchecked=True).notes


def test_compile_says_when_it_checked_nothing(qlbmc, tmp_path):
    walls = 'kind = "uniform"\nvelocity = [0.03, 0]\n[[obstacles]]\nshape = "box"\nlower = [3, 3]\nupper = [99, 77]'
    outcome = qlbmc("compile", write_case(tmp_path / "case.toml", walls, "D2Q9", (256, 256)), "-o", "out.qasm")
    assert "checked          nothing, since" in outcome.out


@pytest.mark.parametrize(("readout", "spoilt"), [("populations", "out.twirl3.qasm"), ("mode:1", "out.2.twirl2.qasm")])
def test_verify_checks_every_twirl(readout, spoilt, tmp_path):
    case = random_case(2, steps=1, quadratic="none")
    manifest = twirl(compile_case(case, readout=readout), 3).save(tmp_path / "out.qasm")
    assert spoilt in json.dumps(json.loads(manifest.read_text())["programs"])
    assert verify_qasm(tmp_path / spoilt, case).covered[-1] == "all of that in each of the 3 twirls"
    path = tmp_path / spoilt
    path.write_text(path.read_text().replace("// readout\n", "// readout\nry(0.1) c1[0];\n"))
    verdict = verify_qasm(tmp_path / "out.qasm", case)
    assert (verdict.solves_case, spoilt in verdict.reason) == (False, True), verdict.reason
