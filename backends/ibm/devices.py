"""IBM backends as targets."""

import statistics
import warnings
from functools import cache
from typing import Any

from qlbm_compiler.base.errors import missing_extra
from qlbm_compiler.ir.gates import GATES
from qlbm_compiler.ir.target import DEAD, Target

SNAPSHOTS = ("aachen", "berlin", "boston", "fez", "kingston", "marrakesh", "miami", "nighthawk", "pittsburgh")
"""The fake backends of qiskit-ibm-runtime that stand for current devices."""


@cache
def snapshot_backend(name: str) -> Any:
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise missing_extra(f"the target ibm:{name}", "ibm") from None
    return getattr(fake_provider, f"Fake{name.title()}")()


@cache
def snapshot_target(name: str) -> Target:
    with warnings.catch_warnings(action="ignore"):  # One snapshot warns that its numbers are not typical.
        return backend_target(snapshot_backend(name), name)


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
    dephasing = [facts.t2 for facts in isa.qubit_properties or () if facts and facts.t2]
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
        durations={
            instruction: typical(instruction, "duration") for instruction in (*sorted(gates), "measure", "reset")
        },
        coherence_time=statistics.median(dephasing) if dephasing else None,
        max_two_qubit_gates=5_000_000,
        max_shots=10_000_000,
        seconds_per_task=2.0,
        seconds_between_shots=getattr(backend.configuration(), "default_rep_delay", None) or 250e-6,
    )
