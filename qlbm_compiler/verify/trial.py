"""What the checks of single pieces share: running gates on a probe, and keeping the score."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from qlbm_compiler.backends.simulation.fusion import Fused, fused
from qlbm_compiler.backends.simulation.scattered import Scattered
from qlbm_compiler.backends.simulation.state import State, Wire
from qlbm_compiler.ir.gates import GateArray
from qlbm_compiler.ir.operation import Operation, Reset
from qlbm_compiler.ir.program import InvalidProgramError
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.verify.probes import Probes
from qlbm_compiler.verify.scheme import Pairs
from qlbm_compiler.verify.wiring import Wiring

_IDENTITY = np.eye(2)


@dataclass
class Score:
    """How far a piece is from a multiple of the map that it should apply."""

    allowed: float
    factor: complex | None = None
    """The multiple. The first probe fixes it for all others."""
    error: float = 0.0
    """The largest error of an amplitude, as a share of a usual one."""

    @property
    def has_failed(self) -> bool:
        return not self.error <= self.allowed

    def compare(self, got: Scattered, wanted: Scattered, usual: float) -> None:
        if self.factor is None and (weight := wanted.overlap(wanted)):
            self.factor = wanted.overlap(got) / weight
        self.note(got.distance(wanted, self.factor or 0) / usual)

    def note(self, difference: float) -> None:
        if difference or self.factor == 0:
            self.error = max(self.error, difference / abs(self.factor) if self.factor else math.inf)


class Plan:
    """A piece as small matrices. A qubit that is reset but not heralded moves to a wire of its own."""

    def __init__(self, operations: Iterable[Operation | Fused]) -> None:
        self.parts: list[Fused] = []
        flat = (part for op in operations for part in (op if isinstance(op, GateArray) else [op]))
        for op in fused(flat):
            if isinstance(op, Reset):
                op = Fused(np.eye(4)[[0, 2, 1, 3]], [op.qubit, ("discarded", len(self.parts))])
            if not isinstance(op, Fused):
                raise InvalidProgramError("a result is measured before the readout")
            self.parts.append(op)
        self.wires = list(dict.fromkeys(wire for part in self.parts for wire in part.wires))

    def run(self, state: State) -> None:
        for part in self.parts:
            state.apply(*part)

    def pilot(self, state: Scattered) -> None:
        """Run, and learn in which basis each wire should wait between parts. The product of the parts stays the same.

        One-qubit gates have been merged, so a wire that holds a bit often waits in a turned basis. Each such wire
        would double the state.
        """
        bases: dict[Wire, Array] = {}
        parts = []
        for matrix, wires in self.parts:
            matrix = matrix @ _on_each([bases.pop(wire, _IDENTITY) for wire in wires]).conj().T
            state.apply(matrix, wires)
            for wire in wires:
                if (basis := state.sparser_basis(wire)) is not None:
                    state.apply(bases.setdefault(wire, basis), [wire])
            parts.append(Fused(_on_each([bases.get(wire, _IDENTITY) for wire in wires]) @ matrix, wires))
        undoing = [Fused(basis, [wire]).adjoint() for wire, basis in bases.items()]
        for part in undoing:
            state.apply(*part)
        self.parts = parts + undoing

    def overlap(self, bra: Scattered, ket: Scattered) -> complex:
        """`<bra|piece|ket>`. The two states meet where they are small, though either would grow large alone."""
        start, end = 0, len(self.parts)
        while start < end:
            if len(ket) <= len(bra):
                ket.apply(*self.parts[start])
                start += 1
            else:
                end -= 1
                bra.apply(*self.parts[end].adjoint())
        return bra.overlap(ket)


def _on_each(matrices: list[Array]) -> Array:
    return np.asarray(reduce(np.kron, reversed(matrices)))


def trials(batches: Sequence[tuple[Array, Array]], wiring: Wiring) -> list[tuple[Array, Array, Wire | None]]:
    """Each batch of pairs, and then one pair for each herald that waits at the seam."""
    first, second = batches[0]
    return [*((*batch, None) for batch in batches), *((first[:1], second[:1], wire) for wire in wiring.seam.heralds)]


def loaded(
    state: Pairs, wiring: Wiring, blank: Scattered, probes: Probes, herald: Wire | None = None
) -> tuple[Pairs, Scattered]:
    """The state on the wires. With a `herald` it gains a random copy in which that has failed, which must vanish."""
    state, registers, amplitudes = wiring.in_moments(state)
    if herald:
        registers = {wires: np.tile(values, 2) for wires, values in registers.items()}
        registers[herald,] = np.repeat([0, 1], len(amplitudes))
        amplitudes = np.append(amplitudes, probes.phases(len(amplitudes)) * amplitudes)
    return state, blank.holding(registers, amplitudes)
