"""The router's choices. That routed programs are right is tested with the gate passes, the targets and the seeds."""

from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import Context, InputError, Target, compile_case, simulate, solve
from qlbm_compiler.backends.ibm.devices import SNAPSHOTS, backend_target, snapshot_backend, snapshot_target
from qlbm_compiler.backends.targets import find_target
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import WORK, Bit, Measure, Qubit, Reset, herald, register
from qlbm_compiler.ir.program import Block
from qlbm_compiler.passes.device.route import route
from qlbm_compiler.passes.device.routing.placement import best_plan
from tests.support.cases import box, flow_case, random_case, vortex
from tests.support.programs import program_of

Q = register("q", 3)


def line(size, **facts):
    return Target("line", qubits=tuple(range(size)), couplers={(n, n + 1): 0.002 for n in range(size - 1)}, **facts)


def routed(gates, target, **options):
    program = program_of(gates, {"q": 3})
    prepare = Block("prepare", tuple(gate("h", qubit) for qubit in Q))
    readout = Block("readout", tuple(Measure(qubit, Bit("out", qubit.place)) for qubit in Q))
    return route(replace(program, blocks=(prepare, *program.blocks, readout)), Context(target, **options))


def skeleton(compiled):
    """All but the one-qubit gates."""
    operations = compiled.program.operations()
    return [(type(op), op.qubits) for op in operations if len(op.qubits) == 2 or not isinstance(op, Gate)]


def shear(steps, tau):
    return flow_case("kolmogorov", 4, 4, steps=steps, tau=tau, u_max=0.1, u_cross=0.066, modes=[1, 1])


@pytest.mark.parametrize(
    ("case", "target"),
    [
        (shear(1, 0.8), "ibm:boston"),
        (vortex(8, 8, steps=1, tau=0.8), "braket:emerald"),
        (shear(2, 0.8), "quantinuum:h2"),
        (random_case(4, steps=3), "ibm:kingston"),
    ],
    ids=["shear", "vortex", "all pairs", "a loop"],
)
def test_both_signs_get_the_same_gates_from_one_search(case, target):
    best_plan.cache_clear()
    programs = compile_case(case, target=target, readout="nonlinear", mitigation=False).programs
    assert [program.signal.orders for program in programs] == ["quadratic"] * 2 + ["linear"] * 2
    assert [*map(skeleton, programs[::2])] == [*map(skeleton, programs[1::2])]
    assert best_plan.cache_info().misses == (2 if find_target(target).couplers else 0)


@pytest.mark.parametrize(
    ("case", "target"),
    [
        (random_case(4, steps=1), line(11)),
        (random_case(2, steps=4), "ibm:boston"),
        (random_case(2, steps=2), "braket:garnet"),
    ],
    ids=["a tight line", "a loop", "no reset"],
)
def test_a_polished_route_is_exact_and_repeatable(case, target):
    compiled = compile_case(case, target=target, routing_effort=15_000)
    np.testing.assert_allclose(simulate(compiled, engine="gates").f, solve(case), rtol=0, atol=1e-9)
    best_plan.cache_clear()
    assert compile_case(case, target=target, routing_effort=15_000).qasm() == compiled.qasm()


def test_a_loop_with_no_node_to_spare_is_polished():
    case = random_case(4, steps=5, quadratic="none", obstacles=[box([1], [1])])
    compiled = compile_case(case, target="ibm:boston", skip=["trim-last-step"], ancillas=1, routing_effort=20_000)
    np.testing.assert_allclose(simulate(compiled, engine="gates").f, solve(case), rtol=0, atol=1e-9)


@pytest.mark.parametrize("figure", ["couplers", "readout_errors", "coherence_times"])
def test_the_best_qubits_are_chosen(figure):
    plain = line(12, durations={"cx": 1e-7}, coherence_time=1e-4)
    better = {
        "couplers": {**plain.couplers, (7, 8): 0.001, (8, 9): 0.001},
        "readout_errors": {n: 0.01 if 7 <= n <= 9 else 0.02 for n in range(12)},
        "coherence_times": dict.fromkeys((7, 8, 9), 2e-4),
    }
    program = routed([gate("cz", *Q[:2]), gate("cz", *Q[1:])], replace(plain, **{figure: better[figure]}))
    assert [qubit.place for qubit in program.qubits()] == [7, 8, 9]


