"""Multiplexed rotations as walks over parities.

Rotations of one target alternate with CZs from control qubits. Each CZ reverses the sense of all later rotations
where its control is set, so the total angle is a sum of terms `angle * (-1) ** parity`. A walk that need only be
right on m patterns of the controls has about m terms, however many controls there are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.gates import Gate, GateArray, gate
from qlbm_compiler.ir.operation import Operation, Qubit
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.physics.lattice import Array

_PACK_ABOVE = 512
_FITTED = 1e-13
"""A walk stops when it is this close to every angle. An angle is a share of a state, so this needs no scale."""
_WRONG = 1e-10
"""A walk that misses an angle by more than this is refused."""


class Walk(NamedTuple):
    flips: Array
    """The control that joins or leaves the parity between one term and the next."""
    angles: Array
    """One more than there are flips."""

    def backwards(self) -> "Walk":
        return Walk(self.flips[::-1], self.angles[::-1])

    def totals(self, patterns: Array) -> Array:
        """The whole angle for each row of control bits."""
        return np.asarray(self.angles[0] + np.cumprod(1 - 2 * patterns[:, self.flips], axis=1) @ self.angles[1:])

    def open_controls(self) -> list[int]:
        """The controls in the last term's parity. The walk leaves a Z on the target for each."""
        return [int(control) for control in np.flatnonzero(np.bincount(self.flips) % 2)]


def ry_walk(walk: Walk, controls: Sequence[Qubit], target: Qubit) -> list[Operation]:
    """Ry by the walk's total angle, then a Z for each open control. Run backwards, the Zs come first."""
    require(len(walk.angles) == len(walk.flips) + 1, "a walk must have one more angle than it has flips")
    require((walk.flips < len(controls)).all() and len(controls) < 256, "a walk must stay on at most 255 controls")
    if len(walk.flips) <= _PACK_ABOVE:
        gates: list[Operation] = [gate("ry", walk.angles[0], target)]
        for flip, angle in zip(walk.flips, walk.angles[1:], strict=True):
            gates += [gate("cz", controls[flip], target), gate("ry", angle, target)]
        return gates
    # Between Hadamards a CZ is a CX, and Ry turns the other way.
    wires = np.full((2 * len(walk.flips) + 1, 2), len(controls), dtype=np.uint8)
    wires[1::2, 0] = walk.flips
    parameters = np.zeros((len(wires), 1))
    parameters[::2, 0] = -walk.angles
    kinds = (wires[:, 0] != wires[:, 1]).astype(np.uint8)
    hadamard = gate("h", target)
    return [hadamard, GateArray((*controls, target), ("ry", "cx"), kinds, wires, parameters), hadamard]


def phase_walk(patterns: Array, phases: Array, qubits: Sequence[Qubit], work: Qubit) -> list[Gate]:
    """Give each distinct pattern its phase, up to a global one, by collecting parities on a clean qubit."""
    signs = 1.0 - 2 * patterns
    walk, own = _fit(signs, phases, free=signs.T)
    gates = [gate("rz", -2 * angle, qubit) for angle, qubit in zip(own, qubits, strict=True)]
    for flip, angle in zip(walk.flips, walk.angles[1:], strict=True):
        gates += [gate("cx", qubits[flip], work), gate("rz", -2 * angle, work)]
    return gates + [gate("cx", qubits[control], work) for control in walk.open_controls()]


def fitted_walk(patterns: Array, angles: Array) -> Walk:
    """A short walk whose total is `angles[i]` on the control bits `patterns[i]`. Equal patterns need equal angles."""
    return _fit(1.0 - 2 * patterns, angles, free=np.zeros((0, len(patterns))))[0]


def product_walk(patterns: Array, angles: Array) -> Walk:
    """A walk for `angles[i, j]`, where some controls hold `patterns[i]` and the rest hold any number j.

    The patterns must be distinct, and j must run over a power of two.
    """
    signs, count = 1.0 - 2 * patterns, angles.shape[1]
    require(np.isfinite(angles).all(), "the angles of a walk must be finite")
    # A walk that fits values with no structure spans every function of the patterns.
    outer = _path(signs, np.sin(np.arange(1.0, len(signs) + 1) ** 2), np.zeros((0, len(signs))))
    solver = np.linalg.pinv(outer.columns.T)
    require(np.abs(outer.columns.T @ solver - np.eye(len(signs))).max() < _WRONG, "a walk needs distinct patterns")
    coefficients = solver @ walsh_hadamard(angles) / count
    steps = np.arange(count)
    gray = steps ^ steps >> 1
    gray_flips = patterns.shape[1] + np.log2(gray[1:] ^ gray[:-1]).astype(int)
    flips, terms, start, rows = [], [], 0, iter(coefficients)
    for place, is_used in enumerate(outer.used):
        flips.append(np.array(outer.flips[place - 1 : place] if place else [], dtype=int))
        if is_used:
            flips.append(gray_flips)
            terms.append(next(rows)[gray ^ start])
            start ^= int(gray[-1])
        else:
            terms.append(np.zeros(1))
    return Walk(np.concatenate(flips).astype(np.uint8), np.concatenate(terms))


