"""IBM backends as targets."""

import statistics
import warnings
from functools import cache
from typing import Any

from qlbm_compiler.backends.ibm.snapshots import stored_backend
from qlbm_compiler.base.errors import missing_extra
from qlbm_compiler.ir.gates import GATES
from qlbm_compiler.ir.target import DEAD, Target

SNAPSHOTS = ("aachen", "berlin", "boston", "fez", "kingston", "marrakesh", "miami", "nighthawk", "pittsburgh")
"""The fake backends of qiskit-ibm-runtime that stand for current devices."""
FEED_FORWARD_SECONDS = 600e-9
"""Assumed, since no backend reports it."""


@cache
def snapshot_backend(name: str) -> Any:
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise missing_extra(f"the target ibm:{name}", "ibm") from None
    with warnings.catch_warnings(action="ignore"):  # One snapshot warns that its numbers are not typical.
        return getattr(fake_provider, f"Fake{name.title()}")()


@cache
def snapshot_target(name: str) -> Target:
    return backend_target(stored_backend(name) or snapshot_backend(name), name)


def backend_target(backend: Any, name: str) -> Target:
    """The target of a live or a fake backend, less its dead qubits and couplers."""
    isa = backend.target
    offered = set(isa.operation_names)

    def table(instruction: str, column: str) -> dict[tuple[int, ...], float]:
        entries = isa[instruction].items() if instruction in offered else ()
        return {qubits: getattr(facts, column, None) or 0.0 for qubits, facts in entries if qubits}

    def typical(instruction: str, column: str) -> float:
        return statistics.median(table(instruction, column).values() or [0.0])

    readout, pulses = table("measure", "error"), table("sx", "error")
    qubits = tuple(sorted(key[0] for key, error in readout.items() if max(error, pulses.get(key, 1)) < DEAD))
    entangler = next((gate for gate in ("cz", "ecr", "cx") if gate in offered), "cz")
    couplers = {(a, b): e for (a, b), e in table(entangler, "error").items() if e < DEAD and {a, b} <= set(qubits)}
    gates = offered.intersection(GATES) - {"rx", "cz", "ecr", "cx"} | {entangler}
    # RZZ is taken only if every coupler has it, since any pair may be asked for one.
    rzz_errors = table("rzz", "error")
    if not all(rzz_errors.get(pair, 1) < DEAD for pair in couplers):
        gates.discard("rzz")
    t1, t2 = (
        {qubit: time for qubit, facts in enumerate(isa.qubit_properties or ()) if (time := getattr(facts, kind, None))}
        for kind in ("t1", "t2")
    )
    durations = {instruction: typical(instruction, "duration") for instruction in (*sorted(gates), "measure", "reset")}
    if "measure_2" in offered:
        durations["mid_circuit_measure"] = typical("measure_2", "duration")
    return Target(
        f"ibm:{name}",
        frozenset(gates),
        qubits=qubits,
        couplers=couplers,
        reset="reset" in offered,
        feed_forward="if_else" in offered,
        one_qubit_error=typical("sx", "error"),
        two_qubit_error=typical(entangler, "error"),
        readout_errors={qubit: readout[qubit,] for qubit in qubits},
        durations=durations | {"feed_forward": FEED_FORWARD_SECONDS},
        coherence_time=statistics.median(t2.values()) if t2 else None,
        max_two_qubit_gates=5_000_000,
        max_shots=10_000_000,
        max_seconds=3 * 3600,
        seconds_per_task=2.0,
        seconds_between_shots=getattr(backend.configuration(), "default_rep_delay", None) or 250e-6,
        relaxation_time=statistics.median(t1.values()) if t1 else None,
        relaxation_times=t1,
        coherence_times=t2,
        one_qubit_errors={qubit: pulses[qubit,] for qubit in qubits},
        mid_circuit_errors={key[0]: error for key, error in table("measure_2", "error").items() if 0 < error < DEAD},
        coupler_durations={(a, b): time for (a, b), time in table(entangler, "duration").items() if time},
        readout_biases=_readout_biases(backend.properties(), qubits),
    )


def _readout_biases(properties: Any, qubits: tuple[int, ...]) -> dict[int, float]:
    biases = {}
    for qubit in qubits if properties else ():
        facts = properties.qubit_property(qubit)
        one, zero = (facts.get(name, [0])[0] for name in ("prob_meas0_prep1", "prob_meas1_prep0"))
        if one + zero:
            biases[qubit] = (one - zero) / (one + zero)
    return biases