def test_a_measurement_before_the_end_is_priced_by_its_own_error():
    readout, mid_circuit = {n: 0.01 + 0.001 * n for n in range(6)}, dict.fromkeys(range(5), 0.14)
    device = line(6, readout_errors=readout, mid_circuit_errors=mid_circuit)
    gates, early = [gate("cz", *Q[:2]), gate("cz", *Q[1:])], Measure(Q[0], Bit("early", 0))
    assert [qubit.place for qubit in routed(gates, device).qubits()] == [0, 1, 2]
    assert routed([*gates, early, gate("h", Q[0])], device).find(Measure).qubit.place == 5


def test_the_busiest_pair_gets_the_best_coupler():
    gates = [*(gate("cz", *Q[:2]), gate("h", Q[0])) * 5, gate("cz", *Q[1:])]
    for best in ((0, 1), (1, 2)):
        program = routed(gates, replace(line(3), couplers={**line(3).couplers, best: 0.001}))
        pairs = [tuple(sorted(qubit.place for qubit in op.qubits)) for op in program.operations() if op.qubits[1:]]
        assert (pairs.count(best), len(pairs)) == (5, 6)


@pytest.mark.parametrize(("ancillas", "resets"), [(1, 2), (3, 0)])
def test_a_herald_is_reset_only_if_its_qubit_is_needed(ancillas, resets):
    probes = [(Qubit(WORK, n), qubit) for n, qubit in enumerate(Q)]
    gates = [op for probe, qubit in probes for op in (gate("h", probe), gate("cz", qubit, probe), *herald(probe))]
    star = {(0, 1): 0.002, (1, 2): 0.002, (0, 3): 0.002, (1, 4): 0.002, (2, 5): 0.002}
    program = routed(gates, Target("comb", qubits=tuple(range(6)), couplers=star), ancillas=ancillas)
    assert (sum(isinstance(op, Reset) for op in program.operations()), program.herald_count()) == (resets, 3)


def test_a_marked_gate_keeps_its_class_even_across_a_qubit():
    class Marked(Gate):
        pass

    triangle = [Marked("cz", (Q[n], Q[(n + 1) % 3])) for n in range(3)]
    program = routed(
        [op for one in triangle * 3 for op in (one, Marked("x", one.operands[:1]), gate("h", Q[0]))], line(3)
    )
    names = [op.name for op in program.operations() if isinstance(op, Marked)]
    assert names.count("x") == 9
    assert names.count("cz") >= 9


def test_feed_forward_is_used_only_where_it_beats_the_gates():
    case, slow = random_case(4, steps=0), line(12, coherence_time=3e-4, durations={"measure": 2e-6})
    quick = replace(slow, durations={"measure": 1e-7})
    assert ["\nif (" in compile_case(case, target=target).qasm() for target in (slow, quick)] == [False, True]


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_a_snapshot_is_read_as_the_sdk_reads_it(name):
    assert vars(snapshot_target(name)) == vars(backend_target(snapshot_backend(name), name))


def test_the_option_of_effort_comes_before_the_variable(monkeypatch):
    case = random_case(4, steps=1)
    monkeypatch.setenv("QLBMC_ROUTING_EFFORT", "1")
    of_variable, quick, patient = (
        compile_case(case, target="ibm:boston", routing_effort=effort).qasm() for effort in (None, 1, 3000)
    )
    assert of_variable == quick != patient
    monkeypatch.setenv("QLBMC_ROUTING_EFFORT", "3000")
    assert compile_case(case, target="ibm:boston").qasm() == patient
    monkeypatch.setenv("QLBMC_ROUTING_EFFORT", "some")
    with pytest.raises(InputError, match="QLBMC_ROUTING_EFFORT is 'some'"):
        compile_case(case)
