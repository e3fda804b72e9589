"""From states of the scheme to basis states of a program's own qubits, where one piece ends and the next begins."""

from collections.abc import Iterator

import numpy as np

from qlbm_compiler.backends.simulation.fusion import Fused
from qlbm_compiler.backends.simulation.scattered import Registers
from qlbm_compiler.backends.simulation.state import Wire
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.meaning import FactorMeaning
from qlbm_compiler.ir.operation import PHYSICAL, Measure, Operation, Qubit
from qlbm_compiler.ir.program import EntryLayout
from qlbm_compiler.ir.tuned import moment_codes
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import signed_modes
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import HERMITE, moment_basis
from qlbm_compiler.verify.scheme import Pairs, Terms


class Wiring:
    """Which wire holds each qubit of the layout, at the entry to one piece.

    The layout is the program's own claim. A wrong one fails the check, and cannot make a wrong program pass.
    """

    def __init__(self, case: Case, layout: Layout, entry_layout: EntryLayout) -> None:
        self._lattice = case.lattice
        self._size = np.array(case.size)
        self._layout = layout
        self.entry_layout = entry_layout
        places = (
            dict(entry_layout.places) if entry_layout.places is not None else {qubit: qubit for qubit in layout.qubits}
        )
        # A qubit with no place yet gets a wire that no gate touches.
        self.wire: dict[Qubit, Wire] = {qubit: places.get(qubit, ("unplaced", qubit)) for qubit in layout.qubits}
        self._unplaced = {self.wire[qubit] for qubit in layout.qubits if qubit not in places}
        self.codes = [
            np.array(moment_codes(factor.code, case.lattice.dimension, len(factor.registers.sector)))
            for factor in layout.factors
        ]
        """For each factor, the value of its channel register for each moment."""

    @property
    def is_routed(self) -> bool:
        return any(isinstance(wire, Qubit) and wire.register == PHYSICAL for wire in self.wire.values())

    @property
    def wires(self) -> list[Wire]:
        return [*self.wire.values(), *self.entry_layout.heralds, *(wire for wire, _ in self.entry_layout.phases)]

    def entering(self) -> Iterator[Operation]:
        """Gates to run before the piece that begins here, which expects the Z rotations to be still undone."""
        return (gate("p", -angle, wire) for wire, angle in self.entry_layout.phases)

    def leaving(self) -> Iterator[Operation]:
        """What completes the piece that ends here: the Z rotations that it left undone, and its waiting heralds."""
        yield from (gate("p", angle, wire) for wire, angle in self.entry_layout.phases)
        yield from map(Measure, self.entry_layout.heralds)

    def to_velocities(self) -> Iterator[Fused]:
        """Take each axis from moments to rest, plus and minus. After streaming, a state is sparser there."""
        for factor in self._layout.factors:
            matrix = np.zeros((4, 4))
            matrix[:3, list(factor.code)] = HERMITE.T
            matrix[3, unused_code(factor)] = 1
            for pair in zip(factor.channel[::2], factor.channel[1::2], strict=True):
                yield Fused(matrix, [self.wire[qubit] for qubit in pair])

    def registers(self, first: Array, second: Array, code: Array, code2: Array) -> Registers:
        """The basis states of these sites or wave numbers, with these values in the channel registers."""
        if self._layout.frame == "fourier":
            first, second = (signed_modes(modes, self._size) for modes in (first + second, second))
        elif self._layout.frame != "absolute":
            second = first ^ second if self._layout.frame == "xor" else second - first
        registers = {}
        for factor, sites, value in zip(self._layout.factors, (first, second), (code, code2), strict=False):
            registers[tuple(self.wire[qubit] for qubit in factor.channel + factor.registers.sector)] = value
            for axis, coordinate in zip(factor.axes, sites.T, strict=True):
                parities = np.bitwise_count(coordinate[:, None] & np.array([*axis.values()], dtype=np.int64)) & 1
                registers[tuple(map(self.wire.__getitem__, axis))] = parities @ (1 << np.arange(len(axis)))
        return registers

    def in_moments(self, state: Pairs) -> tuple[Pairs, Registers, Array]:
        """The part of the state that the qubits placed so far can hold, and its basis states and amplitudes."""
        basis = np.kron(np.eye(len(self.codes[0]) // len(self._lattice.channels)), moment_basis(self._lattice))
        basis2 = basis if self.codes[1:] else np.eye(1)
        moments = basis @ state.values @ basis2.T
        pair, i, j = np.indices(moments.shape).reshape(3, -1)
        registers = self.registers(state.first[pair], state.second[pair], self.codes[0][i], self.codes[-1][j])
        amplitudes = moments.ravel()
        for wires, values in registers.items():
            unplaced = sum(1 << place for place, wire in enumerate(wires) if wire in self._unplaced)
            amplitudes = amplitudes * (values & unplaced == 0)
        return state._replace(values=basis.T @ amplitudes.reshape(moments.shape) @ basis2), registers, amplitudes

    def in_velocities(self, terms: Terms) -> Registers:
        """The basis states of the terms, after `to_velocities`."""
        codes = self._lattice.velocities % 3 @ 4 ** np.arange(self._lattice.dimension)
        codes = np.add.outer(np.arange(4) * 4**self._lattice.dimension, codes).ravel()
        return self.registers(terms.first, terms.second, codes[terms.channel], codes[terms.channel2])


def unused_code(factor: FactorMeaning) -> int:
    """The one value of an axis's two channel qubits that stands for no moment."""
    return 0 + 1 + 2 + 3 - sum(factor.code)


def within_band(modes: Array, layout: Layout, case: Case) -> Array:
    """Which wave numbers the registers can tell apart."""
    inside = np.ones(len(modes), dtype=bool)
    for axis, numbers, sites in zip(layout.factors[-1].axes, signed_modes(modes, case.size).T, case.size, strict=True):
        held = int(np.bitwise_or.reduce(list(axis.values()), initial=0, dtype=np.int64))
        stride = held & -held or sites  # The lowest bit that is held.
        span = 1 << held.bit_length()
        inside &= (numbers % stride == 0) & ((span == sites) | (2 * np.abs(numbers) < span))
    return inside
