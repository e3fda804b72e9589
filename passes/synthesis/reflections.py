"""Controlled real reflections. R(phi) = Ry(phi) Z Ry(-phi) costs one CZ, whatever its axis."""

import math
from collections.abc import Sequence

from qlbm_compiler.ir.gates import Gate, adjoint, gate
from qlbm_compiler.ir.operation import Qubit

Z, HADAMARD, X, MINUS_Z = 0.0, math.pi / 4, math.pi / 2, math.pi
"""Axes, as angles from the pole towards |+>."""


def controlled_reflection(control: Qubit, target: Qubit, axis: float) -> list[Gate]:
    return [gate("ry", -axis, target), gate("cz", control, target), gate("ry", axis, target)]


def controlled_hadamard(control: Qubit, target: Qubit) -> list[Gate]:
    return controlled_reflection(control, target, HADAMARD)


def controlled_x(control: Qubit, target: Qubit) -> list[Gate]:
    return [gate("h", target), gate("cz", control, target), gate("h", target)]


def controlled_load(control: Qubit, target: Qubit, angle: float) -> list[Gate]:
    """Take a target that is |0> to Ry(angle) |0> where the control is set."""
    return controlled_reflection(control, target, angle / 2)


def selected_reflection(control: Qubit, select: Sequence[Qubit], target: Qubit, even: float, odd: float) -> list[Gate]:
    """Where the control is set, reflect about the axis `even` or `odd`, by the parity of `select`."""
    # Z Ry(a) = Ry(-a) Z, so the turn is Ry(even) or Ry(odd) Z, and takes the CZ's axis to the chosen one.
    flips = (gate("cz", qubit, target) for qubit in select)
    turn = [gate("ry", (even - odd) / 2, target), *flips, gate("ry", (even + odd) / 2, target)]
    return [*adjoint(turn), gate("cz", control, target), *turn]
