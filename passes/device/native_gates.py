"""Translate to the target's own gates."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.gates import GATES, Entries, Gate, gate
from qlbm_compiler.ir.operation import Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.target import Target
from qlbm_compiler.ir.validation import not_lowered, require_gates
from qlbm_compiler.passes.base import Context
from qlbm_compiler.passes.synthesis.one_qubit import (
    EPSILON,
    HADAMARD,
    IDENTITY,
    PAULI_X,
    PAULI_Z,
    euler_angles,
    simplest,
    then,
    wrapped,
)

_NAMED_U = frozenset({"h", "x", "z", "p", "ry", "rz"})
"""Cases of U that read better under their own names. A device gets only the names that it lists."""

_QUARTER = math.pi / 2


def native_gates(program: Program, context: Context) -> Program:
    """Write each CZ with the target's entangler, and each run of one-qubit gates with its fewest pulses."""
    require_gates(program)
    native = _native_names(context.target)
    if all(op.name in native for op in program.operations() if isinstance(op, Gate)):
        return _with_idle_gates(program, context.target)
    return translate(program, context.target)


def translate(program: Program, target: Target) -> Program:
    """As `native_gates`, but it merges runs of one-qubit gates even if every gate is native already."""
    translator = _Translator(target)
    native = _native_names(target)
    # Without Rz a phase costs two pulses, so it is carried from block to block unless a loop is in the way.
    carries = not target.gates & {"U", "rz"} and all(block.repeat == 1 for block in program.blocks)
    blocks = []
    for block in program.blocks:
        entry = replace(block.seam, phases=translator.carried())
        translated = translator.block(block, carries and block is not program.blocks[-1])
        operations = tuple(_as_u(op) if isinstance(op, Gate) and op.name not in native else op for op in translated)
        blocks.append(replace(block, operations=operations, seam=entry))
    return _with_idle_gates(replace(program, blocks=tuple(blocks)), target)


def _with_idle_gates(program: Program, target: Target) -> Program:
    """Give a gate that does nothing to each qubit that is only measured.

    A device that returns only final outcomes reports them by qubit, and may leave out a qubit that has no gate.
    """
    if target.qubits is None or target.mid_circuit_measurement:
        return program
    gated = {qubit for op in program.operations() if not isinstance(op, Measure) for qubit in op.qubits}
    if not (idle := [qubit for qubit in program.qubits() if qubit not in gated]):
        return program
    *earlier, last = program.blocks
    # All measurements stay last.
    first = next((n for n, op in enumerate(last.operations) if isinstance(op, Measure)), len(last.operations))
    added = (op for qubit in idle for op in _identity(qubit, target))
    operations = (*last.operations[:first], *added, *last.operations[first:])
    return replace(program, blocks=(*earlier, replace(last, operations=operations)))


def _identity(qubit: Qubit, target: Target) -> list[Gate]:
    for name, angles in (("prx", (0, 0)), ("rz", (0,)), ("U", (0, 0, 0))):
        if name in target.gates:
            return [gate(name, *angles, qubit)]
    return [gate("gpi", 0, qubit), gate("gpi", 0, qubit)]


def _native_names(target: Target) -> frozenset[str]:
    return target.gates | _NAMED_U if "U" in target.gates and target.qubits is None else target.gates


def _as_u(op: Gate) -> Gate:
    return replace(op, name="U", parameters=euler_angles(op.entries()))


