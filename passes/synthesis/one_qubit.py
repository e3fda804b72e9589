"""Products of one-qubit gates, and the shortest way to write one."""

import cmath
import math

from qlbm_compiler.ir.gates import GATES, Entries, Gate, gate
from qlbm_compiler.ir.operation import Qubit
from qlbm_compiler.passes.synthesis.preconditions import require

EPSILON = 1e-13
"""Angles and entries below this are rounding. Gates are unitary, so it is a share of the state at any density."""

IDENTITY: Entries = (1, 0, 0, 1)
HADAMARD, PAULI_X, PAULI_Z = (GATES[name].entries() for name in ("h", "x", "z"))


def then(first: Entries, second: Entries) -> Entries:
    (a, b, c, d), (e, f, g, h) = second, first
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


def is_diagonal(matrix: Entries) -> bool:
    return abs(matrix[1]) < EPSILON


def is_flip(matrix: Entries) -> bool:
    """Whether the gate is X up to phases."""
    return abs(matrix[0]) < EPSILON


def wrapped(angle: float) -> float:
    """The same angle in (-pi, pi], with rounding near 0 and pi removed."""
    angle = math.remainder(angle, 2 * math.pi)
    return 0.0 if abs(angle) < EPSILON else math.pi if math.pi - abs(angle) < EPSILON else angle


def euler_angles(matrix: Entries) -> tuple[float, float, float]:
    """(theta, phi, lambda) with the gate, a unitary, equal to Rz(phi) Ry(theta) Rz(lambda), and theta in [0, pi]."""
    a, b, c, d = matrix
    determinant = a * d - b * c
    defect = abs(abs(determinant) - 1) + abs(d - determinant * a.conjugate()) + abs(b + determinant * c.conjugate())
    require(defect < 1e-9, "a one-qubit gate must be unitary")
    if is_diagonal(matrix):
        return 0.0, 0.0, wrapped(cmath.phase(d / a))
    if is_flip(matrix):
        return math.pi, 0.0, wrapped(cmath.phase(-b / c))
    # The phase of a small entry is uncertain, so both angles come from the same two numbers.
    root = cmath.sqrt(determinant)
    half_sum, half_difference = cmath.phase(d / root), cmath.phase(c / root)
    return 2 * math.atan2(abs(c), abs(a)), wrapped(half_sum + half_difference), wrapped(half_sum - half_difference)


def simplest(matrix: Entries, qubit: Qubit) -> list[Gate]:
    """The matrix as one gate, under its plainest name, or as none."""
    theta, phi, lam = euler_angles(matrix)
    if not theta:
        return [gate("z", qubit)] if lam == math.pi else [gate("rz", lam, qubit)] if lam else []
    if (phi, lam) == (0, math.pi) and (theta == math.pi or abs(theta - math.pi / 2) < EPSILON):
        return [gate("x" if theta == math.pi else "h", qubit)]
    if phi == lam and phi in (0, math.pi):
        return [gate("ry", -theta if phi else theta, qubit)]
    return [gate("U", theta, phi, lam, qubit)]
