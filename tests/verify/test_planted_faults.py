"""Faults put in on purpose, which the suite's main check and `qlbmc verify` must each catch."""

import re

import numpy as np
import pytest

from qlbm_compiler import compile_case, load_case, verify_qasm
from qlbm_compiler.ir import readout
from qlbm_compiler.passes.device.allocate_ancillas import _Pool
from qlbm_compiler.passes.lowering import lower_phases
from qlbm_compiler.physics import driving
from qlbm_compiler.physics.case import Case
from qlbm_compiler.verify.compiled import check_compiled
from qlbm_compiler.verify.pieces import THOROUGH
from tests.support.cases import driven_case, random_case, write_case
from tests.support.literal import literal_carleman
from tests.support.oracle import decoded_text

ONE_MORE_HERALD = "ry(0.1) ancilla[3];\nif (!herald[0]) { herald[0] = measure ancilla[3]; }\nreset ancilla[3];\n"
"""It loses shots evenly, and so leaves the populations right."""


def wrong_sign(patch):
    walk = lower_phases._walk
    patch.setattr(lower_phases, "_walk", lambda run, *qubits: walk([(qubit, -angle) for qubit, angle in run], *qubits))


def wrong_bit_order(patch):
    measure = readout._measure
    patch.setattr(readout, "_measure", lambda qubits, name: measure(qubits[:: -1 if name == "channel" else 1], name))


def dropped_reset(patch):
    measure = _Pool._measure
    patch.setattr(_Pool, "_measure", lambda pool: list(measure(pool))[:-1])
    patch.setattr("qlbm_compiler.driver.builder.validate", lambda program: None)


def one_percent_in_b(patch):
    operator = Case.quadratic_operator
    patch.setattr(Case, "quadratic_operator", lambda case: 1.01 * operator(case))


def check_as_the_suite_does(compiled):
    np.testing.assert_allclose(decoded_text(compiled).f, literal_carleman(compiled.case)[0], rtol=0, atol=1e-9)


def test_with_no_fault_both_checks_pass(tmp_path):
    compiled = compile_case(random_case(4, steps=3))
    compiled.save(tmp_path / "sound.qasm")
    check_as_the_suite_does(compiled)
    assert verify_qasm(tmp_path / "sound.qasm", compiled.case).solves_case


@pytest.mark.parametrize(
    ("plant", "suites_reason", "verifys_reason"),
    [
        (wrong_sign, "Not equal to tolerance", "populations are off"),
        (wrong_bit_order, "Not equal to tolerance", "populations are off"),
        (dropped_reset, "measured and not reset", "measured and not reset"),
        (one_percent_in_b, "Not equal to tolerance", "populations are off"),
    ],
)
def test_a_fault_in_the_compiler_is_caught(plant, suites_reason, verifys_reason, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        plant(patch)
        compiled = compile_case(random_case(4, steps=3))
        compiled.save(tmp_path / "faulty.qasm")
    with pytest.raises(AssertionError, match=suites_reason):
        check_as_the_suite_does(compiled)
    verdict = verify_qasm(tmp_path / "faulty.qasm", compiled.case)
    assert not verdict.solves_case
    assert verifys_reason in verdict.reason


@pytest.mark.parametrize(
    ("pattern", "replacement", "reason"),
    [
        (r"\nry\(", "\nry(0.001 + ", "populations are off"),
        (r"\nreset [^\n]*", "", "measured and not reset"),
        (r"herald\[3:5\] = measure", "herald[0:2] = measure", "measured twice"),
        ("// step 2\n", ONE_MORE_HERALD, "its scale implies"),
    ],
)
def test_verify_reads_the_file_itself(qlbmc, tmp_path, pattern, replacement, reason):
    case, path = write_case(tmp_path / "case.toml"), tmp_path / "out.qasm"
    qlbmc("compile", case, "-o", path)
    text, changes = re.subn(pattern, replacement, path.read_text(), count=1)
    path.write_text(text)
    outcome = qlbmc("verify", path, case)
    assert (changes, outcome.status) == (1, 1)
    assert re.search(f"does not solve.*{reason}", outcome.err)


@pytest.mark.parametrize("options", [[], ["--loop", "--steps", 4], ["--target", "braket:forte"]], ids=str)
def test_verify_accepts_the_right_case_only(qlbmc, tmp_path, options):
    case, steps = write_case(tmp_path / "case.toml", size=[2]), options[1:] if "--loop" in options else []
    qlbmc("compile", case, "-o", "out.qasm", *options)
    assert " solves " in qlbmc("verify", "out.qasm", case, *steps).out
    assert qlbmc("verify", "out.qasm", write_case(tmp_path / "other.toml", size=[2], tau=0.81), *steps).status == 1
    assert "it is for D1Q3 [2]" in verify_qasm("out.qasm", load_case(write_case(tmp_path / "other.toml"))).reason
    (tmp_path / "out.qasm").write_text((tmp_path / "out.qasm").read_text()[:900] + "(")
    outcome = qlbmc("verify", "out.qasm", case, *steps)
    assert (outcome.status, outcome.err.count("\n"), "syntax error at line" in outcome.err) == (2, 1, True)


@pytest.mark.parametrize("term", ["force_source", "wall_gains"])
def test_a_wrong_source_in_the_compiler_is_found(term, monkeypatch):
    right = getattr(driving, term)

    def one_percent_more(case):
        value = right(case)
        return 1.01 * value if isinstance(value, np.ndarray) else value.transformed(1.01 * np.eye(value.components))

    sides = {"bottom": "wall", "top": {"velocity": [0.03, 0]}}
    keys = {"steps": 2, "quadratic": "none", "sides": sides, "force": [1e-3, 0]}
    assert check_compiled(compile_case(driven_case(4, 4, **keys)), THOROUGH).solves_case
    monkeypatch.setattr(driving, term, one_percent_more)
    verdict = check_compiled(compile_case(driven_case(4, 4, **keys)), THOROUGH)
    assert verdict.is_wrong
    assert "the preparation" in verdict.reason
