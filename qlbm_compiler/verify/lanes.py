"""Run reversible logic on many basis states at once, 64 to a machine word.

A *lane* is one input. Through Toffoli gates, however they are written, a basis state stays a product of one-qubit
states, and over all lanes a wire has only a few different ones. So a wire is a short list of states, each with the mask
of the lanes that have it, and a gate costs a few bitwise operations on masks.

A gate that would entangle two wires is met in one of two ways:

- A wall test may put its target between Hadamards. Both values of the target are then followed until they interfere.
- Anywhere else, as in the collision, one wire is collapsed to a random value. Each row of a mask has its own values,
  and so follows one *path* of the sum over histories.
"""

import cmath
import copy
import math
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from qlbm_compiler.backends.simulation.state import Wire
from qlbm_compiler.ir.gates import Entries, Gate
from qlbm_compiler.ir.operation import Measure, Operation
from qlbm_compiler.physics.lattice import Array

Vector = tuple[complex, complex]
States = list[tuple[Array, Vector]]
"""The states of one wire, each with its mask of lanes. A mask is an array of words, indexed [path, word]."""
Basis = tuple[Vector, Vector]

_HALF = math.sqrt(0.5)
_Z: Basis = (1, 0), (0, 1)
_X: Basis = (_HALF, _HALF), (_HALF, -_HALF)
_CONTROL_BASES = {"cx": (_Z, _X), "ecr": (_Z, _X), "rxx": (_X, _X)}
"""For each operand, the basis in which the gate entangles nothing. That of a diagonal gate is Z."""
_TOLERANCE = 1e-9
_PHASE_BITS = 4
_PHASE_UNIT = 2 * math.pi / 2**_PHASE_BITS
_MOST_STATES = 64


class NotLogicError(Exception):
    """The gates are not reversible logic of a kind that lanes can follow."""


