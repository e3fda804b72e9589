"""Elementary gates, and the matrices that define them."""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, overload

import numpy as np

from qlbm_compiler.ir.operation import Bit, OnOperands, Operation, Qubit, Qubits, show
from qlbm_compiler.physics.lattice import Array

Entries = tuple[complex, ...]
"""A square matrix, row by row. Plain tuples are far quicker than arrays at 2x2."""


class Definition(NamedTuple):
    qubits: int
    parameters: int
    entries: Callable[..., Entries]


def _u(theta: float, phi: float, lam: float) -> Entries:
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    return cos, -cmath.rect(sin, lam), cmath.rect(sin, phi), cmath.rect(cos, phi + lam)


def _planar(angle: float, axis: float) -> Entries:
    """A rotation about an axis in the equator."""
    return _u(angle, axis - math.pi / 2, math.pi / 2 - axis)


def _monomial(images: list[int], values: Iterable[complex] | None = None) -> Entries:
    matrix = np.zeros((len(images),) * 2, dtype=complex)
    matrix[images, range(len(images))] = 1 if values is None else list(values)
    return tuple(matrix.ravel().tolist())


def _fixed(entries: Entries) -> Definition:
    return Definition(len(entries).bit_length() // 2, 0, lambda: entries)


def _zz(angle: float) -> Entries:
    return _monomial([0, 1, 2, 3], (cmath.rect(1, sign * angle / 2) for sign in (-1, 1, 1, -1)))


def _xx(angle: float) -> Entries:
    stay, flip = math.cos(angle / 2), -1j * math.sin(angle / 2)
    return stay, 0, 0, flip, 0, stay, flip, 0, 0, flip, stay, 0, flip, 0, 0, stay


_ROOT_HALF = math.sqrt(0.5)

GATES: dict[str, Definition] = {
    "h": _fixed((_ROOT_HALF, _ROOT_HALF, _ROOT_HALF, -_ROOT_HALF)),
    "x": _fixed((0, 1, 1, 0)),
    "z": _fixed((1, 0, 0, -1)),
    "sx": _fixed(_planar(math.pi / 2, 0)),
    "p": Definition(1, 1, lambda angle: (1, 0, 0, cmath.rect(1, angle))),
    "rx": Definition(1, 1, lambda angle: _planar(angle, 0)),
    "ry": Definition(1, 1, lambda angle: _u(angle, 0, 0)),
    "rz": Definition(1, 1, lambda angle: (cmath.rect(1, -angle / 2), 0, 0, cmath.rect(1, angle / 2))),
    "U": Definition(1, 3, _u),
    "prx": Definition(1, 2, _planar),
    "gpi": Definition(1, 1, lambda axis: _planar(math.pi, axis)),
    "gpi2": Definition(1, 1, lambda axis: _planar(math.pi / 2, axis)),
    "cx": _fixed(_monomial([0, 3, 2, 1])),
    "cz": _fixed(_monomial([0, 1, 2, 3], [1, 1, 1, -1])),
    "ecr": _fixed(tuple(_ROOT_HALF * v for v in (0, 1, 0, 1j, 1, 0, -1j, 0, 0, 1j, 0, 1, -1j, 0, 1, 0))),
    "rzz": Definition(2, 1, _zz),
    "rxx": Definition(2, 1, _xx),
    "ccx": _fixed(_monomial([0, 1, 2, 7, 4, 5, 6, 3])),
    # A Toffoli for 3 CX. It also flips the sign of |1, 0, 1>, which a clean target never reaches.
    "margolus": _fixed(_monomial([0, 1, 2, 7, 4, 5, 6, 3], [1, 1, 1, 1, 1, -1, 1, 1])),
}
"""The first qubit of a gate is the lowest bit of its matrix index. Global phases are not tracked."""
_OWN_INVERSES = frozenset({"h", "x", "z", "gpi", "cx", "cz", "ecr", "ccx", "margolus"})


@dataclass(frozen=True, slots=True)
class Gate(OnOperands):
    name: str
    operands: Qubits
    parameters: tuple[float, ...] = ()
    condition: Bit | None = None
    """If set, the gate acts only when this measured bit is 1."""

    def entries(self) -> Entries:
        return GATES[self.name].entries(*self.parameters)

    def matrix(self) -> Array:
        return np.array(self.entries(), dtype=complex).reshape(2 ** len(self.operands), -1)

    def adjoint(self) -> "Gate":
        if self.name in _OWN_INVERSES:
            return self
        match self.name, self.parameters:
            case "sx", _:
                return replace(self, name="rx", parameters=(-math.pi / 2,))
            case "U", (theta, phi, lam):
                return replace(self, parameters=(-theta, -lam, -phi))
            case "gpi2", (axis,):
                return replace(self, parameters=(axis + math.pi,))
        return replace(self, parameters=(-self.parameters[0], *self.parameters[1:]))

    def validation_error(self) -> str | None:
        if self.name not in GATES:
            return "no such gate"
        if (len(self.operands), len(self.parameters)) != GATES[self.name][:2]:
            return "wrong number of qubits or parameters"
        return None if all(map(math.isfinite, self.parameters)) else "a parameter is not finite"

    def __str__(self) -> str:
        parameters = f"({', '.join(f'{value:.6g}' for value in self.parameters)})" if self.parameters else ""
        condition = f" if {self.condition}" if self.condition else ""
        return f"{self.name}{parameters} {' '.join(map(str, self.operands))}{condition}"


@dataclass(frozen=True, eq=False)
class GateArray(OnOperands):
    """A long run of finished `cx` and one-qubit gates, packed so that passes can step over it."""

    operands: Qubits
    names: tuple[str, ...]
    kinds: Array
    """For each gate, an index into `names`."""
    wires: Array
    """For each gate, two indices into `operands`; a one-qubit gate repeats its index."""
    parameters: Array
    toffolis: Mapping[str, int] | None = None
    """If the gates came from a Toffoli circuit, how many of each kind it had."""

    def pairs(self) -> Array:
        """The wires of the two-qubit gates."""
        return np.asarray(self.wires[self.wires[:, 0] != self.wires[:, 1]])

    def adjoint(self) -> "GateArray":
        undone = [op.adjoint() for op in self][::-1]
        names = tuple(dict.fromkeys(op.name for op in undone))
        kinds = np.array([names.index(op.name) for op in undone], dtype=np.uint8)
        parameters = np.array([(*op.parameters, 0, 0, 0)[:3] for op in undone], dtype=float)
        return replace(self, names=names, kinds=kinds, wires=self.wires[::-1], parameters=parameters)

    def __len__(self) -> int:
        return len(self.kinds)

    def __iter__(self) -> Iterator[Gate]:
        shapes = [(name, *GATES[name][:2]) for name in self.names]
        for start in range(0, len(self), 2**16):
            columns = (column[start : start + 2**16].tolist() for column in (self.kinds, self.wires, self.parameters))
            for kind, wires, parameters in zip(*columns, strict=True):
                name, width, count = shapes[kind]
                yield Gate(name, tuple(self.operands[wire] for wire in wires[:width]), tuple(parameters[:count]))

    def __str__(self) -> str:
        return f"gates({len(self)}, of which {len(self.pairs())} cx) {show(self.operands)}"


def gate(name: str, *arguments: Qubit | float) -> Gate:
    """A gate written as in OpenQASM, parameters first: `gate("ry", angle, qubit)`."""
    qubits: list[Qubit] = []
    parameters: list[float] = []
    for value in arguments:
        if isinstance(value, Qubit):
            qubits.append(value)
        else:
            parameters.append(float(value))
    return Gate(name, tuple(qubits), tuple(parameters))


@overload
def adjoint(operations: Sequence[Gate]) -> list[Gate]: ...
@overload
def adjoint(operations: Sequence[Operation]) -> list[Operation]: ...
def adjoint(operations: Sequence[Operation]) -> Sequence[Operation]:
    """The operations that undo these."""
    return [op.adjoint() for op in reversed(operations)]


def unpacked(operations: Iterable[Operation]) -> Iterator[Operation]:
    for operation in operations:
        if isinstance(operation, GateArray):
            yield from operation
        else:
            yield operation
