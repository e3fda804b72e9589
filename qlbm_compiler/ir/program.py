"""A program: registers, blocks of operations, and the encoding that gives its amplitudes their meaning."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Final, Literal, TypeVar, get_args

import numpy as np

from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.ir.operation import PHYSICAL, WORK, Measure, Operation, Postselect, Qubit, Qubits, herald
from qlbm_compiler.physics.drag import influx
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.padding import ring_sizes
from qlbm_compiler.physics.units import Units
from qlbm_compiler.physics.walls import Walls

Role = Literal["prepare", "step", "last_step", "readout", "other"]
"""What a block is for. A `last_step` is a step that needs to be right only in what the readout sees."""
PREPARE: Final = "prepare"
STEP: Final = "step"
LAST_STEP: Final = "last_step"
READOUT: Final = "readout"

_Op = TypeVar("_Op", bound=Operation)


class InvalidProgramError(QlbmError):
    """A program that breaks a rule of the IR. The pass that made it is to blame."""


@dataclass(frozen=True)
class Encoding:
    """How outcomes become populations. Passes keep it true, and it ends in the manifest."""

    lattice: Lattice
    size: Size
    walls: Walls | None
    mass: float
    """The sum of f over fluid sites at the start."""
    channel_codes: tuple[int, ...]
    """The measured value of the channel register for each channel."""
    pairs_axes: bool = False
    """Whether a channel register has two qubits for each axis, rather than the channel's number."""
    weighted: bool = False
    """Whether amplitudes stand for f / sqrt(w)."""
    holds_g: bool = True
    """Whether the second-order amplitudes are still the paper's g."""
    log_scale: float = 0.0
    """The logarithm of the normalisations of operations that have been lowered."""
    truncation: float = 0.0
    """The relative L2 norm of the modes that a tolerance removed from the initial deviation."""
    force: Field | None = None
    """The acceleration, half a step of which is part of the velocity."""
    units: Units | None = None
    """They only label the results."""

    @property
    def density(self) -> float:
        """The initial mean over fluid sites, rho0."""
        return self.mass / (math.prod(self.size) - (self.walls.count() if self.walls else 0))

    @property
    def is_open(self) -> bool:
        """Whether an outlet makes the mass depend on the flow."""
        return bool(self.walls and self.walls.outlets is not None)

    def mass_after(self, steps: int) -> float | None:
        """None if the flow is open. Otherwise it changes only by what moving walls let in."""
        return None if self.is_open else self.mass + steps * influx(self.lattice, self.walls, self.density)

    @property
    def divisors(self) -> Array:
        """What each channel's population is divided by before it is stored."""
        return np.sqrt(self.lattice.weights) if self.weighted else np.ones(len(self.lattice.channels))

    def ring(self, axis: int, position: Qubits) -> int:
        """After how many sites streaming wraps round in this register. Any further ones are a ring of their own."""
        sites = ring_sizes(self.size, self.walls)[axis]
        return sites if (sites - 1).bit_length() == len(position) else 1 << len(position)

    def channel_of(self, codes: Array) -> Array:
        """The channel that each measured value stands for, or -1."""
        channels = np.full(64, -1)
        channels[list(self.channel_codes)] = range(len(self.channel_codes))
        return np.asarray(channels[codes])


class Composite(Operation):
    """An operation that is defined by others. It has a meaning as a whole, though they have none."""

    @abstractmethod
    def parts(self, encoding: Encoding) -> Iterator[Operation]: ...

    def adjoint(self) -> Operation:
        return Adjoint(self)


@dataclass(frozen=True)
class Adjoint(Composite):
    """The adjoints of an operation's parts, in reverse order."""

    of: Composite

    @property
    def qubits(self) -> Qubits:
        return self.of.qubits

    def parts(self, encoding: Encoding) -> Iterator[Operation]:
        return (op.adjoint() for op in reversed(list(self.of.parts(encoding))))

    def adjoint(self) -> Operation:
        return self.of

    def __str__(self) -> str:
        return f"adjoint {self.of}"


@dataclass(frozen=True)
class EntryLayout:
    """What the passes for a target have done to the state that a block begins with."""

    places: tuple[tuple[Qubit, Qubit], ...] | None = None
    """On a device, where each of the algorithm's qubits is. One that is left out is still zero."""
    heralds: Qubits = ()
    """Heralds of earlier blocks that wait to be measured."""
    phases: tuple[tuple[Qubit, float], ...] = ()
    """Angles of Rz that earlier blocks have left undone."""


