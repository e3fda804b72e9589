"""The operations that drive a flow.

A step adds a constant source, which no linear map can do. So each factor carries the source along, divided by a gain,
where its `source` qubit is set. That part neither streams nor relaxes, and each step adds it, times the gain, to
the flow.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.algorithm import Mcx, Stream
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.meaning import POPULATIONS, Code, Meaning
from qlbm_compiler.ir.operation import WORK, OnOperands, Operation, Qubit, Qubits, show
from qlbm_compiler.ir.program import Composite, Encoding
from qlbm_compiler.ir.tuned import PhaseStream
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_degrees


@dataclass(frozen=True, eq=False)
class AddSource(Operation):
    """Add a field to f and to h alike. It can run only once `carry-source` has made it an `Inject`."""

    field: Field

    @property
    def qubits(self) -> Qubits:
        return ()

    def gives(self, state: Meaning) -> Meaning:
        return state

    def __str__(self) -> str:
        return f"add_source({self.field})"


class Feed(NamedTuple):
    """How fast the carried source is added. For each moment, a step applies `[[kept, gain], [0, 1]]`."""

    rate: float
    """The logarithm of the norm of that matrix."""
    kept: float = 1.0
    """The part of 1 - omega that is applied here and not in the collision. It allows a far larger gain at one norm."""

    @property
    def gains(self) -> tuple[float, float]:
        """Of mass and momentum, and of the other moments. Each is as large as the norm allows."""
        excess = math.expm1(2 * self.rate)
        spare = (1 - self.kept) * (1 + self.kept)
        return excess * math.exp(-self.rate), math.sqrt(excess * (excess + spare)) * math.exp(-self.rate)

    def matrices(self) -> Array:
        """The matrix for mass and momentum, and the one for the other moments."""
        return np.array([[[kept, gain], [0, 1]] for kept, gain in zip((1, self.kept), self.gains, strict=True)])


def by_moment(pair: tuple[float, float] | Array, dimension: int) -> Array:
    """The first of the pair for mass and momentum, and the second for each other moment."""
    return np.asarray(np.asarray(pair)[(moment_degrees(dimension) > 1).astype(int)])


@dataclass(frozen=True)
class Inject(Operation):
    """Add the carried source to one factor, block-encoded, with a herald of its own."""

    channel: Qubits
    code: Code
    source: Qubit
    feed: Feed

    @property
    def qubits(self) -> Qubits:
        return (*self.channel, self.source)

    @property
    def normalisation(self) -> float:
        return math.exp(self.feed.rate)

    def validation_error(self) -> str | None:
        return None if self.feed.rate > 0 and 0 < self.feed.kept <= 1 else "its feed is impossible"

    def takes(self, state: Meaning) -> Meaning:
        return state.with_factor(state.factor_of(self.source), code=self.code)

    def gives(self, state: Meaning) -> Meaning:
        index = state.factor_of(self.source)
        factor = state.factors[index]
        state.require((factor.channel, factor.source) == (self.channel, (self.source,)), "it is not on one factor")
        return state.moved(self.feed, *((1,) if index else (0, 2)))

    def __str__(self) -> str:
        return f"inject(rate={self.feed.rate:.6g}, kept={self.feed.kept:.6g}) {show(self.qubits)}"


@dataclass(frozen=True)
class Hold(Composite):
    """Keep the source still along one axis. Until the release, `flowing` stands in for the qubit `moving`."""

    source: Qubit
    moving: Qubit
    flowing: Qubit
    """An ancilla, which is set in what moves and is not the source."""
    release: bool = False

    @property
    def qubits(self) -> Qubits:
        return self.source, self.moving, self.flowing

    def takes(self, state: Meaning) -> Meaning:
        return state.with_factor(state.factor_of(self.source), code=POPULATIONS)

    def gives(self, state: Meaning) -> Meaning:
        index = state.factor_of(self.source)
        factor, (old, new) = state.factors[index], (self.moving, self.flowing)[:: -1 if self.release else 1]
        is_own = old in factor.channel[1::2] and factor.source == (self.source,)
        state.require(is_own and self.flowing.register == WORK != self.moving.register, "it is not on one factor")
        return state.with_factor(index, channel=tuple(new if qubit == old else qubit for qubit in factor.channel))

    def parts(self, encoding: Encoding) -> Iterator[Operation]:
        yield Mcx(((self.source, 0), (self.moving, 1)), self.flowing, clean=True)

    def adjoint(self) -> "Hold":
        return replace(self, release=not self.release)

    def __str__(self) -> str:
        return f"{'release' if self.release else 'hold'} {show(self.qubits)}"


@dataclass(frozen=True)
class Unmark(OnOperands):
    """Add the marked flow to the rest state, block-encoded: a Hadamard on the mark, which then serves as a herald."""

    operands: Qubits

    @property
    def normalisation(self) -> float:
        return math.sqrt(2)

    def __str__(self) -> str:
        return f"unmark {show(self.operands)}"


def with_channel_qubits(op: Operation, new: Mapping[Qubit, Qubit]) -> Operation:
    """A streaming operation that reads its velocity from other qubits. Any other is left as it is."""

    def renamed(qubits: Qubits) -> Qubits:
        return tuple(new.get(qubit, qubit) for qubit in qubits)

    match op:
        case Stream():
            return replace(op, channel=renamed(op.channel))
        case PhaseStream():
            return replace(op, pair=(op.pair[0], new.get(op.pair[1], op.pair[1])))
        case BounceBack():
            return replace(op, factor=op.factor._replace(channel=renamed(op.factor.channel)))
    return op


def without_holds(operations: tuple[Operation, ...], moving: set[Qubit] | None = None) -> tuple[Operation, ...]:
    """The source then streams along the axes of these `moving` qubits, or along all."""
    holds = [op for op in operations if isinstance(op, Hold) and (moving is None or op.moving in moving)]
    back = {op.flowing: op.moving for op in holds}
    return tuple(with_channel_qubits(op, back) for op in operations if op not in holds) if holds else operations
