"""The references that the other tests trust: independent of the package, and in agreement with other libraries."""

import ast
import sys

import numpy as np
import pytest
from braket.circuits import Gate as BraketGate
from qiskit import qasm3
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Statevector

from qlbm_compiler import compile_case, decode
from tests.support.carleman import carleman
from tests.support.cases import ROOT, box, random_case
from tests.support.literal import literal_carleman
from tests.support.matrices import BRAKET, STANDARD
from tests.support.oracle import decoded_text, exact_counts
from tests.support.reader import read
from tests.support.simulator import run

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def libraries_of(module):
    """What a module of the tests imports, in functions too, and through other modules of the tests."""
    found = set()
    for node in ast.walk(ast.parse((ROOT / f"{module.replace('.', '/')}.py").read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module]
            for name in names:
                found |= libraries_of(name) if name.startswith("tests.") else {name.partition(".")[0]}
    return found - sys.stdlib_module_names


@pytest.mark.parametrize("name", ["oracle", "literal", "carleman", "flows", "quantities", "signed"])
def test_a_reference_imports_nothing_but_numpy(name):
    assert libraries_of(f"tests.support.{name}") == {"numpy"}


def test_an_import_of_the_package_would_be_seen():
    assert "qlbm_compiler" in libraries_of("tests.support.cases")


@pytest.mark.parametrize("name", STANDARD)
def test_a_standard_gate_is_qiskits(name):
    gate = get_standard_gate_name_mapping()[name.lower()]
    angles = (0.3, 1.1, -2.5)[: len(gate.params)]
    assert Operator(STANDARD[name](*angles)).equiv(gate.base_class(*angles))


@pytest.mark.parametrize("name", BRAKET)
def test_a_braket_gate_is_brakets(name):
    angles = (0.3, 1.1, -2.5)[: BRAKET[name].__code__.co_argcount]
    (gate,) = (getattr(BraketGate, known) for known in dir(BraketGate) if known.lower() == name.lower())
    assert Operator(BRAKET[name](*angles)).equiv(Operator(gate(*angles).to_matrix()).reverse_qargs())


@pytest.mark.parametrize("seed", range(3))
def test_the_simulator_agrees_with_qiskit(seed, monkeypatch):
    """Loose gates, which it multiplies in blocks, and a long walk on one qubit, which it sums. Qubit 7 is a herald."""
    monkeypatch.setattr("tests.support.simulator._FEW_AMPLITUDES", 0)
    rng = np.random.default_rng(seed)

    def loose():
        (a, b), (x, y, z) = rng.permutation(8)[:2], rng.uniform(-3, 3, 3)
        return rng.choice([f"cx q[{a}], q[{b}];", f"cz q[{a}], q[{b}];", f"U({x}, {y}, {z}) q[{a}];", f"h q[{a}];"])

    walk = [f"ry({rng.uniform(-3, 3)}) q[0]; cx q[{rng.integers(1, 8)}], q[0];" for _ in range(41)]
    text = HEAD + "\n".join(["qubit[8] q;", *(loose() for _ in range(60)), *walk, *(loose() for _ in range(40))])
    samples = run(read(text + "bit[8] b; b[0:7] = measure q[0:7];").operations, {"b[7]"})
    found = np.bincount(sum(samples.bits[f"b[{n}]"] << n for n in range(7)), samples.probabilities, 128)
    np.testing.assert_allclose(found, Statevector(qasm3.loads(text)).probabilities()[:128], rtol=0, atol=1e-13)


def test_the_reader_ignores_any_comment():
    plain = HEAD + "qubit[2] q;\nh q[0];\ncx q[0], q[1];\n"
    remarks = "// x q[0]; { /* é\n/* reset q[1];\n } // */"
    assert read(remarks + plain.replace("\n", f" {remarks}\n")) == read(plain)


@pytest.mark.parametrize(
    ("statements", "reason"),
    [
        ("swap q[0], q[1];", "unknown gate swap"),
        ("h q[2];", "is not declared"),
        ("h q[0]", "ends inside a statement"),
        ("while (b[0]) { h q[0]; }", "unknown statement"),
        ("b[0] = measure q[0]; h q[0];", "measured and not reset"),
        ("h q[0]; reset q[0];", "is not a measured herald"),
        ("b[0] = measure q[0]; b[0] = measure q[1];", "measured twice"),
        ("x q[0]; b[0] = measure q[0];", "no shot passes"),
    ],
)
def test_what_cannot_be_followed_is_refused(statements, reason):
    with pytest.raises(AssertionError, match=reason):
        run(read(f"{HEAD}qubit[2] q; bit[1] b; {statements}").operations, {"b[0]"})


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (random_case(4, 2), {}),
        (random_case(4, obstacles=[box([1], [1])]), {}),
        (random_case(2, steps=3), {"loop": True}),
    ],
)
def test_qiskits_reader_and_the_packages_decoder_give_the_same(case, options):
    compiled = compile_case(case, **options)
    ours, theirs = decoded_text(compiled), decode(compiled.manifest, exact_counts(qasm3.loads(compiled.qasm())))
    np.testing.assert_allclose(ours.f, theirs.f, rtol=0, atol=1e-12)
    np.testing.assert_allclose(ours.u, theirs.u, rtol=0, atol=1e-12)
    assert (ours.acceptance, ours.dropped) == (pytest.approx(theirs.acceptance, rel=1e-12), theirs.dropped)


@pytest.mark.parametrize("quadratic", ["consistent", "paper", "none"])
@pytest.mark.parametrize(
    ("size", "walls"), [((8,), [[2], [3]]), ((4, 2), [[1, 0], [2, 0]]), ((2, 2, 2), [[0, 1, 1]] * 2)], ids=str
)
def test_the_quick_solver_equals_the_literal_one(size, walls, quadratic):
    case = random_case(*size, steps=3, density=1.3, quadratic=quadratic, obstacles=[box(*walls)])
    found = carleman(case.initial.to_array(), case.walls.solid(), case.tau, case.steps, quadratic)
    np.testing.assert_allclose(found, literal_carleman(case)[0], rtol=0, atol=1e-13)
