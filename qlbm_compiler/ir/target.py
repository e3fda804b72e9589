"""What the compiler knows about a machine. A target is data: passes read it and never name a vendor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from qlbm_compiler.base.errors import TooLargeError

Dialect = Literal["qiskit", "braket", "cirq", "pennylane", "qasm2"]

DEAD = 0.25
"""A qubit or coupler with an error this large is left out of a target. Services report dead ones as 0.5 or 1."""


@dataclass(frozen=True, eq=False)
class Target:
    name: str
    gates: frozenset[str] = frozenset({"U", "cx"})
    """Native gates, by their names in `qlbm_compiler.ir.gates.GATES`."""
    dialect: Dialect = "qiskit"
    qubits: tuple[int, ...] | None = None
    """The labels of a device's working qubits. None for a target that takes named registers."""
    couplers: Mapping[tuple[int, int], float] | None = None
    """The error of the two-qubit gate on each working coupler, in its native direction. None if all pairs couple."""

    mid_circuit_measurement: bool = True
    """Whether the outcomes of measurements before the end are returned."""
    reset: bool = True
    feed_forward: bool = True

    one_qubit_error: float = 0.0
    two_qubit_error: float = 0.0
    """Used where `couplers` gives none. A gate's error is its average infidelity, with the decay during it."""
    readout_errors: Mapping[int, float] = field(default_factory=dict)
    durations: Mapping[str, float] = field(default_factory=dict)
    """Seconds for each gate name, `measure` and `reset`. Whatever is missing takes no time. There may also be
    `mid_circuit_measure`, if that differs; `feed_forward`, the wait before a gate with a condition; and `transport`,
    the wait before each two-qubit gate and measurement."""
    coherence_time: float | None = None
    """A typical T2, in seconds."""

    max_qubits: int | None = None
    max_gates: int | None = None
    max_two_qubit_gates: int | None = None
    max_payload_bytes: int | None = None
    min_shots: int = 1
    max_shots: int | None = None
    """In one task."""

    usd_per_task: float | None = None
    usd_per_shot: float | None = None
    seconds_per_task: float | None = None
    seconds_between_shots: float = 0.0
    """With the circuit's own duration, these give the machine time for which a service charges."""

    relaxation_time: float | None = None
    """A typical T1, in seconds."""
    relaxation_times: Mapping[int, float] = field(default_factory=dict)
    coherence_times: Mapping[int, float] = field(default_factory=dict)
    one_qubit_errors: Mapping[int, float] = field(default_factory=dict)
    mid_circuit_errors: Mapping[int, float] = field(default_factory=dict)
    coupler_durations: Mapping[tuple[int, int], float] = field(default_factory=dict)
    """These five hold the figures of single qubits and couplers, in place of the typical ones and `readout_errors`."""
    readout_biases: Mapping[int, float] = field(default_factory=dict)
    """With the error e and the bias b, a 1 is misread with the chance e (1 + b), and a 0 with e (1 - b)."""
    parallel_gates: int | None = None
    """The most two-qubit gates that run at once."""
    max_seconds: float | None = None
    """The machine time after which the service ends a task."""
    measures_every_qubit: bool = False
    """Whether Braket's dialect must leave no qubit unmeasured. The bits that nothing needs are then `scratch`."""
    over_rotation: float = 0.0
    """The share by which every two-qubit gate turns too far. This coherent error adds to the gate's reported one."""
    twirled: bool = False
    """Whether programs run with Pauli twirling, as far as their noise goes. It changes no compiled gate."""

    @property
    def is_noisy(self) -> bool:
        tables = (self.couplers or {}, self.one_qubit_errors, self.readout_errors, self.mid_circuit_errors)
        decays = any((self.coherence_time, self.relaxation_time, self.coherence_times, self.relaxation_times))
        errors = (self.one_qubit_error, self.two_qubit_error, *(any(table.values()) for table in tables))
        return any(errors) or bool(self.over_rotation) or (decays and bool(self.durations))

    @property
    def is_generic(self) -> bool:
        """Whether it is `GENERIC`, in any dialect."""
        return self.name == GENERIC.name and self.qubits is None and self.reuses_heralds and not self.is_noisy

    @property
    def reuses_heralds(self) -> bool:
        return self.mid_circuit_measurement and self.reset

    @property
    def streams_with_rzz(self) -> bool:
        """Where gates must be routed and there is a CZ, parity walks win: their CZs merge with the swaps."""
        return "rzz" in self.gates and not (self.couplers and "cz" in self.gates)

    @property
    def capacity(self) -> int | None:
        return len(self.qubits) if self.qubits is not None else self.max_qubits

    def require(self, what: str, needed: int, available: int | None, per_step: int) -> None:
        """Refuse a program that needs more of something than there is."""
        if available is not None and needed > available:
            message = f"the program needs {needed:,} {what}, and {self.name} allows {available:,}"
            raise DoesNotFitError(message, -((available - needed) // per_step) if per_step else None)


class DoesNotFitError(TooLargeError):
    def __init__(self, message: str, excess_steps: int | None = None) -> None:
        super().__init__(message)
        self.excess_steps = excess_steps
        """About how many steps would have to go; None if the need does not grow with the steps."""


GENERIC = Target("generic")
