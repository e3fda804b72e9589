"""Braket devices for compiling offline. A submission reads the live device instead.

Graphs, prices and median errors follow the devices' capability documents of 2025 and 2026. IQM and Rigetti publish no
gate times there, so theirs are typical values for such machines. IonQ's gates are taken to run one at a time.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from qlbm_compiler.backends.circuit_sets import SetLimits
from qlbm_compiler.ir.target import Target

USD_PER_TASK = 0.30
MAX_PROGRAM_BYTES = 5 * 10**6
IONQ_MAX_GATES = 2000
SIMULATOR_MAX_SHOTS = 50_000
"""The service's quota for a task. A simulator's document claims more."""

PROGRAM_SETS = dict.fromkeys(("cepheus", "emerald", "garnet"), SetLimits(circuits=100, shots=200_000))
"""The profiles whose devices offer them."""


class Profile(NamedTuple):
    arn: str
    target: Target


def braket_target(name: str, gates: Collection[str], **facts: Any) -> Target:
    """No Braket device returns a mid-circuit outcome, not even those that can act on one."""
    return Target(
        f"braket:{name}",
        frozenset(gates),
        "braket",
        mid_circuit_measurement=False,
        reset=False,
        feed_forward=False,
        max_payload_bytes=MAX_PROGRAM_BYTES,
        **facts,
    )


def simulator_target(name: str, **facts: Any) -> Target:
    return braket_target(name, ("ry", "rz", "cx"), measures_every_qubit=True, **facts)


def _grid(
    rows: list[tuple[int, int]], first: int, missing: str, error: float, readout: float, bias: float = 0.0
) -> Mapping[str, Any]:
    """A square lattice, numbered row by row. Each row is its first column and its length."""
    cells = [(y, x) for y, (start, length) in enumerate(rows) for x in range(start, start + length)]
    label = {cell: number for number, cell in enumerate(cells, start=first)}
    pairs = [(label[y, x], label[other]) for y, x in cells for other in ((y, x + 1), (y + 1, x)) if other in label]
    couplers = {(a, b): error for a, b in pairs if f"{a}-{b}" not in missing.split()}
    qubits = tuple(sorted({qubit for pair in couplers for qubit in pair}))
    return {
        "qubits": qubits,
        "couplers": couplers,
        "two_qubit_error": error,
        "readout_errors": dict.fromkeys(qubits, readout),
        "readout_biases": dict.fromkeys(qubits, bias),
        "usd_per_task": USD_PER_TASK,
    }


_IQM: dict[str, Any] = {
    "gates": ("prx", "cz"),
    "durations": {"prx": 20e-9, "cz": 40e-9, "measure": 300e-9},
    "max_shots": 20_000,
}
_EMERALD_ROWS = [(4, 2), (2, 5), (1, 7), (0, 8), (0, 9), (1, 8), (1, 7), (2, 5), (3, 3)]
_CEPHEUS_DEAD = (
    "7-8 8-17 7-16 18-19 28-37 32-41 36-37 37-38 37-46 40-41 41-42 41-50 45-46 45-54 46-55 53-62 54-55 60-69 67-76 "
    "69-70 70-71 72-73 72-81 91-100 96-105 97-106 105-106 36-45 68-69 69-78"
)

PROFILES: dict[str, Profile] = {
    "cepheus": Profile(
        "arn:aws:braket:us-west-1::device/qpu/rigetti/Cepheus-1-108Q",
        braket_target(
            "cepheus",
            ("sx", "x", "rz", "cz"),
            **_grid([(0, 9)] * 12, 0, _CEPHEUS_DEAD, error=0.012, readout=0.041),
            one_qubit_error=0.0033,
            durations={"sx": 40e-9, "x": 40e-9, "cz": 60e-9, "measure": 1e-6},
            coherence_time=11e-6,
            relaxation_time=26e-6,
            min_shots=10,
            max_shots=50_000,
            usd_per_shot=0.000425,
        ),
    ),
    "emerald": Profile(
        "arn:aws:braket:eu-north-1::device/qpu/iqm/Emerald",
        braket_target(
            "emerald",
            **_IQM,
            **_grid(
                _EMERALD_ROWS, 1, "7-13 10-18 30-38 32-40 43-44 43-49 49-50", error=0.0054, readout=0.032, bias=0.27
            ),
            one_qubit_error=0.0006,
            coherence_time=14e-6,
            relaxation_time=48e-6,
            usd_per_shot=0.0016,
        ),
    ),
    "forte": Profile(
        "arn:aws:braket:us-east-1::device/qpu/ionq/Forte-Enterprise-1",
        braket_target(
            "forte",
            ("gpi", "gpi2", "rzz"),
            qubits=tuple(range(36)),
            one_qubit_error=0.0001,
            two_qubit_error=0.0075,
            readout_errors=dict.fromkeys(range(36), 0.0045),
            durations={"gpi": 63e-6, "gpi2": 63e-6, "rzz": 650e-6, "measure": 250e-6},
            coherence_time=0.95,
            relaxation_time=188.0,
            parallel_gates=1,
            max_gates=IONQ_MAX_GATES,
            measures_every_qubit=True,
            min_shots=100,
            max_shots=5000,
            usd_per_task=USD_PER_TASK,
            usd_per_shot=0.08,
        ),
    ),
    "garnet": Profile(
        "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet",
        braket_target(
            "garnet",
            **_IQM,
            **_grid([(1, 2), (0, 5), (0, 5), (0, 5), (1, 3)], 1, "", error=0.0041, readout=0.0185, bias=0.24),
            one_qubit_error=0.0007,
            coherence_time=8.5e-6,
            relaxation_time=38e-6,
            usd_per_shot=0.00145,
        ),
    ),
    "sv1": Profile(
        "arn:aws:braket:::device/quantum-simulator/amazon/sv1",
        simulator_target("sv1", max_qubits=34, max_shots=SIMULATOR_MAX_SHOTS),
    ),
}
