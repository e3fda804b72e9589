"""Each reason that the check can give for a wrong program, on a program that deserves it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import QlbmError, compile_case, default_passes, make_case, verify_qasm
from qlbm_compiler.base.progress import silent
from qlbm_compiler.verify.compiled import check_compiled
from qlbm_compiler.verify.experiment import check_experiment
from qlbm_compiler.verify.pieces import THOROUGH, check_pieces
from qlbm_compiler.verify.qasm.marked_text import read_pieces
from qlbm_compiler.verify.qasm.whole_text import parse_program
from qlbm_compiler.verify.start import Load
from tests.support.cases import box, driven_case, flow_case, random_case

LIGHT = replace(THOROUGH, probed=2**10, free_bits=3)
WAVE = flow_case("sound-wave", 4, steps=1, u_max=0.1)


def linear(*size, **keys):
    return random_case(*size, steps=1, quadratic="none", **keys)


def channel(top="wall", **keys):
    return driven_case(2, 4, quadratic="none", sides={"bottom": "wall", "top": top}, **keys)


WALLED = linear(4, obstacles=[box([1], [1])])
FORCED, SLIDING = channel(force=[1e-3, 0]), channel(top={"velocity": [0.03, 0]})


@pytest.mark.parametrize(
    ("compiled_for", "case", "reason"),
    [
        (WALLED, linear(4, obstacles=[box([2], [2])]), "its walls are not those"),
        (SLIDING, channel(top={"velocity": [0.04, 0]}), "its walls do not move, slip or let out as"),
        (FORCED, channel(force=[2e-3, 0]), "its force is not that"),
        (linear(4), linear(4, density=1.1), "its populations add up to"),
    ],
)
def test_a_manifest_for_another_case(compiled_for, case, reason, tmp_path):
    compile_case(compiled_for).save(tmp_path / "out.qasm")
    verdict = verify_qasm(tmp_path / "out.qasm", case)
    assert verdict.is_wrong
    assert reason in verdict.reason


def in_pieces(compiled, case, text=None):
    """The manifest is not compared with the case, as if someone had edited it to match."""
    pieces = read_pieces((text or compiled.qasm()).splitlines(), compiled.manifest)
    return check_pieces(pieces, compiled.manifest, case, Load.of(case, case.populations), 1e-9, LIGHT, silent)


@pytest.mark.parametrize(
    ("compiled_for", "case", "reason"),
    [
        (WALLED, linear(8, obstacles=[box([1], [1])]), "its layout is not that of this lattice"),
        (linear(4), WALLED, "its layout is not that of this case"),
        (FORCED, channel(), "it has a source, and the case has none"),
        (channel(), FORCED, "it lacks the case's force or moving walls"),
        (FORCED, SLIDING, "its source lacks the moments"),
        (SLIDING, channel(top={"density": 1.01}), "its outlets are not those"),
    ],
)
def test_a_layout_for_another_case(compiled_for, case, reason):
    compiled = compile_case(compiled_for)
    assert in_pieces(compiled, compiled_for).solves_case
    verdict = in_pieces(compiled, case)
    assert verdict.is_wrong
    assert reason in verdict.reason


@pytest.mark.parametrize(
    ("pattern", "replacement", "reason"),
    [
        (r"site_x\[0\] = measure (\S+);\n", r"\g<0>x \1;\n", "acts on a qubit that holds a result"),
        (r"(site_x\[0\] = measure \S+;\n)(if .*\n)", r"\2\1", "has not been measured"),
        (r"(?s)(// step 1\n.*)(channel\[1\] = measure \S+;\n)", r"\2\1", "a result is measured before the readout"),
    ],
)
def test_a_result_that_is_measured_at_the_wrong_time(pattern, replacement, reason):
    compiled = compile_case(WAVE)
    text, changes = re.subn(pattern, replacement, compiled.qasm(), count=1)
    assert changes == 1
    with pytest.raises(QlbmError, match=reason):
        in_pieces(compiled, WAVE, text)


def test_a_right_program_for_negative_populations(tmp_path):
    initial = np.array([[0.01, 0.5, 0.5], [0.9, 0.05, 0.04]])
    case = make_case(lattice="D1Q3", size=[2], tau=0.51, steps=1, initial=initial)
    compile_case(case).save(tmp_path / "out.qasm")
    verdict = verify_qasm(tmp_path / "out.qasm", case)
    assert verdict.is_wrong
    assert "counts cannot show a sign" in verdict.reason


def test_a_sign_bit_that_is_never_set(tmp_path):
    compile_case(linear(2), readout="flow").save(tmp_path / "out.qasm")
    minus = tmp_path / "out.2.qasm"
    text, changes = re.subn(r"sign\[0\] = measure (\S+);", r"x \1;\n\g<0>", minus.read_text())
    assert changes == 1
    minus.write_text(text.replace("// layout", "// rewritten"))  # Without a layout it is simulated whole.
    assert "in out.2.qasm, the bit `sign` does not show" in verify_qasm(tmp_path / "out.qasm", linear(2)).reason


def test_a_pattern_with_the_right_overlap_and_the_wrong_shape(tmp_path):
    manifest = compile_case(WAVE, readout="nonlinear", mitigation=True).save(tmp_path / "out.qasm")
    data = json.loads(manifest.read_text())
    for part in data["parts"][4:]:
        # A change at right angles to the pattern moves the damping only at second order.
        first, second, *_ = pattern = part["signal"]["pattern"]
        pattern[:2] = [[first[0] + 1e-5 * second[0]], [second[0] - 1e-5 * first[0]]]
    manifest.write_text(json.dumps(data))
    verdict = verify_qasm(tmp_path / "out.qasm", WAVE)
    assert verdict.is_wrong
    assert "differs in shape" in verdict.reason


def test_one_period_for_a_start_that_does_not_repeat():
    keys = {"steps": 1, "quadratic": "none", "obstacles": [box([0, 0], [3, 0])]}
    compiled = compile_case(flow_case("uniform", 4, 4, velocity=[0.05, 0], **keys))
    assert in_pieces(compiled, compiled.case).solves_case
    assert "does not repeat" in in_pieces(compiled, random_case(4, 4, **keys)).reason


def test_a_list_of_modes_beside_walls():
    experiment = compile_case(WALLED, readout="flow")
    manifest, modes = experiment.manifest, ((0,), (1,), (3,))
    programs = tuple(replace(one, signal=replace(one.signal, modes=modes)) for one in manifest.programs)
    pieces = [read_pieces(one.lines(), one.manifest) for one in experiment.programs]
    listed = replace(manifest, programs=programs)
    verdict = check_experiment(pieces, listed, WALLED, WALLED.populations, 1e-9, LIGHT, silent)
    assert "walls spread its signal over every mode" in verdict.reason


def test_a_pass_that_misstates_the_mass():
    def add_mass(program, context):
        return replace(program, encoding=replace(program.encoding, mass=1.01 * program.encoding.mass))

    experiment = compile_case(WAVE, readout="flow", passes=[*default_passes(), add_mass])
    assert "at rest, and the case has" in check_compiled(experiment, LIGHT).reason


def test_a_result_that_is_overwritten_in_a_text_that_is_read_whole():
    compiled = compile_case(WAVE)
    text = compiled.qasm()
    with pytest.raises(QlbmError, match="a bit is measured twice"):
        parse_program(f"{text}{text.splitlines()[-1]}\n", compiled.manifest, "the program")


def test_a_gate_after_a_measurement_that_decoding_ignores():
    compiled = compile_case(random_case(8, steps=1, quadratic="none", obstacles=[box([1], [2])]), target="braket:sv1")
    assert compiled.manifest.keys.columns["scratch"]
    text = compiled.qasm()
    last_gate = [line for line in text.splitlines() if line.endswith(";") and "measure" not in line][-1]
    with pytest.raises(QlbmError, match="measured into `scratch` before the end"):
        in_pieces(compiled, compiled.case, f"{text}{last_gate}\n")
