"""Each gate pass on random circuits: it keeps the meaning, and finds nothing to do in its own output."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import Context, Target, compile_case
from qlbm_compiler.emit.circuit import qiskit_circuit
from qlbm_compiler.ir import Bit, Block, Measure, Qubit
from qlbm_compiler.ir.gates import GATES, Gate, gate
from qlbm_compiler.ir.operation import WORK, herald, register
from qlbm_compiler.ir.validation import validate
from qlbm_compiler.passes import LOWERING, pass_name
from qlbm_compiler.passes.device.allocate_ancillas import allocate_ancillas
from qlbm_compiler.passes.device.defer_heralds import defer_heralds
from qlbm_compiler.passes.device.native_gates import native_gates
from qlbm_compiler.passes.device.route import route
from qlbm_compiler.passes.lowering.cancel_gates import cancel_gates
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from tests.support.cases import box, random_case
from tests.support.oracle import accepted_probabilities
from tests.support.programs import program_of, unitary

Q = register("q", 4)
GATE_SETS = ["U cx", "ry rz cx", "rz sx x cz", "rz sx x ecr", "rz sx x cz rzz", "prx cz", "gpi gpi2 rzz", "prx rz rxx"]


def random_gates(generator, qubits, count):
    """Mostly Clifford, with angles on and near the special values, so that there is much to cancel."""
    names = ["cz"] * 4 + ["cx"] * 2 + ["h", "x", "x", "z", "p", "rz", "ry", "rx", "U", "rzz", "ccx", "margolus"]
    angles = [0, math.pi, -math.pi, math.pi / 2, -math.pi / 2, math.pi / 4, 2 * math.pi, 1e-9, math.pi - 1e-9]
    for _ in range(count):
        width, parameters, _ = GATES[name := generator.choice(names)]
        values = (generator.choice([*angles, generator.uniform(-7, 7)]) for _ in range(parameters))
        yield Gate(name, tuple(generator.sample(qubits, width)), tuple(values))


def assert_same_unitary(before, after):
    ratio = (unitary(before).adjoint() @ unitary(after)).data
    np.testing.assert_allclose(ratio, ratio[0, 0] * np.eye(len(ratio)), rtol=0, atol=1e-11)


def checked(function, program, context):
    result = function(program, context)
    validate(result)
    assert function(result, context) == result
    return result


@pytest.mark.parametrize("name", sorted(GATES))
def test_gate_matrices_are_qiskits(name):
    width, parameters, _ = GATES[name]
    op = Gate(name, Q[:width], (0.3, 1.1, -2.0)[:parameters])
    assert unitary(program_of([op], {"q": width})).equiv(op.matrix())


@pytest.mark.parametrize("gates", GATE_SETS)
def test_translation_and_clean_up(gates):
    context, removed = Context(Target("test", frozenset(gates.split()))), 0
    for seed in range(12):
        original = program_of(random_gates(random.Random(seed), Q, 40), {"q": 4})
        in_cz = checked(lower_to_cz, original, context)
        cleaned = checked(cancel_gates, in_cz, context)
        native = checked(native_gates, cleaned, context)
        for program in (in_cz, cleaned, native):
            assert_same_unitary(original, program)
        allowed = set(gates.split()) | ({"h", "x", "z", "p", "ry", "rz"} if "U" in gates else set())
        assert {op.name for op in native.operations()} <= allowed
        assert all(0 < op.parameters[0] <= math.pi / 2 for op in native.operations() if op.name == "rzz")
        removed += sum(op.name == "cz" for op in in_cz.operations()) - sum(
            op.name == "cz" for op in cleaned.operations()
        )
    assert removed


def test_clean_up_sees_through_gates_that_commute():
    a, b, c, _ = Q
    program = program_of(
        [gate("cx", a, b), gate("cx", c, b), gate("x", a), gate("cz", a, c), gate("cx", a, b)], {"q": 4}
    )
    cleaned = cancel_gates(lower_to_cz(program, Context()), Context())
    assert [op.operands for op in cleaned.operations() if op.name == "cz"] == [(c, b), (a, c)]
    assert_same_unitary(program, cleaned)


def dynamic_program(seed):
    """A loop with a clean ancilla and heralds, between a preparation and a readout."""
    generator, work = random.Random(seed), register(WORK, 4)
    step = []
    for probe in work[1:]:
        product = gate("margolus", *generator.sample(Q, 2), work[0])
        step += [*random_gates(generator, Q, 4), gate("ry", 0.4, probe), gate("cz", generator.choice(Q), probe)]
        step += [gate("ry", 0.3, probe), *herald(probe)]
    step += [product, gate("rz", 1.0, work[0]), gate("cz", work[0], Q[0]), product]
    prepare = Block(
        "prepare", (*(gate("ry", 1 + n, qubit) for n, qubit in enumerate(Q)), *random_gates(generator, Q, 8))
    )
    readout = Block(
        "readout", (*random_gates(generator, Q, 6), *(Measure(qubit, Bit("out", qubit.place)) for qubit in Q))
    )
    program = program_of(step, {"q": 4}, repeat=2)
    return replace(program, blocks=(prepare, *program.blocks, readout))


RING = {(n, (n + 1) % 12): 0.01 for n in range(12)}
TARGETS = {
    "generic": Target("test"),
    "a line": Target("test", qubits=tuple(range(3, 9)), couplers={(n, n + 1): 0.01 for n in range(3, 8)}),
    "a one-way ring": Target("test", frozenset({"rz", "sx", "x", "ecr"}), qubits=tuple(range(12)), couplers=RING),
    "a ring with no reset": Target(
        "test", frozenset({"rz", "sx", "cz", "rzz"}), qubits=tuple(range(12)), couplers=RING, reset=False
    ),
    "all pairs, no reset": Target("test", qubits=tuple(range(1, 12)), reset=False),
}


@pytest.mark.parametrize("target", TARGETS.values(), ids=TARGETS)
@pytest.mark.parametrize("seed", range(2))
def test_deferring_routing_and_allocation(target, seed, monkeypatch):
    monkeypatch.setattr("qlbm_compiler.passes.device.routing.search._WINDOW", 400 if seed else 7)
    context = Context(target, ancillas=2, routing_effort=200)
    program = lower_to_cz(dynamic_program(seed), context)

    def outcomes(program):
        declared = replace(program, registers=(*program.registers, (WORK, 20)))
        return accepted_probabilities(qiskit_circuit(declared, compact=True))

    expected = outcomes(program)
    for function in (defer_heralds, route, allocate_ancillas, cancel_gates, native_gates):
        program = checked(function, program, context)
        found = outcomes(program)
        np.testing.assert_allclose([found[key] for key in expected], list(expected.values()), atol=1e-12)
        assert sum(found.values()) == pytest.approx(sum(expected.values()), abs=1e-12)
    if target.couplers:
        assert {tuple(q.place for q in op.qubits) for op in program.operations() if len(op.qubits) == 2} <= set(
            target.couplers
        )
    assert Qubit(WORK, 0) not in program.qubits()


@pytest.mark.parametrize("case", [random_case(4, 2), random_case(4, obstacles=[box([1], [1])])])
def test_every_lowering_pass_is_idempotent_on_real_programs(case):
    functions = {pass_name(function): function for function in LOWERING}
    for name, program in compile_case(case).trace:
        if name in functions:
            assert functions[name](program, Context()) == program, name