class Lanes:
    def __init__(
        self,
        everywhere: Array,
        positions: dict[Wire, Array],
        channels: Collection[Wire],
        outcomes: Callable[[int], Array],
    ) -> None:
        """`positions` has the mask of the lanes in which each position wire is 1, and all other wires start at 0.

        `outcomes` gives, for the number of an operation, the mask of the paths on which a collapse there gives 1.
        """
        self._everywhere = everywhere
        self._outcomes = outcomes
        self._positions = set(positions)
        self._channels = set(channels)
        self._wires = {wire: _nonempty([(~ones, _Z[0]), (ones, _Z[1])]) for wire, ones in positions.items()}
        self._phase = [~everywhere] * _PHASE_BITS
        """The bits of each lane's phase, in sixteenths of a turn."""
        self.collapsed: list[Array] = []
        """The masks that told lanes apart on a wire when it was collapsed. Nothing later shows them."""
        self.heralded: list[Array] = []
        """The masks that told lanes apart on a wire when it was measured as a herald, or reset."""

    def run(self, operations: Sequence[Operation]) -> None:
        index = 0
        while index < len(operations):
            entangled = self._apply(operations[index])
            if entangled is None:
                index += 1
            elif (resumed := self._through_both_values(operations, index)) is not None:
                index = resumed
            else:
                control = min(_controls(operations[index]), key=lambda control: self._collapse_priority(*control))
                self._collapse(*control, index, self._everywhere if control[0] in self._channels else entangled)

    def ones(self, wire: Wire) -> Array:
        """The lanes in which the wire is more likely 1 than 0."""
        ones = ~self._everywhere
        for mask, (_, one) in self._states(wire):
            if abs(one) > _HALF + _TOLERANCE:
                ones = ones | mask
        return ones

    def final_masks(self, positions: Collection[Wire]) -> list[Array]:
        """The masks that tell lanes apart at the end: the states of all wires but `positions`, and the phase."""
        masks = []
        for wire, states in self._wires.items():
            for mask, (zero, one) in states:
                self._add_phase(mask, cmath.phase(zero if abs(zero) > _TOLERANCE else one))
                if wire not in positions:
                    masks.append(mask)
        return masks + self._phase

    def _states(self, wire: Wire) -> States:
        return self._wires.get(wire) or [(self._everywhere, _Z[0])]

    def _apply(self, op: Operation) -> Array | None:
        """If the operation would entangle two wires, return the lanes in which it would, and leave them as they are."""
        if not isinstance(op, Gate):
            if not (isinstance(op, Measure) and op.bit):
                self._clear(op.qubits[0])
            return None
        if op.condition or len(op.operands) > 2:
            raise NotLogicError
        if len(op.operands) == 2:
            return self._apply_to_pair(op.entries(), *op.operands)
        a, b, c, d = op.entries()
        states = self._states(op.operands[0])
        self._wires[op.operands[0]] = [(mask, (a * x + b * y, c * x + d * y)) for mask, (x, y) in states]
        return None

    def _apply_to_pair(self, entries: Entries, first: Wire, second: Wire) -> Array | None:
        before = self._states(first), self._states(second)
        after: tuple[States, States] = [], []
        is_changed = [False, False]
        entangled = None
        for one_mask, one in before[0]:
            for other_mask, other in before[1]:
                mask = one_mask & other_mask
                if not mask.any():
                    continue
                if (vectors := _as_product(entries, one, other)) is None:
                    entangled = mask if entangled is None else entangled | mask
                    continue
                for side, old in enumerate((one, other)):
                    after[side].append((mask, vectors[side]))
                    is_changed[side] |= vectors[side] is not old
        if entangled is None:
            for side, wire in enumerate((first, second)):
                if is_changed[side]:
                    self._wires[wire] = self._merged(after[side])
        return entangled

    def _merged(self, states: States) -> States:
        """Join the states that differ only in a phase, which goes to their lanes."""
        merged: States = []
        for mask, vector in states:
            for index, (known_mask, known) in enumerate(merged):
                if (angle := _phase_between(known, vector)) is not None:
                    self._add_phase(mask, angle)
                    merged[index] = known_mask | mask, known
                    break
            else:
                merged.append((mask, vector))
        if len(merged) > _MOST_STATES:
            raise NotLogicError
        return merged

    def _add_phase(self, mask: Array, angle: float) -> None:
        """Add to the phase of some lanes. Logic needs only whole units, and any remainder is noted as a collapse."""
        units = round(angle / _PHASE_UNIT)
        if abs(angle - units * _PHASE_UNIT) > _TOLERANCE:
            self.collapsed.append(mask)
        for place in range(_PHASE_BITS):
            if units >> place & 1:
                carry = mask
                for bit in range(place, _PHASE_BITS):
                    self._phase[bit], carry = self._phase[bit] ^ carry, self._phase[bit] & carry

    def _phases(self) -> list[tuple[Array, complex]]:
        """Each phase that some lanes have, with those lanes."""
        phases = [(self._everywhere, 1 + 0j)]
        for place, ones in enumerate(self._phase):
            factor = cmath.rect(1, _PHASE_UNIT * 2**place)
            halves = [((mask & ~ones, phase), (mask & ones, phase * factor)) for mask, phase in phases]
            phases = [half for pair in halves for half in pair if half[0].any()]
        return phases

    def _clear(self, wire: Wire) -> None:
        """A herald or a reset. A lane that fails goes on, since only what tells lanes apart matters."""
        for mask, (zero, one) in self._states(wire):
            self._add_phase(mask, cmath.phase(zero if abs(zero) > _TOLERANCE else one))
            if wire not in self._positions:
                self.heralded.append(mask)
        self._wires.pop(wire, None)

    def _collapse(self, wire: Wire, basis: Basis, index: int, lanes: Array) -> None:
        """In these lanes, give the wire the value that each path has drawn for the operation with this number."""
        ones = self._outcomes(index)
        states: States = []
        for mask, vector in self._states(wire):
            amplitudes = [_inner(element, vector) for element in basis]
            if min(map(abs, amplitudes)) < _TOLERANCE:
                states.append((mask, vector))
                continue
            chosen = mask & lanes
            states.append((mask & ~chosen, vector))
            if wire not in self._positions:
                self.collapsed.append(chosen)
            for part, amplitude, element in zip((chosen & ~ones, chosen & ones), amplitudes, basis, strict=True):
                self._add_phase(part, cmath.phase(amplitude))
                states.append((part, element))
        self._wires[wire] = self._merged(_nonempty(states))

    def _collapse_priority(self, wire: Wire, basis: Basis) -> tuple[bool, bool, bool]:
        """The lowest is collapsed. A half-done Toffoli's target comes last, since an ancilla would be left dirty."""
        return self._may_be_target(wire, basis), wire not in self._channels, wire not in self._positions

    def _may_be_target(self, wire: Wire, basis: Basis) -> bool:
        """Whether the wire has only states that Clifford and T gates make, as the target of a half-done Toffoli has."""
        sizes = [[abs(_inner(element, vector)) for element in basis] for _, vector in self._states(wire)]
        eighths = [math.atan2(*pair) / (math.pi / 8) for pair in sizes]
        return all(abs(angle - round(angle)) < 1e-6 for angle in eighths)

    def _through_both_values(self, operations: Sequence[Operation], start: int) -> int | None:
        """If an operand is between Hadamards, go on to where its two values interfere, and return that place."""
        for wire, basis in _controls(operations[start]):
            if all(abs(abs(_inner(basis[0], vector)) - _HALF) < _TOLERANCE for _, vector in self._states(wire)):
                branches = self._branch(wire, basis[0]), self._branch(wire, basis[1])
                end = _run_until_alike(branches, wire, operations, start)
                if end is not None and self._join(branches, wire):
                    return end
        return None

    def _branch(self, wire: Wire, value: Vector) -> "Lanes":
        """The term in which the wire has this value. Its phase is relative to that of the whole."""
        branch = copy.copy(self)
        branch._wires = self._wires | {wire: [(self._everywhere, value)]}
        branch._phase = [~self._everywhere] * _PHASE_BITS
        branch.collapsed = []
        branch.heralded = []
        for mask, vector in self._states(wire):
            branch._add_phase(mask, cmath.phase(_inner(value, vector)))
        return branch

    def _join(self, branches: tuple["Lanes", "Lanes"], wire: Wire) -> bool:
        """Become the sum of two branches that differ in one wire, if that sum is a product again."""
        one, other = branches
        for shared in (other._wires.keys() | one._wires.keys()) - {wire}:
            for mask, angle in _phases_between(one._states(shared), other._states(shared)) or ():
                other._add_phase(mask, angle)
        states: States = []
        for mask, (a, b) in one._terms(wire):
            for other_mask, (c, d) in other._terms(wire):
                states.append((mask & other_mask, (_HALF * (a + c), _HALF * (b + d))))
        states = _nonempty(states)
        if any(abs(_inner(vector, vector) - 1) > _TOLERANCE for _, vector in states):
            return False
        self._wires = one._wires | {wire: self._merged(states)}
        self.collapsed += one.collapsed + other.collapsed
        self.heralded += one.heralded
        return True

    def _terms(self, wire: Wire) -> States:
        """The states of a wire, each with the phase of its lanes."""
        return _nonempty(
            [
                (mask & lanes, (phase * zero, phase * one))
                for lanes, phase in self._phases()
                for mask, (zero, one) in self._states(wire)
            ]
        )