class _Translator:
    """Multiplies up the one-qubit gates of each qubit, and writes the product as pulses when the qubit is needed."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._pending: dict[Qubit, Entries] = defaultdict(lambda: IDENTITY)

    def carried(self) -> tuple[tuple[Qubit, float], ...]:
        """The phases that the last block left pending."""
        angles = ((qubit, cmath.phase(matrix[3] / matrix[0])) for qubit, matrix in self._pending.items())
        return tuple((qubit, angle) for qubit, angle in angles if angle)

    def block(self, block: Block, carry_phases: bool) -> Iterator[Operation]:
        for op in block.operations:
            if not isinstance(op, Gate):
                if "U" in self._target.gates:
                    # No gate is left to fall between two measurements, so they stay together in the text.
                    yield from (part for qubit in list(self._pending) for part in self._flush(qubit, keep_phase=False))
                for qubit in op.qubits:
                    yield from self._flush(qubit, keep_phase=isinstance(op, Measure | Reset))
                    del self._pending[qubit]  # A phase before a measurement has no effect.
                yield op
            elif op.condition and op.name in ("p", "rz"):
                yield from self._flush(op.operands[0], keep_phase=True)
                yield from (
                    replace(part, condition=op.condition) for part in self._phase(op.parameters[0], *op.operands)
                )
            elif len(op.operands) == 1 and not op.condition:
                self._queue(op.operands[0], op.entries())
            elif op.name in ("cz", "rzz") and not op.condition:
                yield from self._entangle(op)
            else:
                raise not_lowered(op)
        for qubit in list(self._pending):
            yield from self._flush(qubit, keep_phase=carry_phases)

    def _queue(self, qubit: Qubit, *matrices: Entries) -> None:
        for matrix in matrices:
            self._pending[qubit] = then(self._pending[qubit], matrix)

    def _entangle(self, op: Gate) -> Iterator[Gate]:
        gates = self._target.gates
        a, b = op.operands
        if self._target.couplers and (a.place, b.place) not in self._target.couplers:
            a, b = b, a
        # The operation is `native`, with the one-qubit gates `before` and `after` it on (a, b).
        before: tuple[Entries, Entries] = (IDENTITY, IDENTITY)
        after = before
        if op.name == "rzz":
            # Hardware takes angles in (0, pi/2]. Half a turn is Z on both qubits, and X on one reverses the sense.
            angle = wrapped(2 * op.parameters[0]) / 2
            if abs(wrapped(op.parameters[0] - angle)) > _QUARTER:
                self._queue(a, PAULI_Z)
                self._queue(b, PAULI_Z)
            if not angle:
                return
            native = gate("rzz", abs(angle), a, b)
            before = after = (PAULI_X if angle < 0 else IDENTITY, IDENTITY)
        elif "cz" in gates:
            native = gate("cz", a, b)
        elif "cx" in gates:
            native = gate("cx", a, b)
            before = after = (IDENTITY, HADAMARD)
        else:
            # CZ is RZZ(pi/2) and a quarter turn of each qubit.
            for qubit in (a, b):
                self._queue(qubit, GATES["rz"].entries(-_QUARTER))
            if "rzz" in gates:
                native = gate("rzz", _QUARTER, a, b)
            elif "rxx" in gates:
                native = gate("rxx", _QUARTER, a, b)
                before = after = (HADAMARD, HADAMARD)
            elif "ecr" in gates:
                native = gate("ecr", a, b)
                before = (IDENTITY, HADAMARD)
                after = (PAULI_X, HADAMARD)
            else:
                raise InputError(f"{self._target.name} has none of the two-qubit gates cz, cx, rzz, rxx and ecr")
        for qubit, first, last in zip((a, b), before, after, strict=True):
            self._queue(qubit, first)
            yield from self._flush(qubit, keep_phase=native.name in ("cz", "rzz"))
            self._queue(qubit, last)
        yield native

    def _flush(self, qubit: Qubit, keep_phase: bool) -> list[Gate]:
        """Emit what is pending on the qubit. A last phase may stay pending if what follows commutes with it."""
        matrix = self._pending[qubit]
        self._pending[qubit] = IDENTITY
        if "U" in self._target.gates:
            return simplest(matrix, qubit)
        pulses, phase = self._pulses(*euler_angles(matrix), qubit)
        if not keep_phase:
            return pulses + self._phase(phase, qubit)
        self._queue(qubit, GATES["rz"].entries(phase))
        return pulses

    def _pulses(self, theta: float, phi: float, lam: float, qubit: Qubit) -> tuple[list[Gate], float]:
        """Gates, and the Rz angle that must follow them, for Rz(phi) Ry(theta) Rz(lam)."""
        gates = self._target.gates
        if not theta:
            return [], lam
        if "ry" in gates:
            return [*self._phase(lam, qubit), gate("ry", theta, qubit)], phi
        if "prx" in gates:
            return [gate("prx", theta, _axis(_QUARTER - lam), qubit)], phi + lam
        if abs(theta - _QUARTER) < EPSILON:
            before, after = [lam - _QUARTER], phi + _QUARTER
        elif theta == math.pi and gates & {"x", "gpi"}:
            flip = gate("x", qubit) if "x" in gates else gate("gpi", 0, qubit)
            return [flip], phi - lam - math.pi
        else:
            before, after = [lam, theta + math.pi], phi + math.pi
        if {"sx", "rz"} <= gates:
            return [part for angle in before for part in (*self._phase(angle, qubit), gate("sx", qubit))], after
        if "gpi2" in gates:
            # Turning the axis of each later pulse stands in for the phases between them.
            return [gate("gpi2", _axis(-sum(before[: n + 1])), qubit) for n in range(len(before))], after + sum(before)
        raise InputError(f"{self._target.name} has none of the one-qubit gate sets U, rz+ry, rz+sx, prx and gpi+gpi2")

    def _phase(self, angle: float, qubit: Qubit) -> list[Gate]:
        gates = self._target.gates
        angle = wrapped(angle)
        if not angle:
            return []
        if gates & {"U", "rz"}:
            return [gate("rz", angle, qubit)]
        # Two half turns, about axes that are `angle / 2` apart, make Rz(angle).
        axes = (0, _axis(angle / 2))
        if "prx" in gates:
            return [gate("prx", math.pi, axis, qubit) for axis in axes]
        return [gate("gpi", axis, qubit) for axis in axes]


def _axis(angle: float) -> float:
    """The direction of a pulse, in [0, 2 pi), since some hardware takes no negative one."""
    return wrapped(angle) % (2 * math.pi)
