"""The gates of OpenQASM's standard library and of Braket, by name. The first operand is the lowest bit of an index."""

import cmath
import math

import numpy as np

ONE = np.eye(2, dtype=complex)
X = np.array([[0, 1], [1, 0]], dtype=complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1, -1]).astype(complex)


def controlled(matrix):
    """The gate with a control as its first operand."""
    return np.kron(np.eye(len(matrix)), np.diag([1, 0])) + np.kron(matrix, np.diag([0, 1]))


def _about(pauli):
    identity = np.eye(len(pauli))
    return lambda angle: math.cos(angle / 2) * identity - 1j * math.sin(angle / 2) * pauli


def _fixed(matrix):
    return lambda: matrix


def _phase(angle):
    return np.array([[1, 0], [0, cmath.exp(1j * angle)]])


def _u(theta, phi, lam):
    cos, sin, left, right = math.cos(theta / 2), math.sin(theta / 2), cmath.exp(1j * phi), cmath.exp(1j * lam)
    return np.array([[cos, -right * sin], [left * sin, left * right * cos]])


def _prx(angle, axis):
    return _about(math.cos(axis) * X + math.sin(axis) * Y)(angle)


_SHARED = {
    "h": _fixed((X + Z) / math.sqrt(2)),
    "x": _fixed(X),
    "y": _fixed(Y),
    "z": _fixed(Z),
    "s": _fixed(_phase(math.pi / 2)),
    "t": _fixed(_phase(math.pi / 4)),
    "rx": _about(X),
    "ry": _about(Y),
    "rz": _about(Z),
    "U": _u,
    "cz": _fixed(controlled(Z)),
}
STANDARD = _SHARED | {
    "p": _phase,
    "sdg": _fixed(_phase(-math.pi / 2)),
    "tdg": _fixed(_phase(-math.pi / 4)),
    "sx": _fixed(_about(X)(math.pi / 2)),
    "cx": _fixed(controlled(X)),
}
BRAKET = _SHARED | {
    "cnot": _fixed(controlled(X)),
    "prx": _prx,
    "gpi": lambda axis: _prx(math.pi, axis),
    "gpi2": lambda axis: _prx(math.pi / 2, axis),
    "xx": _about(np.kron(X, X)),
    "zz": _about(np.kron(Z, Z)),
}