def walsh_hadamard(values: Array) -> Array:
    """The unnormalised transform along the last axis, whose length must be a power of two."""
    require(values.shape[-1].bit_count() == 1, "a Walsh transform needs a power of two of values")
    shape, span = values.shape, 1
    while span < shape[-1]:
        halves = values.reshape(-1, 2, span)
        values = np.stack([halves[:, 0] + halves[:, 1], halves[:, 0] - halves[:, 1]], axis=1)
        span *= 2
    return values.reshape(shape)


class _ParityPath(NamedTuple):
    flips: list[int]
    used: list[bool]
    """Whether each term adds to the span of those before it."""
    columns: Array
    """The signs of the used terms on each pattern."""


def _fit(signs: Array, values: Array, free: Array) -> tuple[Walk, Array]:
    """The walk, and the coefficients of the `free` functions, which cost nothing."""
    require(np.isfinite(values).all(), "the angles of a walk must be finite")
    path = _path(signs, values, free)
    terms = np.vstack([path.columns, free]).T
    solution = np.linalg.lstsq(terms, values, rcond=1e-10)[0]
    require(np.abs(terms @ solution - values).max() < _WRONG, "a walk needs one angle for each distinct pattern")
    angles = np.zeros(len(path.used))
    angles[path.used] = solution[: len(path.columns)]
    return Walk(np.array(path.flips, dtype=int), angles), solution[len(path.columns) :]


def _path(signs: Array, values: Array, free: Array) -> _ParityPath:
    """Walk greedily, each time to the neighbouring parity that explains most of what is left of `values`."""
    basis, rank = np.zeros((len(signs), len(signs))), 0
    residual = values.astype(float)

    def new_part(columns: Array) -> Array:
        return np.asarray(columns - columns @ basis[:rank].T @ basis[:rank])

    def absorb(column: Array) -> bool:
        nonlocal rank, residual
        part = new_part(new_part(column))
        if part @ part < 0.5:
            return False
        basis[rank] = part / np.linalg.norm(part)
        residual = residual - (residual @ basis[rank]) * basis[rank]
        rank += 1
        return True

    column, parity = np.ones(len(signs)), np.zeros(signs.shape[1], dtype=bool)
    flips: list[int] = []
    used, columns = [absorb(column)], [column]
    for function in free:
        absorb(function)
    while rank < len(signs) and np.abs(residual).max() > _FITTED:
        parts = new_part(signs.T * column)
        lengths = (parts**2).sum(axis=1)
        gains = np.where(lengths > 0.6, (parts @ residual) ** 2 / np.maximum(lengths, 0.6) / (residual @ residual), -1)
        if gains.max() >= 0:
            route = [int(np.argmax(gains.round(6)))]  # Rounding makes ties break the same way on every machine.
        else:
            route = np.flatnonzero(parity ^ _strong_parity(signs, residual, parity)).tolist()
        for flip in route:
            column, parity[flip] = column * signs[:, flip], not parity[flip]
            flips.append(flip)
            used.append(absorb(column))
            if used[-1]:
                columns.append(column)
                break
        else:
            break  # No parity explains what is left. The caller checks the fit.
    return _ParityPath(flips, used, np.array(columns))


def _strong_parity(signs: Array, residual: Array, near: Array) -> Array:
    """A parity close to `near` that overlaps the residual well, which by Parseval's identity must exist."""
    parity, weights = near.copy(), residual
    for control in range(signs.shape[1]):
        group = np.unique(signs[:, control + 1 :], axis=0, return_inverse=True)[1].ravel()
        options = [weights, weights * signs[:, control]]
        stay, change = (options[int(choice)] for choice in (near[control], not near[control]))
        # This is the mean squared overlap of the parities that begin with the choices made so far.
        if (np.bincount(group, stay) ** 2).sum() >= 0.7 * (residual @ residual):
            weights = stay
        else:
            weights, parity[control] = change, not near[control]
    return parity