def _run_until_alike(
    branches: tuple[Lanes, Lanes], target: Wire, operations: Sequence[Operation], start: int
) -> int | None:
    """Advance two branches together until only the target differs. None if that does not come about."""
    differing: set[Wire] = set()
    index = start
    while index < len(operations):
        op = operations[index]
        if not isinstance(op, Gate) and (op.qubits[0] == target or op.qubits[0] in differing):
            return None
        if isinstance(op, Gate) and len(op.operands) == 2:
            _collapse_inputs(branches, op, index, differing | {target})
        if any(branch._apply(op) is not None for branch in branches):
            return None
        index += 1
        if len(op.qubits) == 2:
            for wire in set(op.qubits) - {target}:
                is_alike = _phases_between(*(branch._states(wire) for branch in branches)) is not None
                differing = differing - {wire} if is_alike else differing | {wire}
            if not differing:
                return index
    return None


def _collapse_inputs(branches: tuple[Lanes, Lanes], op: Gate, index: int, differing: Collection[Wire]) -> None:
    """A wall test may read a channel or the coupling ancilla in superposition. Both branches collapse it alike."""
    for wire, basis in _controls(op):
        is_input = wire in branches[0]._channels or not branches[0]._may_be_target(wire, basis)
        if is_input and wire not in differing:
            for branch in branches:
                branch._collapse(wire, basis, index, branch._everywhere)


def _controls(op: Operation) -> Iterator[tuple[Wire, Basis]]:
    assert isinstance(op, Gate)
    return zip(op.operands, _CONTROL_BASES.get(op.name, (_Z, _Z)), strict=True)


def _nonempty(states: States) -> States:
    return [(mask, vector) for mask, vector in states if mask.any()]


def _inner(bra: Vector, ket: Vector) -> complex:
    return bra[0].conjugate() * ket[0] + bra[1].conjugate() * ket[1]


def _phase_between(one: Vector, other: Vector) -> float | None:
    """The angle that takes one state to the other; None if they differ in more than that."""
    if abs(one[0] * other[1] - one[1] * other[0]) > _TOLERANCE:
        return None
    return cmath.phase(_inner(one, other))


def _phases_between(ones: States, others: States) -> list[tuple[Array, float]] | None:
    """The angles that take a wire's states in one branch to those in the other, with their lanes, or None."""
    if ones is others:
        return []
    phases = []
    for other_mask, other in others:
        for mask, one in ones:
            if (angle := _phase_between(one, other)) is not None and np.array_equal(mask, other_mask):
                phases.append((mask, angle))
                break
        else:
            return None
    return phases


def _as_product(entries: Entries, first: Vector, second: Vector) -> tuple[Vector, Vector] | None:
    """The states of two wires after a gate; None if it entangles them. One that is unchanged is the same object."""
    w, x, y, z = first[0] * second[0], first[1] * second[0], first[0] * second[1], first[1] * second[1]
    a, b, c, d = (entries[n] * w + entries[n + 1] * x + entries[n + 2] * y + entries[n + 3] * z for n in (0, 4, 8, 12))
    if abs(a * d - b * c) > _TOLERANCE:
        return None
    if max(abs(a - w), abs(b - x), abs(c - y), abs(d - z)) < _TOLERANCE:
        return first, second
    # The columns (a, b) and (c, d) are multiples of the first wire's state. The longer one gives it best.
    column = (a, b) if abs(a) + abs(b) > abs(c) + abs(d) else (c, d)
    length = math.hypot(abs(column[0]), abs(column[1]))
    new_first: Vector = column[0] / length, column[1] / length
    if _phase_between(first, new_first) is not None:
        new_first = first
    return new_first, (_inner(new_first, (a, b)), _inner(new_first, (c, d)))
