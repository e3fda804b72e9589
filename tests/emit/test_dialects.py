"""Every dialect and gate set, through `verify` and Qiskit's readers. tests/tools has the other tools' own."""

import itertools
import re

import numpy as np
import pytest
from qiskit import qasm2

from qlbm_compiler import InputError, Target, compile_case, decode, load_case, load_manifest, plan_job, verify_qasm
from qlbm_compiler.verify import files
from tests.support.cases import CASES, EXAMPLES, random_case
from tests.support.literal import literal_carleman
from tests.support.oracle import exact_counts

DIALECTS = ["qiskit", "cirq", "pennylane", "qasm2", "braket"]
ENTANGLERS = ["cz", "cx", "ecr", "rzz", "rxx"]
ONE_QUBIT_SETS = ["U", "rz ry", "rz sx", "prx", "gpi gpi2"]


def verdicts(path, case, monkeypatch):
    """From the reference parser and the whole program, and from our own reader and the pieces."""
    for seconds in (np.inf, 0):
        monkeypatch.setattr(files, "A_FEW_SECONDS", seconds)
        yield verify_qasm(path, case)


@pytest.mark.parametrize(("row", "column"), list(itertools.product(range(5), repeat=2)))
def test_every_documented_gate_set_passes_verify(row, column, tmp_path, monkeypatch):
    """Each gate set meets each dialect once, and so does each entangler."""
    gates, case = {ENTANGLERS[row], *ONE_QUBIT_SETS[column].split()}, random_case(4, steps=2, quadratic="none")
    for dialect in {"qiskit", DIALECTS[(row + column) % 5]}:
        qubits = tuple(range(3, 20)) if (row + 2 * column) % 3 else None
        target = Target("custom", frozenset(gates), dialect, qubits)
        compiled = compile_case(case, target=target)
        compiled.save(path := tmp_path / "p.qasm")
        whole, pieces = verdicts(path, case, monkeypatch)
        assert (whole.solves_case, pieces.solves_case) == (True, True), (dialect, whole, pieces)
        assert ("whole" in whole.covered[0], "whole" in pieces.covered[0]) == (True, False)
        if qubits:
            assert {op.name for op in compiled.program.operations() if hasattr(op, "name")} <= gates


@pytest.mark.parametrize("dialect", DIALECTS[1:4])
def test_a_changed_angle_fails_verify_in_any_dialect(qlbmc, tmp_path, dialect):
    case = CASES / "box_8x4.toml"
    assert qlbmc("compile", case, "-o", "p.qasm", "--dialect", dialect, "--readout", "flow", "--steps", 1).status == 0
    assert qlbmc("verify", "p.qasm", case, "--steps", 1).status == 0
    assert load_manifest("p.json").programs[0].dialect == dialect
    path = tmp_path / "p.2.qasm"
    path.write_text(re.sub(r"\nry\(-?\d", "\nry(4", path.read_text(), count=1))
    assert qlbmc("verify", "p.qasm", case, "--steps", 1).status == 1


@pytest.mark.parametrize("target", ["generic", "quantinuum:h2"])
def test_qiskit_reads_qasm2_by_the_letter_of_its_standard(target):
    case = random_case(4, 2, steps=1)
    compiled = compile_case(case, target=target, dialect="qasm2")
    result = decode(compiled.manifest, exact_counts(qasm2.loads(compiled.qasm(), strict=True)))
    np.testing.assert_allclose(result.f, literal_carleman(case)[0], rtol=0, atol=1e-9)


def test_qasm2_writes_a_point_in_every_number():
    text = compile_case(random_case(4, amplitude=1e-7), dialect="qasm2").qasm()
    assert "e-0" in text
    assert qasm2.loads(text, strict=True).num_clbits == 16


def test_qasm2_keeps_herald_within_32_bits_and_loses_no_failure(tmp_path, monkeypatch):
    case = random_case(4, steps=8)
    compiled = compile_case(case, dialect="qasm2")
    compiled.save(path := tmp_path / "p.qasm")
    assert (compiled.program.herald_count(), "creg herald[32];" in path.read_text()) == (48, True)
    assert all(verdict.solves_case for verdict in verdicts(path, case, monkeypatch))
    path.write_text(path.read_text().replace("if (herald == 0) ", "", 1))
    assert all("measured twice" in verdict.reason for verdict in verdicts(path, case, monkeypatch))


@pytest.mark.parametrize("steps", [2, 3, 7])
def test_a_loop_writes_each_herald_before_it_reads_it(steps, tmp_path, monkeypatch):
    case = random_case(4, steps=steps)
    compile_case(case, loop=True).save(path := tmp_path / "p.qasm")
    before, _, loop = path.read_text().partition("\nfor int ")
    read = set(re.findall(r"if \(!(herald\[\d+\])\)", loop))
    assert bool(read) == (steps > 2)
    assert read <= set(re.findall(r"\n(herald\[\d+\]) = measure", before))
    assert all(verdict.solves_case for verdict in verdicts(path, case, monkeypatch))


def test_what_a_dialect_does_not_go_with_is_refused_by_name(qlbmc):
    case = EXAMPLES / "sound_wave.toml"
    for options, cause in (
        (["--dialect", "cirq", "--loop"], "the dialect cirq has no loops"),
        (["--dialect", "braket"], "braket:sv1"),
        (["--dialect", "pytket"], "use the dialect qasm2"),
        (["--dialect", "qasm"], "did you mean 'qasm2'"),
    ):
        outcome = qlbmc("compile", case, "-o", "p.qasm", *options)
        assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    with pytest.raises(InputError, match="the dialect of its service"):
        plan_job(load_case(case), "braket:sv1", 100, dialect="cirq")


def test_the_default_is_the_dialect_qiskit():
    case = random_case(4)
    assert compile_case(case, dialect="qiskit").qasm() == compile_case(case).qasm()
