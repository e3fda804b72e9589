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

MAX_REGISTER_WIRES = 62
"""The most wires whose value is read as one 64-bit integer."""
_IDENTITY = np.eye(2)
_SWAP = np.eye(4)[[0, 2, 1, 3]]


@dataclass
class Score:
    """How far a piece is from a multiple of the map that it should apply."""

    allowed: float
    factor: complex | None = None
    """The multiple. The first probe fixes it for all others."""
    error: float = 0.0
    """The largest error of an amplitude, relative to a typical amplitude."""

    @property
    def has_failed(self) -> bool:
        return not self.error <= self.allowed

    def compare(self, got: Scattered, wanted: Scattered, typical: float) -> None:
        if self.factor is None and (weight := wanted.overlap(wanted)):
            self.factor = wanted.overlap(got) / weight
        self.note(got.distance(wanted, self.factor or 0) / typical)

    def note(self, difference: float) -> None:
        """Record the difference between an amplitude and `factor` times its wanted value."""
        if difference or self.factor == 0:
            self.error = max(self.error, difference / abs(self.factor) if self.factor else math.inf)


class FusedCircuit:
    """A piece as a list of small matrices, its `gates`.

    A reset that is no herald becomes a swap with a fresh wire, so the qubit's state is kept apart and not projected.
    """

    def __init__(self, operations: Iterable[Operation | Fused]) -> None:
        self.gates: list[Fused] = []
        flat = (one for op in operations for one in (op if isinstance(op, GateArray) else [op]))
        for op in fused(flat):
            if isinstance(op, Reset):
                op = Fused(_SWAP, [op.qubit, ("discarded", len(self.gates))])
            if not isinstance(op, Fused):
                raise InvalidProgramError("a result is measured before the readout")
            self.gates.append(op)
        self.wires = list(dict.fromkeys(wire for gate in self.gates for wire in gate.wires))

    def run(self, state: State) -> None:
        for gate in self.gates:
            state.apply(*gate)

    def run_choosing_bases(self, state: Scattered) -> None:
        """Run, and rewrite the gates so that later runs keep the state sparse. Their product stays the same.

        One-qubit gates have been merged, so between two gates a wire that holds a bit is often in a rotated basis, and
        each such wire doubles the number of amplitudes. This finds those bases, and moves the rotations into the gates.
        """
        bases: dict[Wire, Array] = {}
        gates = []
        for matrix, wires in self.gates:
            matrix = matrix @ _on_each([bases.pop(wire, _IDENTITY) for wire in wires]).conj().T
            state.apply(matrix, wires)
            for wire in wires:
                if (basis := state.sparser_basis(wire)) is not None:
                    state.apply(bases.setdefault(wire, basis), [wire])
            gates.append(Fused(_on_each([bases.get(wire, _IDENTITY) for wire in wires]) @ matrix, wires))
        undoing = [Fused(basis, [wire]).adjoint() for wire, basis in bases.items()]
        for gate in undoing:
            state.apply(*gate)
        self.gates = gates + undoing

    def overlap(self, bra: Scattered, ket: Scattered) -> complex:
        """`<bra|piece|ket>`. The two states meet where they are small, though either would grow large alone."""
        start, end = 0, len(self.gates)
        while start < end:
            if len(ket) <= len(bra):
                ket.apply(*self.gates[start])
                start += 1
            else:
                end -= 1
                bra.apply(*self.gates[end].adjoint())
        return bra.overlap(ket)


def _on_each(matrices: list[Array]) -> Array:
    return np.asarray(reduce(np.kron, reversed(matrices)))


def trials(batches: Sequence[tuple[Array, Array]], wiring: Wiring) -> list[tuple[Array, Array, Wire | None]]:
    """Each batch of pairs, and then one pair for each herald that is still unmeasured in the entry layout."""
    first, second = batches[0]
    of_heralds = [(first[:1], second[:1], wire) for wire in wiring.entry_layout.heralds]
    return [*((*batch, None) for batch in batches), *of_heralds]


def loaded(
    state: Pairs, wiring: Wiring, blank: Scattered, probes: Probes, herald: Wire | None = None
) -> tuple[Pairs, Scattered]:
    """The state on the wires. With a `herald`, it gains a random copy in which that has failed, which must vanish."""
    state, registers, amplitudes = wiring.in_moments(state)
    if herald:
        registers = {wires: np.tile(values, 2) for wires, values in registers.items()}
        registers[herald,] = np.repeat([0, 1], len(amplitudes))
        amplitudes = np.append(amplitudes, probes.phases(len(amplitudes)) * amplitudes)
    return state, blank.holding(registers, amplitudes)