@dataclass(frozen=True)
class Block:
    """Operations that run `repeat` times. A repeat stays rolled until a target needs it flat."""

    name: str
    """A label for tables and messages. Nothing else depends on it."""
    operations: tuple[Operation, ...]
    repeat: int = 1
    seam: EntryLayout = EntryLayout()
    role: Role | None = None
    """If it is left out, a new block takes it from its name. A block that is renamed later keeps it."""

    def __post_init__(self) -> None:
        if self.role is None:
            object.__setattr__(self, "role", _role_from_name(self.name))
        elif self.role not in get_args(Role):
            raise InvalidProgramError(f"the role of block {self.name} must be one of {', '.join(get_args(Role))}")

    @property
    def is_step(self) -> bool:
        """Whether each round of it advances the flow by one time step."""
        return self.role in (STEP, LAST_STEP)


def _role_from_name(name: str) -> Role:
    for role in (PREPARE, LAST_STEP, READOUT):
        if name == role:
            return role
    return STEP if name.endswith(STEP) else "other"


@dataclass(frozen=True)
class Program:
    encoding: Encoding
    registers: tuple[tuple[str, int], ...]
    """The name and size of each qubit register, apart from the virtual `work` qubits."""
    blocks: tuple[Block, ...]

    @property
    def is_physical(self) -> bool:
        """Whether it has been placed on a device's qubits."""
        return self.registers[0][0] == PHYSICAL

    def operations(self) -> Iterator[Operation]:
        """Each operation once, however often it repeats."""
        for block in self.blocks:
            yield from block.operations

    def expanded(self) -> "Program":
        """The program with each composite operation replaced by its parts."""
        if not any(isinstance(op, Composite) for op in self.operations()):
            return self

        def parts(block: Block) -> Iterator[Operation]:
            for op in block.operations:
                yield from op.parts(self.encoding) if isinstance(op, Composite) else [op]

        return replace(self, blocks=tuple(replace(block, operations=tuple(parts(block))) for block in self.blocks))

    def with_heralds_measured(self) -> "Program":
        """The program with each `Postselect` as a measurement and a reset."""
        if not self.find(Postselect):
            return self

        def measured(block: Block) -> Iterator[Operation]:
            for op in block.operations:
                yield from herald(op.qubit) if isinstance(op, Postselect) else [op]

        return replace(self, blocks=tuple(replace(block, operations=tuple(measured(block))) for block in self.blocks))

    def find(self, kind: type[_Op]) -> _Op | None:
        return next((operation for operation in self.operations() if isinstance(operation, kind)), None)

    def first(self, kind: type[_Op]) -> _Op:
        """Like `find`, for an operation that must be there."""
        if (operation := self.find(kind)) is None:
            raise InvalidProgramError(f"the program has no {kind.__name__}")
        return operation

    def rounds_of(self, kind: type[_Op]) -> list[tuple[_Op, int]]:
        """Each operation of a kind, and how often it runs."""
        return [(op, block.repeat) for block in self.blocks for op in block.operations if isinstance(op, kind)]

    def qubits(self) -> list[Qubit]:
        """The qubits in use, in the order of their registers."""
        rank = {name: index for index, (name, _) in enumerate(self.registers)} | {WORK: len(self.registers)}
        used = {qubit for operation in self.operations() for qubit in operation.qubits}
        return sorted(used, key=lambda qubit: (rank[qubit.register], qubit.place))

    def qubit_numbers(self) -> dict[Qubit, int]:
        """The number of each qubit in one flat array: a device's own label, or a count from 0."""
        return {qubit: qubit.place if qubit.register == PHYSICAL else n for n, qubit in enumerate(self.qubits())}

    def herald_count(self, loop: bool = False) -> int:
        """The size of `herald`. In a `for` loop, every round writes the same bits."""
        return sum(
            (1 if loop else block.repeat) * sum(isinstance(op, Measure) and op.bit is None for op in block.operations)
            for block in self.expanded().with_heralds_measured().blocks
        )

    def result_registers(self) -> dict[str, int]:
        """The size of each bit register other than `herald`, by name."""
        sizes: dict[str, int] = {}
        for operation in self.expanded().operations():
            if isinstance(operation, Measure) and operation.bit:
                name, place = operation.bit
                sizes[name] = max(sizes.get(name, 0), place + 1)
        return dict(sorted(sizes.items()))

    def log_scale(self) -> float:
        """The logarithm of the ratio of a stored quantity to its amplitude at the end of the program."""
        return self.encoding.log_scale + sum(
            block.repeat * math.log(operation.normalisation) for block in self.blocks for operation in block.operations
        )

    def __str__(self) -> str:
        encoding = self.encoding
        stores = "f / sqrt(w)" if encoding.weighted else "f"
        lines = [
            f"program {encoding.lattice.name} {'x'.join(map(str, encoding.size))}, storing {stores}",
            "qubits " + " ".join(f"{name}[{size}]" for name, size in self.registers),
        ]
        for block in self.blocks:
            lines.append(f"{block.name}{f' repeat {block.repeat}' if block.repeat != 1 else ''} {{")
            lines += [f"  {operation}" for operation in block.operations]
            lines.append("}")
        return "\n".join(lines)
