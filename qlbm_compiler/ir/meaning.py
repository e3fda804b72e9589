"""What the registers hold between operations, and how to follow that through a program."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Literal, NamedTuple

import numpy as np

from qlbm_compiler.ir.operation import WORK, Controls, Factor, NoMeaningError, Operation, Qubit, Qubits
from qlbm_compiler.ir.program import InvalidProgramError, Program
from qlbm_compiler.physics.lattice import Array

Code = tuple[int, ...]
"""The values of an axis's two channel qubits for the moments of order 0, 1 and 2."""
POPULATIONS: Code = ()

PAIR_VELOCITY = (0, 0, 1, -1)
"""The velocity for each value of an axis's two channel qubits, when they hold populations."""

ModeWeights = tuple[tuple[int, int, float], ...]
"""A weight v(k) for each wave number of the second factor, as a product over parities of the bits of k.

Each entry has an axis, the mask of a parity, and an angle. It gives sqrt(2) times the angle's cosine where the parity
is even, and times its sine where it is odd. So pi / 4 gives 1.
"""


def mode_weights_at(mode_weights: ModeWeights, modes: Array) -> Array:
    """v(k) at these modes. The second factor is stored divided by v, and the coupling multiplies by it."""
    weights = np.ones(len(modes))
    for axis, mask, angle in mode_weights:
        is_odd = np.bitwise_count(modes[:, axis] & mask) & 1
        weights *= math.sqrt(2) * np.where(is_odd, math.sin(angle), math.cos(angle))
    return weights


Axes = tuple[Mapping[Qubit, int], ...]


def uniform_weights(axes: Axes) -> ModeWeights:
    """v = 1, with an entry for each of these position qubits."""
    return tuple((axis, mask, math.pi / 4) for axis, masks in enumerate(axes) for mask in masks.values())


class FactorMeaning(NamedTuple):
    axes: Axes
    """For each axis, its qubits. Each holds the parity of the bits of the coordinate that its mask selects."""
    channel: Qubits
    code: Code = POPULATIONS
    """The basis: populations, or moments in this code."""
    source: Qubits = ()
    mark: Qubits = ()

    @staticmethod
    def of(factor: Factor, code: Code = POPULATIONS, skipped: tuple[int, ...] = (0, 0, 0)) -> "FactorMeaning":
        """Binary coordinates, less the lowest bits of each axis."""
        axes = zip(factor.position, skipped, strict=False)
        masks = tuple({q: 1 << low + n for n, q in enumerate(a)} for a, low in axes)
        return FactorMeaning(masks, factor.channel, code, factor.source, factor.mark)

    @property
    def registers(self) -> Factor:
        return Factor(tuple(map(tuple, self.axes)), self.channel, self.source, self.mark)


@dataclass(frozen=True)
class Meaning:
    """The state is f beside `balance h (x) h`. Operations that have a meaning keep it so, and leave rest at rest."""

    factors: tuple[FactorMeaning, ...] = ()
    """With one factor, only f is left."""
    space: Literal["sites", "modes"] = "sites"
    frame: Literal["absolute", "difference", "xor"] = "absolute"
    """The second position is x2, x2 - x1 or x2 xor x1. In modes, a difference puts k1 + k2 in the first."""
    order: Qubit | None = None
    """The qubit that tells g from f. Without one, f is the part in which the second factor is at rest."""
    flag: Qubit | None = None
    """A qubit that is set in g, though f is still where the second factor is at rest."""
    balance: float = 1.0
    mode_weights: ModeWeights = ()
    spent: FactorMeaning | None = None
    """The second factor after the last collision. Only the part in which it is at rest is still right."""
    diagonal: Qubit | None = None
    """The qubit that is set where x1 = x2."""
    herald: Qubit | None = None
    """A herald that has yet to be measured."""
    moves: tuple[tuple[Hashable, ...], ...] = ((), (), ())
    """Moves of the first factor, moves of the second, and moves of the first that a relative position has allowed for.

    g is a product h (x) h only when the three lists agree, and they are then emptied.
    """

    @property
    def in_g(self) -> Controls:
        """The controls of an operation on the second factor."""
        return ((self.order, 1),) if self.order else ()

    def factor_of(self, qubit: Qubit) -> int:
        for index, factor in enumerate(self.factors):
            if any(qubit in qubits for qubits in (factor.channel, *factor.axes, factor.source, factor.mark)):
                return index
        raise NoMeaningError(f"{qubit} holds no part of the flow there")

    def with_factor(self, index: int, **changes: object) -> "Meaning":
        changed = self.factors[index]._replace(**changes)  # type: ignore[arg-type]
        if changed == self.factors[index]:
            return self
        return replace(self, factors=(*self.factors[:index], changed, *self.factors[index + 1 :]))

    def moved(self, move: Hashable, *lists: int) -> "Meaning":
        """The state once a move has joined some of the lists of `moves`."""
        self.require(not self.diagonal, "it moves the flow while the diagonal is flagged")
        moves = [(*done, move) if index in lists else done for index, done in enumerate(self.moves)]
        return replace(self, moves=Meaning.moves if len(set(moves)) == 1 or not self.factors[1:] else tuple(moves))

    def collided(self, herald: Qubit) -> "Meaning":
        self.require_in_step()
        self.require(not self.herald and herald.register == WORK, "it needs a free ancilla, and no herald left over")
        self.require(self.frame != "absolute" or not self.factors[1:], "it needs relative positions")
        return replace(self, herald=herald)

    def require_in_step(self) -> None:
        self.require(self.moves == Meaning.moves, "the two factors have not made the same moves before it")

    @staticmethod
    def require(condition: object, otherwise: str) -> None:
        if not condition:
            raise NoMeaningError(otherwise)


def follow(program: Program) -> Iterator[tuple[Operation, Meaning]]:
    """Each operation, with the meaning that it is given. A loop is followed for two rounds.

    It raises `InvalidProgramError` where an operation takes something else, and `NoMeaningError` where one is valid,
    but leaves a state that `Meaning` cannot describe.
    """
    state = Meaning()
    for block in program.blocks:
        start = state
        for op in block.operations * min(block.repeat, 2):
            yield op, state
            try:
                if (taken := op.takes(state)) != state:
                    raise InvalidProgramError(f"`{op}` in block {block.name}: {_difference(taken, state)}")
                state = op.gives(state)
            except NoMeaningError as reason:
                raise NoMeaningError(f"`{op}` in block {block.name}: {reason}") from None
        if block.repeat > 1 and state != start:
            raise NoMeaningError(f"block {block.name}: it repeats, but does not end as it began")


def _difference(taken: Meaning, given: Meaning) -> str:
    for one, other in zip(taken.factors, given.factors, strict=False):
        if one.code != other.code:
            bases = [f"moments coded {factor.code}" if factor.code else "populations" for factor in (one, other)]
            return "it takes {}, and is given {}".format(*bases)
    name = next(field.name for field in fields(Meaning) if getattr(taken, field.name) != getattr(given, field.name))
    if name in ("factors", "spent"):
        return "it takes other registers than those that hold the flow"
    return f"it takes the {name} {getattr(taken, name)}, and is given {getattr(given, name)}"
