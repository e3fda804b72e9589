"""The check in pieces passes right programs, finds faults, and stands between the compiler and what users get."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import in_pieces, outcomes
from qlbm_compiler import Target, compile_case, default_passes, list_jobs, load_case, load_result, plan_job, verify_qasm
from qlbm_compiler.ir import Gate, GateArray
from qlbm_compiler.passes import OPTIONAL, pass_name
from qlbm_compiler.passes.lowering import lower_phases
from qlbm_compiler.physics.case import Case
from qlbm_compiler.verify.compiled import check_compiled
from qlbm_compiler.verify.pieces import THOROUGH
from tests.support.braket_stand_in import BraketStandIn
from tests.support.cases import EXAMPLES, box, flow_case, random_case, vortex, write_case

LIGHT = replace(THOROUGH, probed=2**12, free_bits=3)
SAMPLING = replace(LIGHT, held=2**17)
"""It holds too few amplitudes for the whole initial state of the cases that it is used on."""
PHASES = Target(
    "phases", gates=frozenset({"prx", "cz"}), qubits=tuple(range(30)), dialect="braket", reset=False, feed_forward=False
)


def checked(compiled, text=None, effort=LIGHT):
    return in_pieces(compiled, (text or compiled.qasm()).splitlines(), effort=effort)


@pytest.fixture
def wrong_streaming(monkeypatch):
    """A fault in a lowering pass, which the `ir` engine cannot see."""
    walk = lower_phases._walk
    monkeypatch.setattr(lower_phases, "_walk", lambda run, *qubits: walk([(q, -angle) for q, angle in run], *qubits))


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (random_case(8, 2, steps=3, density=1.7), {}),
        (random_case(2, 2, 2, steps=2), {}),
        (random_case(4, 2, steps=0), {}),
        (random_case(4, 8, steps=3, quadratic="none"), {}),
        (random_case(8, steps=4, quadratic="paper", obstacles=[box([2], [4])]), {"objective": "depth"}),
        (random_case(4, 2, steps=3, obstacles=[box([1, 0], [1, 0])]), {}),
        (vortex(2**20, 2**10, steps=10**9), {"loop": True}),
        (flow_case("uniform", 8, 4, velocity=[0, 0]), {}),
        (random_case(2, steps=3), {"target": "ibm:boston"}),
        (random_case(2, steps=2), {"target": "braket:garnet"}),
        (random_case(4, steps=3), {"target": "braket:sv1"}),
        (random_case(4, steps=3), {"target": PHASES}),
        *((flow_case("sound-wave", 32, steps=3, u_max=0.1), {"skip": [pass_name(skipped)]}) for skipped in OPTIONAL),
    ],
)
def test_a_right_program_passes(case, options):
    verdict = checked(compile_case(case, **options))
    assert (verdict.solves_case, verdict.left_out) == (True, ()), verdict.reason
    assert verdict.error < 1e-13 * (case.steps + 1)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (flow_case("sound-wave", 64, steps=3, u_max=0.1), {}),
        (random_case(4, steps=3, obstacles=[box([1], [1])]), {}),
        (random_case(2, steps=2), {"target": "braket:garnet"}),
    ],
    ids=["Fourier", "walls", "routed"],
)
def test_no_fault_that_alters_the_result_passes(case, options):
    tally = outcomes(compile_case(case, **options), 30, LIGHT)
    assert (tally["missed"], tally["caught"] > 20) == (0, True)


@pytest.mark.parametrize("obstacles", [[], [box([3, 1], [4, 2])]], ids=["Fourier", "walls"])
def test_a_preparation_too_large_to_hold_is_sampled(obstacles):
    compiled = compile_case(random_case(8, 4, steps=1, obstacles=obstacles))
    lines = compiled.qasm().splitlines()
    verdict = checked(compiled, effort=SAMPLING)
    # Beyond the sample, each of 9 moments at 32 sites or modes: in f, and in either factor of g.
    assert (verdict.covered[0], verdict.is_sampled) == (f"the preparation at {4096 + 3 * 9 * 32:,} amplitudes", True)
    gates = [n for n in range(lines.index("// prepare"), lines.index("// step 1")) if lines[n].startswith("cx")]
    for dropped in (gates[0], gates[len(gates) // 3], gates[2 * len(gates) // 3], gates[-1]):
        assert "the preparation" in in_pieces(compiled, lines[:dropped] + lines[dropped + 1 :], effort=SAMPLING).reason


@pytest.mark.parametrize("obstacles", [[], [box([5], [9])]], ids=["Fourier", "walls"])
def test_the_quadratic_term_of_a_repeated_step_is_checked(monkeypatch, obstacles):
    case, operator = flow_case("sound-wave", 4096, steps=5, u_max=0.1, obstacles=obstacles), Case.quadratic_operator
    with monkeypatch.context() as patch:
        patch.setattr(Case, "quadratic_operator", lambda case: 1.0001 * operator(case))
        compiled = compile_case(case)
    assert "steps 1 to 4 are off" in checked(compiled).reason


def test_a_waiting_herald_must_reach_its_measurement():
    compiled = compile_case(random_case(2, steps=2), target="braket:sv1")
    text = compiled.qasm()
    herald = re.search(r'"heralds": \["(.*?)"', text)[1]
    unmeasured, changes = re.subn(rf".* = measure {re.escape(herald)};", "", text)
    assert (changes, "step 2 with the readout are" in checked(compiled, unmeasured).reason) == (1, True)


@pytest.mark.parametrize(
    ("pattern", "replacement", "reason"),
    [
        (r"(?s)// step 7\n.*?\n\n", "", "has 999 steps"),
        (r"(// step 500\n)", r"\1rz(pi / 1000) p1x[0];\n", "step 500 are off"),
        (r"(// step 500\n)", r"\1ry(0.01) ancilla[0];\n", "step 500 are"),
        (r"(// readout\n)", r"\1ry(0.1) ancilla[0];\nif (!herald[0]) { herald[0] = measure ancilla[0]; }\n", "0.9975"),
        (r"herald\[\d+:\d+\]( = measure p2x\[0:2\])", r"herald[0:2]\1", "measured twice"),
        (r"(// step 2\n)", r"\1reset c1[0];\n", "step 2 are"),
        (r"if \(site_y\[0\]\).*\n", "", "readout are"),
        (r'"balance": 0', '"balance": 1', "preparation are"),
    ],
)
def test_verify_finds_an_edit_in_a_million_sites(qlbmc, tmp_path, pattern, replacement, reason):
    case, path = EXAMPLES / "large_vortex.toml", tmp_path / "out.qasm"
    compile_case(load_case(case)).save(path)
    text, changes = re.subn(pattern, replacement, path.read_text(), count=1)
    path.write_text(text)
    outcome = qlbmc("verify", path, case)
    assert (changes, outcome.status, reason in outcome.err) == (1, 1, True), outcome.err


def test_verify_says_what_it_covered(qlbmc, tmp_path):
    case, path = EXAMPLES / "large_vortex.toml", tmp_path / "out.qasm"
    assert "steps 1 to 999 on 2 of" in qlbmc("compile", case, "-o", path).out
    path.write_bytes(path.read_text().replace("\n", " \r\n").encode("utf-16"))
    outcome = qlbmc("verify", path, case)
    assert (outcome.status, "steps 1 to 999 on all 91 pairs of modes" in outcome.out) == (0, True)
    for key, other in (("tau = 5.0", "tau = 5.001"), ("u_max = 0.15", "u_max = -0.15")):
        (tmp_path / "other.toml").write_text(case.read_text().replace(key, other))
        assert not verify_qasm(path, load_case(tmp_path / "other.toml")).solves_case


def test_text_that_cannot_be_cut_or_held_is_refused_by_name(qlbmc, tmp_path):
    case, path = (
        write_case(tmp_path / "case.toml", size=[2**20], initial='kind = "sound-wave"\nu_max = 0.1'),
        "out.qasm",
    )
    compile_case(load_case(case), steps=10**7, loop=True).save(path)
    (tmp_path / path).write_text(
        (tmp_path / path).read_text().replace("// readout\n", "// readout\nswap c2[0], c2[1];\n")
    )
    outcome = qlbmc("verify", path, case, "--steps", 10**7)
    assert (outcome.status, "swap c2[0], c2[1];" in outcome.err) == (2, True), outcome.err


def test_run_takes_the_gates_when_they_are_quick(qlbmc):
    outcome = qlbmc("run", EXAMPLES / "own_field.toml", "-o", "out.npz")
    assert (load_result("out.npz").engine, "the final gates" in outcome.out) == ("gates", True)
    outcome = qlbmc("run", EXAMPLES / "channel.toml", "-o", "out.npz")
    assert (load_result("out.npz").engine, "before it is lowered" in outcome.out) == ("ir", True)
    assert re.search(r"gates checked +on a sample: the preparation", outcome.out)


@pytest.mark.slow
def test_gates_that_spread_the_state_fall_back_to_pieces_and_the_ir(qlbmc, monkeypatch):
    # With no change of basis, its waiting ancillas spread it.
    monkeypatch.setattr("qlbm_compiler.backends.simulation.bases._FEW_AMPLITUDES", np.inf)
    case, skip = EXAMPLES / "shear.toml", ["--skip", "split-checks", "--steps", 2]
    outcome = qlbmc("run", case, "-o", "out.npz", *skip)
    assert (outcome.status, load_result("out.npz").engine, "gates checked" in outcome.out) == (0, "ir", True)
    qlbmc("compile", case, "-o", "out.qasm", *skip)
    assert "its pieces match" in qlbmc("verify", "out.qasm", case, "--steps", 2).out


def test_a_routed_preparation_is_checked_within_bounds():
    compiled = compile_case(vortex(8, 8, steps=1), target="braket:forte")
    assert checked(compiled, effort=SAMPLING).covered[0] == "the preparation at every amplitude"


@pytest.mark.usefixtures("wrong_streaming")
@pytest.mark.parametrize(
    "command",
    ["run -o out.npz", "run -o out.npz --shots 1e6", "run -o out.npz --steps 1e5", "compile -o out.qasm --steps 1e5"],
)
def test_wrong_gates_never_reach_a_file(qlbmc, tmp_path, command):
    name, *options = command.split()
    outcome = qlbmc(name, write_case(tmp_path / "case.toml"), *options)
    assert (outcome.status, "a fault in the compiler" in outcome.err, list(tmp_path.glob("out.*"))) == (1, True, [])


@pytest.mark.parametrize(
    ("density", "options", "reason"),
    [(1e-6, ["--skip", "balance"], "rounding of each gate"), (5e6, ["--method", "paper"], "rounding rules")],
)
def test_run_fails_where_rounding_rules(qlbmc, tmp_path, density, options, reason):
    case = write_case(tmp_path / "thin.toml", f'kind = "random"\namplitude = 0.2\ndensity = {density}', steps=6)
    outcome = qlbmc("run", case, "-o", "out.npz", "--engine", "gates", *options)
    assert (outcome.status, reason in outcome.err) == (1, True), outcome
    assert qlbmc("run", case, "-o", "out.npz").status == 0


@pytest.mark.parametrize("walls", ["", '[[obstacles]]\nshape = "box"\nlower = [2]\nupper = [3]\n'])
def test_a_tolerance_is_no_fault(qlbmc, tmp_path, walls):
    case = write_case(tmp_path / "case.toml", size=[8], initial=f'kind = "random"\namplitude = 0.3\n{walls}')
    for command in ("run -o out.npz", "compile -o out.qasm"):
        assert qlbmc(*command.split(), case, "--tolerance", 0.3).status == 0
    assert "raise --max-error" in qlbmc("verify", "out.qasm", case).err
    assert qlbmc("verify", "out.qasm", case, "--max-error", 0.3).status == 0


def test_submit_checks_before_it_spends(qlbmc, serve, tmp_path, request):
    braket = serve(BraketStandIn())
    submit = ["submit", write_case(tmp_path / "case.toml"), "--target", "braket:sv1", "--shots", 10, "--yes"]
    assert re.search(r"checked +step 2 with the readout", qlbmc(*submit, "--dry-run").out)
    request.getfixturevalue("wrong_streaming")
    outcome = qlbmc(*submit)
    assert (outcome.status, "does not solve" in outcome.err, len(braket.tasks), list_jobs()) == (1, True, 0, [])


def test_a_pass_that_trades_exactness_gets_a_warning(serve):
    def coarse(program, context):
        def rounded(op):
            return replace(op, parameters=tuple(np.round(op.parameters, 2).tolist())) if isinstance(op, Gate) else op

        blocks = (replace(block, operations=tuple(map(rounded, block.operations))) for block in program.blocks)
        return replace(program, blocks=tuple(blocks))

    serve(BraketStandIn())
    plan = plan_job(random_case(4), "braket:sv1", 10, passes=[*default_passes(), coarse])
    assert "with your own passes the program is not exact" in plan.quote.warnings[0]


@pytest.mark.slow
def test_the_quick_check_takes_a_long_program_with_packed_wall_tests(qlbmc, tmp_path):
    random = np.random.default_rng(0)
    np.save("mask.npy", random.random((32, 16)) < 0.3)
    np.savez("field.npz", u=0.02 * random.normal(size=(32, 16, 2)))
    (tmp_path / "case.toml").write_text(
        'lattice = "D2Q9"\nsize = [32, 16]\ntau = 0.8\nsteps = 3\nquadratic = "none"\n'
        '[initial]\nkind = "file"\npath = "field.npz"\n[[obstacles]]\nshape = "mask"\npath = "mask.npy"\n'
    )
    outcome = qlbmc("compile", "case.toml", "-o", "out.qasm")
    assert outcome.status == 0, outcome.err
    compiled = compile_case(load_case("case.toml"))
    assert compiled.program.find(GateArray)
    verdict = check_compiled(compiled, replace(LIGHT, lines=0))
    assert (verdict.solves_case, len(verdict.covered)) == (True, 3), verdict.reason


def test_a_pass_that_renames_the_blocks_changes_nothing():
    def rename(program, context):
        blocks = (replace(block, name=f"stage {n}") for n, block in enumerate(program.blocks))
        return replace(program, blocks=tuple(blocks))

    case, passes = random_case(4, 2, steps=3), default_passes()
    passes.insert(passes.index("expand"), rename)
    renamed = compile_case(case, passes=passes)
    assert renamed.qasm() == compile_case(case).qasm()
    verdict = check_compiled(renamed, LIGHT)
    assert verdict.solves_case
    assert any(piece.startswith("steps 1 to 2") for piece in verdict.covered)
