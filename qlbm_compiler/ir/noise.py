"""What goes wrong on a device, from its target's figures alone. Rehearsals and the forecast read this one list."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Measure, Operation, Qubit, Qubits, Reset
from qlbm_compiler.ir.program import Block
from qlbm_compiler.ir.schedule import over_all_rounds, schedule, unrolled
from qlbm_compiler.ir.target import Target
from qlbm_compiler.physics.lattice import Array

_LONGEST_T2 = 1.9
"""In units of T1. Devices report more than the physical limit of 2 at times, and at that limit rehearsals are slow."""
_PULSES = {"U": 1, "ry": 1, "prx": 1, "sx": 2, "gpi2": 2}
"""How many of each a general one-qubit gate takes."""
_RANGES = (
    ("one_qubit_error two_qubit_error one_qubit_errors couplers readout_errors mid_circuit_errors", 0, 1),
    ("durations coupler_durations relaxation_time relaxation_times coherence_time coherence_times", 0, math.inf),
    ("readout_biases over_rotation", -1, 1),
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


class OverRotation(NamedTuple):
    """The further turn that a two-qubit gate makes, the same in every shot."""

    gate: Gate
    share: float

    @property
    def qubits(self) -> Qubits:
        return self.gate.qubits

    def matrix(self) -> Array:
        """The gate is exp(i angle G) for a G with two eigenvalues, and this is exp(i share angle G)."""
        name, identity = self.gate.name, np.eye(4)
        if name in ("rzz", "rxx"):
            return replace(self.gate, parameters=(self.share * self.gate.parameters[0],)).matrix()
        if name == "ecr":  # It is a quarter turn about ZX, and then X on the first qubit.
            generator = np.kron([[0, 1], [1, 0]], np.diag([1, -1]))
            angle = self.share * math.pi / 4
            return np.asarray(math.cos(angle) * identity + 1j * math.sin(angle) * generator)
        flipped = (identity - self.gate.matrix()) / 2  # CZ and CX give these states the phase pi.
        return np.asarray(identity + np.expm1(1j * math.pi * self.share) * flipped)

    @property
    def fidelity(self) -> float:
        return float(abs(np.trace(self.matrix()) / 4) ** 2)

    @property
    def can_be_twirled(self) -> bool:
        """Of a partial RZZ, only the Paulis that commute with it can twirl it, and they leave this error as it is."""
        return not self.gate.parameters or abs(math.cos(self.gate.parameters[0])) < 1e-9


@dataclass(frozen=True, slots=True)
class _TwirlPulse(Gate):
    """A pulse that twirling adds. It takes its time and has its error, and in all it changes nothing."""


Event = Gate | Depolarize | Decay | Collapse | OverRotation


def noisy_events(blocks: Sequence[Block], target: Target, scale: float = 1.0) -> Iterator[Event]:
    """The unrolled operations with their errors, on a device whose error and decay rates are `scale` times as large."""
    since: dict[Qubit, float] = {}  # When each qubit that holds a state began to decay. The others rest in |0>.
    for slot in schedule([_padded(blocks, target)] if target.twirled else blocks, target):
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
            if not isinstance(op, _TwirlPulse):
                yield op
            since |= dict.fromkeys(op.qubits, slot.start)
            yield from _gate_errors(op, slot.seconds, target, scale)


def _gate_errors(op: Gate, seconds: float, target: Target, scale: float) -> Iterator[Event]:
    if chance := _depolarizing(op.qubits, seconds, target, scale):
        yield Depolarize(op.qubits, chance)
    if len(op.qubits) == 2 and target.over_rotation:
        error = OverRotation(op, scale * target.over_rotation)
        is_averaged = target.twirled and error.can_be_twirled
        yield Depolarize(op.qubits, 1 - error.fidelity) if is_averaged else error


def _padded(blocks: Sequence[Block], target: Target) -> Block:
    """All the operations, with the pulses that twirling adds.

    Each Pauli merges with the one-qubit gates beside it, and any run of them may then take the pulses of a general one.
    """
    pulse, full = next(((name, count) for name, count in _PULSES.items() if name in target.gates), ("U", 1))
    pulses: Counter[Qubit] = Counter()
    has_pauli: set[Qubit] = set()
    padded: list[Operation] = []
    for op in unrolled(blocks):
        if isinstance(op, Gate) and len(op.qubits) == 1:
            pulses[op.qubits[0]] += op.name != "rz"
        else:
            for qubit in op.qubits:
                if isinstance(op, Gate) or qubit in has_pauli:
                    padded += [_TwirlPulse(pulse, (qubit,))] * (full - pulses[qubit])
                pulses[qubit] = 0
            has_pauli = has_pauli.union(op.qubits) if isinstance(op, Gate) else has_pauli.difference(op.qubits)
        padded.append(op)
    return Block("twirled", tuple(padded))


def log_fidelity(blocks: Sequence[Block], target: Target) -> float | None:
    """The logarithm of the chance that a shot meets no fault; None if the target gives no error rates."""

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
