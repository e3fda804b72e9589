"""Qubits, bits, and what every operation has in common. Registers are little-endian throughout."""

import itertools
from abc import ABCMeta, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from qlbm_compiler.base.errors import QlbmError

if TYPE_CHECKING:
    from qlbm_compiler.ir.meaning import Meaning

HERALD = "herald"
"""The bit register that reads all zeros in a shot that counts."""
WORK = "work"
"""Virtual ancillas. Each starts at zero, and within one block ends at zero or is measured as a herald."""
PHYSICAL = "$"
"""The qubits of a device, indexed by its own labels."""


class Qubit(NamedTuple):
    register: str
    place: int

    def __str__(self) -> str:
        return f"${self.place}" if self.register == PHYSICAL else f"{self.register}[{self.place}]"


class Bit(NamedTuple):
    register: str
    place: int

    def __str__(self) -> str:
        return f"{self.register}[{self.place}]"


Qubits = tuple[Qubit, ...]
Controls = tuple[tuple[Qubit, int], ...]
"""Qubits, each with the value that it must hold."""


class Factor(NamedTuple):
    """The registers of one factor of g: the paper's (p1, c1) or (p2, c2)."""

    position: tuple[Qubits, ...]
    channel: Qubits
    source: Qubits = ()
    """In a driven flow, one qubit that is set in the source that is carried along."""
    mark: Qubits = ()
    """In a flow with an outlet, one qubit that marks d: it is set in all but the rest state."""

    @property
    def sector(self) -> Qubits:
        """The qubits that tell d, the source and the rest state apart. Each value has its own set of moments."""
        return self.source + self.mark

    @property
    def live_sector(self) -> int:
        """The value at which they hold d."""
        return len(self.mark) << len(self.source)

    @property
    def site(self) -> Qubits:
        """The position qubits of all axes."""
        return tuple(itertools.chain(*self.position))

    @property
    def qubits(self) -> Qubits:
        return self.site + self.channel + self.sector


class NoMeaningError(Exception):
    """An operation is valid, but what it leaves is not a flow that the algorithm passes can follow."""


class NotUnitaryError(QlbmError):
    """The adjoint was asked of an operation that prepares, measures or post-selects."""


class _Abstract(ABCMeta):
    """Passes ask the kind of every gate many times, and the search for virtual subclasses makes that far slower."""

    __instancecheck__ = type.__instancecheck__


class Operation(metaclass=_Abstract):
    """A frozen value that names its qubits, checks itself and prints as one line."""

    __slots__ = ()

    @property
    @abstractmethod
    def qubits(self) -> Qubits: ...

    @property
    def normalisation(self) -> float:
        """The factor by which the operation's amplitudes fall short of the quantities that they stand for."""
        return 1.0

    def validation_error(self) -> str | None:
        """What is wrong with the operation, beyond its choice of qubits."""
        return None

    def takes(self, state: "Meaning") -> "Meaning":
        """The state as the operation needs it. Validation refuses any difference."""
        return state

    def gives(self, state: "Meaning") -> "Meaning":
        """The state after the operation."""
        raise NoMeaningError("it declares no meaning")

    def adjoint(self) -> "Operation":
        """The operation that undoes this one, up to a global phase."""
        raise NotUnitaryError(f"`{self}` declares no adjoint; only a unitary operation has one")


class OnOperands(Operation):
    """An operation whose qubits are just its `operands`."""

    __slots__ = ()
    operands: Qubits

    @property
    def qubits(self) -> Qubits:
        return self.operands


@dataclass(frozen=True, slots=True)
class Measure(Operation):
    qubit: Qubit
    bit: Bit | None = None
    """None stands for the next unused bit of `herald`, so that a step can repeat without being rewritten."""

    @property
    def qubits(self) -> Qubits:
        return (self.qubit,)

    def gives(self, state: "Meaning") -> "Meaning":
        state.require(self.qubit.register == WORK and not self.bit, "it is not the herald of an ancilla")
        return replace(state, herald=None) if self.qubit == state.herald else state

    def __str__(self) -> str:
        return f"measure {self.qubit} -> {self.bit or HERALD}"


@dataclass(frozen=True, slots=True)
class Reset(Operation):
    qubit: Qubit

    @property
    def qubits(self) -> Qubits:
        return (self.qubit,)

    def gives(self, state: "Meaning") -> "Meaning":
        state.require(self.qubit.register == WORK and self.qubit != state.herald, "it discards part of the state")
        return state

    def __str__(self) -> str:
        return f"reset {self.qubit}"


@dataclass(frozen=True, slots=True)
class Postselect(Operation):
    """Keep only the shots in which the qubit, a herald, is zero. It is then free for another use."""

    qubit: Qubit

    @property
    def qubits(self) -> Qubits:
        return (self.qubit,)

    def gives(self, state: "Meaning") -> "Meaning":
        return Measure(self.qubit).gives(state)

    def __str__(self) -> str:
        return f"postselect {self.qubit}"


Heralding = Postselect | Measure | Reset
"""What can act on a herald. A user's pass may spell a post-selection as a measurement and a reset."""


def register(name: str, size: int) -> Qubits:
    return tuple(Qubit(name, place) for place in range(size))


def herald(qubit: Qubit) -> tuple[Operation, ...]:
    """`Postselect` as a device runs it."""
    return Measure(qubit), Reset(qubit)


def runs(qubits: Iterable[Qubit]) -> Iterator[Qubits]:
    """Neighbours in a register, which one slice can address."""
    for _, run in itertools.groupby(enumerate(qubits), key=lambda item: (item[1].register, item[1].place - item[0])):
        yield tuple(qubit for _, qubit in run)


def show(qubits: Iterable[Qubit]) -> str:
    """Qubits as text, with runs written as inclusive slices."""
    return " ".join(f"{a.register}[{a.place}:{rest[-1].place}]" if rest else str(a) for a, *rest in runs(qubits))


def show_controls(controls: Controls) -> str:
    return " if " + " ".join(f"{'' if value else '!'}{qubit}" for qubit, value in controls) if controls else ""


def control_qubits(controls: Controls) -> Qubits:
    return tuple(qubit for qubit, _ in controls)
