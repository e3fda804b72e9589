"""What a signed program gives when nothing streams. Every site then relaxes alone, which has a closed form."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.ir.calibration import Calibration
from qlbm_compiler.ir.meaning import follow
from qlbm_compiler.ir.operation import Qubit
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import ReadSignal, signal_of
from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.ir.tuned import CollideMoments, PrepareMoments
from qlbm_compiler.passes.lowering.switches import TURN
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_basis, moment_orders
from qlbm_compiler.physics.orders import occupied

_FAINTEST = 1e-3
"""A signal that is this share of the reference, or less, cannot be measured."""


class NoCalibrationError(Exception):
    """Its text says why the program has none."""


def plan_calibration(algorithm: Program, case: Case) -> Calibration:
    """For the program of one part: d or e."""
    prepare, readout, signal = algorithm.find(PrepareMoments), algorithm.find(ReadSignal), signal_of(algorithm)
    assert prepare
    assert readout
    assert signal
    if not case.steps:
        raise NoCalibrationError("a program without a step is its own answer")
    if not prepare.fourier:
        cause = "walls" if case.walls else "steps without the pass fourier-streaming"
        raise NoCalibrationError(f"{cause} move the flow by arithmetic, which no angle switches off")
    start = _at_true_size(prepare, case)
    orders = np.array(moment_orders(case.lattice.dimension))
    turned: dict[Qubit, tuple[int, int]] = {}
    mixed = None
    if signal.orders == "linear":
        # Collisions keep the density and the momentum.
        squares = (np.abs(start.coefficients[:, orders.sum(axis=1) <= 1]) ** 2).sum()
    else:
        second = next(state for op, state in follow(algorithm) if isinstance(op, CollideMoments)).factors[1]
        turned = {qubit: (axis, masks[qubit]) for axis, masks in enumerate(second.axes) for qubit in list(masks)[-1:]}
        each = _added_squares(start, list(turned.values()), signal, case)
        squares = each[orders.sum(axis=1) == 2].sum()
        if signal.momenta:
            along = each[(orders.sum(axis=1) == 2) & (orders.max(axis=1) == 2)][::-1]
            # Mixing takes 1 / sqrt(2) from both the reference and the signal.
            mixed, squares = readout.state.factors[0].channel[2 * int(along.argmax()) + 1], along.max() / 4
    expected = math.sqrt(squares)
    if expected * math.sqrt(math.prod(case.size)) <= _FAINTEST * abs(signal.reference):
        raise NoCalibrationError(f"with nothing streaming, this start gives no {signal.orders} signal to measure")
    modes = signal.modes
    if readout.part.mode is not None:
        listed = occupied(start, signal.orders)
        modes = None if listed is None else tuple(map(tuple, listed.tolist()))
    return Calibration(tuple(turned), mixed, modes, expected)


def _at_true_size(prepare: PrepareMoments, case: Case) -> ModalField:
    """The moments that are loaded, on the whole lattice."""
    field = prepare.deviation.to_modes()
    modes = _signed(field) << np.array(prepare.skipped[: len(field.size)])
    shrink = math.sqrt(math.prod(field.size) / math.prod(case.size))
    return ModalField(case.size, modes % case.size, field.coefficients * shrink)


def _added_squares(start: ModalField, turned: list[tuple[int, int]], signal: Signal, case: Case) -> Array:
    """The mean square of each moment of e. Each step adds the same B(d, d'), and damps what is there."""
    lattice = case.lattice
    turns = sum((np.bitwise_count(start.modes[:, axis] & mask) & 1 for axis, mask in turned), np.zeros(1))
    coarse = ModalField(signal.grid, _signed(start) // signal.periods % signal.grid, start.coefficients)
    # The reference is real, so it shows only the real part of d', which is what an array of a field holds.
    other = replace(coarse, coefficients=coarse.coefficients * np.exp(1j * TURN * turns)[:, None])
    basis, root = moment_basis(lattice), np.sqrt(lattice.weights)
    momenta = np.flatnonzero(np.sum(moment_orders(lattice.dimension), axis=1) == 1)
    into = (basis * root)[momenta]
    product = np.einsum("ai,bj,ck,ijk->abc", basis / root, into, into, case.quadratic_operator(), optimize=True)
    first, second = (
        f.transformed(np.eye(len(basis))[momenta]).to_array().reshape(-1, len(into)) for f in (coarse, other)
    )
    pairs = (first[:, :, None] * second[:, None]).reshape(len(first), -1)
    flat = product.reshape(len(basis), -1)
    survival = 1 - case.relaxation_rate
    gathered = (1 - survival**case.steps) / case.relaxation_rate
    return np.asarray(gathered**2 * ((flat @ (pairs.T @ pairs / len(pairs))) * flat).sum(axis=1))


def _signed(field: ModalField) -> Array:
    half = np.array(field.size) // 2
    return np.asarray((field.modes + half) % field.size - half)
