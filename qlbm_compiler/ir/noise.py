"""What goes wrong on a device, from its target's figures alone. Rehearsals and the forecast read this one list."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Measure, Qubit, Qubits, Reset
from qlbm_compiler.ir.program import Block
from qlbm_compiler.ir.schedule import over_all_rounds, schedule
from qlbm_compiler.ir.target import Target

_LONGEST_T2 = 1.9
"""In units of T1. Devices report more than the physical limit of 2 at times, and at that limit rehearsals are slow."""
_RANGES = (
    ("one_qubit_error two_qubit_error one_qubit_errors couplers readout_errors mid_circuit_errors", 0, 1),
    ("durations coupler_durations relaxation_time relaxation_times coherence_time coherence_times", 0, math.inf),
    ("readout_biases", -1, 1),
)


class Depolarize(NamedTuple):
    """With this chance, one of the Paulis other than the identity, all equally likely."""

    qubits: Qubits
    chance: float

    @property
    def fidelity(self) -> float:
        return 1 - self.chance


class Decay(NamedTuple):
    """Relaxation toward |0>, with dephasing."""

    qubits: Qubits
    relaxed: float
    """The share of the population of |1> that is lost: 1 - exp(-t / T1)."""
    dephased: float
    """The share of the coherence that is lost: 1 - exp(-t / T2)."""

    @property
    def fidelity(self) -> float:
        return 1 - self.relaxed / 4 - self.dephased / 2


class Collapse(NamedTuple):
    """A measurement, which may flip the qubit before it reads it, or a reset, which may leave |1>."""

    operation: Measure | Reset
    misread: tuple[float, float]
    """The chance of that for a qubit that is 0, and for one that is 1."""

    @property
    def qubits(self) -> Qubits:
        return self.operation.qubits

    @property
    def fidelity(self) -> float:
        """In a shot that counts, heralds and the qubits that are reset are 0."""
        is_result = isinstance(self.operation, Measure) and self.operation.bit
        return 1 - (sum(self.misread) / 2 if is_result else self.misread[0])


Event = Gate | Depolarize | Decay | Collapse


def noisy_events(blocks: Sequence[Block], target: Target, scale: float = 1.0) -> Iterator[Event]:
    """The unrolled operations with their errors, on a device whose error and decay rates are `scale` times as large."""
    since: dict[Qubit, float] = {}  # When each qubit that holds a state began to decay. The others rest in |0>.
    for slot in schedule(blocks, target):
        op, qubit = slot.operation, slot.operation.qubits[0]
        if isinstance(op, Gate) and op.name == "rz":  # A change of frame is exact, and commutes with decay.
            yield op
            continue
        waits = [decay(q, scale * (slot.start - since.pop(q)), target) for q in op.qubits if q in since]
        if isinstance(op, Reset):
            yield Collapse(op, misreading(qubit, target, scale, is_mid_circuit=False))
        elif isinstance(op, Measure):
            zero, one = misreading(qubit, target, scale, slot.is_mid_circuit)
            # All that a wait can do to a measurement is to turn a 1 into a 0.
            one += sum(wait.relaxed for wait in waits) * (1 - zero - one)
            since[qubit] = slot.start + slot.seconds
            yield Collapse(op, (zero, one))
        elif isinstance(op, Gate):
            yield from (wait for wait in waits if wait.dephased)
            yield op
            since |= dict.fromkeys(op.qubits, slot.start)
            if chance := _depolarizing(op.qubits, slot.seconds, target, scale):
                yield Depolarize(op.qubits, chance)


def log_fidelity(blocks: Sequence[Block], target: Target) -> float | None:
    """Of the chance that a shot meets no fault; None if the target gives no error rates."""

    def log(few: Sequence[Block]) -> float:
        faults = (event for event in noisy_events(few, target) if not isinstance(event, Gate))
        return sum(math.log(max(fault.fidelity, 1e-3)) for fault in faults)

    return over_all_rounds(log, blocks) if target.is_noisy else None


def require_sensible_figures(target: Target) -> None:
    for names, least, most in _RANGES:
        for name in names.split():
            figures = getattr(target, name)
            for figure in figures.values() if isinstance(figures, Mapping) else [figures]:
                if figure and not least <= figure <= most:
                    raise InputError(f"{name} of {target.name} has {figure}; give figures from {least} to {most}")


def decay(qubit: Qubit, seconds: float, target: Target) -> Decay:
    t1 = target.relaxation_times.get(qubit.place) or target.relaxation_time or math.inf
    t2 = min(target.coherence_times.get(qubit.place) or target.coherence_time or math.inf, _LONGEST_T2 * t1)
    seconds = max(seconds, 0.0)  # Rounding may leave a wait just below zero.
    return Decay((qubit,), -math.expm1(-seconds / t1), -math.expm1(-seconds / t2))


def misreading(qubit: Qubit, target: Target, scale: float, is_mid_circuit: bool) -> tuple[float, float]:
    """The chance that a 0 reads as 1, and that a 1 reads as 0."""
    is_special = is_mid_circuit and qubit.place in target.mid_circuit_errors
    error = (target.mid_circuit_errors if is_special else target.readout_errors).get(qubit.place, 0.0)
    bias = target.readout_biases.get(qubit.place, 0.0)
    return min(scale * error * (1 - bias), 0.5), min(scale * error * (1 + bias), 0.5)


def _depolarizing(qubits: Qubits, seconds: float, target: Target, scale: float) -> float:
    """What is left of a gate's reported error without the decay during it, which joins the wait that follows."""
    first, last = qubits[0].place, qubits[-1].place
    if len(qubits) == 1:
        error = target.one_qubit_errors.get(first, target.one_qubit_error)
    else:
        couplers = target.couplers or {}
        error = couplers.get((first, last), 0.0) or couplers.get((last, first), 0.0) or target.two_qubit_error
    # Devices report the average infidelity r. In d dimensions a fault has the chance r (d + 1) / d.
    mixed = 1 / 4 ** len(qubits)
    wanted = max(1 - scale * error * (1 + math.sqrt(mixed)), mixed)
    decayed = math.prod(decay(qubit, scale * seconds, target).fidelity for qubit in qubits)
    return (1 - mixed) * (decayed - wanted) / (decayed - mixed) if decayed > wanted else 0.0
